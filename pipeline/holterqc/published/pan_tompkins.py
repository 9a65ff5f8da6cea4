"""Detect QRS complexes as in Pan and Tompkins, IEEE Transactions on Biomedical Engineering 32(3), 1985.

The paper's integer filters fit 200 Hz only and delay the signal. These work at any rate, without delay.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from holterqc.array_types import Doubles, Indices
from holterqc.jit import kernel

BAND_HZ = (5.0, 15.0)
INTEGRATION_S = 0.15
LEARNING_S = 2.0
REFRACTORY_S = 0.2
T_WAVE_S = 0.36
T_WAVE_SLOPE = 0.5
"""A peak this soon after a beat, with less than this share of its slope, is a T wave."""
THRESHOLD_SHARE = 0.25
"""The first threshold lies this far from the noise level to the signal level; the second is half of it."""
LEVEL_UPDATE, SEARCH_BACK_UPDATE = 0.125, 0.25
RR_COUNT = 8
RR_LOW, RR_HIGH, RR_MISSED = 0.92, 1.16, 1.66
LOST_S = 10.0
"""After this long without a beat the levels are learnt afresh, since a large artefact can raise them for good.

This is not in the paper.
"""


def detect_beats(samples: Doubles, fs: float) -> list[Indices]:
    """Find the positions of the QRS complexes in each row. Rows hold no NaN and last a second or more."""
    filtered = signal.sosfiltfilt(_bandpass(fs), samples - samples[:, :1])
    slope = np.zeros_like(filtered)
    slope[:, 2:-2] = (filtered[:, 4:] - filtered[:, :-4] + 2 * (filtered[:, 3:-1] - filtered[:, 1:-3])) / 8
    integrated = ndimage.uniform_filter1d(slope * slope, round(INTEGRATION_S * fs), mode="constant")
    beats = []
    for energy, height, steepness in zip(integrated, np.abs(filtered), np.abs(slope), strict=True):
        peaks = signal.find_peaks(energy, distance=REFRACTORY_S * fs)[0]
        beats.append(_decide(peaks, energy, height, steepness, fs))
    return beats


@lru_cache(maxsize=8)
def _bandpass(fs: float) -> Doubles:
    return np.asarray(signal.butter(2, BAND_HZ, "bandpass", fs=fs, output="sos"))


@kernel
def _decide(peaks: Indices, energy: Doubles, height: Doubles, steepness: Doubles, fs: float) -> Indices:
    """Sort the peaks of the integrated signal into beats and noise.

    Levels and thresholds come in pairs, for the integrated and the band-passed signal. A beat passes both.
    """
    count, reach = len(peaks), round(INTEGRATION_S * fs / 2)
    sizes, slopes, places = np.empty((count, 2)), np.empty(count), np.empty(count, np.int64)
    for k in range(count):
        start, stop = max(peaks[k] - reach, 0), peaks[k] + reach + 1
        places[k] = start + np.argmax(height[start:stop])
        sizes[k, 0], sizes[k, 1] = energy[peaks[k]], height[places[k]]
        slopes[k] = steepness[start:stop].max()

    learning, learned_at = round(LEARNING_S * fs), 0
    signal_level, noise_level = _learn_levels(energy[:learning], height[:learning])
    beats, found = np.empty(count, np.int64), 0
    recent, regular = np.full(RR_COUNT, fs), np.full(RR_COUNT, fs)
    strays = 0  # intervals in a row outside the regular range
    k = 0
    while k <= count:  # one step past the last peak, to search back from the end
        last = beats[found - 1] if found else -1
        now, since = peaks[k] if k < count else len(energy), peaks[last] if found else 0
        if now - max(since, learned_at) > LOST_S * fs:
            signal_level, noise_level = _learn_levels(energy[now - learning : now], height[now - learning : now])
            learned_at = now
        threshold = noise_level + THRESHOLD_SHARE * (signal_level - noise_level)
        beat, update = -1, SEARCH_BACK_UPDATE
        if now - since > RR_MISSED * regular.mean():
            for missed in range(last + 1, k):
                passes = (sizes[missed] > threshold / 2).all() and not _is_t_wave(missed, last, peaks, slopes, fs)
                if passes and (beat < 0 or sizes[missed, 0] > sizes[beat, 0]):
                    beat = missed
        if beat < 0:
            if k == count:
                break
            if (sizes[k] > threshold).all() and not _is_t_wave(k, last, peaks, slopes, fs):
                beat, update = k, LEVEL_UPDATE
            else:
                noise_level += LEVEL_UPDATE * (sizes[k] - noise_level)
            k += 1
        if beat >= 0:
            signal_level += update * (sizes[beat] - signal_level)
            if found:
                strays = _track_interval(peaks[beat] - since, found == 1, strays, recent, regular)
            beats[found] = beat
            found += 1
    return places[beats[:found]]


@kernel
def _learn_levels(energy: Doubles, height: Doubles) -> tuple[Doubles, Doubles]:
    return np.array([energy.max(), height.max()]) / 3, np.array([energy.mean(), height.mean()]) / 2


@kernel
def _is_t_wave(peak: int, last_beat: int, peaks: Indices, slopes: Doubles, fs: float) -> bool:
    soon = last_beat >= 0 and peaks[peak] - peaks[last_beat] < T_WAVE_S * fs
    return bool(soon and slopes[peak] < T_WAVE_SLOPE * slopes[last_beat])


@kernel
def _track_interval(interval: int, first: bool, strays: int, recent: Doubles, regular: Doubles) -> int:
    """Update the last eight intervals, and the last eight within the regular range. Return the new `strays`."""
    if first:
        recent[:] = interval
        regular[:] = interval
    recent[:-1], recent[-1] = recent[1:].copy(), interval
    if RR_LOW * regular.mean() <= interval <= RR_HIGH * regular.mean():
        regular[:-1], regular[-1] = regular[1:].copy(), interval
        return 0
    if strays + 1 < RR_COUNT:
        return strays + 1
    regular[:] = recent  # the rate itself has changed
    return 0
