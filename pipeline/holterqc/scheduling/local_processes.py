"""Start a process for each core, for work that holds Python's lock, such as writing many small stores.

loky starts them, since `multiprocessing` would run the user's script again in each.
"""

import contextlib
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor

import psutil

_BYTES_EACH = 2**30
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def processes_that_fit(wanted: int) -> int:
    from distributed.system import MEMORY_LIMIT  # which knows a container's

    return min(wanted, MEMORY_LIMIT // _BYTES_EACH)


def start_processes(count: int, prepare: Callable[[], object]) -> Executor:
    """Start a pool of processes, each of which calls `prepare` before its first task."""
    from loky import ProcessPoolExecutor

    pool: Executor = ProcessPoolExecutor(count, initializer=_begin, initargs=(os.getpid(), prepare), env=_ONE_THREAD)
    return pool


def stop_processes(pool: Executor) -> None:
    with contextlib.suppress(Exception):
        pool.shutdown(wait=True, kill_workers=True)  # type: ignore[call-arg]


def _begin(parent: int, prepare: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the run then ends these
    threading.Thread(target=_end_with, args=[psutil.Process(parent)], daemon=True).start()
    # Blosc makes a lock. Only under this method has it no name, which would outlast the process when that is killed.
    if "fork" in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method("fork", force=True)
    prepare()
    gc.freeze()


def _end_with(parent: psutil.Process) -> None:
    with contextlib.suppress(psutil.Error):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)
