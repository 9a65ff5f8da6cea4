"""Define the `holterqc` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import io
import sys
from typing import Annotated

import typer

from holterqc_flows.cli import (
    compare,
    compile,
    demo,
    evaluate,
    export,
    inspect,
    retention,
    screen,
    station,
    train,
    trends,
    verify,
)
from holterqc_flows.terminal import say, warn
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.logs import log_to_stderr
from holterqc_storage.version import __version__

app = typer.Typer(
    help="Signal-quality screening for multi-day Holter and patch ECG.",
    no_args_is_help=True,
    add_completion=False,
    # Rich tracebacks can print local variables, and those hold header text.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    *(screen.screen, screen.batch, demo.demo, inspect.inspect, compare.compare, evaluate.evaluate),
    *(verify.verify, retention.forget, retention.prune, station.serve, station.labels, station.audit),
    *(trends.trends, export.export, compile.compile),
):
    app.command()(_command)
app.add_typer(train.app, name="train")


def _show_version(asked: bool) -> None:
    if asked:
        say(f"holterqc {__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help=screen.VERBOSE_HELP)] = False,
) -> None:
    if verbose:
        log_to_stderr()


def main() -> None:
    # Under an ASCII or Latin-1 locale, as in some cron jobs, a name or a sign that it lacks must not end the command.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="holterqc")
    except (HolterQCError, OSError) as error:
        warn(f"Error: {error}", "red")
        sys.exit(2 if isinstance(error, InputError) else 1)
