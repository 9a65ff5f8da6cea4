"""Judge what a channel is from a few stretches of its samples, without its file or its name.

ECG can look like almost anything in noise, asystole or fibrillation. So `other_kind` asks for the signs of something
else, throughout, and never for the signs of ECG.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

PROBE_S = 10
_WANDER_HZ = 0.5
_HIGHEST_HZ = 40
_INTERVALS = ((0.3, 2.0), (300, 2000))
"""A usual time between beats lies in these ranges, in s and in ms."""
_PULSE_HARMONICS = 3.5
_FASTEST_SURE_PULSE_HZ = 2.1


def other_kind(probes: Sequence[Values], fs: float) -> str | None:
    probes = [probe for probe in probes if np.ptp(probe)]
    if not probes:
        return None
    if all(_is_counter(probe) for probe in probes):
        return "a counter or a clock"
    if all(_is_steps(probe, fs) for probe in probes):
        return "flags or steps"
    if any(_has_qrs(probe, fs) for probe in probes):
        return None
    if all(_is_intervals(probe) for probe in probes):
        return "intervals between beats"
    return "a pulse wave" if _is_pulse(probes, fs) else None


def shows_qrs(probes: Sequence[Values], fs: float) -> bool:
    return 3 * sum(_has_qrs(probe, fs) for probe in probes) >= max(len(probes), 1)


def _is_counter(values: Values) -> bool:
    steps = np.diff(values)
    usual = np.median(steps)
    return bool(usual and np.mean(np.abs(steps / usual - 1) < 0.3) > 0.85)


def _is_steps(values: Values, fs: float) -> bool:
    """Tell whether a signal only jumps now and then. A wave passes the values between, and noise never rests."""
    steps = np.diff(values)
    at = np.flatnonzero(steps)
    goes_on = (np.diff(at) <= 0.05 * fs) & (np.diff(np.sign(steps[at])) == 0)
    return len(at) < 0.05 * len(values) and not goes_on.any()


def _is_intervals(values: Values) -> bool:
    """Tell whether values are times between beats, each of which differs from the last by a fair share."""
    low, usual, high = np.quantile(values, [0.01, 0.5, 0.99])
    if not any(least < usual < most for least, most in _INTERVALS) or not usual / 4 < low <= high < 4 * usual:
        return False
    steps = np.diff(values)
    power = np.abs(np.fft.rfft(steps)) ** 2
    is_hum = np.sort(power)[-3:].sum() > 0.3 * power.sum()
    step, bend = np.median(np.abs(steps)), np.median(np.abs(np.diff(steps)))
    return bool(step > 0.008 * usual and bend > 1.3 * step and not is_hum)


def _is_pulse(probes: Sequence[Values], fs: float) -> bool:
    """Tell whether a smooth wave is a pulse. A fast one could be VT, so it must also be lopsided and go on long."""
    waves = [wave for probe in probes if (wave := _smooth_wave(probe, fs))]
    if len(waves) < max(0.75 * len(probes), 2):
        return False
    rate_hz, skew = np.median(waves, axis=0)
    return bool(rate_hz < _FASTEST_SURE_PULSE_HZ or (abs(skew) > 0.65 and len(probes) >= 10))


def _smooth_wave(values: Values, fs: float) -> tuple[float, float] | None:
    """Return a smooth wave's rate and its slope's skewness. Its own harmonics judge it, so `fs` may be wrong."""
    hertz = np.fft.rfftfreq(len(values), 1 / fs)
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    power *= (hertz > _WANDER_HZ) & (hertz < _HIGHEST_HZ)
    likeness = np.fft.irfft(power * np.minimum(hertz, 5) ** 2, len(values))[: len(values) // 4]
    later = np.where(np.minimum.accumulate(likeness) < 0, likeness, 0)
    if later.max() <= 0.6 * likeness[0]:
        return None
    lag = int(np.argmax(later >= 0.8 * later.max()))
    rate_hz = fs / (lag + int(later[lag : lag + lag // 4 + 1].argmax()))
    slope_power = np.cumsum(power * hertz**2 * (hertz < 16 * rate_hz))
    if hertz[np.searchsorted(slope_power, 0.8 * slope_power[-1])] > _PULSE_HARMONICS * rate_hz:
        return None
    return rate_hz, _moment(_band(np.diff(values), fs, _WANDER_HZ, 8 * rate_hz), 3)


def _has_qrs(values: Values, fs: float) -> bool:
    """Tell whether there are brief, steep waves that are alike, and make up a fair share of the signal."""
    level = values - np.linspace(values[0], values[-1], len(values))
    steep = _band(level, fs, 7, 30)
    if steep.var() <= 0.08 * _band(level, fs, 1, _HIGHEST_HZ).var() or _moment(steep, 4) < 4.5:
        return False
    reach = round(0.15 * fs)
    windows = np.lib.stride_tricks.sliding_window_view(steep * np.sign(_moment(steep, 3) or 1), 2 * reach + 1)
    high = np.flatnonzero(windows[:, reach] > 0.5 * np.quantile(windows[:, reach], 0.995))
    beats = windows[[at for at in high if windows[at].argmax() == reach]]
    return len(beats) >= 3 and bool(np.median(np.corrcoef(np.median(beats, axis=0), beats)[0, 1:]) > 0.93)


def _band(values: Values, fs: float, low_hz: float, high_hz: float) -> Values:
    hertz = np.fft.rfftfreq(len(values), 1 / fs)
    return np.fft.irfft(np.fft.rfft(values) * ((hertz > low_hz) & (hertz < high_hz)), len(values))


def _moment(centred: Values, order: int) -> float:
    return float(np.mean((centred / (centred.std() or 1)) ** order))
