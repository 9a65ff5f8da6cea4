"""Find channels that hold the same samples, as when an export has written one lead twice."""

from collections import defaultdict

import numpy as np

from holterqc.array_types import Indices, Mask
from holterqc_storage.recording import Trace

_GLIMPSE = 64
"""This many samples are compared first, which nearly always settles it."""


def find_originals(traces: list[Trace]) -> Indices:
    """Find for each lead the first lead with the same samples, which is usually itself."""
    glimpses = [trace.counts[:: trace.counts.size // _GLIMPSE + 1].tobytes() for trace in traces]

    def same(a: int, b: int) -> bool:
        return glimpses[a] == glimpses[b] and np.array_equal(traces[a].counts, traces[b].counts, equal_nan=True)

    return np.array([next((a for a in range(b) if same(a, b)), b) for b in range(len(traces))])


def note_copies(leads: list[str], originals: list[Indices], has_signal: Mask) -> list[str]:
    """Write a note on the leads that are copies in every block.

    Leads without a signal are alike too, but are no copies.
    """
    groups = defaultdict(list)
    for lead in np.flatnonzero(has_signal):
        groups[tuple(of_block[lead] for of_block in originals)].append(leads[lead])
    return [
        f"{', '.join(names[:-1])} and {names[-1]} have the same samples, so they are not separate leads."
        for names in groups.values()
        if originals and len(names) > 1
    ]
