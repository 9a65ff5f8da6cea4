"""Measure how much goes on between the beats, relative to the QRS."""

import math

import numpy as np

from holterqc.array_types import Floats
from holterqc.jit import step
from holterqc.measuring.kernels.arrays import (
    extremes,
    extremes_of,
    height,
    height_of,
    level,
    quantile_levels,
    sort_into,
)
from holterqc.measuring.kernels.bands import BASELINE, ENVELOPE, HIGH, SHARP, inner
from holterqc.measuring.kernels.columns import Fields, Row, single
from holterqc.measuring.kernels.grid import MOMENTS, PAD, PIECES, RATE, SAMPLES
from holterqc.measuring.kernels.peak_detectors import AT, REPEATED, SIMILARITY

_MOMENT_SHARES = (0.1, 0.5, 0.7, 0.85, 1.0)
_PIECE_SHARES = (0.0, 0.25, 0.75, 1.0)
_BEAT_REACH = round(0.11 * RATE)
_PEAK_FLOOR = 0.1

FIELDS: Fields = {
    "unexplained": _MOMENT_SHARES,
    "high_between": _MOMENT_SHARES,
    "drift": _MOMENT_SHARES,
    "piece_height": _PIECE_SHARES,
    **single("baseline_range", "significant_peaks"),
}


@step
def _blank_repeated_beats(bands: Floats, table: Floats, count: int) -> None:
    for i in range(count):
        if table[SIMILARITY, i] > REPEATED:
            first = PAD + int(table[AT, i] + 0.5) - _BEAT_REACH
            for row in (ENVELOPE, HIGH, SHARP):
                beat = bands[row, first:]
                for k in range(2 * _BEAT_REACH + 1):
                    beat[k] = 0


@step
def count_peaks(x: Floats, floor: float) -> int:
    """Count the samples that stand out from the two before and the two after.

    Each lies beyond all four, and `floor` above or below the mean of the outer two.
    """
    a, b, c, d, e, count = x, x[1:], x[2:], x[3:], x[4:], np.int32(0)
    for i in range(x.size - 4):
        top = c[i] > max(max(a[i], b[i]), max(d[i], e[i]))
        count = np.int32(count + np.int32(top & (c[i] + c[i] - a[i] - e[i] > np.float32(2 * floor))))
        bottom = c[i] < min(min(a[i], b[i]), min(d[i], e[i]))
        count = np.int32(count + np.int32(bottom & (a[i] + e[i] - c[i] - c[i] > np.float32(2 * floor))))
    return int(count)


@step
def describe_levels(
    bands: Floats, qrs_height: float, beat_size: float, table: Floats, count: int, scratch: Floats, out: Row
) -> None:
    """Fill FIELDS. This erases the beats from some bands, so it comes last."""
    heights = scratch[0, :PIECES]
    for k in range(PIECES):
        heights[k] = height(inner(bands, SHARP)[k * SAMPLES // PIECES : (k + 1) * SAMPLES // PIECES])
    quantile_levels(sort_into(heights, scratch[1]), _PIECE_SHARES, qrs_height, out.piece_height)

    _blank_repeated_beats(bands, table, count)
    unexplained, high, drift = scratch[0, :MOMENTS], scratch[2, :MOMENTS], scratch[3, :MOMENTS]
    for k in range(MOMENTS):
        first, size = PAD + k * SAMPLES // MOMENTS, SAMPLES // MOMENTS
        unexplained[k] = math.sqrt(height_of(bands[ENVELOPE, first:], size))
        high[k] = height_of(bands[HIGH, first:], size)
        low, top = extremes_of(bands[BASELINE, first:], size)
        drift[k] = top - low
    quantile_levels(sort_into(unexplained, scratch[1]), _MOMENT_SHARES, beat_size, out.unexplained)
    quantile_levels(sort_into(high, scratch[1]), _MOMENT_SHARES, beat_size, out.high_between)
    quantile_levels(sort_into(drift, scratch[1]), _MOMENT_SHARES, qrs_height, out.drift)
    low, top = extremes(inner(bands, BASELINE))
    out.baseline_range = level(top - low, qrs_height)
    out.significant_peaks = math.log1p(count_peaks(inner(bands, SHARP), _PEAK_FLOOR * qrs_height))
