"""Write to the terminal, with one console and one style of progress bar. Users' text is never taken as markup."""

import os
import sys
from typing import NoReturn

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

COMPILING = "Compiling the analysis for this processor. That happens once after installing, and takes 10 to 30 s."

# Markup is off, so a file called [red].edf prints as it is. Style with `plain(value, style)`.
console = Console(markup=False, emoji=False, highlight=False)
stderr = Console(markup=False, emoji=False, highlight=False, stderr=True)


def printable(value: object) -> str:
    """Spell out the escapes, line breaks, direction marks and undecodable bytes that would upset a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in str(value))


def plain(value: object, style: str = "") -> Text:
    """Return a value as styled text that is safe in a table cell or a line."""
    return Text(printable(value), style=style)


def say(message: object, style: str = "") -> None:
    """Print one line on standard output. It is never wrapped, so that paths can be copied and logs searched."""
    console.print(plain(message, style), soft_wrap=True)


def warn(message: object, style: str = "yellow") -> None:
    """Print one line on standard error."""
    stderr.print(plain(message, style), soft_wrap=True)


def exit_at_once(status: int) -> NoReturn:
    """Flush the output and end the process, without waiting for threads or exit handlers."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def progress_bar() -> Progress:
    """Return a progress bar that is drawn only on a terminal. Pass task descriptions through `printable`."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=stderr,
        transient=True,
        refresh_per_second=4,
        disable=not stderr.is_terminal,
    )
