"""The `holterqc` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import importlib
import importlib.util
import sys
from typing import Annotated

import typer

from holterqc_flows.cli.console import say, warn
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.version import __version__

app = typer.Typer(
    help="Signal-quality screening for multi-day Holter and patch ECG.",
    no_args_is_help=True,
    add_completion=False,
    # Rich tracebacks can print local variables, and those hold header text.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module, _name in [
    ("screen", "screen"),
    ("screen", "batch"),
    ("demo", "demo"),
    ("inspect", "inspect"),
    ("compare", "compare"),
    ("evaluate", "evaluate"),
]:
    if importlib.util.find_spec(f"{__name__}.{_module}"):
        app.command()(getattr(importlib.import_module(f"{__name__}.{_module}"), _name))
if importlib.util.find_spec(f"{__name__}.train"):
    app.add_typer(importlib.import_module(f"{__name__}.train").app, name="train")


def _show_version(asked: bool) -> None:
    if asked:
        say(f"holterqc {__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="holterqc")
    except (HolterQCError, OSError) as error:
        warn(f"Error: {error}", "red")
        sys.exit(2 if isinstance(error, InputError) else 1)
