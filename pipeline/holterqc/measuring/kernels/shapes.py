"""The shape of a lead's wave around given samples. Beyond its ends, the wave holds its last value."""

import numpy as np

from holterqc.array_types import Doubles, Floats, Indices
from holterqc.jit import kernel_of_steps, step
from holterqc.measuring.kernels.arrays import quantile, sort_into

_BEFORE, _LENGTH = 16, 41
_SHIFT = 4


@step
def _cut(wave: Floats, at: int, out: Floats) -> None:
    """Less its mean."""
    total = 0.0
    for k in range(_LENGTH):
        out[k] = wave[min(max(at - _BEFORE + k, 0), wave.size - 1)]
        total += out[k]
    for k in range(_LENGTH):
        out[k] -= total / _LENGTH


@kernel_of_steps
def similarity(wave: Floats, samples: Indices, examples: Indices) -> Doubles:
    """Of each beat to the median of the examples, at its best small shift: 1 for the same shape and size."""
    shapes = np.empty((examples.size + 2, _LENGTH), np.float32)
    shape, typical, scratch = shapes[-2], shapes[-1], np.empty((2, examples.size), np.float32)
    for beat, at in enumerate(examples):
        _cut(wave, at, shapes[beat])
    for k in range(_LENGTH):
        for beat in range(examples.size):
            scratch[0, beat] = shapes[beat, k]
        typical[k] = quantile(sort_into(scratch[0], scratch[1]), 0.5)
    best = np.empty(samples.size)
    for beat, at in enumerate(samples):
        best[beat] = -1
        for shift in range(-_SHIFT, _SHIFT + 1):
            _cut(wave, at + shift, shape)
            product, energy = 0.0, 1e-60
            for k in range(_LENGTH):
                a, b = np.float64(shape[k]), np.float64(typical[k])
                product, energy = product + 2 * a * b, energy + a * a + b * b
            best[beat] = max(best[beat], product / energy)
    return best
