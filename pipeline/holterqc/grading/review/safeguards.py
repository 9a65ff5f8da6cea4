"""Choose what is marked for review, and keep it from being hidden as noise. Arrays are (segment, lead)."""

import numpy as np

from holterqc.array_types import Mask
from holterqc.grading.default_model import Grader, SegmentLogOdds
from holterqc.grading.grades import Grades
from holterqc.grading.review.candidate import Candidate
from holterqc.grading.review.pauses import SHORTEST_S
from holterqc.grading.review.run_evidence import heart_nearby
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.measuring.measurements import Measurements
from holterqc.variables import Grade, Suspicion

_MARKED_FROM = {Suspicion.VENTRICULAR: np.log(3), Suspicion.PAUSE: 0.0}
"""A candidate is marked from these log-odds.

On a new patient, dense ectopy and fast AF reach even odds of a run, and real runs lie far higher.
"""
_NOT_TO_HIDE = {Suspicion.VENTRICULAR: -4.0, Suspicion.PAUSE: -1.0}
"""Down to these log-odds below a mark, a candidate is still left for the analyst to see, if a heart is near.

The limit is lower for a run, which looks like noise itself. An unlikely pause is a lull in noise.

Lower for a run, which looks like noise itself. An unlikely pause is a lull in noise.
"""
_PLAIN_HEARTBEAT = np.log(5)
_NEAR_THE_LINE = 1.5
"""Up to these log-odds of unusable, what may be VT or VF stays readable.

The usual line is strict because little is lost by it, which is not so for these rhythms.
"""
_CLEAR_BEATS = 0.9
"""From this mean confidence of the network's, a lead's beats are beyond doubt."""
_SURELY_READABLE = -7.0
"""Likeness to VT alone never gives log-odds of unusable as low as these, but a site's model can."""
_PARTLY_A_RUN = 0.3
_MOSTLY_LOST = 0.8


def classify(candidate: Candidate, grader: Grader) -> Candidate:
    if not candidate.evidence:
        return candidate
    classifier = grader.pauses if candidate.reason == Suspicion.PAUSE else grader.runs
    own = classifier.log_odds(np.array([candidate.evidence], np.float32)).item()
    return candidate._replace(log_odds=own + candidate.stake - _MARKED_FROM[candidate.reason])


def without_pauses_in_runs(candidates: list[Candidate]) -> list[Candidate]:
    """Drop the pauses that are too short outside the marked runs, since fibrillation has no usual beat either."""
    runs = [each for each in candidates if each.reason == Suspicion.VENTRICULAR and each.log_odds > 0]

    def outside_s(pause: Candidate) -> float:
        within = sum(max(min(run.stop, pause.stop) - max(run.first, pause.first), 0) for run in runs)
        return (pause.stop - pause.first - within) / FRAME_RATE

    return [each for each in candidates if each.reason != Suspicion.PAUSE or outside_s(each) >= SHORTEST_S]


def protect(
    grade: Grades, candidates: list[Candidate], measured: Measurements, log_odds: SegmentLogOdds, blocked: Mask
) -> None:
    """Change `grade` to agree with the classified candidates."""
    kept, refuted = np.zeros((2, *grade.shape), bool)
    in_doubt = (measured.column("confidence") < _CLEAR_BEATS) & (log_odds.unusable > _SURELY_READABLE)
    for each in candidates:
        if each.log_odds > _NOT_TO_HIDE[each.reason]:
            kept[each.segments] |= each.showing & (each.log_odds > 0 or _worth_keeping(each, log_odds))
        elif each.reason == Suspicion.VENTRICULAR:
            refuted[each.segments] |= each.showing & (in_doubt[each.segments] | (each.evidence is None))

    # What passed for readable only because it looked like VT or VF, and is neither, cannot be read.
    mimics = refuted & ~kept & ((log_odds.ventricular > 0) | (measured.column("run_share") > _PARTLY_A_RUN))
    grade[mimics] = np.maximum(grade[mimics], Grade.UNUSABLE)
    kept |= (
        ~refuted & (log_odds.ventricular > _NOT_TO_HIDE[Suspicion.VENTRICULAR]) & (log_odds.unusable < _NEAR_THE_LINE)
    )
    has_signal = np.maximum(measured.column("flat_share"), measured.column("missing_share")) < _MOSTLY_LOST
    _keep_one_lead(grade, kept & has_signal & ~blocked, log_odds)


def _worth_keeping(unmarked: Candidate, log_odds: SegmentLogOdds) -> Mask:
    """Flag where an unmarked candidate is worth keeping readable.

    It needs a heart nearby, and a run must be the likelier the surer the segment model is of noise.
    """
    noise = np.maximum(log_odds.unusable[unmarked.segments] - _NEAR_THE_LINE, 0) / 2
    is_likely = unmarked.log_odds - noise * (unmarked.reason == Suspicion.VENTRICULAR) > _NOT_TO_HIDE[unmarked.reason]
    return np.asarray(is_likely & (heart_nearby(log_odds, unmarked.segments) > _PLAIN_HEARTBEAT))


def _keep_one_lead(grade: Grades, showing: Mask, log_odds: SegmentLogOdds) -> None:
    """Where no lead can be read, grade the best of those that show the rhythm as fair."""
    hidden = np.flatnonzero((grade >= Grade.UNUSABLE).all(axis=1) & showing.any(axis=1))
    grade[hidden, np.where(showing, log_odds.unusable, np.inf)[hidden].argmin(axis=1)] = Grade.FAIR
