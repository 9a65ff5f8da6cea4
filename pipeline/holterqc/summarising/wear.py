"""Find when the recorder was on the body."""

import numpy as np

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.grading.grades import Grades
from holterqc.stretches import find_stretches
from holterqc.variables import SEGMENT_S, SEGMENTS_PER_MINUTE, Grade

_LONG_ABSENCE = 5 * SEGMENTS_PER_MINUTE
_LONG_WITHOUT_ECG = 30 * SEGMENTS_PER_MINUTE  # in the middle of a recording; anything shorter is charged as noise
_NEIGHBOURS = SEGMENTS_PER_MINUTE
_SUSTAINED = 0.6  # hiss could hide an ECG, and so comes near one half
_REMOVAL_S, _REMOVAL_SHARE = (300, 3600), 0.1
_BURYING = 1.5  # QRS heights; under smaller artefact the segment model still finds a heartbeat


def _long_stretches(mask: Mask, length: int) -> Mask:
    stretches, long = find_stretches(mask), np.zeros_like(mask)
    stretches = stretches.where(stretches.stop - stretches.first >= length)
    for start, stop in zip(stretches.first, stretches.stop, strict=True):
        long[start:stop] = True
    return long


def _nearby_sum(values: Floats | Mask) -> Floats:
    return np.convolve(values, np.ones(2 * _NEIGHBOURS + 1, np.float32))[_NEIGHBOURS:-_NEIGHBOURS].astype(np.float32)


def _could_hide_the_ecg(grade: Grades, height: Floats) -> Mask:
    """Flag the segments in which every lead that ever showed the QRS, and has a signal now, has far larger peaks."""
    shown = (grade <= Grade.FAIR) & (height > 0)
    usual = np.array([np.median(lead[at]) if at.any() else 0 for lead, at in zip(height.T, shown.T, strict=True)])
    counts = (grade < Grade.ABSENT) & (usual > 0)
    return np.asarray(counts.any(axis=1) & ((height > _BURYING * usual) | ~counts).all(axis=1))


def find_wear(grade: Grades, heartbeat: Floats, height: Floats) -> tuple[Mask, Mask]:
    """Flag the segments that are wear time, and those in which the recorder was off for long enough to call it absent.

    `heartbeat` is the probability of an ECG under the noise. It keeps a noisy last day in the wear time, where it
    counts against the recording, and leaves out the noise of a patch that lies in a drawer. So does artefact that is
    too large to see through, by the `height` of each lead's peaks, which is 0 where they clip.
    """
    best = grade.min(axis=1)
    readable, present = best <= Grade.FAIR, best < Grade.ABSENT
    evidence = np.where(readable | _could_hide_the_ecg(grade, height), np.float32(1), heartbeat * present)
    sustained = _nearby_sum(evidence) > _SUSTAINED * _nearby_sum(present)
    ecg = (best == Grade.GOOD) | ((evidence > 0.5) & sustained)
    between_first_and_last = np.logical_or.accumulate(ecg) & np.logical_or.accumulate(ecg[::-1])[::-1]
    off = ~between_first_and_last | _long_stretches(~present, _LONG_ABSENCE) | _long_stretches(~ecg, _LONG_WITHOUT_ECG)
    return ~off | readable, _long_stretches(off, _LONG_ABSENCE) & ~readable


def find_wear_end(edges_s: Doubles, worn: Mask) -> float:
    """Give the second at which wear ended for good. A last segment that is cut short cannot show that it did."""
    end_s = float(edges_s[1:][worn].max(initial=0))
    return float(edges_s[-1]) if end_s and edges_s[-1] - end_s < SEGMENT_S else end_s


def has_come_off(off_s: float, duration_s: float) -> bool:
    """Tell whether an unworn end is longer than taking a recorder off explains."""
    return off_s >= min(max(_REMOVAL_SHARE * duration_s, _REMOVAL_S[0]), _REMOVAL_S[1])
