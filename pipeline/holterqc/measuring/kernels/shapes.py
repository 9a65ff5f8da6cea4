"""Compare the shape of a lead's wave around given samples. Beyond its ends, the wave holds its last value."""

import numpy as np

from holterqc.array_types import Doubles, Floats, Indices
from holterqc.jit import kernel_of_steps, step
from holterqc.measuring.kernels.arrays import extremes, quantile, sort_into

WHOLE_BEAT, QRS_ALONE = (16, 41), (8, 17)
"""Each pair says how many samples before a beat its shape begins, and how many samples it has."""
_SHIFT = 4


@step
def _cut(wave: Floats, first: int, out: Floats) -> None:
    """Cut samples out of the wave, less their mean."""
    total = 0.0
    for k in range(out.size):
        out[k] = wave[min(max(first + k, 0), wave.size - 1)]
        total += out[k]
    for k in range(out.size):
        out[k] -= total / out.size


@kernel_of_steps
def similarity(wave: Floats, samples: Indices, examples: Indices, extent: tuple[int, int]) -> Doubles:
    """Return each beat's similarity to the median of the examples, at its best small shift.

    The same shape and size gives 1.
    """
    before, length = extent
    shapes = np.empty((examples.size + 2, length), np.float32)
    shape, typical, scratch = shapes[-2], shapes[-1], np.empty((2, examples.size), np.float32)
    for beat, at in enumerate(examples):
        _cut(wave, at - before, shapes[beat])
    for k in range(length):
        for beat in range(examples.size):
            scratch[0, beat] = shapes[beat, k]
        typical[k] = quantile(sort_into(scratch[0], scratch[1]), 0.5)
    best = np.empty(samples.size)
    for beat, at in enumerate(samples):
        best[beat] = -1
        for shift in range(-_SHIFT, _SHIFT + 1):
            _cut(wave, at - before + shift, shape)
            product, energy = 0.0, 1e-60
            for k in range(length):
                a, b = np.float64(shape[k]), np.float64(typical[k])
                product, energy = product + 2 * a * b, energy + a * a + b * b
            best[beat] = max(best[beat], product / energy)
    return best


@kernel_of_steps
def compare_beats(wave: Floats, samples: Indices, others: Indices) -> Floats:
    """Return as (2, beat) how sharp each beat is, and its similarity to the one at the same place in `others`.

    Sharpness is the largest bend over the span, whatever the size. A QRS has much more of it than a P wave.
    """
    before, length = QRS_ALONE
    out, shapes = np.empty((2, samples.size), np.float32), np.empty((2, length), np.float32)
    own, other = shapes[0], shapes[1]
    for beat in range(samples.size):
        _cut(wave, samples[beat] - before, own)
        _cut(wave, others[beat] - before, other)
        (low, high), bend, product, energy = extremes(own), 0.0, 0.0, 1e-60
        for k in range(1, length - 1):
            a, b = np.float64(own[k]), np.float64(other[k])
            bend = max(bend, abs(2 * a - own[k - 1] - own[k + 1]))
            product, energy = product + 2 * a * b, energy + a * a + b * b
        out[0, beat], out[1, beat] = bend / (high - low + 1e-30), product / energy
    return out
