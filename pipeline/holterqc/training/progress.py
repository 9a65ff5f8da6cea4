"""How long jobs tell a progress bar where they are."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what is being done, the steps finished, and their total."""


def no_progress(doing: str, done: int, total: int) -> None:
    pass
