"""What keeps a dangerous rhythm from being hidden as noise. Arrays are (segment, lead) unless stated."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from holterqc.grader import Opinions
from holterqc.grading import Grades
from holterqc.kernels.grid import CELL_S, CELLS
from holterqc.kernels.segment import Measurements
from holterqc.signals import Floats, Mask
from holterqc.variables import Grade

REACH = 3
"""Segments on either side in which the beats around a pause are looked for."""

_PAUSE_CELLS = round(2.75 / CELL_S)  # the still time between two beats that are 3 s apart
_STILL = 0.3  # of the beats' size: above most P waves, so that heart block counts
_ARTEFACT = 4.0
_AT_RAIL = 0.25


def ventricular(grade: Grades, opinions: Opinions) -> tuple[Mask, Mask]:
    """Per segment, whether this may be VT, flutter or fibrillation; and the leads that show it."""
    log_odds = np.where(grade == Grade.ABSENT, -np.inf, opinions.ventricular)
    # With many leads, one that looks like it by chance is not enough; a quarter of those that have a signal is.
    rank = -(-(grade < Grade.ABSENT).sum(axis=1, keepdims=True) // 4)
    deciding = np.take_along_axis(np.sort(log_odds, axis=1), -np.maximum(rank, 1), axis=1)
    suspected = deciding > 0
    return suspected[:, 0], suspected & (log_odds > 0)


def _nearby_beat_size(measured: Measurements, readable: Mask) -> Floats:
    """The median over the neighbours with beats that can be read; NaN if there are none."""
    regular = readable & (measured.column("repeated_share") >= 0.5) & (measured.column("beat_count") >= np.log(3.5))
    sizes = np.pad(
        np.where(regular, measured.column("beat_size"), np.nan), ((REACH, REACH), (0, 0)), constant_values=np.nan
    )
    nearby = np.sort(sliding_window_view(sizes, 2 * REACH + 1, axis=0), axis=-1)
    middle = np.isfinite(nearby).sum(axis=-1, keepdims=True) // 2
    return np.asarray(np.take_along_axis(nearby, middle, axis=-1)[..., 0], dtype=np.float32)


def pauses(grade: Grades, measured: Measurements) -> tuple[Mask, Mask]:
    """Per segment, whether it is part of 3 s or more without a beat; and, if beats resume, the leads that show it.

    A flat line counts too. From the signal alone, asystole cannot be told from a lead that has come off quietly.
    """
    readable = grade <= Grade.FAIR
    size = _nearby_beat_size(measured, readable)
    if len(size) == 1:  # with no neighbours, the segment's own largest wave must do
        size = np.fmax(size, np.where(readable, np.fmax.reduce(measured.activity, axis=-1) / 2, np.nan))
    size[measured.column("clipped_share") >= _AT_RAIL] = np.nan
    limit = _STILL * size[..., np.newaxis]
    # One lead that can be read and shows a beat rules a pause out; a noisy lead cannot.
    beating = ((measured.activity >= limit) & readable[..., np.newaxis]).any(axis=1)
    still = (measured.activity < limit).any(axis=1) & ~beating
    edges = np.flatnonzero(np.diff(still.ravel(), prepend=False, append=False)).reshape(-1, 2)

    def is_beat(cell: int) -> bool:
        if not 0 <= cell < still.size:
            return False
        segment, within = divmod(cell, CELLS)
        relative = measured.activity[segment, :, within] / size[segment]
        return bool(((relative >= _STILL) & (relative < _ARTEFACT)).any())

    paused, resumed = np.zeros((2, len(grade)), bool)
    for start, stop in edges[edges[:, 1] - edges[:, 0] >= _PAUSE_CELLS].tolist():
        segments = np.arange(start // CELLS, (stop - 1) // CELLS + 1)
        after_beat = is_beat(start - 1) & (segments - (start - 1) // CELLS <= REACH)
        before_beat = is_beat(stop) & (stop // CELLS - segments <= REACH)
        paused[segments] |= after_beat | before_beat
        resumed[segments] |= after_beat & before_beat
    calm = ((measured.activity < limit).mean(axis=-1) > 0.5) & (
        measured.activity < _ARTEFACT * size[..., np.newaxis]
    ).all(axis=-1)
    return paused, resumed[:, np.newaxis] & calm & (measured.column("flat_share") < 1)
