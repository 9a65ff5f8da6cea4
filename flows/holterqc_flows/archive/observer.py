"""A run reports its progress to an observer, whose interface is defined here."""

from typing import Any


class Observer:
    """An observer is told of a run's progress, from several threads. The methods of this base class do nothing."""

    def remark(self, text: str) -> None:
        """Receive something that the user should know, and that fails no recording."""

    def compiling(self) -> None:
        """Learn that the kernels must be compiled first, so that the work begins later."""

    def planned(self, jobs: int) -> None:
        """Learn how many recordings need work."""

    def advanced(self, recording: str, share: float) -> None:
        """Learn what share of an attempt at a recording is done. The share is 1 when the attempt is over."""

    def finished(self, row: dict[str, Any]) -> None:
        """Receive a recording's row of summary.csv, once its last attempt is over."""
