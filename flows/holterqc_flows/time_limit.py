"""Limit the time of a flow that runs in a process of its own, as those of deploy/nightly.py do."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator

from holterqc_flows.terminal import warn

TIME_LIMIT_VARIABLE = "HOLTERQC_TIME_LIMIT_S"
_GRACE_S = 300


@contextlib.contextmanager
def time_limit(stop: Callable[[], None], before_ending: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Call `stop` at the time limit. If the process is still there five minutes later, it is stuck, and is ended."""
    over = threading.Event()

    def watch(limit_s: float) -> None:
        if not over.wait(limit_s):
            warn(f"The time limit of {limit_s / 3600:.3g} h is reached.")
            stop()
            threading.Event().wait(_GRACE_S)
            before_ending()
            os._exit(1)

    if limit := os.environ.get(TIME_LIMIT_VARIABLE):
        threading.Thread(target=watch, args=(float(limit),), daemon=True).start()
    try:
        yield
    finally:
        over.set()
