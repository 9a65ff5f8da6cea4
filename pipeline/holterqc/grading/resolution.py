"""Find leads whose converter is so coarse beside the QRS that a real baseline can be perfectly still."""

import numpy as np

from holterqc.array_types import Mask
from holterqc.measuring.kernels.usual_beat import NEARBY_SEGMENTS
from holterqc.measuring.measurements import COLUMNS, Measurements
from holterqc.stretches import nearby_maximum

COARSE_STEPS = 40
"""A lead is coarse if its QRS spans no more steps than this.

The noise of a quiet ECG, about a hundredth of the QRS, then stays within one step.
"""
_COARSE_MV = 0.012
"""Steps finer than this show the noise of any amplifier, however small the QRS."""
_CLEAN = np.log(0.1)
"""In more noise than this, the span of the QRS is not known."""


def find_coarse(measured: Measurements, calibrated: Mask) -> Mask:
    """Flag each segment and lead whose resolution is coarse, judged by the beats nearby."""
    step, span = measured.column("resolution"), measured.column("qrs_span")
    known = (step > 0) & (measured.column("predicted_noise_50") < _CLEAN)
    steps = np.where(calibrated & (step < _COARSE_MV), np.inf, span / np.where(known, step, 1))
    most = nearby_maximum(np.where(known, steps, 0), NEARBY_SEGMENTS)
    return np.asarray((most > 0) & (most <= COARSE_STEPS))


def with_stillness_as_signal(measured: Measurements, coarse: Mask) -> Measurements:
    """Count still samples as signal, and not as lost data, where `coarse`.

    A segment with nothing else in it stays flat.
    """
    if not coarse.any():
        return measured
    table, flat = measured.table.copy(), measured.column("flat_share")
    table[..., COLUMNS["flat_share"]] = np.where(coarse & (flat < 1), measured.column("missing_share"), flat)
    return measured._replace(table=table, still=measured.still & ~coarse[..., np.newaxis])
