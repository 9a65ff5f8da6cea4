"""Describe a lead by what a filter changes: its spectrum, its median beat, and what is left between the beats."""

from collections.abc import Sequence

import numpy as np

from holterqc.array_types import Doubles, Floats
from holterqc.bandwidth.stretches import Segment
from holterqc.measuring.kernels.grid import RATE
from holterqc.variables import SEGMENT_S

_EDGES_HZ = np.array([0.2, 0.4, 0.6, 0.8, 1.1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28, 32, 36, 40, 44, 48])
_BEAT_EDGES_HZ = _EDGES_HZ[_EDGES_HZ >= 2]
_QUANTILES = (0.1, 0.5, 0.9)
_FLOOR = 1e-7
"""Powers are shares of the strongest band's, and this is the least that counts."""
_BEFORE, _AFTER = round(0.4 * RATE), round(0.6 * RATE)
_SHIFT = round(0.08 * RATE)
"""A beat's peak in one lead can lie this far from its time, which is that of all leads."""
_QRS = round(0.1 * RATE)
_FEWEST_BEATS = 4


def describe(segments: Sequence[Segment], *, readable: bool) -> Floats | None:
    """Give the model's input, which depends on neither gain nor polarity. It is None if there are too few beats.

    In segments that are not `readable`, the largest deflection of each second stands in for a beat.
    """
    if not segments:
        return None
    waves = np.array([segment.wave for segment in segments], np.float64)
    waves -= waves.mean(axis=1, keepdims=True)
    if not readable:
        peaks_s = np.abs(waves).reshape(len(waves), -1, RATE).argmax(axis=2) / RATE + np.arange(SEGMENT_S)
        segments = [Segment(segment.wave, own) for segment, own in zip(segments, peaks_s, strict=True)]
    beats = _cut_beats(waves, segments)
    intervals_s = np.concatenate([np.diff(segment.beats_s) for segment in segments])
    if len(beats) < _FEWEST_BEATS or not len(intervals_s):
        return None
    median = np.median(beats, axis=0)
    if not (height := median[_BEFORE - _SHIFT : _BEFORE + _SHIFT + 1].max(initial=0)) > 0:
        return None
    spectra = np.quantile(_band_powers(waves / height, np.hanning(waves.shape[1]), _EDGES_HZ), _QUANTILES, axis=0)
    median, rest = median / height, (beats - median) / height
    taper = np.hanning(len(median))
    of_beat = _band_powers(median, taper, _BEAT_EDGES_HZ)
    of_rest = np.median(_band_powers(rest, taper, _BEAT_EDGES_HZ), axis=0)
    logs = [np.log(each / spectra[1].max() + _FLOOR) for each in (*spectra, of_beat, of_rest)]
    slow = median[: len(median) // 4 * 4].reshape(-1, 4).mean(axis=1)
    return np.concatenate(
        [
            *logs,
            *(np.diff(each) for each in logs[1:]),
            median[_BEFORE - _QRS : _BEFORE + _QRS + 1],
            np.arcsinh(20 * (slow - np.median(median))),
            np.arcsinh(5 * np.cumsum(median - np.median(median))[::4] / np.abs(median).sum()),
            np.log([*np.quantile(intervals_s, _QUANTILES) + 0.01, spectra[1].max() + _FLOOR, len(segments)]),
            [readable],
        ]
    ).astype(np.float32)


def _cut_beats(waves: Doubles, segments: Sequence[Segment]) -> Doubles:
    """Cut out the beats as (beat, sample), with the peak of their mean upright at `_BEFORE`."""
    rows = np.repeat(np.arange(len(segments)), [len(segment.beats_s) for segment in segments])
    at = np.rint(np.concatenate([segment.beats_s for segment in segments]) * RATE).astype(np.int64)
    inside = (at >= _BEFORE + _SHIFT) & (at + _AFTER + _SHIFT <= waves.shape[1])
    if not inside.any():
        return np.zeros((0, _BEFORE + _AFTER))
    wide = waves[rows[inside, np.newaxis], at[inside, np.newaxis] + np.arange(-_BEFORE - _SHIFT, _AFTER + _SHIFT)]
    wide -= wide.mean(axis=1, keepdims=True)
    around = wide[:, _BEFORE : _BEFORE + 2 * _SHIFT + 1].mean(axis=0)
    first = int(np.abs(around).argmax())
    return np.asarray(np.sign(around[first]) * wide[:, first : first + _BEFORE + _AFTER])


def _band_powers(waves: Doubles, window: Doubles, edges_hz: Doubles) -> Doubles:
    """Give the mean power between each two edges, along the last axis."""
    power = np.abs(np.fft.rfft(waves * window)) ** 2 / np.square(window).sum()
    edges = np.rint(edges_hz * len(window) / RATE).astype(np.int64)
    return np.asarray(np.add.reduceat(power, edges, axis=-1)[..., :-1] / np.diff(edges))
