"""Find the patient's usual beat on one lead, and how much of it there is at any moment.

A shape is the wave's slope over 250 ms. The slope favours the QRS over P waves, T waves and electrode motion.
"""

import math

import numpy as np

from holterqc.array_types import Floats, Indices
from holterqc.jit import kernel_of_steps, step
from holterqc.measuring.kernels.arrays import dot_of, extremes_of
from holterqc.measuring.kernels.grid import WAVE

SHAPE = 32
MEAN_SHAPE = SHAPE // 2
LAG = 4
"""A slope spans this many samples, which lets 5 to 25 Hz through."""
NEARBY_SEGMENTS = 3
_SAME_SHAPE = 0.6
_ENOUGH_BEATS = 4
"""More beats than this do not add to a segment's weight, or quick P waves could outvote slow beats."""
_SIZE_RANK = 0.7
"""The size is taken above the median, since what is wrongly taken for a beat in a quiet place is small."""
_TINY = 1e-30


@step
def _cut_slopes(wave: Floats, at: int, size: int, out: Floats) -> float:
    """Cut out the slopes around a sample, as nearly as the wave's ends allow, and return the wave's span there."""
    x = wave[min(max(at - (size + LAG) // 2, 0), wave.size - size - LAG) :]
    later = x[LAG:]
    for k in range(size):
        out[k] = later[k] - x[k]
    low, high = extremes_of(x[size // 2 - 10 :], 24)
    return high - low


@step
def _describe_segment(
    wave: Floats, samples: Indices, weights: Floats, shapes: Floats, out: Floats
) -> tuple[float, float]:
    """Write the mean of the beats that resemble the most typical one to `out`, and return its span and its weight."""
    spans, total = shapes[-1], shapes[-2]
    for k in range(SHAPE):
        total[k] = 0
    for i in range(samples.size):
        spans[i] = _cut_slopes(wave, samples[i], SHAPE, shapes[i])
        for k in range(SHAPE):
            total[k] += weights[i] * shapes[i, k]
    typical, best = 0, -math.inf
    for i in range(samples.size):
        match = dot_of(shapes[i], total, SHAPE) / math.sqrt(dot_of(shapes[i], shapes[i], SHAPE) + _TINY)
        if match > best and weights[i] > 0:
            typical, best = i, match
    count, weight, span, energy = 0, 0.0, 0.0, dot_of(shapes[typical], shapes[typical], SHAPE)
    for i in range(samples.size):
        if weights[i] > 0 and 2 * dot_of(shapes[i], shapes[typical], SHAPE) > _SAME_SHAPE * (
            energy + dot_of(shapes[i], shapes[i], SHAPE)
        ):
            count, weight, span = count + 1, weight + weights[i], span + weights[i] * spans[i]
            for k in range(SHAPE):
                out[k] += weights[i] * shapes[i, k]
    if count == 0:
        return 0.0, 0.0
    for k in range(SHAPE):
        out[k] /= np.float32(weight)
    return span / weight, weight * min(_ENOUGH_BEATS / count, 1.0)


@kernel_of_steps
def usual_beats(wave: Floats, samples: Indices, weights: Floats, bounds: Indices) -> tuple[Floats, Floats, Floats]:
    """Return each segment's usual shape, its span, and the weight of the examples nearby, which is 0 without any.

    Segment k has the examples `samples[bounds[k] : bounds[k + 1]]`. Its usual beat is that of one segment nearby.
    """
    count = bounds.size - 1
    own, own_spans, own_weights = np.zeros((count, SHAPE), np.float32), np.empty(count), np.empty(count)
    scratch = np.empty((SHAPE + 2, SHAPE), np.float32)
    for k in range(count):
        first, stop = bounds[k], min(bounds[k + 1], bounds[k] + SHAPE)
        own_spans[k], own_weights[k] = _describe_segment(
            wave, samples[first:stop], weights[first:stop], scratch, own[k]
        )
    shapes, spans, support = np.empty_like(own), np.empty(count, np.float32), np.empty(count, np.float32)
    for k in range(count):
        first, stop = max(k - NEARBY_SEGMENTS, 0), min(k + NEARBY_SEGMENTS + 1, count)
        total, chosen = 0.0, -1
        for j in range(first, stop):
            total += own_weights[j]
        for i in range(first, stop):
            up_to = 0.0
            for j in range(first, stop):
                up_to += own_weights[j] * (own_spans[j] <= own_spans[i])
            if up_to >= _SIZE_RANK * total and (chosen < 0 or own_spans[i] < own_spans[chosen]):
                chosen = i
        spans[k], support[k] = own_spans[chosen], total
        for j in range(SHAPE):
            shapes[k, j] = own[chosen, j]
    return shapes, spans, support


@kernel_of_steps
def mean_beats(wave: Floats, samples: Indices, bounds: Indices) -> Floats:
    """Return the mean shape of each segment's beats, at half the rate. Each beat enters with the length 1."""
    out, slopes = np.zeros((bounds.size - 1, MEAN_SHAPE), np.float32), np.empty(SHAPE, np.float32)
    for k in range(len(out)):
        for i in range(bounds[k], bounds[k + 1]):
            _cut_slopes(wave, samples[i], SHAPE, slopes)
            energy = _TINY
            for j in range(MEAN_SHAPE):
                energy += float(slopes[2 * j]) ** 2
            weight = 1 / math.sqrt(energy) / (bounds[k + 1] - bounds[k])
            for j in range(MEAN_SHAPE):
                out[k, j] += weight * slopes[2 * j]
    return out


@kernel_of_steps
def match_usual_beat(wave: Floats, samples: Indices, reach: int, shapes: Floats, spans: Floats) -> Floats:
    """Return as (4, sample) the largest amount, fit and steepness within `reach` of each sample, and the size there.

    All are 1 for a usual beat, and 0 where there is no usual beat to compare with.
    """
    out, slopes = np.zeros((4, samples.size), np.float32), np.empty(SHAPE + 2 * reach, np.float32)
    for i in range(samples.size):
        segment = min(samples[i] // WAVE, spans.size - 1)
        usual = shapes[segment]
        usual_energy = dot_of(usual, usual, SHAPE)
        if usual_energy < _TINY:
            continue
        size = _cut_slopes(wave, samples[i], slopes.size, slopes) / spans[segment]
        amount = squared_fit = most_energy = 0.0
        for shift in range(2 * reach + 1):
            product, energy, here = np.float32(0), np.float32(0), slopes[shift:]
            for k in range(SHAPE):
                product, energy = product + here[k] * usual[k], energy + here[k] * here[k]
            found = max(float(product / usual_energy), 0.0)
            amount, most_energy = max(amount, found), max(most_energy, float(energy))
            squared_fit = max(squared_fit, float(found * product / (energy + _TINY)))
        out[0, i], out[1, i] = amount, math.sqrt(squared_fit)
        out[2, i], out[3, i] = math.sqrt(most_energy / usual_energy), size
    return out
