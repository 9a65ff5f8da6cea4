"""Run the six amplitude and slope checks of Langley et al., Computing in Cardiology 38, 2011.

The paper stops at the first check that fires. Here all six run, which gives the same decision and every reason.
"""

from enum import IntFlag, auto
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from holterqc.array_types import Doubles, Mask
from holterqc.jit import kernel
from holterqc.measuring.blocks import LeadSignal
from holterqc.published.segments import batches, segment_count
from holterqc.variables import PER_SEGMENT, PER_SEGMENT_AND_LEAD, Variable
from holterqc_storage.recording import Recording

FLAT_S = 1.0
SATURATION_MV, SATURATION_S = 2.0, 0.2
BASELINE_ORDER, BASELINE_HZ = 6, 1.0
DRIFT_MV, DRIFT_SKIPPED_S = 2.5, 2.0
LOW_MV = 0.125
LOW_TOGETHER_MV, LOW_TOGETHER_LEADS = 0.175, 3
HIGH_MV = 3.75
SLOPE_FS = 500
"""Slopes are in mV per sample at this rate."""
PACEMAKER_SLOPE, STEEP_SLOPE = 0.25, 1.0
BLANK_BEFORE_S, BLANK_AFTER_S, REFRACTORY_S = 0.08, 0.1, 0.1

_ROUNDING_MV = 1e-6  # a value that is exactly at a threshold in counts must not cross it as a float32


class Check(IntFlag):
    FLAT = auto()
    SATURATION = auto()
    DRIFT = auto()
    LOW_AMPLITUDE = auto()
    HIGH_AMPLITUDE = auto()
    STEEP_SLOPE = auto()
    INCOMPLETE = auto()


FEATURES = ("flat_s", "saturated_s", "drift_mv", "amplitude_mv", "slope_mv", "pacemaker_spikes")

variables = (
    Variable("cascade_acceptable", PER_SEGMENT, "none of the six checks fired on any lead", dtype="bool"),
    Variable("cascade_reasons", PER_SEGMENT_AND_LEAD, "the checks that fired", dtype="uint8", flags=Check),
    Variable(
        "cascade_features",
        (*PER_SEGMENT_AND_LEAD, "cascade_feature"),
        "what the six checks measured, in the unit that ends each name",
        coords={"cascade_feature": FEATURES},
    ),
)


def note(recording: Recording) -> str | None:
    if all(lead.calibrated for lead in recording.leads):
        return None
    return "The cascade method was not run: its thresholds are voltages, and the signal is not calibrated."


def run(leads: list[LeadSignal]) -> dict[str, NDArray[Any]]:
    features = np.stack([_measure(lead) for lead in leads], axis=1)
    flat, saturated, drift, amplitude, slope, _ = np.moveaxis(features, 2, 0)
    rather_low = amplitude < LOW_TOGETHER_MV
    low_together = rather_low & (rather_low.sum(axis=1, keepdims=True) >= LOW_TOGETHER_LEADS)
    fired = {
        Check.FLAT: flat >= FLAT_S,
        Check.SATURATION: saturated > SATURATION_S,
        Check.DRIFT: drift > DRIFT_MV,
        Check.LOW_AMPLITUDE: (amplitude < LOW_MV) | low_together,
        Check.HIGH_AMPLITUDE: amplitude > HIGH_MV,
        Check.STEEP_SLOPE: slope > STEEP_SLOPE + _ROUNDING_MV,
        Check.INCOMPLETE: np.isnan(flat),
    }
    reasons = np.sum([mask * int(check) for check, mask in fired.items()], axis=0).astype(np.uint8)
    return {
        "cascade_acceptable": ~reasons.any(axis=1),
        "cascade_reasons": reasons,
        "cascade_features": features.astype(np.float32),
    }


def _measure(lead: LeadSignal) -> Doubles:
    fs = float(lead.fs)
    lowpass = signal.butter(BASELINE_ORDER, BASELINE_HZ, fs=fs, output="sos")
    features = np.full((segment_count(lead), len(FEATURES)), np.nan)
    for batch in batches([lead], lead.fs):
        x = batch.samples[:, 0]
        # Starting from the first sample's level keeps an offset from ringing through the amplitude checks.
        baseline = signal.sosfilt(lowpass, x - x[:, :1]) + x[:, :1]
        measured = [
            (longest_stretches(x[:, 1:] == x[:, :-1]) + 1) / fs,
            longest_stretches(np.abs(x) > SATURATION_MV + _ROUNDING_MV) / fs,
            np.abs(baseline[:, round(DRIFT_SKIPPED_S * fs) :]).max(axis=1),
            np.abs(x - baseline).max(axis=1),
            *slopes_after_blanking(x, lead.fs),
        ]
        features[batch.rows] = np.where(batch.complete, np.stack(measured, axis=1), np.nan)
    return features


def slopes_after_blanking(x: Doubles, fs: Fraction) -> tuple[Doubles, NDArray[np.int64]]:
    """Return each row's steepest slope once pacemaker spikes are blanked, and the number of those spikes."""
    # Above 500 Hz a slope is still taken over about 2 ms: between neighbours it would be mostly ADC noise.
    lag = max(1, round(fs / SLOPE_FS))
    to_paper = float(fs / (lag * SLOPE_FS))
    before, after, refractory = (round(s * fs) for s in (BLANK_BEFORE_S, BLANK_AFTER_S, REFRACTORY_S))
    slopes = np.abs(x[:, lag:] - x[:, :-lag]) * to_paper
    spikes = _blank(slopes, before, after, refractory)
    return slopes.max(axis=1), spikes


@kernel
def _blank(slopes: Doubles, before: int, after: int, refractory: int) -> NDArray[np.int64]:
    """Zero the slopes around each spike. Holding the signal itself would leave a step at the window's end."""
    spikes = np.zeros(len(slopes), np.int64)
    for row in range(len(slopes)):
        at = 0
        while at < slopes.shape[1]:
            if slopes[row, at] > PACEMAKER_SLOPE + _ROUNDING_MV:
                slopes[row, max(at - before, 0) : at + after + 1] = 0
                spikes[row] += 1
                at += after + refractory
            at += 1
    return spikes


@kernel
def longest_stretches(mask: Mask) -> NDArray[np.int64]:
    longest = np.zeros(len(mask), np.int64)
    for row in range(len(mask)):
        length = best = 0
        for value in mask[row]:
            length = (length + 1) * value
            best = max(best, length)
        longest[row] = best
    return longest
