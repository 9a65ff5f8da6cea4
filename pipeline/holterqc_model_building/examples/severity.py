"""Judge how much harm known noise does to an ECG, by rule."""

import numpy as np

from holterqc.array_types import Doubles
from holterqc.grading.perceptron import probability
from holterqc.variables import SEGMENT_S
from holterqc_model_building.examples.waves import RATE, in_bands

QRS_BAND, _SLOW_BAND, ECG_BAND = (5, 25), (1, 5), (1, 40)
SWAMPED = 0.6
"""A second cannot be read when the noise reaches this share of the QRS, in the QRS band or below it."""
_SECONDS = 2.7
"""This many such seconds decide a segment."""


def severity(ecg_bands: Doubles, noise: Doubles) -> tuple[Doubles, Doubles]:
    """Return for each second the noise's peaks over the QRS's peaks, and its level over the span of the QRS."""
    qrs, slow, whole = in_bands(noise, QRS_BAND, _SLOW_BAND, ECG_BAND).reshape(3, SEGMENT_S, RATE)
    height = np.median(np.abs(ecg_bands[0]).reshape(5, -1).max(axis=1)) + 1e-9
    span = np.median(np.ptp(ecg_bands[1].reshape(5, -1), axis=1)) + 1e-9
    peaks = np.maximum(np.abs(qrs).max(axis=1) / height, np.ptp(slow, axis=1) / span)
    return peaks + 1e-9, whole.std(axis=1) / span + 1e-9


def lasts(values: Doubles, limit: float, doubt: float) -> float:
    """Return the probability that enough of a segment's seconds are over the limit to decide its grade."""
    # A second of huge artefact costs the next one too, while the amplifier and the reader's eye recover.
    seconds = sum(probability(np.log(values / each) / doubt).sum() for each in (limit, 12 * limit))
    return float(probability(np.asarray((seconds - _SECONDS) / 0.45)))


def unreadable(peaks: Doubles) -> float:
    return lasts(peaks, SWAMPED, 0.13)


def swamped(ecg: Doubles, noise: Doubles) -> float:
    """Return the probability that this noise makes the segment unreadable."""
    return unreadable(severity(in_bands(ecg, QRS_BAND, ECG_BAND), noise)[0])
