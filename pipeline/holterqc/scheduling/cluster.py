"""Local threads and a remote cluster share this interface, and its limit on waiting tasks."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

from holterqc_storage.errors import HolterQCError

Part = TypeVar("Part")
Whole = TypeVar("Whole")
MakeCheck = Callable[[], Callable[[], None]]
"""Such a function gives a task that raises on a worker that is unfit."""

_BACKLOG_PER_SLOT = 4


class ClusterLostError(HolterQCError):
    """No more tasks can run."""


class WorkerError(OSError):
    """A task failed because of its worker; it may succeed on another."""


class Cluster(ABC):
    """A cluster runs tasks, and is shared by the threads that each drive one recording."""

    def __init__(self, slots: int) -> None:
        self.slots = slots
        """This many tasks run at once."""
        self._backlog = 0
        self._changed = threading.Condition()
        self._lost: str | None = None

    @abstractmethod
    def run(self, task: Callable[[], Whole]) -> Whole: ...

    def fan_out(
        self, tasks: Sequence[Callable[[], Part]], join: Callable[[list[Part]], Whole], on_done: Callable[[], None]
    ) -> Whole:
        """Run the tasks, then `join` as a task on their results, in order. `join` may empty the list.

        A call waits while earlier calls have plenty left to do, so long recordings overlap only at their ends.
        """
        left = len(tasks)
        with self._changed:
            self._changed.wait_for(lambda: self._lost or self._backlog < _BACKLOG_PER_SLOT * self.slots)
            self._raise_if_lost()
            self._backlog += left

        def release(count: int) -> int:
            nonlocal left
            with self._changed:
                count = min(count, left)
                left -= count
                self._backlog -= count
                self._changed.notify_all()
            return count

        def one_done() -> None:
            if release(1):
                on_done()

        try:
            return self._fan_out(tasks, join, one_done)
        finally:
            release(len(tasks))

    def check_workers(self, make_check: MakeCheck, remark: Callable[[str], None]) -> None:  # noqa: B027
        """Raise if a worker in another process is unfit. One that joins later gets no tasks, and a remark."""

    def expect_many_small_tasks(self, prepare: Callable[[], object]) -> None:  # noqa: B027
        """Get ready for many small tasks that can be pickled. `prepare` loads what they need in any new process."""

    @abstractmethod
    def close(self) -> None:
        """Drop the tasks that have not begun, without waiting for those that have."""

    @abstractmethod
    def _fan_out(
        self, tasks: Sequence[Callable[[], Part]], join: Callable[[list[Part]], Whole], on_done: Callable[[], None]
    ) -> Whole: ...

    def _lose(self, cause: str) -> None:
        with self._changed:
            self._lost = self._lost or cause
            self._changed.notify_all()

    def _raise_if_lost(self) -> None:
        if self._lost:
            raise ClusterLostError(self._lost)
