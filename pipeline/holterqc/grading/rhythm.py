"""In noise, the rhythm has a say in which of the possible beats are real.

Of all ways to choose among them, the best is taken: each beat counts by its log-odds, and each interval by how near it
is to the usual one. Every segment is decided apart, with a fixed reach, so that blocks can begin anywhere.
"""

import math

import numpy as np

from holterqc.array_types import Floats, Indices, Mask
from holterqc.jit import kernel
from holterqc.measuring.kernels.grid import TICK_RATE, TICKS

# In ticks, beyond the segment.
_CHOSEN_WITHIN, _USUAL_WITHIN = 4 * TICK_RATE, 8 * TICK_RATE

_STEADY, _UNSTEADY = 0.08, 0.5
"""These are standard deviations of the logarithm of an interval over the usual one."""
_UNSTEADY_SHARE = 0.3
"""This share is high enough for a sure beat to stand at any time, as ectopic ones and those of AF must."""
_SAY = 0.5
"""The rhythm's weight is under 1, since the network has seen some of the rhythm already."""
_BONUS = 1.2
"""The bonus is added to each beat's log-odds. Without it, the cost of the intervals would favour fewer beats."""


def follow_rhythm(ticks: Indices, offsets: Floats, confidence: Floats, believed: Mask, in_doubt: Mask) -> Mask:
    """Return `believed`, with the beats that are `in_doubt` decided anew by the rhythm."""
    kept, starts = believed.copy(), TICKS * np.unique(ticks[in_doubt] // TICKS)
    reaches = [-_USUAL_WITHIN, -_CHOSEN_WITHIN, 0, TICKS, TICKS + _CHOSEN_WITHIN, TICKS + _USUAL_WITHIN]
    _decide(ticks, offsets, confidence, believed, in_doubt, np.searchsorted(ticks, np.add.outer(starts, reaches)), kept)
    return kept


@kernel
def _decide(
    ticks: Indices, offsets: Floats, confidence: Floats, believed: Mask, in_doubt: Mask, windows: Indices, kept: Mask
) -> None:
    intervals, weights, scores = np.empty(ticks.size), np.empty(ticks.size), np.empty(ticks.size)
    previous = np.empty(ticks.size, np.int64)
    for window in windows:
        # The usual interval is the median, with those between sure beats counting most.
        count, last, total, usual = 0, -1, 0.0, math.inf
        for i in range(window[0], window[5]):
            if believed[i] and last >= 0:
                intervals[count] = ticks[i] - ticks[last] + offsets[i] - offsets[last]
                weights[count] = (confidence[i] * confidence[last]) ** 2
                total, count = total + weights[count], count + 1
            last = i if believed[i] else last
        for i in range(count):
            up_to = 0.0
            for j in range(count):
                up_to += weights[j] * (intervals[j] <= intervals[i])
            usual = intervals[i] if 2 * up_to >= total and intervals[i] < usual else usual
        if count < 3:
            continue

        # Viterbi's algorithm. No way may skip a beat that is beyond doubt.
        certain, best = -1, -1
        for i in range(window[1], window[4]):
            scores[i], previous[i] = 0.0 if certain < 0 else -math.inf, -1
            if not (believed[i] or in_doubt[i]):
                scores[i] = -math.inf
                continue
            for j in range(window[1] if certain < 0 else certain, i):
                ratio = math.log((ticks[i] - ticks[j] + offsets[i] - offsets[j]) / usual)
                steady, unsteady = math.exp(-((ratio / _STEADY) ** 2) / 2), math.exp(-((ratio / _UNSTEADY) ** 2) / 2)
                score = scores[j] + _SAY * math.log(steady + _UNSTEADY_SHARE * unsteady + 1e-4)
                if score > scores[i]:
                    scores[i], previous[i] = score, j
            scores[i] += math.log((confidence[i] + 0.01) / (1.01 - confidence[i])) + _BONUS
            certain = certain if in_doubt[i] else i
            best = i if best < 0 or certain == i or scores[i] > scores[best] else best
        for i in range(window[4] - 1, window[2] - 1, -1):
            if i < window[3]:
                kept[i] = i == best
            best = previous[i] if i == best else best
