"""Decide what is marked for review, and keep it from being hidden as noise. Arrays are (segment, lead)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from holterqc.array_types import Mask
from holterqc.grading.default_model import Grader, SegmentLogOdds
from holterqc.grading.grades import Grades
from holterqc.grading.leads import Leads
from holterqc.grading.perceptron import probability
from holterqc.grading.review.candidate import Suspect
from holterqc.grading.review.pauses import find_pauses
from holterqc.grading.review.ventricular import find_candidates, shows_the_same_beats
from holterqc.measuring.measurements import Measurements
from holterqc.variables import Grade

REACH_S = 60
"""No decision depends on a sample further than this from its segment."""

_LOG_USUAL_RUN_S = np.log(2.5)
_NOT_TO_HIDE = -3.0
"""Log-odds below those of a mark, from which a run is still left for the analyst to see."""
_SURE, _PARTLY_A_RUN = 0.9, 0.3
_NEAR_EPISODE_SEGMENTS, _NEAR_EPISODE = 3, -4.5


def review(
    grade: Grades, leads: Leads, measured: Measurements, log_odds: SegmentLogOdds, grader: Grader
) -> list[Suspect]:
    """The stretches to mark. Changes `grade` to agree with them."""
    marks, kept, refuted, confirmed = [], *np.zeros((3, *grade.shape), bool)
    for suspect, evidence in find_candidates(leads, log_odds.ventricular):
        if evidence is None:
            refuted[suspect.segments] |= suspect.showing & ~shows_the_same_beats(leads, suspect)
            continue
        # The longer a run, the more it costs to miss it, and more still to hide it.
        stake = evidence.seconds - _LOG_USUAL_RUN_S
        run_log_odds = grader.runs.log_odds(np.array([evidence], np.float32))[0, 0] + stake
        no_heart = max(-log_odds.heartbeat[suspect.segments].max(), 0)
        kept[suspect.segments] |= suspect.showing & (run_log_odds + max(stake, 0) - no_heart > _NOT_TO_HIDE)
        if run_log_odds > 0:
            marks.append(suspect._replace(likelihood=float(probability(run_log_odds))))
            confirmed[suspect.segments] |= marks[-1].is_likely
    for suspect in find_pauses(leads):
        # A line that stays silent may as well have come off, and is no ECG to analyse.
        kept[suspect.segments] |= suspect.showing & suspect.is_likely
        marks.append(suspect)

    # What passed for readable only because it looked like VT or VF is not good, and beside the true rhythm is junk.
    alike = (log_odds.ventricular > 0) | (measured.column("run_share") > _PARTLY_A_RUN)
    mimics = alike & ~confirmed & (refuted | (measured.column("confidence") < _SURE))
    grade[mimics] = np.maximum(grade[mimics], np.where(refuted, Grade.UNUSABLE, Grade.FAIR)[mimics])
    _keep_one_lead(grade, (kept | _near_fibrillation(grade, log_odds, refuted)) & _has_signal(measured), log_odds)
    return marks


def _has_signal(measured: Measurements) -> Mask:
    return np.asarray(np.maximum(measured.column("flat_share"), measured.column("missing_share")) < 0.8)


def _near_fibrillation(grade: Grades, log_odds: SegmentLogOdds, refuted: Mask) -> Mask:
    """Fibrillation coarsens and fades until it looks like electrode motion, so close to it little is asked."""
    ventricular = np.where((grade == Grade.ABSENT) | refuted, -np.inf, log_odds.ventricular)
    clear = np.pad((ventricular > 0).any(axis=1), _NEAR_EPISODE_SEGMENTS)
    near = sliding_window_view(clear, 2 * _NEAR_EPISODE_SEGMENTS + 1).any(axis=1, keepdims=True)
    return np.asarray(near & (ventricular > _NEAR_EPISODE))


def _keep_one_lead(grade: Grades, showing: Mask, log_odds: SegmentLogOdds) -> None:
    """Where no lead can be read, the best of those that show the rhythm becomes fair."""
    hidden = np.flatnonzero((grade >= Grade.UNUSABLE).all(axis=1) & showing.any(axis=1))
    grade[hidden, np.where(showing, log_odds.unusable, np.inf)[hidden].argmin(axis=1)] = Grade.FAIR
