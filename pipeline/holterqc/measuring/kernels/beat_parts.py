"""Compare the P wave, the QRS and the T wave of each beat with those of the typical beats around it."""

import numpy as np

from holterqc.array_types import Floats, Indices
from holterqc.jit import kernel_of_steps, step

BEFORE, LENGTH = 36, 76
"""A beat begins this many samples before its QRS, and has this many."""
PARTS = (0, 28, 28, 48, 48, LENGTH)
"""These are the first and stop samples of the P wave, the QRS and the T wave."""
MEASURES = 3


@step
def _cut_beat(wave: Floats, at: int, fraction: float, out: Floats) -> None:
    """Cut the slopes over two samples, in which the baseline counts for little."""
    x, late = wave[min(max(at - BEFORE - 1, 0), wave.size - LENGTH - 3) :], np.float32(fraction)
    second, third, fourth = x[1:], x[2:], x[3:]
    for k in range(LENGTH):
        slope = third[k] - x[k]
        out[k] = slope + late * (fourth[k] - second[k] - slope)


@kernel_of_steps
def compare_parts(wave: Floats, samples: Indices, fractions: Floats, weights: Floats, bounds: Indices) -> Floats:
    """Return as (MEASURES * part, beat) the energy of each part, that of the typical one, and their product.

    A beat lies at `samples + fractions`, and segment k has the beats from `bounds[k]` to `bounds[k + 1]`. The typical
    beat is the mean by `weights` of the other beats in its own segment and the two beside it.
    """
    beats, sums = np.empty((samples.size + 1, LENGTH), np.float32), np.zeros((bounds.size + 1, LENGTH), np.float32)
    totals, out = np.zeros(bounds.size + 1, np.float32), np.zeros((3 * MEASURES, samples.size), np.float32)
    for segment in range(bounds.size - 1):
        total = sums[segment + 1]
        for i in range(bounds[segment], bounds[segment + 1]):
            beat, weight = beats[i], weights[i]
            _cut_beat(wave, samples[i], fractions[i], beat)
            totals[segment + 1] += weight
            for k in range(LENGTH):
                total[k] += weight * beat[k]
    nearby = beats[samples.size]
    for segment in range(bounds.size - 1):
        for k in range(LENGTH):
            nearby[k] = sums[segment, k] + sums[segment + 1, k] + sums[segment + 2, k]
        for i in range(bounds[segment], bounds[segment + 1]):
            beat, weight = beats[i], weights[i]
            others = totals[segment] + totals[segment + 1] + totals[segment + 2] - weight
            scale = np.float32(1 / max(others, 1e-4))
            for part in range(3):
                own = typical = product = np.float32(0)
                for k in range(PARTS[2 * part], PARTS[2 * part + 1]):
                    usual = (nearby[k] - weight * beat[k]) * scale
                    own, typical, product = own + beat[k] * beat[k], typical + usual * usual, product + beat[k] * usual
                out[part, i], out[3 + part, i], out[6 + part, i] = own, typical, product
    return out
