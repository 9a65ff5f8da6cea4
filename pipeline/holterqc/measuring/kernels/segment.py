"""Measure the indices of one lead's 10 s segments, in one pass while each is in the cache."""

import math

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Indices, Mask
from holterqc.jit import kernel_of_steps, step
from holterqc.measuring.kernels import bands, peak_detectors
from holterqc.measuring.kernels.arrays import height, mean
from holterqc.measuring.kernels.bands import SHARP, WHOLE, inner, split
from holterqc.measuring.kernels.columns import Row, single
from holterqc.measuring.kernels.grid import CELL, EDGE, PADDED, SAMPLES, SLICES
from holterqc.measuring.kernels.levels import describe_levels
from holterqc.measuring.kernels.peak_detectors import AT, MOST_BEATS, SHAPE, describe_beats, typical_height
from holterqc.measuring.kernels.raw import centre, flat_and_clipped, mains, resolution
from holterqc.measuring.kernels.resampling import bridge_gaps
from holterqc.measuring.kernels.signal_statistics import describe_statistics

FACTS = single(
    "missing_share",
    "flat_share",
    "clipped_share",
    "resolution",
    "mains",
    "mains_peak",
    "qrs_height",
    "skewness",
    "power",
    "pulse_rate",
)
"""The rules see these measurements, and the models do not. Amplitudes are in the signal's own unit."""

SHORTEST_S = 5
"""A shorter tail is measured together with what precedes it."""

_SCRATCH = 64
_Work = tuple[Floats, ...]


@step
def _describe_wave(wave: Floats, work: _Work, out: Row, peaks: Mask) -> None:
    signals, table, shapes, scratch = work
    whole, source, offset = inner(signals, WHOLE), wave[EDGE:], np.float32(mean(wave))
    for i in range(SAMPLES):
        whole[i] = source[i] - offset
    # At unit height, no sum of squares overflows or vanishes, whatever the signal's unit.
    scale = max(height(whole), 1e-30)
    for i in range(SAMPLES):
        whole[i] *= np.float32(1 / scale)
    split(signals)

    qrs_height = typical_height(inner(signals, SHARP), scratch)
    count, beat_size = describe_beats(signals, qrs_height, table, shapes, scratch, out)
    for i in range(count):
        peaks[int(table[AT, i]) // CELL] = True
    out.skewness, power, out.pulse_rate = describe_statistics(signals, qrs_height, out)
    describe_levels(signals, qrs_height, beat_size, table, count, scratch, out)
    out.qrs_height, out.power = scale * qrs_height, scale * scale * power


@kernel_of_steps
def describe_each_wave(wave: Floats, work: _Work, rows: NDArray[np.void], peaks: Mask) -> None:
    for k in range(len(rows)):
        if not np.isnan(wave[k, 0]):
            _describe_wave(wave[k], work, rows[k], peaks[k])


def describe_waves(wave: Floats, rows: NDArray[np.void], peaks: Mask) -> None:
    """Measure each segment's wave, and flag in `peaks`, as (segment, cell), where the energy detector found a beat."""
    shapes = (bands.ROWS, PADDED), (peak_detectors.ROWS, MOST_BEATS), (MOST_BEATS, SHAPE), (4, _SCRATCH)
    describe_each_wave(wave, tuple(np.zeros(shape, np.float32) for shape in shapes), rows, peaks)


@kernel_of_steps
def describe_samples(
    values: Floats, bounds: Indices, fs: float, waves: Floats, rows: NDArray[np.void], still: Mask, missing: Mask
) -> None:
    """Measure the raw samples of each `values[bounds[k] : bounds[k + 1]]`.

    `still` and `missing` are (segment, slice).
    """
    buffer, scratch = np.empty(math.ceil(10 * fs) + 1, np.float32), np.empty((2, SLICES), np.float32)
    for k in range(len(rows)):
        out: Row = rows[k]
        size = bounds[k + 1] - bounds[k]
        full = max(size, int(10 * fs))
        source = values[max(min(bounds[k], bounds[k + 1] - math.ceil(SHORTEST_S * fs)), 0) : bounds[k + 1]]
        if size == 0 or source.size < SHORTEST_S * fs:
            out.missing_share = 1
            for j in range(SLICES):
                missing[k, j] = True
            continue
        invalid = np.int32(0)
        for i in range(source.size):
            buffer[i] = source[i]
            invalid = np.int32(invalid + np.int32(source[i] != source[i]))
        if invalid:
            out.missing_share = bridge_gaps(buffer[: source.size]) / source.size
        for i in range(source.size, full):  # a tail is mirrored to full length
            buffer[i] = buffer[2 * source.size - 1 - i]
        out.flat_share, out.clipped_share = flat_and_clipped(buffer[:full], fs, scratch, still[k])
        out.resolution = 0.0 if invalid else resolution(buffer[:full])
        centre(buffer[:full])
        out.mains, out.mains_peak = mains(buffer[:full], waves, scratch)
        for j in range(SLICES if invalid or size < full else 0):
            first, stop = j * full // SLICES, (j + 1) * full // SLICES
            absent = max(stop - size, 0)
            for value in values[bounds[k] + first : bounds[k] + min(stop, size)]:
                absent += value != value
            missing[k, j] = 4 * absent > stop - first
            still[k, j] = still[k, min(j + (source.size - size) * SLICES // full, SLICES - 1)]
