"""Find which cables were swapped and when, from the median beats of a whole recording.

Posture and rhythm change the beats all day, and among thousands of minutes some would resemble a swap. So the recording
is cut only where the patient's own beat changes as a swap would change it, and each part is judged once.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Floats
from holterqc.stretches import find_stretches
from holterqc.summarising.electrodes.median_beats import MedianBeats
from holterqc.summarising.electrodes.swaps import HOOKUPS, MATRICES, NEUTRAL, limb_sizes
from holterqc.variables import MINUTE_S

_NEUTRAL = len(HOOKUPS)
_STEADY = 3
"""This many minutes in a row must favour one hookup, on each side of a change."""
_UNEXPLAINED = 0.5
"""This share of a change's power may be left once the swap is allowed for."""
_NOT_FLAT = 0.25
"""A limb lead is plainly not flat above this share of the largest."""


class Swap(NamedTuple):
    cables: str
    start_s: float
    stop_s: float
    beat: Floats


def find_swaps(minutes: MedianBeats, lines: Floats, duration_s: float) -> list[Swap]:
    """List the swaps in time order. `lines` are the model's log-odds above which each hookup is named."""
    if not len(minutes):
        return []
    named = np.zeros(len(minutes), np.int64)
    for first, stop in pairwise([0, *_changes(minutes), len(minutes)]):
        named[first:stop] = _judge(minutes[first:stop], lines)
    stretches, starts_s = find_stretches(named), minutes["start_s"].tolist()
    return [
        Swap(
            (*HOOKUPS, NEUTRAL)[named[first]],
            starts_s[first],
            min(starts_s[stop - 1] + MINUTE_S, duration_s),
            _beat(minutes[first:stop][:: 1 + (stop - first) // 100]),
        )
        for first, stop in zip(stretches.first.tolist(), stretches.stop.tolist(), strict=True)
    ]


def _judge(minutes: MedianBeats, lines: Floats) -> int:
    if minutes["neutral"].mean() > 0.5:
        return _NEUTRAL
    log_odds = np.median(minutes["log_odds"][~minutes["neutral"]], axis=0)
    likeliest = int(log_odds.argmax())
    return likeliest if log_odds[likeliest] > lines[likeliest] else 0


def _changes(minutes: MedianBeats) -> list[int]:
    """Find the first minute after each change of hookup."""
    favoured = np.where(minutes["neutral"], _NEUTRAL, minutes["log_odds"].argmax(axis=1))
    stretches = find_stretches(favoured + 1)
    stretches = stretches.where(stretches.stop - stretches.first >= _STEADY)
    return [
        first
        for stop, first in zip(stretches.stop[:-1].tolist(), stretches.first[1:].tolist(), strict=True)
        if (old := favoured[stop - 1]) != (new := favoured[first])
        and _explains(old, new, _beat(minutes[stop - _STEADY : stop]), _beat(minutes[first : first + _STEADY]))
    ]


def _explains(old: int, new: int, before: Floats, after: Floats) -> bool:
    """Tell whether going from the old hookup to the new one turns the beat before into the beat after."""
    if _NEUTRAL in (old, new):
        flat, other = (before, after) if old == _NEUTRAL else (after, before)
        return bool(limb_sizes(other)[limb_sizes(flat).argmin()] > _NOT_FLAT)
    touched = (MATRICES[old] != MATRICES[new]).any(axis=1)
    expected = MATRICES[new] @ MATRICES[old] @ before
    return bool(np.square(after - expected)[touched].sum() < _UNEXPLAINED * np.square(after - before)[touched].sum())


def _beat(minutes: MedianBeats) -> Floats:
    return np.asarray(np.median(minutes["beat"].astype(np.float32), axis=0))
