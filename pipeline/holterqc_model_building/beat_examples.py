"""Make the beat network's examples from ECG and noise, mixed anew for every step."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES, TICK_RATE, TICKS, WAVE
from holterqc.measuring.kernels.network_input import network_input, split_off_baseline
from holterqc.measuring.kernels.resampling import resample_segments
from holterqc_model_building.examples.ecg import Ecg
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.mixing import bandwidth, coverage
from holterqc_model_building.examples.noises import STRONGEST_PERIODIC, NoiseLibrary
from holterqc_model_building.examples.scenes import Scenes
from holterqc_model_building.examples.waves import LENGTH, RATE, Random, choose, in_bands, log_uniform
from holterqc_model_building.examples.witness import VANISHED

_SOURCES = {
    "ordinary": 62,
    "poor lead": 5,
    "ventricular": 18,
    "holter noise": 4,
    "doubtful": 2,
    "witnessed": 8,
    "near arrest": 3,
    "false alarm": 4,
    "true alarm": 2,
    "no ecg": 3,
}
_NOISES = {"poor_contact": 48, "muscle": 22, "footsteps": 12, "periodic": 16, "wander": 8}
_OWN_NOISE = 0.015
"""An ECG that nobody marked as noisy is taken to have this much noise, in QRS spans."""
_NO_ECG_NOISE = 2.5
_UNDER_ARTEFACT = 0.08
_FRAME_CENTRES = ((np.arange(FRAMES) + 0.5) * RATE / FRAME_RATE).astype(int)
_SIGNS = np.array([-1, 1], np.float32)
_OVER_A_RUN = 0.2
"""More noise than this is kept off a ventricular run, or heavy noise alone would come to suggest one."""


class Batch(NamedTuple):
    """A batch holds inputs and targets, with the example first and NaN for what is unknown."""

    inputs: Floats
    beat: Floats
    ventricular: Floats
    run: Floats
    noise: Doubles
    holds_a_run: Mask


def _wave(x: Doubles) -> Floats:
    return resample_segments(x.astype(np.float32), np.array([0, LENGTH]), float(RATE)).ravel()


def _power(x: Doubles) -> Doubles:
    smoothed = ndimage.uniform_filter1d(in_bands(x, (1.5, 40))[0] ** 2, round(0.75 * RATE))
    return np.asarray(np.abs(smoothed[_FRAME_CENTRES]))


def _targets(ecg: Ecg) -> tuple[Doubles, Doubles]:
    """Return the targets: each beat shared between its two nearest ticks, and its kind on the frames around it."""
    nearness = (1 - np.abs(np.arange(TICKS) + 0.5 - ecg.beat_s[:, np.newaxis] * TICK_RATE)).clip(min=0)
    ventricular = np.full(FRAMES, np.nan)
    beats, frames = np.nonzero(np.abs((np.arange(FRAMES) + 0.5) / FRAME_RATE - ecg.beat_s[:, np.newaxis]) < 0.1)
    ventricular[frames] = ecg.ventricular[beats]
    return np.where(ecg.beats_known.repeat(2), nearness.sum(axis=0).clip(max=1), np.nan), ventricular


class BeatExamples:
    def __init__(self, ecgs: EcgLibrary, library: NoiseLibrary, count: int, rng: Random) -> None:
        self._rng = rng
        self._waves, self._beat = np.empty((count, WAVE), np.float32), np.empty((count, TICKS), np.float32)
        self._ventricular, self._run, self._own_noise = np.empty((3, count, FRAMES), np.float32)
        self._holds_a_run = np.zeros(count, bool)
        scenes = Scenes(ecgs, rng)
        for k in range(count):
            self._add(k, choose(rng, _SOURCES), ecgs, scenes, library)
        noises = [self._noise(library) for _ in range(count // 4)]
        self._noises, self._noise_power, self._strongest = (
            np.array(part, np.float32) for part in zip(*noises, strict=True)
        )

    def _add(self, k: int, source: str, ecgs: EcgLibrary, scenes: Scenes, library: NoiseLibrary) -> None:
        rng = self._rng
        if source == "no ecg":
            x = library.calibration(rng) if rng.random() < 0.15 else library.without_ecg(rng)
            self._waves[k], self._beat[k], self._ventricular[k] = _wave(x), 0, np.nan
            self._run[k], self._own_noise[k] = 0, _NO_ECG_NOISE
            return
        if source in ("ordinary", "ventricular"):
            ecg = getattr(scenes, source)()
            if source == "ordinary" and rng.random() < _UNDER_ARTEFACT and ecg.longest_interval_s < 9:
                ecg = ecg.under(library.loss(rng) if rng.random() < 0.3 else library.artefact(rng))
        elif source == "witnessed":
            ecg = ecgs.spoilt(rng)
        else:
            ecg = ecgs.alarm(rng, source == "true alarm") if source.endswith("alarm") else ecgs.cut(rng, source)
        self._waves[k] = _wave(bandwidth(rng, ecg.signal) / (ecg.size + 1e-6))
        self._beat[k], self._ventricular[k] = _targets(ecg)
        self._run[k], self._holds_a_run[k] = ecg.run, ecg.holds_a_run
        has_size = ecg.longest_interval_s < 9 or not ecg.beats_known.all()
        self._own_noise[k] = np.where((ecg.noisy == 0) & has_size, _OWN_NOISE, np.nan)
        if ecg.artefact:  # a beat that the lead does not show is neither to be found nor held against the network
            shown = ecg.artefact.shown[_FRAME_CENTRES]
            self._beat[k, (shown < VANISHED).repeat(2)] = np.nan
            level = np.sqrt(_power(ecg.artefact.wave.astype(np.float64)) + _OWN_NOISE**2) / shown.clip(0.01)
            self._own_noise[k] = np.where(shown < VANISHED, np.nan, level.clip(max=_NO_ECG_NOISE))

    def _noise(self, library: NoiseLibrary) -> tuple[Floats, Doubles, float]:
        """Return a wave whose root mean square is about 1 where it is on, its power by frame, and its largest gain."""
        rng, kind = self._rng, choose(self._rng, _NOISES)
        x = bandwidth(rng, getattr(library, kind)(rng))
        x = (x - x.mean()) * coverage(rng) / max(np.sqrt(np.quantile(_power(x), 0.75)), 0.1 * x.std(), 1e-9)
        return _wave(x), _power(x), STRONGEST_PERIODIC if kind == "periodic" else np.inf

    def batch(self, size: int) -> Batch:
        rng = self._rng
        rows = rng.integers(len(self._waves), size=size)
        waves, run, own = self._waves[rows], self._run[rows], self._own_noise[rows]
        near_run = ndimage.maximum_filter1d((run == 1) | self._holds_a_run[rows, np.newaxis], 5)
        power, is_quiet = np.zeros((size, FRAMES), np.float32), ~(own > 0.2).any(axis=1, keepdims=True)
        for share in (0.72, 0.25):
            chosen = rng.integers(len(self._noises), size=size)
            level = 0.02 * np.where(
                rng.random((size, 1)) < 0.2, 15 * 6 ** rng.random((size, 1)), 25 ** rng.random((size, 1)) ** 0.8
            )
            level = np.minimum(level, self._strongest[chosen, np.newaxis])
            level *= (rng.random((size, 1)) < share) & is_quiet
            gain = np.where(near_run, np.minimum(level, _OVER_A_RUN * rng.random((size, 1))), level).astype(np.float32)
            smooth = ndimage.uniform_filter1d(gain.repeat(WAVE // FRAMES, axis=1), WAVE // FRAMES)
            waves += self._noises[chosen] * smooth * rng.choice(_SIGNS, (size, 1))
            power += gain**2 * self._noise_power[chosen]
        noise = np.log(np.where(np.isnan(own) & (power > 0.2**2), power, power + own**2)) / 2
        inputs = np.array([self._as_recorded(wave) for wave in waves])
        return Batch(inputs, self._beat[rows], self._ventricular[rows], run, noise, self._holds_a_run[rows])

    def _as_recorded(self, wave: Floats) -> Floats:
        rng = self._rng
        clipped, coarse, uneven, inverted = rng.random(4) < (0.12, 0.08, 0.35, 0.5)
        if clipped:
            rails = log_uniform(rng, 0.22, 1.6) * np.exp(rng.normal(0, 0.2, 2))
            wave = wave.clip(*(np.median(wave) + _SIGNS * rails))
        if coarse:
            wave = np.round(wave * log_uniform(rng, 10, 80))
        inputs = network_input(split_off_baseline(wave.astype(np.float32)[np.newaxis])[0][0])
        if uneven:  # as if the neighbouring seconds, which set the scale, were larger or smaller
            first, last = np.exp(rng.normal(0, 0.55) + rng.normal(0, 0.3, 2))
            gain = np.linspace(first, last, len(inputs), dtype=np.float32)[:, np.newaxis]
            inputs = gain * inputs / (1 + (gain - 1) * np.abs(inputs))
        return -inputs if inverted else inputs
