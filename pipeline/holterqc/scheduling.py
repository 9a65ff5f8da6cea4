"""All Dask wiring: tasks on local threads, or on an existing `distributed` cluster.

A task is a picklable call without arguments. It reads and writes files itself, returns little, and may run twice.
"""

import functools
import itertools
import threading
import time
import traceback
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar, cast

from dask.local import get_async
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from holterqc_storage import version
from holterqc_storage.errors import HolterQCError, InputError

if TYPE_CHECKING:
    from distributed import Future, Security

Part = TypeVar("Part")
Whole = TypeVar("Whole")

CONNECT_TIMEOUT_S = 10
_BACKLOG_PER_SLOT = 4


class ClusterLostError(HolterQCError):
    """No more tasks can run."""


class WorkerError(OSError):
    """A task failed because of its worker; it may succeed on another."""


class Cluster(ABC):
    """Shared by the threads that each drive one recording."""

    def __init__(self, slots: int) -> None:
        self.slots = slots
        """How many tasks run at once."""
        self._backlog = 0
        self._changed = threading.Condition()
        self._lost: str | None = None

    @abstractmethod
    def run(self, task: Callable[[], Whole]) -> Whole: ...

    def fan_out(
        self, tasks: Sequence[Callable[[], Part]], join: Callable[[list[Part]], Whole], on_done: Callable[[], None]
    ) -> Whole:
        """Run the tasks, then `join` as a task on their results, in order. `join` may empty the list.

        Waits its turn while earlier calls have plenty left to do, so long recordings overlap only at their ends.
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

    def check_workers(self, check: Callable[[], None]) -> None:  # noqa: B027
        """Name the workers on other machines or in other processes where `check` raises."""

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


class LocalThreads(Cluster):
    """Dask's local scheduler over one pool of threads. The kernels release the GIL."""

    def __init__(self, workers: int | None = None) -> None:
        super().__init__(workers or CPU_COUNT)
        self._pool = ThreadPoolExecutor(self.slots, thread_name_prefix="holterqc-worker")
        self._limits = threadpool_limits(1)

    def run(self, task: Callable[[], Whole]) -> Whole:
        return self._compute([task], lambda: None)[0]

    def close(self) -> None:
        self._lose("The run was stopped.")
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._limits.restore_original_limits()

    def _fan_out(
        self, tasks: Sequence[Callable[[], Part]], join: Callable[[list[Part]], Whole], on_done: Callable[[], None]
    ) -> Whole:
        return self.run(functools.partial(join, self._compute(tasks, on_done)))

    def _compute(self, tasks: Sequence[Callable[[], Part]], on_done: Callable[[], None]) -> list[Part]:
        # Dask starts independent tasks from the highest key down; files are best read from the front.
        graph = {("task", -index): (task,) for index, task in enumerate(tasks)}
        callbacks = [(None, None, None, lambda *_: on_done(), None)]
        try:
            return list(get_async(self._pool.submit, self.slots, graph, list(graph), callbacks=callbacks, chunksize=1))
        except (CancelledError, RuntimeError):
            self._raise_if_lost()
            raise


