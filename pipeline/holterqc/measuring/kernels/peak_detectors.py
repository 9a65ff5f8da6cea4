"""Run two plain beat detectors, and measure how alike their beats are.

They take noise for beats, which is what shows it.
"""

import math

import numpy as np

from holterqc.array_types import Floats
from holterqc.jit import step
from holterqc.measuring.kernels.arrays import (
    TINY,
    dot_of,
    extremes,
    height,
    height_of,
    level,
    mean,
    quantile,
    sort_into,
)
from holterqc.measuring.kernels.bands import ENVELOPE, SHARP, inner
from holterqc.measuring.kernels.columns import Fields, Row, single
from holterqc.measuring.kernels.grid import CELL, CELLS, PAD, PIECES, RATE, SAMPLES

MOST_BEATS = 56
SHAPE = 32
"""One beat's shape has this many samples, which are 250 ms around the QRS."""

# Rows of the beat table.
AT = 0
SIZE = 1
SIMILARITY = 2  # correlation with the most similar other beat, lowered where their sizes differ
_FAMILY, _NORM, _SECOND_AT, _SECOND_SIZE = 3, 4, 5, 6
ROWS = 7

REPEATED = 0.88
"""A beat this like another is taken for a real one. Noise seldom repeats; ectopic beats do."""

_REFRACTORY = round(0.2 * RATE)
_MATCH = round(0.1 * RATE)
_ENERGY_THRESHOLD = 0.33**2
_AMPLITUDE_THRESHOLD = 0.5

_SIMILARITY_SHARES = (0.0, 0.1, 0.25, 0.5, 0.75)

FIELDS: Fields = {
    **single("beat_count", "detector_agreement", "template_correlation", "snr", "heart_rate"),
    "similarity": _SIMILARITY_SHARES,
    **single("repeated_share", "lone_beats", "lone_energy", "largest_family", "mean_family"),
    **single("repeated_size", "repeated_gap", "uncovered_time", "qrs_width"),
}


