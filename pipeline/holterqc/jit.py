"""The one way that kernels are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache: in the user's cache folder if the package is read-only."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder at all
        return cast(Function, numba.njit(**options)(function))


def step(function: Function) -> Function:
    """A part of a kernel that never meets NaN, which lets minima and maxima vectorise.

    It is always inlined. A call would reach differently optimised copies in the process that compiles and in one that
    loads the cache, and their results would differ in the last bit.
    """
    compiler = numba.njit(fastmath={*_FAST_MATH, "nnan"}, error_model="numpy", forceinline=True)
    return cast(Function, compiler(function))


def kernel_of_steps(function: Function) -> Function:
    """A kernel that calls steps in neighbouring files, whose changes Numba's cache would not notice."""
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    return kernel(function)


@cache
def _digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))).hexdigest()[:10]
