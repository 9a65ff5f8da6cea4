"""Find a block's beats, then its episodes, then its grades."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Mask
from holterqc.grading import grades, twelve_leads
from holterqc.grading.blocked import find_blocked
from holterqc.grading.default_model import Grader, SegmentLogOdds
from holterqc.grading.heartbeats import REAL, classify_beats, heart_rates
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.normal_beats import normal_evidence, shipped_normal_beat_model
from holterqc.grading.perceptron import probability
from holterqc.grading.resolution import find_coarse, with_stillness_as_signal
from holterqc.grading.review.candidate import Candidate
from holterqc.grading.review.pauses import find_pauses
from holterqc.grading.review.safeguards import classify, protect, without_pauses_in_runs
from holterqc.grading.review.ventricular import find_ventricular_runs
from holterqc.grading.segment_rhythm import describe_rhythm
from holterqc.grading.usual_beat import UsualBeat
from holterqc.measuring import indices
from holterqc.measuring.measurements import Measurements
from holterqc.variables import Grade, Suspicion

Arrays = dict[str, NDArray[Any]]

REACH_S = 120
"""No result depends on a sample further than this from its segment.

That is room for a pause, the beats beside it, and their usual beat.
"""
DEFAULT_LOG_ODDS = "default_log_odds"
"""Under this name, a site's model also gets the default model's log-odds that a segment is unusable."""

_SLIGHT_NOISE, _PLAIN_NOISE = np.log([0.05, 0.1])
_LEAST_KEPT = {Suspicion.VENTRICULAR: -3.5, Suspicion.PAUSE: 0.0}
"""Candidates are kept from these log-odds. Far less is asked for a long run to go on than for one to begin."""
_IN_TURN = threading.Lock()
"""Threads take turns at the review, whose thousands of tiny calls would otherwise hand the GIL to and fro."""


class Context(NamedTuple):
    """The context holds what the classifiers of beats, runs and pauses all start from."""

    measured: Measurements
    coarse: Mask
    log_odds: SegmentLogOdds
    leads: Leads
    usual: UsualBeat

    @classmethod
    def of(cls, measured: Measurements, calibrated: Mask, grader: Grader) -> "Context":
        coarse = find_coarse(measured, calibrated)
        measured, log_odds = with_stillness_as_signal(measured, coarse), grader.segment_log_odds(measured.features)
        leads = Leads.of(
            measured, grades.find_absent(measured, log_odds, calibrated), grades.is_calibration(measured, log_odds)
        )
        return cls(measured, coarse, log_odds, leads, UsualBeat.of(leads))


class GradedBlock(NamedTuple):
    by_segment: Arrays
    beats: Beats
    episodes: list[Candidate]
    """These are the marked episodes, and the runs that are nearly marked."""
    weighed: NDArray[np.void]
    """This says of each beat how normal it looks, as far as the beats next to it show."""


def grade_block(
    measured: Measurements, calibrated: Mask, grader: Grader, site_model: Callable[[Arrays], NDArray[Any]] | None = None
) -> GradedBlock:
    """Grade a block.

    `site_model` turns the stored indices into the probability that each segment and lead is unusable.
    """
    stored = indices.lead_indices(measured, calibrated)
    context = Context.of(measured, calibrated, grader)
    measured, _, log_odds, leads, _ = context
    beats, candidates = find_rhythm(context, grader)
    grade = grades.grade_leads(measured, log_odds, calibrated)
    own_rates, rates = stored["heart_rate"], heart_rates(beats, leads)[:, np.newaxis]
    if site_model:
        stored["heart_rate"] = np.where(grade <= Grade.FAIR, rates, own_rates)
        p_unusable = site_model(stored | {DEFAULT_LOG_ODDS: log_odds.unusable})
        log_odds = log_odds._replace(unusable=_unless_plain(p_unusable, measured, log_odds))
        grade = grades.grade_leads(measured, log_odds, calibrated)
    blocked = find_blocked(measured, context.usual, context.log_odds)
    protect(grade, candidates, measured, log_odds, blocked)
    stored["heart_rate"] = np.where(grade <= Grade.FAIR, rates, own_rates)

    acceptable, present = np.asarray((grade <= Grade.FAIR).any(axis=1)), grade < Grade.ABSENT
    if grade.shape[1] == 12:
        features = twelve_leads.describe(measured, log_odds, calibrated)
        acceptable &= twelve_leads.is_diagnostic(grader.twelve_leads, grade, features)
    by_segment: Arrays = {
        **stored,
        **describe_rhythm(beats, leads, measured),
        "grade": grade,
        "noise": grades.noise_scores(grade, log_odds),
        "reasons": grades.find_reasons(grade, measured, log_odds, calibrated, blocked),
        "acceptable": acceptable,
        "lead_agreement": indices.lead_agreement(measured.peaks, present),
        "heartbeat": (probability(log_odds.heartbeat) * present).max(axis=1).astype(np.float32),
        "height": measured.column("qrs_height") * (measured.column("clipped_share") < grades.CLIPPED_FAIR),
        "coarse": context.coarse,
    }
    episodes = [each for each in candidates if each.log_odds > _LEAST_KEPT[each.reason]]
    weighed = shipped_normal_beat_model().weigh(normal_evidence(beats, leads, context.usual), beats.confidence)
    return GradedBlock(by_segment, beats, episodes, weighed)


def find_rhythm(context: Context, grader: Grader) -> tuple[Beats, list[Candidate]]:
    """Find the beats, of which none lies within a marked pause, and the classified candidates for runs and pauses."""
    _, _, log_odds, leads, usual = context
    beats = classify_beats(leads, usual, log_odds, grader.heartbeats)
    with _IN_TURN:
        found = [*find_ventricular_runs(leads, log_odds), *find_pauses(leads, usual, beats, log_odds)]
        candidates = without_pauses_in_runs([classify(each, grader) for each in found])
    real = beats.confidence >= REAL
    for each in candidates:
        if each.log_odds > 0 and each.reason == Suspicion.PAUSE:
            real[slice(*beats.frame.searchsorted((each.first + 1, each.stop)).tolist())] = False
    return beats.where(real), candidates


def deciding_log_odds(measured: Measurements, calibrated: Mask, grader: Grader) -> Floats:
    """Return the log-odds that each segment and lead is unusable, or NaN where a rule alone makes it so."""
    measured, _, log_odds, _, _ = Context.of(measured, calibrated, grader)
    lenient = log_odds._replace(unusable=np.minimum(log_odds.unusable, 0))
    return np.where(grades.grade_leads(measured, lenient, calibrated) <= Grade.FAIR, log_odds.unusable, np.nan)


def _unless_plain(p_unusable: NDArray[Any], measured: Measurements, log_odds: SegmentLogOdds) -> Floats:
    """Return a site's log-odds of unusable, but never against a rhythm whose beats are plainly there.

    The site's labels may have had no AF.
    """
    p = np.clip(np.nan_to_num(p_unusable, nan=1.0), 1e-6, 1 - 1e-6)
    noise, confidence = measured.column("predicted_noise_80"), measured.column("confidence")
    plain = (log_odds.unusable < 0) & (noise < _PLAIN_NOISE) & (confidence > np.where(noise < _SLIGHT_NOISE, 0.8, 0.9))
    return np.asarray(np.minimum(np.log(p / (1 - p)), np.where(plain, -1e-3, np.inf)), dtype=np.float32)
