"""Turn measurements and the model's log-odds into grades, noise scores and reasons. Arrays are (segment, lead)."""

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.perceptron import probability
from holterqc.measuring.measurements import Measurements
from holterqc.variables import Grade, Reason

Grades = NDArray[np.int8]

# Shares of a segment from which it is fair, unusable and absent.
_MISSING = (0.02, 0.3, 0.5)
_FLAT = (0.1, 0.3, 0.8)
CLIPPED_FAIR, _CLIPPED_ABSENT = 0.01, 0.5

# Amplitudes, in QRS heights.
_MAINS_NAMED, _MAINS_FAIR = 0.1, 0.25
_MAINS_BURST = 10.0  # a notch filter takes out a steady hum, but rings on a burst
_WANDER_FAIR = 3.0
_SPOTLESS = np.log(0.03)
"""Under this noise a segment is not called fair, since an unfamiliar shape of beat alone must not sway the model.

It is well under the noise that the model is taught to call fair.
"""

_LOW_AMPLITUDE_NAMED_MV, _LOW_AMPLITUDE_FAIR_MV = 0.2, 0.06
_QUIET_MV = 0.01
"""An input with nothing on it has a root mean square under this."""
_FASTEST_CALIBRATION_HZ = 2.6  # faster square waves may be ventricular flutter that clips
_RUN_SHARE = 0.25
"""A lead that clips is not absent if the network takes this much of it for VT or VF."""
_SURELY = np.log(9)
_SOFTNESS = 3.0


def _steps(share: Floats, limits: tuple[float, ...]) -> Grades:
    return np.asarray(np.searchsorted(np.array(limits, np.float32), share, side="right"), dtype=np.int8)


def is_calibration(measured: Measurements, log_odds: SegmentLogOdds) -> Mask:
    """Flag calibration pulses. Exact square ones are known by rule, and those that sag or waver by the model."""
    rate, is_no_run = measured.column("pulse_rate"), measured.column("run_share") < _RUN_SHARE
    by_model = (log_odds.calibration > _SURELY) & (log_odds.unusable > 0) & is_no_run
    return np.asarray(((rate > 0) & (rate < _FASTEST_CALIBRATION_HZ)) | by_model)


def _is_quiet(measured: Measurements, log_odds: SegmentLogOdds, calibrated: Mask) -> Mask:
    return calibrated & (measured.column("power") < _QUIET_MV**2) & (log_odds.unusable > 0)


def find_absent(measured: Measurements, log_odds: SegmentLogOdds, calibrated: Mask) -> Mask:
    column = measured.column
    return np.asarray(
        is_calibration(measured, log_odds)
        | _is_quiet(measured, log_odds, calibrated)
        | ((column("clipped_share") >= _CLIPPED_ABSENT) & (log_odds.unusable > 0) & (column("run_share") < _RUN_SHARE))
        | (column("missing_share") >= _MISSING[-1])
        | (column("flat_share") >= _FLAT[-1])
    )


def grade_leads(measured: Measurements, log_odds: SegmentLogOdds, calibrated: Mask) -> Grades:
    """Grade each segment and lead by the worst that the model or a rule says, before the arrhythmia safeguards."""
    column, height = measured.column, measured.column("qrs_height")
    spotless = (column("residue_100") < _SPOTLESS) & (column("predicted_noise_80") < _SPOTLESS)
    fair = (
        ((log_odds.degraded > 0) & ~spotless)
        | (column("clipped_share") >= CLIPPED_FAIR)
        | (column("mains") > _MAINS_FAIR * height)
        | (column("baseline_range") > np.log(_WANDER_FAIR))
        | (calibrated & (height < _LOW_AMPLITUDE_FAIR_MV))
    )
    unusable = (log_odds.unusable > 0) | (column("mains_peak") - column("mains") > _MAINS_BURST * height)
    absent = find_absent(measured, log_odds, calibrated)
    by_model = np.select([absent, unusable, fair], [Grade.ABSENT, Grade.UNUSABLE, Grade.FAIR]).astype(np.int8)
    return np.maximum(
        by_model, np.maximum(_steps(column("missing_share"), _MISSING), _steps(column("flat_share"), _FLAT))
    )


def noise_scores(grade: Grades, log_odds: SegmentLogOdds) -> Floats:
    """Score the noise from 0 to 1.

    Good, fair and unusable each take a third of the scale, within which the model orders them, and absent is 1.
    """
    degraded, unusable = probability(log_odds.degraded / _SOFTNESS), probability(log_odds.unusable / _SOFTNESS)
    within = np.select(
        [grade == Grade.GOOD, grade == Grade.FAIR],
        [1.5 * degraded + 0.5 * unusable, 0.25 * degraded + 1.5 * unusable],
        2 * unusable - 1,
    )
    return np.asarray(np.minimum((grade + np.clip(within, 0, 0.999)) / 3, 1), dtype=np.float32)


def find_reasons(
    grade: Grades, measured: Measurements, log_odds: SegmentLogOdds, calibrated: Mask, blocked: Mask
) -> NDArray[np.uint16]:
    """Find at least one reason for every grade worse than good, and none for good."""
    column, height = measured.column, measured.column("qrs_height")
    # Where most of a segment is flat or missing, the usual height is not that of a QRS, and nothing is held against it.
    present = (grade < Grade.ABSENT) & (column("flat_share") < 0.5)
    calibration, unreadable = is_calibration(measured, log_odds), grade >= Grade.UNUSABLE
    blocked = unreadable & ~calibration & blocked & (column("missing_share") < _MISSING[1])
    lead_off = unreadable & present & ~blocked & (log_odds.lead_off > 0) & (column("flat_share") < _FLAT[0])
    present &= ~(blocked | lead_off)  # either explains whatever else is wrong
    recorded = column("missing_share") < _MISSING[-1]
    flat = column("flat_share") - column("missing_share")  # a gap is bridged by a line, which may be level
    found = {
        Reason.GAP: column("missing_share") >= _MISSING[0],
        Reason.FLAT: recorded & ((flat >= _FLAT[0]) | _is_quiet(measured, log_odds, calibrated)),
        Reason.CALIBRATION: calibration,
        Reason.BLOCKED_AMPLIFIER: blocked,
        Reason.LEAD_OFF: lead_off,
        Reason.SATURATION: ~calibration & (column("clipped_share") > 0),
        Reason.MAINS: present
        & ((column("mains") > _MAINS_NAMED * height) | (column("mains_peak") > 10 * _MAINS_NAMED * height)),
        Reason.BASELINE_WANDER: present & (log_odds.wander > 0),
        Reason.MUSCLE_NOISE: present & (log_odds.muscle > 0),
        Reason.MOTION: present & (log_odds.motion > 0),
        Reason.LOW_AMPLITUDE: present & calibrated & (height < _LOW_AMPLITUDE_NAMED_MV),
        Reason.NO_ECG: present & (grade == Grade.UNUSABLE) & (log_odds.heartbeat < 0),
    }
    reasons = np.zeros(grade.shape, np.uint16)
    for reason, applies in found.items():
        reasons |= applies * np.uint16(reason)
    kinds = np.array([Reason.MUSCLE_NOISE, Reason.MOTION, Reason.BASELINE_WANDER], np.uint16)
    likeliest = kinds[np.argmax([log_odds.muscle, log_odds.motion, log_odds.wander], axis=0)]
    return np.asarray(np.where(reasons, reasons, likeliest) * (grade > Grade.GOOD), dtype=np.uint16)
