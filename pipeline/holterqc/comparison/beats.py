"""Find which beats of two recordings are the same beat."""

import numpy as np

from holterqc.array_types import Doubles, Indices

MATCH_S = 0.15


def nearest(times: Doubles, among: Doubles) -> Indices:
    """Return for each time the position of the closest in `among`, which is sorted and not empty."""
    after = np.minimum(among.searchsorted(times), len(among) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(times - among[before] <= among[after] - times, before, after)


def match_beats(first: Doubles, second: Doubles) -> tuple[Indices, Indices]:
    """Pair the beats that lie within MATCH_S, one to one and the closest first, and return their positions in each."""
    partner = np.full(len(first), -1)
    free_first, free_second = np.arange(len(first)), np.arange(len(second))
    while len(free_first) and len(free_second):
        a, b = first[free_first], second[free_second]
        closest = nearest(a, b)
        mutual = (nearest(b, a)[closest] == np.arange(len(a))) & (np.abs(a - b[closest]) <= MATCH_S)
        if not mutual.any():
            break
        partner[free_first[mutual]] = free_second[closest[mutual]]
        free_first, free_second = free_first[~mutual], np.delete(free_second, closest[mutual])
    return np.flatnonzero(partner >= 0), partner[partner >= 0]
