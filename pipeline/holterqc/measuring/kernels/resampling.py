"""Bring a lead to one rate, once, for the indices and the beat network alike."""

from functools import lru_cache

import numpy as np

from holterqc.array_types import Floats, Indices
from holterqc.jit import kernel_of_steps
from holterqc.measuring.kernels.grid import EDGE, RATE, WAVE
from holterqc.measuring.kernels.matrix import COLUMNS, ROWS, Tiles, multiply_into

_CUTOFF_HZ = 42.0  # the stop band starts just under 50 Hz, so no index sees mains
_KAISER_BETA = 5.7
_PHASES = 64


def _reach(fs: float) -> int:
    return int(EDGE / RATE * fs)


def _filters(fs: float) -> Floats:
    """Return low-pass filters as (phase, tap), for an output that falls `phase` of the way between two inputs."""
    half = _reach(fs)
    offsets = np.arange(2 * half) - (half - 1) - np.arange(_PHASES)[:, np.newaxis] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (offsets / half) ** 2, 0)))
    taps = window * np.sinc(2 * min(_CUTOFF_HZ, 0.45 * fs) / fs * offsets)
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


@lru_cache(maxsize=16)
def _matrix(fs: float) -> Tiles:
    """Build the matrix that turns a segment's samples, with the filters' reach on either side, into its wave."""
    positions = (np.arange(WAVE) * (fs * _PHASES / RATE) + 0.5).astype(np.int64).reshape(-1, COLUMNS)
    first_row, filters = positions[:, 0] // _PHASES, _filters(fs)
    patterns, which = np.unique(positions - _PHASES * first_row[:, np.newaxis], axis=0, return_inverse=True)
    values = np.zeros((len(patterns), patterns.max() // _PHASES + filters.shape[1], COLUMNS), np.float32)
    for (tile, column), position in np.ndenumerate(patterns):
        row, phase = divmod(position, _PHASES)
        values[tile, row : row + filters.shape[1], column] = filters[phase]
    return Tiles(first_row, which.astype(np.int64), values)


def resample_segments(values: Floats, bounds: Indices, fs: float) -> Floats:
    """Resample a lead to the shape (segment, sample).

    Gaps are bridged, a short segment holds its last value, and one without samples is NaN.
    """
    count, matrix = bounds.size - 1, _matrix(fs)
    raw = np.zeros((ROWS, matrix.first_row[-1] + matrix.values.shape[1]), np.float32)
    wave = np.empty((count + -count % ROWS, WAVE), np.float32)
    _resample(values, bounds, _reach(fs) - 1, *matrix, raw, wave)
    return wave[:count]


@kernel_of_steps
def bridge_gaps(x: Floats) -> int:
    """Draw straight lines across missing samples in place, and return how many there were."""
    missing, last = 0, -1
    for i in range(x.size + 1):
        if i < x.size and np.isnan(x[i]):
            continue
        if i - last > 1:
            after = x[i] if i < x.size else (x[last] if last >= 0 else np.float32(0))
            before = x[last] if last >= 0 else after
            for j in range(last + 1, i):
                x[j] = before + (after - before) * (j - last) / (i - last)
            missing += i - last - 1
        last = i
    return missing


@kernel_of_steps
def _resample(
    values: Floats,
    bounds: Indices,
    lead_in: int,
    first_row: Indices,
    which: Indices,
    tiles: Floats,
    raw: Floats,
    wave: Floats,
) -> None:
    offsets, width = np.empty(ROWS, np.float32), raw.shape[1]
    for top in range(0, len(wave), ROWS):
        rows = min(ROWS, bounds.size - 1 - top)
        for row in range(rows):
            # The filters' sums differ in the last bit, which on a large offset would look like a signal.
            offset, start, x = np.float32(np.nan), bounds[top + row], raw[row]
            for offset in values[start : bounds[top + row + 1]]:
                if offset == offset:
                    break
            first = start - lead_in
            source = values[max(first, 0) : first + width]
            inside, invalid = x[max(-first, 0) :], np.int32(width - source.size)
            for i in range(width if invalid else 0):
                x[i] = np.nan
            for i in range(source.size):
                inside[i] = source[i] - offset
                invalid = np.int32(invalid + np.int32(source[i] != source[i]))
            if invalid:
                bridge_gaps(x)
            offsets[row] = offset
        multiply_into(raw, first_row, which, tiles, wave[top:])
        for row in range(rows):
            out, offset = wave[top + row], offsets[row]
            for i in range(WAVE):
                out[i] += offset
