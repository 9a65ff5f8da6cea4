"""`holterqc serve` starts the review station, and `labels` and `audit` export what people did there."""

import getpass
import sys
import threading
import webbrowser
from typing import Annotated

import typer

from holterqc_flows.cli.retention import Folder
from holterqc_flows.terminal import printable, say, warn
from holterqc_storage.errors import InputError


def serve(
    folder: Folder,
    port: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=65535, help="0 takes a free one. Default: 8714 if it is free.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the link.")] = False,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose decisions these are. Default: your login name.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="IP", help="Any but loopback needs a proxy.")] = "127.0.0.1",
    proxy_url: Annotated[
        str | None, typer.Option(metavar="URL", help="The https address of a reverse proxy that logs users in.")
    ] = None,
    proxy_secret_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="Holds the secret that the proxy sends with every request.")
    ] = None,
) -> None:
    """Open the review station: see any second of ECG, decide, and teach the model."""
    from holterqc_flows.station.access import ByLink, ByProxy, is_loopback

    if bool(proxy_url) != bool(proxy_secret_file) or (proxy_url and (user or not port)):
        raise InputError("Behind a proxy, give --proxy-url, --proxy-secret-file and --port, and no --user.")
    proxy = ByProxy.checked(proxy_url, proxy_secret_file) if proxy_url and proxy_secret_file else None
    if not (is_loopback(host) or proxy):
        raise InputError(
            f"The station holds patient data, and listens on {host} only behind a proxy that does TLS and login. "
            "See docs/guides/ward.md for --proxy-url and --proxy-secret-file."
        )
    name = "" if proxy else user_name(user)

    from holterqc_flows.station.catalogue import Catalogue
    from holterqc_flows.station.server import address_of, listen, run_station
    from holterqc_storage.files import canonical_path

    catalogue = Catalogue(canonical_path(folder))
    catalogue.list_states()
    with listen(host, port) as listener:
        access = proxy or ByLink(address_of(listener), name)
        if catalogue.read_only:
            warn(f"Read-only: {catalogue.read_only}")
        say("The review station is at this link. Ctrl-C stops it.")
        say(access.link(), "bold")
        if isinstance(access, ByLink) and not no_browser:
            threading.Thread(target=webbrowser.open, args=[access.link(access.once)], daemon=True).start()
        run_station(catalogue, listener, access, warn)


def user_name(given: str | None) -> str:
    from holterqc_flows.station.access import MAX_NAME, is_name

    try:
        name = getpass.getuser() if given is None else given
    except (KeyError, OSError):  # a container's user need have no name
        name = ""
    if not is_name(name):
        raise InputError(f"Give your name with --user, in 1 to {MAX_NAME} printable characters.")
    return name


def labels(
    folder: Folder,
    out: Annotated[str, typer.Option(metavar="FILE", help="The CSV table to write.")],
    test: Annotated[
        bool, typer.Option("--test", help="Export the random sample, which is otherwise kept back for `evaluate`.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Export the grades that people gave at the station, as a table for `train` and `evaluate`."""
    from holterqc_flows.station.catalogue import Catalogue
    from holterqc_flows.station.teaching import LABEL_COLUMNS, label_rows
    from holterqc_storage import files
    from holterqc_storage.files import canonical_path
    from holterqc_storage.tables.result_tables import write_csv

    catalogue, header = Catalogue(canonical_path(folder)), ",".join(LABEL_COLUMNS).encode()
    if files.exists(out) and (files.is_folder(out) or files.read_bytes(out, 0, len(header)) != header):
        raise InputError(f"{out} exists and is not a table of labels. Choose another --out.")
    if files.exists(out) and not overwrite:  # someone may have added labels of their own
        raise InputError(f"{out} exists. Choose another --out, or pass --overwrite.")
    rows = list(label_rows(catalogue, test, warn))
    write_csv(out, LABEL_COLUMNS, rows)
    say(f"Labels: {len(rows):,}, on recordings: {len({row['file'] for row in rows}):,}. Written to {out}", "bold")
    if not rows:
        warn("Nobody has labelled a random sample yet." if test else "Nobody has corrected or taught a grade yet.")


def audit(
    folder: Folder,
    recording: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Only this recording.", show_default=False)
    ] = None,
) -> None:
    """Print who saw, decided and exported what, and when, as CSV."""
    from holterqc_flows.station.audit import AUDIT_COLUMNS, audit_rows
    from holterqc_flows.station.catalogue import Catalogue
    from holterqc_storage.files import canonical_path
    from holterqc_storage.tables.result_tables import as_csv

    rows = audit_rows(Catalogue(canonical_path(folder)), recording, warn)
    if sys.stdout.isatty():  # a note can hold what a terminal would obey
        rows = [{name: printable(cell) for name, cell in row.items()} for row in rows]
    typer.echo(as_csv(AUDIT_COLUMNS, rows), nl=False)
