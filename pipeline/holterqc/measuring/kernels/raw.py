"""Measure what only the recorder's own samples show: flat stretches, clipping and mains."""

import math
from functools import lru_cache

import numpy as np

from holterqc.array_types import Floats, Mask
from holterqc.jit import step
from holterqc.measuring.kernels.arrays import extremes, mean, quantile, smaller, sort_into
from holterqc.measuring.kernels.grid import SLICES

MAINS_HZ = (50, 60)
_MAINS_WINDOWS = 20
_STILL_SLICES = 3
_FLAT_SLICES = 8  # 2 s: a coarse recorder can be still for the whole rest between two slow beats
CLIP_HOLD_S = 0.012
_CLIP_TOLERANCE = 1e-5
_ISOELECTRIC_SHARE = 0.25
_ROUNDED_TOP_S = 0.4


@lru_cache(maxsize=16)
def mains_waves(fs: float) -> Floats:
    """Return windowed cosines and sines, scaled so that a steady hum measures its own amplitude."""
    size = int(fs * 10 / _MAINS_WINDOWS)
    window = np.hanning(size + 2)[1:-1]
    phases = [2 * np.pi * hz * np.arange(size) / fs * (fs > 2 * hz) for hz in MAINS_HZ]
    waves = np.array([wave(phase) * window for phase in phases for wave in (np.cos, np.sin)])
    waves -= waves.sum(axis=1, keepdims=True) * window / window.sum()  # and a rate too low for the hum measures 0
    return np.asarray(waves * 2 / window.sum(), dtype=np.float32)


