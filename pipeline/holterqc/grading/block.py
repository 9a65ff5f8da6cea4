"""Everything that is decided about a block, in order."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Mask
from holterqc.grading import grades, twelve_leads
from holterqc.grading.default_model import Grader, SegmentLogOdds
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.perceptron import probability
from holterqc.grading.review.candidate import Suspect
from holterqc.grading.review.safeguards import review
from holterqc.measuring import indices
from holterqc.measuring.measurements import Measurements
from holterqc.variables import Grade

Arrays = dict[str, NDArray[Any]]

DEFAULT_LOG_ODDS = "default_log_odds"
"""Given to a site's model beside the indices: the default model's own opinion that a segment is unusable."""

_SLIGHT_NOISE, _PLAIN_NOISE = np.log([0.05, 0.1])
_IN_TURN = threading.Lock()
"""The review makes thousands of tiny calls. Two at once would hand the GIL to and fro at each, which is slower."""


class GradedBlock(NamedTuple):
    by_segment: Arrays
    beats: Beats
    marks: list[Suspect]


def grade_block(
    measured: Measurements, calibrated: Mask, grader: Grader, site_model: Callable[[Arrays], NDArray[Any]] | None = None
) -> GradedBlock:
    """`site_model` turns the stored indices into the probability that each segment and lead is unusable."""
    log_odds = grader.segment_log_odds(measured.features)
    grade = grades.grade_leads(measured, log_odds, calibrated)
    leads = Leads.of(measured, grade == Grade.ABSENT)
    stored = indices.lead_indices(measured, calibrated)
    stored["heart_rate"] = np.where(grade <= Grade.FAIR, leads.heart_rates()[:, np.newaxis], stored["heart_rate"])
    if site_model:
        p_unusable = site_model(stored | {DEFAULT_LOG_ODDS: log_odds.unusable})
        log_odds = log_odds._replace(unusable=_unless_plain(p_unusable, measured, log_odds))
        grade = grades.grade_leads(measured, log_odds, calibrated)
    with _IN_TURN:
        marks = review(grade, leads, measured, log_odds, grader)

    acceptable, present = np.asarray((grade <= Grade.FAIR).any(axis=1)), grade < Grade.ABSENT
    if grade.shape[1] == 12:
        features = twelve_leads.describe(measured, log_odds, calibrated)
        acceptable &= twelve_leads.is_diagnostic(grader.twelve_leads, grade, features)
    by_segment: Arrays = {
        **stored,
        "grade": grade,
        "noise": grades.noise_scores(grade, log_odds),
        "reasons": grades.find_reasons(grade, measured, log_odds, calibrated),
        "acceptable": acceptable,
        "lead_agreement": indices.lead_agreement(measured.peaks, present),
        "heartbeat": (probability(log_odds.heartbeat) * present).max(axis=1).astype(np.float32),
    }
    return GradedBlock(by_segment, leads.heartbeats, marks)


def deciding_log_odds(measured: Measurements, calibrated: Mask, grader: Grader) -> Floats:
    """That each segment and lead is unusable. NaN where a rule says so, whatever a model thinks."""
    log_odds = grader.segment_log_odds(measured.features)
    lenient = log_odds._replace(unusable=np.minimum(log_odds.unusable, 0))
    return np.where(grades.grade_leads(measured, lenient, calibrated) <= Grade.FAIR, log_odds.unusable, np.nan)


def _unless_plain(p_unusable: NDArray[Any], measured: Measurements, log_odds: SegmentLogOdds) -> Floats:
    """A site's log-odds, but never against a rhythm whose beats are plainly there: its labels may have had no AF."""
    p = np.clip(np.nan_to_num(p_unusable, nan=1.0), 1e-6, 1 - 1e-6)
    noise, confidence = measured.column("predicted_noise_80"), measured.column("confidence")
    plain = (log_odds.unusable < 0) & (noise < _PLAIN_NOISE) & (confidence > np.where(noise < _SLIGHT_NOISE, 0.8, 0.9))
    return np.asarray(np.minimum(np.log(p / (1 - p)), np.where(plain, -1e-3, np.inf)), dtype=np.float32)
