"""The other steps share these small reductions."""

import math
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from holterqc.array_types import Floats
from holterqc.jit import step

TINY = 1e-12
_LEVEL_FLOOR = 0.003


def _float32_operation(llvm_name: str) -> Callable[[Any, Any], np.float32]:
    """Wrap LLVM's own minimum or maximum.

    Loops over Python's `min` and `max` do not vectorise, and run 20 times slower.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = ir.FloatType()
        function = builder.module.declare_intrinsic(llvm_name, [single], ir.FunctionType(single, [single, single]))
        return builder.call(function, arguments, fastmath=("nnan", "nsz"))

    def declare(context: Any, a: Any, b: Any) -> Any:
        return numba.float32(numba.float32, numba.float32), generate

    return cast(Callable[[Any, Any], np.float32], intrinsic(declare))


smaller, larger = _float32_operation("llvm.minnum"), _float32_operation("llvm.maxnum")


@step
def dot(a: Floats, b: Floats) -> float:
    return dot_of(a, b, a.size)


@step
def dot_of(a: Floats, b: Floats, size: int) -> float:
    """Return the dot product of the first `size` values. A short, constant size compiles to a few vector operations."""
    total = np.float32(0)
    for i in range(size):
        total += a[i] * b[i]
    return float(total)


@step
def mean(x: Floats) -> float:
    total = np.float32(0)
    for i in range(x.size):
        total += x[i]
    return float(total) / max(x.size, 1)


@step
def extremes(x: Floats) -> tuple[float, float]:
    return extremes_of(x, x.size)


@step
def extremes_of(x: Floats, size: int) -> tuple[float, float]:
    low = high = x[0]
    for i in range(size):
        low = smaller(low, x[i])
        high = larger(high, x[i])
    return float(low), float(high)


@step
def height(x: Floats) -> float:
    """Return the largest absolute value."""
    return height_of(x, x.size)


@step
def height_of(x: Floats, size: int) -> float:
    high = np.float32(0)
    for i in range(size):
        high = larger(high, abs(x[i]))
    return float(high)


@step
def sort_into(x: Floats, out: Floats) -> Floats:
    """Sort by counting ranks, which has no branches to mispredict on so few values."""
    ordered = out[: x.size]
    for i in range(x.size):
        ordered[i] = -np.inf
    for i in range(x.size):
        value, rank = x[i], np.int32(0)
        for j in range(x.size):
            rank = np.int32(rank + np.int32(x[j] < value))
        ordered[rank] = value
    for i in range(1, x.size):  # ties share a rank and leave holes behind it
        ordered[i] = larger(ordered[i], ordered[i - 1])
    return ordered


@step
def quantile(ordered: Floats, share: float) -> float:
    if ordered.size == 0:
        return 0.0
    position = share * (ordered.size - 1)
    below = int(position)
    above = min(below + 1, ordered.size - 1)
    return float(ordered[below] + (position - below) * (ordered[above] - ordered[below]))


@step
def level(value: float, reference: float) -> float:
    """Return the logarithm of a ratio, floored so that a noiseless signal is no outlier."""
    return math.log(min(value / (reference + TINY), 1e3) + _LEVEL_FLOOR)


@step
def quantile_levels(ordered: Floats, shares: tuple[float, ...], reference: float, out: Floats) -> None:
    for i, share in enumerate(shares):
        out[i] = level(quantile(ordered, share), reference)