@step
def mains(raw: Floats, waves: Floats, scratch: Floats) -> tuple[float, float]:
    """Return the amplitude of the mains hum that lasts for 3 s of the segment, and its peak."""
    size, amplitudes = waves.shape[1], scratch[0, :_MAINS_WINDOWS]
    for k in range(_MAINS_WINDOWS):
        first = min(k * raw.size // _MAINS_WINDOWS, raw.size - size)
        x = raw[first:]
        cosine_50 = sine_50 = cosine_60 = sine_60 = np.float32(0)
        for i in range(size):
            cosine_50, sine_50 = cosine_50 + x[i] * waves[0, i], sine_50 + x[i] * waves[1, i]
            cosine_60, sine_60 = cosine_60 + x[i] * waves[2, i], sine_60 + x[i] * waves[3, i]
        at_50, at_60 = (
            (np.float64(cosine_50) ** 2 + np.float64(sine_50) ** 2),
            (np.float64(cosine_60) ** 2 + np.float64(sine_60) ** 2),
        )
        amplitudes[k] = math.sqrt(max(at_50, at_60))
    ordered = sort_into(amplitudes, scratch[1])
    return quantile(ordered, 0.7), quantile(ordered, 1.0)


@step
def resolution(raw: Floats) -> float:
    """Return the smallest step between two samples, or 0 without any."""
    least, later = np.float32(1e30), raw[1:]
    for i in range(later.size):
        change = abs(later[i] - raw[i])
        least = smaller(least, change if change > 0 else np.float32(1e30))
    return float(least) if least < 1e29 else 0.0


@step
def _is_straight(x: Floats) -> bool:
    """Tell whether samples are constant, or a line as far as the resolution allows.

    A recorder puts that in place of lost samples.
    """
    rise = float(x[-1]) - float(x[0])
    # On a slope every step is large, and it is the differences between steps that show the resolution.
    smallest, largest = abs(rise), 0.0
    for i in range(x.size - 1):
        change = (float(x[i + 1]) - float(x[i])) * math.copysign(1, rise)
        if change < 0:
            return False
        smallest, largest = min(smallest, change), max(largest, change)
    tolerance = min(largest - smallest, abs(rise) / 8) + 1e-6 * (abs(x[0]) + abs(x[-1]))
    for i in range(x.size):  # noqa: SIM110
        if abs(x[0] + rise * i / (x.size - 1) - x[i]) > tolerance:
            return False
    return True


@step
def _find_still(raw: Floats, lows: Floats, highs: Floats, still: Mask) -> float:
    """Flag the still slices, and return the share of the segment that is still for long enough to be called flat."""
    monotonic = 0
    for k in range(SLICES):
        first, stop = k * raw.size // SLICES, (k + 1) * raw.size // SLICES
        monotonic = monotonic + 1 if highs[k] - lows[k] == abs(raw[stop - 1] - raw[first]) else 0
        if monotonic >= _STILL_SLICES and _is_straight(raw[(k + 1 - _STILL_SLICES) * raw.size // SLICES : stop]):
            for j in range(_STILL_SLICES):
                still[k - j] = True
    flat = in_a_row = 0
    for k in range(SLICES):
        in_a_row = in_a_row + 1 if still[k] else 0
        if in_a_row >= _FLAT_SLICES:
            flat += in_a_row if in_a_row == _FLAT_SLICES else 1
    return flat / SLICES


@step
def flat_and_clipped(raw: Floats, fs: float, scratch: Floats, still: Mask) -> tuple[float, float]:
    """Return the shares of the segment that are flat, and that are held at its highest or lowest value."""
    lows, highs = scratch[0, :SLICES], scratch[1, :SLICES]
    for k in range(SLICES):
        lows[k], highs[k] = extremes(raw[k * raw.size // SLICES : (k + 1) * raw.size // SLICES])
    flat, low, high = _find_still(raw, lows, highs, still), extremes(lows)[0], extremes(highs)[1]
    if low == high:
        return flat, 0.0
    tolerance = _CLIP_TOLERANCE * (high - low)
    at_low, low_throughout = _held_at(raw, lows, low, tolerance, fs)
    at_high, high_throughout = _held_at(raw, highs, high, tolerance, fs)
    # One extreme that the signal rests at between all its beats is the baseline of a noiseless ECG, not a rail.
    if min(at_low, at_high) < 0.1 * max(at_low, at_high):
        if low_throughout and at_low > _ISOELECTRIC_SHARE:
            at_low = 0.0
        if high_throughout and at_high > _ISOELECTRIC_SHARE:
            at_high = 0.0
    return flat, at_low + at_high


@step
def _is_approached_gently(raw: Floats, rail: float, tolerance: float, fs: float) -> bool:
    """Tell whether `rail` is a rounded top: every stay there is short, and is entered or left by the smallest steps."""
    gentle, in_a_row = 2.5 * resolution(raw), 0
    for i in range(1, raw.size):
        at_rail = abs(raw[i] - rail) <= tolerance
        ends_a_hold = not at_rail and in_a_row >= max(round(CLIP_HOLD_S * fs), 2)
        if in_a_row > _ROUNDED_TOP_S * fs or (
            ends_a_hold and min(abs(raw[i] - rail), abs(raw[max(i - in_a_row - 1, 0)] - rail)) > gentle
        ):
            return False
        in_a_row = in_a_row + 1 if at_rail else 0
    return True


@step
def _held_at(raw: Floats, reached: Floats, rail: float, tolerance: float, fs: float) -> tuple[float, bool]:
    """Return the share of samples that stay at `rail`, and whether it is reached at least once a second."""
    hold = max(round(CLIP_HOLD_S * fs), 2)
    held = touches = away = longest_away = 0
    for k in range(SLICES):
        if abs(reached[k] - rail) > tolerance:
            away += 1
            longest_away = max(longest_away, away)
            continue
        away = in_a_row = 0
        touches += 1
        for value in raw[k * raw.size // SLICES : (k + 1) * raw.size // SLICES]:
            in_a_row = in_a_row + 1 if abs(value - rail) <= tolerance else 0
            if in_a_row >= hold:
                held += in_a_row if in_a_row == hold else 1
    # A coarse recorder repeats the top of a rounded wave by chance, but not often or for long.
    if (touches < 4 and held < 8 * hold) or (held and _is_approached_gently(raw, rail, tolerance, fs)):
        held = 0
    return held / raw.size, longest_away < SLICES // 10


@step
def centre(raw: Floats) -> None:
    """Take the offset off in place, so that single precision is spent on the signal."""
    offset = np.float32(mean(raw))
    for i in range(raw.size):
        raw[i] -= offset
