"""Tune memory allocation for commands that have their process to themselves.

The options for glibc do nothing elsewhere.
"""

import contextlib
import ctypes
import gc
import platform
from collections.abc import Iterator

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_MANY_OBJECTS = 50_000


def reuse_large_buffers() -> None:
    """Make glibc keep large freed buffers, so that the system need not clear the same megabytes for every block."""
    _set(_MMAP_MAX, 0)
    _set(_ARENA_MAX, 1)  # a thread's own arena has no room for an hour of 12 leads
    _set(_TRIM_THRESHOLD, 2**28)


def return_large_buffers() -> None:
    """Make glibc return large freed buffers to the system, so that many threads do not each keep their largest."""
    _set(_MMAP_THRESHOLD, 2**19)


def _set(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)


@contextlib.contextmanager
def making_no_garbage() -> Iterator[None]:
    """Keep the garbage collector off the objects made in this block, if they are many. They must leave no cycles.

    Searching imported modules is a tenth of the start-up, and searching a large archive's states a quarter of its run.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS:
            gc.freeze()
        if was_enabled:
            gc.enable()
