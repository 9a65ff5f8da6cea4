"""Measure the timing of a lead's typical heartbeat."""

from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles

_STEP_S = 0.002
_TIMES = np.arange(-70, 400) * _STEP_S
_PEAK = np.abs(_TIMES) <= 0.06
_QRS = np.abs(_TIMES) <= 0.12
_SMOOTHING_S = 0.012
_T_SMOOTHING_S = 0.04
_T_FROM_S = 0.12
_FEWEST_BEATS = 5


class Beat(NamedTuple):
    interval_s: float
    qrs_s: float
    """This runs from the first to the last steep part of the QRS, which is about two thirds of its width on paper."""
    t_peak_s: float
    """This runs from the peak of the QRS to that of the T wave."""
    correlation: float
    """This is the median correlation of the QRS complexes with the typical one."""


def typical_beat(values: Doubles, fs: float, beat_s: Doubles) -> Beat | None:
    """Measure the median beat of values that hold no NaN, or return None without enough beats."""
    times, smooth = np.arange(len(values)) / fs, _smoothed(values, _SMOOTHING_S * fs)
    whole = beat_s[(beat_s > -_TIMES[0]) & (beat_s < times[-1] - _TIMES[-1])]
    if len(whole) < _FEWEST_BEATS:
        return None

    def cut(at: Doubles) -> Doubles:
        beats = np.interp(at[:, np.newaxis] + _TIMES, times, smooth)
        return np.asarray(beats - np.median(beats[:, _QRS], axis=1, keepdims=True))

    peaks = cut(whole)[:, _PEAK]
    upright = max(np.median(peaks, axis=0), key=abs) > 0
    beats = cut(whole + _TIMES[_PEAK][(peaks if upright else -peaks).argmax(axis=1)])
    typical, interval_s = np.median(beats, axis=0), float(np.median(np.diff(beat_s)))
    slopes = np.abs(np.diff(typical[_QRS]))
    after = _smoothed(typical, _T_SMOOTHING_S / _STEP_S)[(_TIMES >= _T_FROM_S) & (0.7 * interval_s >= _TIMES)]
    if not slopes.any() or len(after) < 2:
        return None
    steep = np.flatnonzero(slopes >= slopes.max() / 5)
    t_peak = np.abs(after - np.linspace(after[0], after[-1], len(after))).argmax()
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.median(np.nan_to_num(np.corrcoef(typical[_QRS], beats[:, _QRS])[0, 1:]))
    return Beat(interval_s, float(np.ptp(steep)) * _STEP_S, _T_FROM_S + float(t_peak) * _STEP_S, float(correlation))


def _smoothed(values: Doubles, samples: float) -> Doubles:
    window = np.hanning(2 * round(samples) + 3)
    padded = np.pad(values, len(window) // 2, "edge")
    return np.convolve(padded, window / window.sum(), "valid")