@step
def typical_height(x: Floats, scratch: Floats) -> float:
    """Return the median of the two-second maxima of |x|."""
    heights = scratch[0, :PIECES]
    for k in range(PIECES):
        heights[k] = height(x[k * SAMPLES // PIECES : (k + 1) * SAMPLES // PIECES])
    return quantile(sort_into(heights, scratch[1]), 0.5)


@step
def find_peaks(x: Floats, threshold: float, at: Floats, sizes: Floats) -> int:
    """Find the peaks of |x| above the threshold, and return their number.

    Of two within the refractory time, the larger stays.
    """
    count = 0
    for cell in range(CELLS):
        top = height_of(x[cell * CELL :], CELL)
        if top <= threshold:
            continue
        i = cell * CELL
        while abs(x[i]) < top:
            i += 1
        if i == 0 or i == SAMPLES - 1 or abs(x[i - 1]) > top or abs(x[i + 1]) > top:
            continue
        if count and i - at[count - 1] < _REFRACTORY:
            if top <= sizes[count - 1]:
                continue
            count -= 1
        before, after = abs(x[i - 1]), abs(x[i + 1])
        at[count] = i + 0.5 * (after - before) / (2 * top - before - after + TINY * top)
        sizes[count] = top
        count += 1
    return count


@step
def _agreement(first: Floats, second: Floats) -> float:
    both = j = 0
    for at in first:
        while j < second.size and second[j] < at - _MATCH:
            j += 1
        if j < second.size and second[j] <= at + _MATCH:
            both += 1
            j += 1
    return both / max(first.size + second.size - both, 1)


@step
def _cut(band: Floats, start: float, out: Floats) -> None:
    """Cut out one beat's shape, less its mean, from a start that may lie between samples."""
    first = int(start)
    late = np.float32(start - first)
    x = band[first:]
    total, later = np.float32(0), x[1:]
    for i in range(out.size):
        out[i] = x[i] + late * (later[i] - x[i])
    for i in range(SHAPE):
        total += out[i]
    offset = total / np.float32(SHAPE)
    for i in range(SHAPE):
        out[i] -= offset


@step
def _compare(bands: Floats, table: Floats, count: int, qrs: Floats) -> None:
    for i in range(count):
        _cut(bands[SHARP], PAD + table[AT, i] - SHAPE // 2, qrs[i])
        table[_NORM, i] = dot_of(qrs[i], qrs[i], SHAPE) + TINY
        table[SIMILARITY, i], table[_FAMILY, i] = 0, 1
    for i in range(count):
        for j in range(i):
            product = np.float32(dot_of(qrs[i], qrs[j], SHAPE))
            similarity = (product + product) / (table[_NORM, i] + table[_NORM, j])
            for beat in (i, j):
                table[SIMILARITY, beat] = max(table[SIMILARITY, beat], similarity)
                table[_FAMILY, beat] += np.float32(similarity > REPEATED)


@step
def _template(qrs: Floats, norms: Floats, template: Floats) -> tuple[float, float, float]:
    """Return the mean correlation with the average beat, the SNR in dB about it, and its width in samples."""
    count = norms.size
    for k in range(SHAPE):
        template[k] = 0
    for i in range(count):
        for k in range(SHAPE):
            template[k] += qrs[i, k] / np.float32(count)
    power, correlation = dot_of(template, template, SHAPE) + TINY, 0.0
    for i in range(count):
        correlation += dot_of(qrs[i], template, SHAPE) / math.sqrt(power * norms[i]) / count
    snr = 10 * math.log10(power / max(mean(norms) - power, 1e-4 * power)) if count > 1 else -20.0
    return correlation, max(snr, -20.0), power / (height(template) ** 2 + TINY)


@step
def _describe_repeats(table: Floats, count: int, typical: float, scratch: Floats, out: Row) -> float:
    """Describe the beats that repeat, and return their size, or the typical size if too few do."""
    repeated, last, longest, uncovered, lone_energy, energy = 0, 0.0, 0.0, 0.0, 0.0, TINY
    for i in range(count + 1):
        if i < count:
            energy += table[SIZE, i] ** 2
            if table[SIMILARITY, i] <= REPEATED:
                lone_energy += table[SIZE, i] ** 2
                continue
            scratch[0, repeated] = table[SIZE, i]
            repeated += 1
        at = table[AT, i] / RATE if i < count else SAMPLES / RATE
        longest, uncovered = max(longest, at - last), uncovered + max(at - last - 1.5, 0.0)
        last = at
    size = quantile(sort_into(scratch[0, :repeated], scratch[1]), 0.5) if repeated >= 3 else typical
    out.repeated_share = repeated / max(count, 1)
    out.lone_beats = math.log1p(count - repeated)
    out.lone_energy = lone_energy / energy
    out.largest_family = height(table[_FAMILY, :count]) / max(count, 1)
    out.mean_family = mean(table[_FAMILY, :count]) / max(count, 1)
    out.repeated_size = level(size, typical)
    out.repeated_gap = math.log(longest + 0.1)
    out.uncovered_time = uncovered
    return size


@step
def describe_beats(
    bands: Floats, qrs_height: float, table: Floats, shapes: Floats, scratch: Floats, out: Row
) -> tuple[int, float]:
    """Fill the beat table and FIELDS, and return the number of beats and their size in the QRS band."""
    envelope = inner(bands, ENVELOPE)
    typical = typical_height(envelope, scratch)
    count = find_peaks(envelope, _ENERGY_THRESHOLD * typical, table[AT], table[SIZE])
    second = find_peaks(inner(bands, SHARP), _AMPLITUDE_THRESHOLD * qrs_height, table[_SECOND_AT], table[_SECOND_SIZE])
    typical = math.sqrt(typical)
    for i in range(count):
        table[SIZE, i] = math.sqrt(table[SIZE, i])
    at = table[AT, :count]
    _compare(bands, table, count, shapes)
    correlation, snr, width = _template(shapes, table[_NORM, :count], scratch[0, :SHAPE])

    out.beat_count = math.log1p(count)
    out.detector_agreement = _agreement(at, table[_SECOND_AT, :second])
    out.template_correlation, out.snr = correlation, snr
    out.heart_rate = 60 * RATE * (count - 1) / (extremes(at)[1] - at[0]) if count > 1 else 0.0
    ordered = sort_into(table[SIMILARITY, :count], scratch[1])
    for i, share in enumerate(_SIMILARITY_SHARES):
        out.similarity[i] = level(max(1 - quantile(ordered, share), 0.0), 1.0)
    size = _describe_repeats(table, count, typical, scratch, out)
    out.qrs_width = math.log1p(min(width, SHAPE))
    return count, size
