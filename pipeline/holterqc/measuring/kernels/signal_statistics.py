"""Describe the signal as a whole, without beats, by its moments, its bands, and any square pulses."""

import math

import numpy as np

from holterqc.array_types import Floats
from holterqc.jit import step
from holterqc.measuring.kernels.arrays import TINY, dot, extremes, height, level, mean
from holterqc.measuring.kernels.bands import BASELINE, ECG, HIGH, QRS, WHOLE, inner
from holterqc.measuring.kernels.columns import Row, single
from holterqc.measuring.kernels.grid import RATE, SAMPLES

FIELDS = single(
    *("log_kurtosis", "abs_skewness", "relative_amplitude"),
    *("qrs_power_ratio", "baseline_power_ratio", "high_power_level"),
    *("two_levels", "pinned_less", "pinned_more"),
)


@step
def moments(x: Floats) -> tuple[float, float]:
    """Return the skewness and the kurtosis."""
    centre, scale = np.float32(mean(x)), np.float32(1 / (height(x) + TINY))
    second = third = fourth = np.float32(0)
    for i in range(x.size):
        value = (x[i] - centre) * scale
        square = value * value
        second += square
        third += square * value
        fourth += square * square
    variance = second / x.size + TINY
    return float(third / x.size / variance**1.5), float(fourth / x.size / variance**2)


@step
def _mean_size(x: Floats) -> float:
    total = np.float32(0)
    for i in range(x.size):
        total += abs(x[i])
    return float(total) / x.size


@step
def _two_levels(x: Floats) -> float:
    """Measure how closely the signal keeps to one upper and one lower level, as the smaller of the two shares."""
    low, high = extremes(x)
    middle, upper_sum, lower_sum, upper = np.float32((low + high) / 2), np.float32(0), np.float32(0), np.float32(0)
    for i in range(x.size):
        above = np.float32(x[i] > middle)
        upper += above
        upper_sum += above * x[i]
        lower_sum += x[i] - above * x[i]
    if not 0.05 * x.size < upper < 0.95 * x.size:
        return 0.0
    top, bottom = np.float32(upper_sum / upper), np.float32(lower_sum / (x.size - upper))
    tolerance, at_top, at_bottom = np.float32(0.08 * (top - bottom)), np.float32(0), np.float32(0)
    for i in range(x.size):
        at_top += np.float32(abs(x[i] - top) < tolerance)
        at_bottom += np.float32(abs(x[i] - bottom) < tolerance)
    return float(min(at_top / upper, at_bottom / (x.size - upper)))


@step
def _pinned(x: Floats) -> tuple[float, float]:
    """Measure the time near either extreme, since an amplifier that saturates before the ADC leaves a noisy rail."""
    low, high = extremes(x)
    near_low, near_high = np.float32(low + 0.04 * (high - low)), np.float32(high - 0.04 * (high - low))
    at_low = at_high = np.float32(0)
    for i in range(x.size):
        at_low += np.float32(x[i] < near_low)
        at_high += np.float32(x[i] > near_high)
    return math.sqrt(min(at_low, at_high) / x.size), math.sqrt(max(at_low, at_high) / x.size)


@step
def _pulse_rate(x: Floats) -> float:
    """Return the pulses a second if they rise within a few samples and at even intervals, and otherwise 0."""
    low, high = extremes(x)
    middle, rises, last, shortest, longest = (low + high) / 2, 0, 0, SAMPLES, 0
    for i in range(2, x.size - 1):
        if x[i - 1] <= middle < x[i]:
            if x[i + 1] - x[i - 2] < 0.6 * (high - low):
                return 0.0
            if rises:
                shortest, longest = min(shortest, i - last), max(longest, i - last)
            rises, last = rises + 1, i
    return RATE / longest if rises >= 3 and longest - shortest <= 2 else 0.0


@step
def describe_statistics(bands: Floats, qrs_height: float, out: Row) -> tuple[float, float, float]:
    """Fill FIELDS, and return the signed skewness, the ECG band's mean power, and the rate of any square pulses."""
    ecg, qrs, high, baseline = inner(bands, ECG), inner(bands, QRS), inner(bands, HIGH), inner(bands, BASELINE)
    skewness, kurtosis = moments(ecg)
    power, baseline_power = dot(ecg, ecg) + TINY, dot(baseline, baseline)
    out.log_kurtosis, out.abs_skewness = level(kurtosis, 1.0), math.log1p(abs(skewness))
    out.qrs_power_ratio = dot(qrs, qrs) / power
    out.baseline_power_ratio = baseline_power / (baseline_power + power)
    out.high_power_level = level(math.sqrt(dot(high, high) / power), 1.0)
    out.relative_amplitude = level(_mean_size(ecg), qrs_height)
    out.two_levels = _two_levels(inner(bands, WHOLE))
    out.pinned_less, out.pinned_more = _pinned(inner(bands, WHOLE))
    return skewness, power / SAMPLES, _pulse_rate(inner(bands, WHOLE)) if out.two_levels > 0.6 else 0.0
