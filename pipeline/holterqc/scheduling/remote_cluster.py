"""Run tasks on an existing `distributed` cluster."""

import itertools
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, cast

from holterqc.scheduling.cluster import Cluster, ClusterLostError, MakeCheck, Part, Whole, WorkerError
from holterqc.scheduling.connection import Tls, connect
from holterqc.scheduling.remote_task import RemoteTask
from holterqc.scheduling.worker_checks import WorkerChecks, name_faults
from holterqc_storage.errors import InputError

if TYPE_CHECKING:
    from distributed import Future


class RemoteCluster(Cluster):
    """Use a `distributed` cluster that someone else runs.

    Workers may come and go; Dask repeats a lost worker's tasks.
    """

    def __init__(self, address: str, patience_s: float, tls: Tls | None = None) -> None:
        """Connect to the scheduler, which may have no worker for up to `patience_s`.

        Tasks wait until `check_workers` is called.
        """
        super().__init__(1)
        self._name = f"The Dask scheduler at {address}"
        self._patience_s = patience_s
        self._calls = itertools.count()
        self._closed = threading.Event()
        self._fit: list[str] = []
        self._checks: WorkerChecks | None = None
        self._remark: Callable[[str], None] = lambda text: None
        self._client = connect(address, tls)
        try:
            self._count_slots()
            self._raise_if_lost()
        except BaseException as error:
            self.close()
            if isinstance(error, ClusterLostError):
                raise InputError(str(error)) from error
            raise

    def run(self, task: Callable[[], Whole]) -> Whole:
        # Ahead of the blocks: opening the next recording is what keeps the workers fed.
        return cast(Whole, self._wait(lambda workers: [self._submit("open", 1, workers, task)]))

    def check_workers(self, make_check: MakeCheck, remark: Callable[[str], None]) -> None:
        checks = WorkerChecks(self._client, make_check)
        if faults := checks.update(self._client.nthreads()):
            raise InputError(faults)
        self._fit, self._remark, self._checks = list(checks.faults), remark, checks
        threading.Thread(target=self._watch, name="holterqc-cluster", daemon=True).start()

    def close(self) -> None:
        self._lose("The run was stopped.")
        self._closed.set()
        self._client.close(timeout=3)

    def _fan_out(
        self, tasks: Sequence[Callable[[], Part]], join: Callable[[list[Part]], Whole], on_done: Callable[[], None]
    ) -> Whole:
        def submit(workers: list[str]) -> list["Future[Any]"]:
            priority, name = -next(self._calls), uuid.uuid4().hex
            parts = self._client.map(
                RemoteTask.run,
                [*map(RemoteTask, tasks)],
                key=[f"block-{name}-{index}" for index in range(len(tasks))],
                priority=priority,
                workers=workers,
            )
            for part in parts:
                part.add_done_callback(lambda _: on_done())
            return [*parts, self._submit("finish", priority, workers, join, parts)]

        return cast(Whole, self._wait(submit))

    def _submit(
        self, kind: str, priority: int, workers: list[str], task: Callable[..., Any], *parts: object
    ) -> "Future[Any]":
        key = f"{kind}-{uuid.uuid4().hex}"
        return self._client.submit(
            RemoteTask.run, RemoteTask(task), *parts, key=key, priority=priority, workers=workers
        )

    def _wait(self, submit: Callable[[list[str]], list["Future[Any]"]]) -> Any:
        """Submit tasks, and wait for the result of the last.

        `submit` is given the workers that its tasks may run on.
        """
        from distributed import KilledWorker

        futures: list[Future[Any]] = []
        workers: list[str] = []
        done = threading.Event()
        try:
            while not (futures and futures[-1].done()):
                self._raise_if_lost()
                # Tasks whose workers have all left would wait for ever, so they are submitted anew.
                if (fit := self._fit) and set(workers).isdisjoint(fit):
                    for future in futures:
                        future.release()
                    workers, futures = fit, submit(fit)
                    futures[-1].add_done_callback(lambda _: done.set())
                if done.wait(0.5):
                    done.clear()
            return futures[-1].result()
        except KilledWorker as error:
            raise WorkerError("several workers died while they worked on it; they may be short of memory") from error
        except Exception as error:
            if self._client.status != "running":
                self._lose(f"{self._name} was lost.")
            self._raise_if_lost()
            if isinstance(error, CancelledError):
                raise WorkerError("its tasks were cancelled on the cluster") from error
            raise
        finally:
            for future in futures:
                future.release()

    def _watch(self) -> None:
        while not self._closed.wait(2) and not self._lost:
            self._count_slots()

    def _count_slots(self) -> None:
        deadline = time.monotonic() + self._patience_s
        try:
            while not (slots := self._find_fit_workers()):
                if time.monotonic() >= deadline or self._closed.wait(0.25):
                    unfit = name_faults(self._checks.faults) if self._checks else ""
                    self._lose(f"{self._name} has had no worker to use for {self._patience_s:g} s. {unfit}".rstrip())
                    return
        except Exception:
            self._lose(f"{self._name} was lost.")
        else:
            self.slots = slots

    def _find_fit_workers(self) -> int:
        """Check any new workers, and return how many threads the fit ones have."""
        threads: dict[str, int] = self._client.nthreads()
        if checks := self._checks:
            if faults := checks.update(threads):
                self._remark(f"{faults} It joined during the run, and is given no work.")
            self._fit = [worker for worker, fault in checks.faults.items() if not fault]
        return sum(count for worker, count in threads.items() if not checks or worker in self._fit)
