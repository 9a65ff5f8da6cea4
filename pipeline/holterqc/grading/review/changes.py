"""Find where the rhythm changes at once to fast and even beats, or changes back.

The classifier then weighs their shape.

The network sees 3 s either way, so a steady run with crisp beats looks to it like a patient with bundle branch block.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.review.run_evidence import median
from holterqc.measuring.kernels.grid import FRAMES
from holterqc.measuring.kernels.shapes import WHOLE_BEAT, similarity
from holterqc.variables import SLOWEST_RUN

_COMPARED = 8
"""This many intervals are compared on either side of a change."""
_FASTER = 0.85
"""A run's intervals are at most this share of the usual ones."""
_STEADY = 1.3
"""The longest of a run's intervals, but for one, is within this factor of the shortest but one."""
_ALIKE = 0.7
"""A beat is one of the run's from this similarity."""
_FOLLOWED = 2 * FRAMES + 8
"""Beats are followed for this many frames.

They hold a whole segment, from which the mark is then held for as long as the run lasts.
"""


def find_changes(leads: Leads) -> NDArray[np.int8]:
    """Return for each frame 1 just after a possible run's onset, -1 just before its end, and 0 elsewhere."""
    beats, changes = leads.beats, np.zeros(leads.frames, np.int8)
    for direction in (-1, 1):
        ordered = Beats._make(np.ascontiguousarray(part[::direction]) for part in beats)
        for k in _faster_from(beats.intervals_s[::direction]).tolist():
            if (frames := _new_beats(leads, ordered, k)).size:
                changes[max(frames.min() - 1, 0) : frames.max() + 2] = direction
    return changes


def _faster_from(intervals: Doubles) -> Indices:
    """Return the beats from which the rhythm is fast and steady, and plainly faster than it was."""
    if intervals.size < 2 * _COMPARED:
        return np.empty(0, np.int64)
    sums = reduce(np.add, (intervals[k : k + intervals.size - _COMPARED + 1] for k in range(_COMPARED)))
    ratios = sums[_COMPARED:] / sums[:-_COMPARED]
    found = _COMPARED + np.flatnonzero((ratios < _FASTER) & (sums[_COMPARED:] < _COMPARED * 60 / SLOWEST_RUN))
    after = np.sort(intervals[found[:, np.newaxis] + np.arange(_COMPARED)])
    limit = after[:, _COMPARED // 2] / _FASTER
    is_first = (intervals[found] < limit) & (np.maximum(intervals[found - 1], intervals[found - 2]) >= limit)
    return np.asarray(found[is_first & (after[:, -2] < _STEADY * after[:, 1])])


def _is_at_pace(ratios: Doubles) -> Mask:
    """Tell which intervals keep the pace. One of just twice the length is taken for a beat that was missed."""
    return np.asarray((ratios < _STEADY) | (np.abs(ratios - 2) < 0.1))


def _new_beats(leads: Leads, ordered: Beats, first: int) -> Indices:
    """Return the frames of the beats from `first` on, for as long as they keep their shape and pace."""
    nearby = ordered.where(slice(first, first + _FOLLOWED))
    nearby = nearby.where(np.abs(nearby.frame - nearby.frame[0]) < _FOLLOWED)
    frames, samples, intervals = nearby.frame, nearby.samples, np.abs(nearby.intervals_s)
    quietest = leads.weights[:, frames[:_COMPARED]].sum(axis=1).argmax()
    goes_on = similarity(leads.wave[quietest], samples, samples[1 : _COMPARED + 1], WHOLE_BEAT) > _ALIKE
    goes_on[1:] &= _is_at_pace(intervals / median(intervals[:_COMPARED]))
    # A few captured, fused or missed beats do not end a run.
    kept = np.flatnonzero(goes_on[: np.cumsum(np.where(goes_on, 1, -3)).argmax() + 1])
    return np.asarray(frames[kept] if kept.size >= _COMPARED - 1 else frames[:0])
