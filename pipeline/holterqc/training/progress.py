"""Long jobs tell a progress bar where they are through a callback."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""The callback gets what is being done, the steps finished, and their total."""


def no_progress(doing: str, done: int, total: int) -> None:
    pass
