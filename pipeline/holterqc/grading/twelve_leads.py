"""Decide whether a 12-lead segment is of diagnostic quality, in the sense of the PhysioNet/CinC Challenge 2011."""

import numpy as np

from holterqc.array_types import Floats, Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.grades import Grades
from holterqc.grading.perceptron import Network, probability
from holterqc.measuring.measurements import Measurements
from holterqc.variables import Grade

_USUAL_QRS_MV = 0.6


def describe(measured: Measurements, log_odds: SegmentLogOdds, calibrated: Mask) -> Floats:
    """Describe how bad the worst few leads of each segment are, whichever they are, as (segment, feature).

    Those who judge a 12-lead ECG see it on paper at a fixed scale, so here sizes in mV count.
    """
    column = measured.column
    height = np.log(column("qrs_height") + 1e-20)
    to_millivolts = np.where(calibrated, 0, np.log(_USUAL_QRS_MV) - np.median(height, axis=1, keepdims=True))
    swing = np.log(column("power") / (1.0001 - column("baseline_power_ratio")) + 1e-30) / 2
    per_lead = (
        (probability((log_odds.unusable - 2) / 1.5), (1, 2, 3, 6)),
        (probability((log_odds.degraded - 3) / 2), (1, 3, 6)),
        (probability((swing + to_millivolts - np.log(1.6)) / 0.35), (1, 2, 3)),
        (probability((np.log(0.13) - height - to_millivolts) / 0.3), (1, 3, 6)),
        (np.sqrt(column("clipped_share") + column("flat_share")), (1, 2)),
    )
    worst = [np.sort(values, axis=1)[:, [-rank for rank in ranks]] for values, ranks in per_lead]
    return np.concatenate(worst, axis=1, dtype=np.float32)


def has_every_lead(grade: Grades) -> Mask:
    return np.asarray((grade < Grade.ABSENT).all(axis=1))


def is_diagnostic(model: Network, grade: Grades, features: Floats) -> Mask:
    return has_every_lead(grade) & (model.log_odds(features)[:, 0] < 0)
