"""Check the release before a task runs on a remote worker, and make its errors safe to send back."""

import functools
import traceback
import uuid
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from holterqc.scheduling.cluster import WorkerError
from holterqc_storage import version


class RemoteTask:
    """Wrap a task for its way to a worker."""

    def __init__(self, task: Callable[..., Any]) -> None:
        self._task, self._version, self._token = task, version.__version__, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Give a random token, since hashing every task's recording and models was most of a run's own CPU time."""
        return self._token

    def run(self, *parts: Any) -> Any:
        # Checked by every task, since a worker can be restarted at the address of one that was found fit.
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
