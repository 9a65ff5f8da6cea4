"""Run tasks on this machine."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor

from dask.local import get_async
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from holterqc.scheduling.cluster import Cluster, Part, Whole, WorkerError
from holterqc.scheduling.local_processes import processes_that_fit, start_processes, stop_processes


class LocalThreads(Cluster):
    """Run tasks with Dask's local scheduler over one pool of threads. The kernels release the GIL.

    For many small tasks it starts processes, and goes over to them when they are ready.
    """

    def __init__(self, workers: int | None = None) -> None:
        super().__init__(workers or CPU_COUNT)
        self._pool = ThreadPoolExecutor(self.slots, thread_name_prefix="holterqc-worker")
        self._limits = threadpool_limits(1)
        self._processes: Executor | None = None
        self._in_use: Executor = self._pool

    def expect_many_small_tasks(self, prepare: Callable[[], object]) -> None:
        # Fewer processes than threads, for lack of memory, would still be slower on long recordings.
        if self.slots > 1 and not self._processes and 2 * (count := processes_that_fit(self.slots)) > self.slots:
            with contextlib.suppress(OSError, NotImplementedError):  # as without shared memory; threads will do
                self._processes = start_processes(count, prepare)
                self._processes.submit(int).add_done_callback(self._go_over)

    def run(self, task: Callable[[], Whole]) -> Whole:
        return self._compute([task], lambda: None)[0]

    def close(self) -> None:
        self._lose("The run was stopped.")
        self._pool.shutdown(wait=False, cancel_futures=True)
        if self._processes:
            stop_processes(self._processes)
        self._limits.restore_original_limits()

    def _fan_out(
        self, tasks: Sequence[Callable[[], Part]], join: Callable[[list[Part]], Whole], on_done: Callable[[], None]
    ) -> Whole:
        return self.run(functools.partial(join, self._compute(tasks, on_done)))

    def _go_over(self, first_task: Future[int]) -> None:
        if self._processes and not first_task.cancelled() and not first_task.exception():
            self._in_use = self._processes

    def _compute(self, tasks: Sequence[Callable[[], Part]], on_done: Callable[[], None]) -> list[Part]:
        # Dask starts independent tasks from the highest key down; files are best read from the front.
        graph = {("task", -index): (task,) for index, task in enumerate(tasks)}
        callbacks = [(None, None, None, lambda *_: on_done(), None)]
        try:
            return list(
                get_async(self._in_use.submit, self.slots, graph, list(graph), callbacks=callbacks, chunksize=1)
            )
        except BrokenExecutor as error:
            self._raise_if_lost()
            self._in_use = self._pool
            raise WorkerError("a worker process died; it may have been short of memory") from error
        except (CancelledError, RuntimeError):
            self._raise_if_lost()
            raise
