"""Turn counts into physical values, and compute the published per-minute features of the patch-recorder verdict."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Indices
from holterqc.jit import kernel_of_steps
from holterqc.measuring.kernels.arrays import larger, quantile, sort_into
from holterqc.measuring.kernels.columns import row_type, single

_WINDOWS = 30
PUBLISHED_ROW = row_type(single("saturation", "scaled_amplitude", "peak_count"))


@kernel_of_steps
def calibrate(counts: NDArray[Any], gain: float, offset: float, out: Floats) -> None:
    """Turn counts into physical values. Anything that is not a finite, sane number becomes NaN."""
    for i in range(counts.size):
        value = np.float32(counts[i] * gain + offset)
        out[i] = value if abs(value) < np.float32(1e15) else np.float32(np.nan)


@kernel_of_steps
def published_features(values: Floats, bounds: Indices, limits: Floats, zeros: Floats, out: NDArray[np.void]) -> None:
    """Fill in each minute's share of samples at its `limits`, its scaled amplitude about its zero, and its peak count.

    Missing samples are left out. A minute without any, or without any amplitude, has NaN for its scaled amplitude.
    """
    maxima, ordered = np.empty(_WINDOWS, np.float32), np.empty(_WINDOWS, np.float32)
    for minute in range(bounds.size - 1):
        x = values[bounds[minute] : bounds[minute + 1]]
        low, high, zero = limits[minute, 0], limits[minute, 1], zeros[minute]
        total, present, saturated, windows = 0.0, 0, 0, 0
        for k in range(_WINDOWS):
            window = x[-(-k * x.size // _WINDOWS) : -(-(k + 1) * x.size // _WINDOWS)]
            size_sum, largest, valid, at_limit = np.float32(0), np.float32(0), np.int32(0), np.int32(0)
            for i in range(window.size):
                value = window[i]
                size = abs(value - zero) if value == value else np.float32(0)
                size_sum += size
                largest = larger(largest, size)
                valid = np.int32(valid + np.int32(value == value))
                at_limit = np.int32(at_limit + np.int32((value == low) | (value == high)))
            if valid:
                maxima[windows] = largest
                windows += 1
            total += float(size_sum)
            present += int(valid)
            saturated += int(at_limit)
        scale = quantile(sort_into(maxima[:windows], ordered), 0.5)
        out[minute]["saturation"] = saturated / max(x.size, 1)
        out[minute]["scaled_amplitude"] = total / present / scale if scale > 0 else np.nan
        out[minute]["peak_count"] = _count_peaks(x)


@kernel_of_steps
def _count_peaks(x: Floats) -> int:
    a, b, c, centre, d, e, f, count = x, x[1:], x[2:], x[3:], x[4:], x[5:], x[6:], np.int32(0)
    for i in range(x.size - 6):
        top = centre[i]
        peak = (top > a[i]) & (top > b[i]) & (top > c[i]) & (top > d[i]) & (top > e[i]) & (top > f[i])
        count = np.int32(count + np.int32(peak))
    return int(count)
