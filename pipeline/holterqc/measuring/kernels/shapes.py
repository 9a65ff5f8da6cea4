"""Compare the shape of a lead's wave around given samples. Beyond its ends, the wave holds its last value."""

import numpy as np

from holterqc.array_types import Doubles, Floats, Indices
from holterqc.jit import kernel_of_steps, step
from holterqc.measuring.kernels.arrays import extremes, larger, mean, quantile, smaller, sort_into

WHOLE_BEAT, QRS_ALONE = (16, 41), (8, 17)
"""Each pair says how many samples before a beat its shape begins, and how many samples it has."""
_SHIFT = 4


_QRS_LANES = 16
"""The inner samples of a QRS and one zero fill a vector."""


@step
def _cut(wave: Floats, first: int, out: Floats) -> None:
    """Copy the samples from `first` on."""
    if 0 <= first <= wave.size - out.size:
        inside = wave[first:]
        for k in range(out.size):
            out[k] = inside[k]
    else:
        for k in range(out.size):
            out[k] = wave[min(max(first + k, 0), wave.size - 1)]


@kernel_of_steps
def similarity(wave: Floats, samples: Indices, examples: Indices, extent: tuple[int, int]) -> Doubles:
    """Compare each beat with the median of the examples, at its best small shift. The same shape and size give 1."""
    before, length = extent
    wide, typical = np.empty(length + 2 * _SHIFT, np.float32), np.empty(length)
    shapes = np.empty((length + 1, examples.size), np.float32)
    for beat, at in enumerate(examples):
        _cut(wave, at - before, wide[:length])
        offset = mean(wide[:length])
        for k in range(length):
            shapes[k, beat] = wide[k] - offset
    typical_sum, typical_energy = 0.0, 1e-60
    for k in range(length):
        typical[k] = quantile(sort_into(shapes[k], shapes[length]), 0.5)
        typical_sum, typical_energy = typical_sum + typical[k], typical_energy + typical[k] ** 2
    best = np.empty(samples.size)
    for beat, at in enumerate(samples):
        _cut(wave, at - before - _SHIFT, wide)
        best[beat] = -1
        for shift in range(2 * _SHIFT + 1):
            shape, total, product, energy = wide[shift:], 0.0, 0.0, 0.0
            for k in range(length):
                value = np.float64(shape[k])
                total, product, energy = total + value, product + value * typical[k], energy + value * value
            product, energy = product - total / length * typical_sum, max(energy - total * total / length, 0.0)
            best[beat] = max(best[beat], 2 * product / (energy + typical_energy))
    return best


@kernel_of_steps
def compare_beats(wave: Floats, samples: Indices, others: Indices) -> Floats:
    """Return a row with each beat's sharpness, and then its similarity to the beat that each row of `others` numbers.

    Sharpness is the largest bend over the span, whatever the size. A QRS has much more of it than a P wave.
    """
    before, length = QRS_ALONE
    out, x = np.empty((1 + len(others), samples.size), np.float32), np.zeros(_QRS_LANES + 2, np.float32)
    shapes, spans, energies = (
        np.empty((samples.size, _QRS_LANES), np.float32),
        np.empty(samples.size),
        np.empty(samples.size),
    )
    for beat in range(samples.size):
        _cut(wave, samples[beat] - before, x[:length])
        low = high = total = x[0]
        for k in range(1, length):
            low, high, total = smaller(low, x[k]), larger(high, x[k]), total + x[k]
        spans[beat] = high - low + 1e-30
        gain, offset, bend, energy = (
            np.float32(1 / spans[beat]),
            total / np.float32(length),
            np.float32(0),
            np.float32(0),
        )
        for k in range(_QRS_LANES):
            weight = gain if k < length - 2 else np.float32(0)
            bend = larger(bend, weight * abs(x[k + 1] + x[k + 1] - x[k] - x[k + 2]))
            shapes[beat, k] = value = weight * (x[k + 1] - offset)
            energy += value * value
        out[0, beat], energies[beat] = bend, energy * spans[beat] ** 2
    for row in range(len(others)):
        for beat in range(samples.size):
            other, product = others[row, beat], np.float32(0)
            own_shape, other_shape = shapes[beat], shapes[other]
            for k in range(_QRS_LANES):
                product += own_shape[k] * other_shape[k]
            out[1 + row, beat] = 2 * product * spans[beat] * spans[other] / (energies[beat] + energies[other] + 1e-60)
    return out


@kernel_of_steps
def ordered_spans(wave: Floats, firsts: Indices, length: int) -> Floats:
    """Return two ascending rows: the span of each stretch of `length` samples, and its steepest step."""
    found, ordered = np.empty((2, firsts.size), np.float32), np.empty((2, firsts.size), np.float32)
    x = np.empty(length, np.float32)
    for k, first in enumerate(firsts):
        _cut(wave, first, x)
        (low, high), steepest, later = extremes(x), np.float32(0), x[1:]
        for i in range(later.size):
            steepest = larger(steepest, abs(later[i] - x[i]))
        found[0, k], found[1, k] = high - low, steepest
    for row in range(2):
        sort_into(found[row], ordered[row])
    return ordered
