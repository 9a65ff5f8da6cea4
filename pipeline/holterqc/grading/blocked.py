"""Find where a jolt has blocked a lead's amplifier, so that the trace is smooth and far from its usual baseline."""

import numpy as np

from holterqc.array_types import Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.usual_beat import UsualBeat
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.measuring.kernels.usual_beat import NEARBY_SEGMENTS
from holterqc.measuring.measurements import Measurements

DISPLACED = 1.0
"""A blocked trace lies this far from its baseline, in spans of the usual beat."""
_SMOOTH = 0.15
"""In a second without a beat, the slope over 30 ms varies by less than this many spans of the usual beat."""
_LEAST_S = 2
"""A blocked trace lasts this long, or one second less if the segment model suspects it too."""


def find_blocked(measured: Measurements, usual: UsualBeat, log_odds: SegmentLogOdds) -> Mask:
    """Flag the unusable segments and leads that are blocked. Far from any readable ECG, the segment model decides."""
    readable, levels = log_odds.unusable < 0, measured.baseline.mean(axis=2)
    blocked = ~readable & (log_odds.blocked > 0)
    for lead, spans in enumerate(usual.spans):
        segments = np.flatnonzero(~readable[:, lead] & (usual.support[lead] > 0))
        nearby = (segments[:, np.newaxis] + np.arange(-NEARBY_SEGMENTS, NEARBY_SEGMENTS + 1)).clip(0, len(levels) - 1)
        has_level = readable[nearby, lead].any(axis=1)
        segments, nearby = segments[has_level], nearby[has_level]
        if segments.size:
            level = np.average(levels[nearby, lead], axis=1, weights=readable[nearby, lead])[:, np.newaxis]
            seconds, span = (segments.size, measured.baseline.shape[2] // FRAME_RATE, -1), spans[segments, np.newaxis]
            away = np.abs(measured.baseline[segments, lead] - level).reshape(seconds).min(axis=2) > DISPLACED * span
            smooth = np.ptp(np.diff(measured.wave[segments, lead].reshape(seconds)[..., ::4]), axis=2) < _SMOOTH * span
            blocked[segments, lead] = (away & smooth).sum(axis=1) >= _LEAST_S - (log_odds.blocked[segments, lead] > -1)
    return np.asarray(blocked)
