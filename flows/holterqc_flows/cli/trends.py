"""`holterqc trends` finds recorders and cables that are going bad."""

from functools import cache, partial
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from holterqc_flows.terminal import say, warn
from holterqc_storage.errors import InputError, StoreError

if TYPE_CHECKING:
    from holterqc_flows.archive.folder.output_folder import OutputFolder
    from holterqc_flows.pages.trends.page import Link

_MOST_PRINTED = 8


def trends(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of screen or batch.")],
    by: Annotated[
        list[str], typer.Option(metavar="COLUMN", help="A manifest column, such as recorder. It can be repeated.")
    ],
    subject: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The column that names the subject, if it is not called subject."),
    ] = None,
) -> None:
    """Find the recorder or cable that is going bad, into DIR/trends.html and DIR/trends.csv."""
    from holterqc.comparison.summary_table import read_summary
    from holterqc.trends.lab import find_trends
    from holterqc_flows.archive.folder.output_folder import OutputFolder
    from holterqc_flows.archive.summary.comparison_link import link_from_worklist
    from holterqc_flows.pages.comparison.output_files import TRENDS_PAGE, TRENDS_TABLE, is_ours
    from holterqc_flows.pages.trends.findings import find_standouts
    from holterqc_flows.pages.trends.page import write_trends
    from holterqc_storage import files

    out = files.absolute(folder)
    found = find_trends(read_summary(out), by, subject)
    for name in (TRENDS_PAGE, TRENDS_TABLE):
        if files.exists(path := files.join(out, name)) and not is_ours(out, name):
            raise InputError(f"{path} is not as holterqc writes it, and would be replaced; move it away first")
    standouts = find_standouts(found)
    write_trends(out, found, standouts, cache(partial(_link_to, OutputFolder(out))))
    link_from_worklist(out)

    for each in standouts[:_MOST_PRINTED]:
        say(f"{each.name}: {each.told[0].sentence}")
    if len(standouts) > _MOST_PRINTED:
        say(f"The page has {len(standouts) - _MOST_PRINTED} more that stand out.")
    elif not standouts:
        say("Nothing stands out.")
    for warning in found.warnings:
        warn(warning)
    say(f"Trends: {files.join(out, TRENDS_PAGE)}", "bold")


def _link_to(folder: "OutputFolder", recording: str) -> "Link":
    from holterqc_flows.pages.report import REPORT
    from holterqc_flows.pages.trends.page import Link
    from holterqc_storage import files

    has_report = files.exists(folder.recording(recording, REPORT))
    report = f"recordings/{quote(recording, safe='')}/{REPORT}" if has_report else ""
    try:
        return Link(report, folder.read_state(recording).opaque_id)
    except (StoreError, OSError):
        return Link(report, "")