class RemoteCluster(Cluster):
    """A `distributed` cluster that someone else runs. Workers may come and go; Dask repeats a lost worker's tasks."""

    def __init__(self, address: str, patience_s: float, tls: tuple[str, str, str] | None = None) -> None:
        """`patience_s` is how long the cluster may have no worker. `tls` is the CA file, certificate and key."""
        from distributed import Client
        from distributed.versions import VersionMismatchWarning

        super().__init__(1)
        self._name = f"The Dask scheduler at {address}"
        self._patience_s = patience_s
        self._order = itertools.count()
        self._closed = threading.Event()
        try:
            security = _security_for(address, tls)
            with warnings.catch_warnings():
                warnings.simplefilter("default", VersionMismatchWarning)
                self._client = Client(address, timeout=CONNECT_TIMEOUT_S, security=security, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{self._name} cannot be reached: {error.__cause__ or error}") from error
        try:
            self._count_slots()
            self._raise_if_lost()
        except BaseException as error:
            self.close()
            if isinstance(error, ClusterLostError):
                raise InputError(str(error)) from error
            raise
        threading.Thread(target=self._watch, name="holterqc-cluster", daemon=True).start()

    def run(self, task: Callable[[], Whole]) -> Whole:
        # Ahead of the blocks: opening the next recording is what keeps the workers fed.
        return cast(Whole, self._wait(lambda: [self._submit("open", 1, task)]))

    def check_workers(self, check: Callable[[], None]) -> None:
        def find_fault(worker: str) -> str:
            try:
                self._client.run(_Shipped.run, _Shipped(check), workers=[worker])
            except OSError as error:
                return str(error)
            except Exception as error:  # it could not even load the call
                return f"it cannot import holterqc {version.__version__}: {error}"
            return ""

        faults: dict[str, list[str]] = {}
        addresses = list(self._client.nthreads())
        with ThreadPoolExecutor(64) as pool:
            for worker, fault in zip(addresses, pool.map(find_fault, addresses), strict=True):
                if fault:
                    faults.setdefault(fault, []).append(worker)
        if faults:
            raise InputError(
                " ".join(f"Dask worker {', '.join(workers)}: {fault}." for fault, workers in faults.items())
            )

    def close(self) -> None:
        self._lose("The run was stopped.")
        self._closed.set()
        self._client.close(timeout=3)

    def _fan_out(
        self, tasks: Sequence[Callable[[], Part]], join: Callable[[list[Part]], Whole], on_done: Callable[[], None]
    ) -> Whole:
        def submit() -> list["Future[Any]"]:
            priority, name = -next(self._order), uuid.uuid4().hex
            parts = self._client.map(
                _Shipped.run,
                [*map(_Shipped, tasks)],
                key=[f"block-{name}-{index}" for index in range(len(tasks))],
                priority=priority,
            )
            for part in parts:
                part.add_done_callback(lambda _: on_done())
            return [*parts, self._submit("finish", priority, join, parts)]

        return cast(Whole, self._wait(submit))

    def _submit(self, kind: str, priority: int, task: Callable[..., Any], *parts: object) -> "Future[Any]":
        key = f"{kind}-{uuid.uuid4().hex}"
        return self._client.submit(_Shipped.run, _Shipped(task), *parts, key=key, priority=priority)

    def _wait(self, submit: Callable[[], list["Future[Any]"]]) -> Any:
        """The result of the last future."""
        from distributed import KilledWorker

        futures: list[Future[Any]] = []
        try:
            self._raise_if_lost()
            futures = submit()
            done = threading.Event()
            futures[-1].add_done_callback(lambda _: done.set())
            while not done.wait(0.5):
                self._raise_if_lost()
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
            while not (slots := sum(self._client.nthreads().values())):
                if time.monotonic() >= deadline or self._closed.wait(0.25):
                    self._lose(f"{self._name} has had no worker for {self._patience_s:g} s.")
                    return
        except Exception:
            self._lose(f"{self._name} was lost.")
        else:
            self.slots = slots


def _security_for(address: str, tls: tuple[str, str, str] | None) -> "Security":
    """Refuses a bad address or key now: a Client that fails on one takes 20 s to give up."""
    from distributed import Security
    from distributed.comm.addressing import get_address_host_port, parse_address

    get_address_host_port(address)
    protocol, _ = parse_address(address)
    security = Security()
    if tls:
        if protocol == "tcp":
            raise ValueError("with the tls settings, its address must begin with tls://")
        security = Security(tls_ca_file=tls[0], tls_client_cert=tls[1], tls_client_key=tls[2], require_encryption=True)
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise ValueError(f"tls_ca_file, tls_cert or tls_key cannot be loaded: {error}") from None
    if protocol == "tls" and context is None:
        raise ValueError("set tls_ca_file, tls_cert and tls_key in the settings file")
    return security


class _Shipped:
    """A task as it travels to a worker."""

    def __init__(self, task: Callable[..., Any]) -> None:
        self._task, self._version, self._token = task, version.__version__, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Spares Dask from hashing every task's recording and models, which was most of a run's own CPU time."""
        return self._token

    def run(self, *parts: Any) -> Any:
        # Checked by every task, since workers can join after the start.
        if version.__version__ != self._version:
            raise WorkerError(f"it runs holterqc {version.__version__}, and this run needs {self._version}")
        _use_one_thread_per_task()
        try:
            return self._task(*parts)
        except Exception as error:
            # As text: a traceback too deep to pickle never reaches the client, which would wait for ever.
            error.add_note("".join(traceback.format_tb(error.__traceback__, limit=-20)))
            error.__context__ = None
            raise error.with_traceback(None) from None


@functools.cache
def _use_one_thread_per_task() -> None:
    threadpool_limits(1)
