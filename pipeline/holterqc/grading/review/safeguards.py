"""Choose what is marked for review, and keep it from being hidden as noise. Arrays are (segment, lead)."""

from collections.abc import Iterable

import numpy as np

from holterqc.array_types import Mask
from holterqc.grading.default_model import Grader, SegmentLogOdds
from holterqc.grading.grades import Grades
from holterqc.grading.leads import Leads
from holterqc.grading.review.candidate import Candidate
from holterqc.grading.review.pauses import SHORTEST_S
from holterqc.grading.review.ventricular import shows_the_same_beats
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.measuring.measurements import Measurements
from holterqc.runs import nearby_maximum
from holterqc.variables import Grade, Suspicion

_MARKED_FROM = {Suspicion.VENTRICULAR: np.log(3), Suspicion.PAUSE: 0.0}
"""Log-odds. On a new patient, dense ectopy and fast AF reach even odds of a run, and real runs lie far higher."""
_NOT_TO_HIDE = {Suspicion.VENTRICULAR: -4.0, Suspicion.PAUSE: -1.0}
"""Log-odds below those of a mark, from which a candidate is still left for the analyst to see.

Lower for a run, which looks like noise itself. An unlikely pause is a lull in noise.
"""
_PLAIN_HEARTBEAT = np.log(5)
"""The segment model's log-odds from which there plainly is a heart."""
_CLEAR_BEATS = 0.9
"""The network's mean confidence from which a lead's beats are beyond doubt."""
_PARTLY_A_RUN = 0.3
_MOSTLY_LOST = 0.8
_NEARBY_SEGMENTS, _NEAR_EPISODE = 3, -4.5


def _near_a_heart(log_odds: SegmentLogOdds) -> Mask:
    """Per segment. The heavier the noise, the more is asked."""
    plain = log_odds.heartbeat - np.maximum(log_odds.unusable, 0) > _PLAIN_HEARTBEAT
    return np.asarray(nearby_maximum(np.asarray(plain.any(axis=1)), _NEARBY_SEGMENTS))


def classify(candidates: Iterable[Candidate], grader: Grader, log_odds: SegmentLogOdds) -> list[Candidate]:
    """Where no heart was beating none has paused, whatever peaks of noise were taken for its beats."""
    near_a_heart = _near_a_heart(log_odds)
    classifiers = {Suspicion.VENTRICULAR: grader.runs, Suspicion.PAUSE: grader.pauses}

    def classified(each: Candidate) -> Candidate:
        own = classifiers[each.reason].log_odds(np.array([each.evidence], np.float32)).item()
        return each._replace(log_odds=own + each.stake - _MARKED_FROM[each.reason])

    return [
        classified(each) if each.evidence else each
        for each in candidates
        if each.reason != Suspicion.PAUSE or near_a_heart[each.segments].any()
    ]


def without_pauses_in_runs(candidates: list[Candidate]) -> list[Candidate]:
    """Fibrillation has no usual beat either. A pause must be long enough outside the marked runs."""
    runs = [each for each in candidates if each.reason == Suspicion.VENTRICULAR and each.log_odds > 0]

    def outside_s(pause: Candidate) -> float:
        within = sum(max(min(run.stop, pause.stop) - max(run.first, pause.first), 0) for run in runs)
        return (pause.stop - pause.first - within) / FRAME_RATE

    return [each for each in candidates if each.reason != Suspicion.PAUSE or outside_s(each) >= SHORTEST_S]


def protect(
    grade: Grades, candidates: list[Candidate], leads: Leads, measured: Measurements, log_odds: SegmentLogOdds
) -> None:
    """Change `grade` to agree with the classified candidates."""
    kept, refuted, confirmed = np.zeros((3, *grade.shape), bool)
    near_a_heart = _near_a_heart(log_odds)
    for each in candidates:
        if each.evidence is None:
            refuted[each.segments] |= each.showing & ~shows_the_same_beats(leads, each)
            continue
        # To hide a long episode costs more still than not to mark it.
        no_heart = max(-log_odds.heartbeat[each.segments].max(), 0)
        possible = each.log_odds + max(each.stake, 0) - no_heart > _NOT_TO_HIDE[each.reason]
        mostly_seen = 2 * FRAME_RATE * each.covered_s < each.stop - each.first
        if possible and (each.log_odds > 0 or (mostly_seen and near_a_heart[each.segments].any())):
            kept[each.segments] |= each.showing
        confirmed[each.segments] |= each.reason == Suspicion.VENTRICULAR and each.log_odds > 0

    # What passed for readable only because it looked like VT or VF is not good, and beside the true rhythm is junk.
    alike = (log_odds.ventricular > 0) | (measured.column("run_share") > _PARTLY_A_RUN)
    mimics = alike & ~confirmed & (refuted | (measured.column("confidence") < _CLEAR_BEATS))
    grade[mimics] = np.maximum(grade[mimics], np.where(refuted, Grade.UNUSABLE, Grade.FAIR)[mimics])
    has_signal = np.maximum(measured.column("flat_share"), measured.column("missing_share")) < _MOSTLY_LOST
    _keep_one_lead(grade, (kept | _near_fibrillation(grade, log_odds, refuted)) & has_signal, log_odds)


def _near_fibrillation(grade: Grades, log_odds: SegmentLogOdds, refuted: Mask) -> Mask:
    """Fibrillation coarsens and fades until it looks like electrode motion, so close to it little is asked."""
    ventricular = np.where((grade == Grade.ABSENT) | refuted, -np.inf, log_odds.ventricular)
    near = nearby_maximum(ventricular.max(axis=1, keepdims=True) > 0, _NEARBY_SEGMENTS)
    return np.asarray(near & (ventricular > _NEAR_EPISODE))


def _keep_one_lead(grade: Grades, showing: Mask, log_odds: SegmentLogOdds) -> None:
    """Where no lead can be read, the best of those that show the rhythm becomes fair."""
    hidden = np.flatnonzero((grade >= Grade.UNUSABLE).all(axis=1) & showing.any(axis=1))
    grade[hidden, np.where(showing, log_odds.unusable, np.inf)[hidden].argmin(axis=1)] = Grade.FAIR
