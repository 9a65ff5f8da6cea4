"""Make first attempts in the background, while whatever is to run the jobs is still starting."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from typing import Generic, TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

Dispatch = Callable[[Iterable[Callable[[], None]], threading.Event], None]


class EarlyAttempts(Generic[Job, Outcome]):
    def __init__(self, attempt: Callable[[Job], Outcome], dispatch: Dispatch) -> None:
        self._attempt = attempt
        self._dispatch = dispatch
        self._outcomes: dict[int, Future[Outcome]] = {}
        self._over = threading.Event()
        self._thread: threading.Thread | None = None

    def begin(self, jobs: Iterable[Job]) -> None:
        # Lazy, so that only the jobs that were really begun have an outcome to wait for.
        calls = (partial(self._keep_outcome, job, self._outcomes.setdefault(id(job), Future())) for job in jobs)
        self._thread = threading.Thread(target=self._dispatch, args=(calls, self._over), daemon=True)
        self._thread.start()

    def end(self, wait: bool) -> None:
        """Begin no more attempts; those under way go on. With `wait`, return only when no other can begin."""
        self._over.set()
        if wait and self._thread:
            self._thread.join()

    def take_outcome(self, job: Job) -> Outcome | None:
        """Wait for a job's early attempt and return its outcome, or None if it had none or that was taken before."""
        outcome = self._outcomes.pop(id(job), None)
        return outcome.result() if outcome else None

    def _keep_outcome(self, job: Job, outcome: Future[Outcome]) -> None:
        try:
            outcome.set_result(self._attempt(job))
        except Exception as error:
            outcome.set_exception(error)
