"""Keep enough recordings in flight to feed the workers, and no more."""

import contextvars
import threading
from collections.abc import Callable, Iterable

from holterqc.scheduling.cluster import Cluster

_IN_FLIGHT_PER_SLOT = 2
_MAX_IN_FLIGHT = 512


def dispatch(
    calls: Iterable[Callable[[], None]], cluster: Cluster, until: threading.Event, while_waiting: Callable[[], None]
) -> None:
    """Give each call a thread, a bounded number at a time. The threads mostly wait for the workers.

    Return when all have ended, or without waiting for them once `until` is set. Raise what the first to fail raised.
    """
    calls = iter(calls)
    running: set[threading.Thread] = set()
    errors: list[BaseException] = []
    ended = threading.Event()

    def drive(call: Callable[[], None]) -> None:
        try:
            call()
        except BaseException as error:
            errors.append(error)
        running.discard(threading.current_thread())
        ended.set()

    while not until.is_set():
        ended.clear()
        idle = not running
        if errors:
            raise errors[0]
        limit = min(_IN_FLIGHT_PER_SLOT * cluster.slots, _MAX_IN_FLIGHT)
        if len(running) < limit and (call := next(calls, None)):
            thread = threading.Thread(target=contextvars.copy_context().run, args=(drive, call), daemon=True)
            running.add(thread)
            thread.start()
            continue
        if idle:
            return
        ended.wait(0.2)
        while_waiting()
