"""Scenes of a minute in which a heart stops, or only seems to, under the noise of a faint or of everyday life."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from holterqc.array_types import Doubles, Mask
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.variables import SEGMENT_S
from holterqc_model_building.examples.ecg_library import Places
from holterqc_model_building.examples.hearts import Heart
from holterqc_model_building.examples.long_rhythms import SAMPLES, SECONDS, TIME, Patient, Rhythm
from holterqc_model_building.examples.mixing import bandwidth
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.waves import RATE, Random, choose, in_bands, joined, log_uniform, stretch

RHYTHMS = {"real": 58, "stitched": 22, "blocked": 20}
EVENTS = {"pause": 44, "shrinking": 16, "new shape": 8, "contact lost": 12, "one lead lost": 4, "none": 16}
NOISES = {"quiet": 26, "jerks": 32, "struggle": 12, "tense muscles": 16, "heavy": 14, "sustained": 8}
_LOSSES = {"fading": 35, "pop": 20, "rail": 15, "constant": 15, "gap": 15}
_SLOWEST = 1.35
_KEPT_NOISES = 150
_RATES = (128, 200, 250)


class LongScene(NamedTuple):
    subject: str
    signal: Doubles
    fs: float
    beat_s: Doubles
    beats_known: Mask
    """Per frame."""


def _clean_enough(heart: Heart) -> Mask:
    """Per frame: a scene can begin here."""
    frames = round(_SLOWEST * SECONDS * FRAME_RATE) + 2
    spoilt = ~heart.beats_known | ~(heart.noisy == 0).any(axis=0) | (heart.run == 1)
    share = ndimage.uniform_filter1d(spoilt * 1.0, frames, origin=-(frames // 2), mode="constant", cval=frames)
    return np.asarray(share < 0.04)


class LongScenes:
    def __init__(self, hearts: Sequence[Heart], library: NoiseLibrary, rng: Random) -> None:
        self._places, self._rng = Places(hearts, _clean_enough), rng

        def kept(kind: str) -> Doubles:
            def piece() -> Doubles:
                x = getattr(library, kind)(rng)
                level = x.std() if kind == "wander" else max(in_bands(x, (0.7, 40)).std(), 0.1 * x.std())
                return np.asarray((x - x.mean()) / (level + 1e-9))

            return np.array([joined(piece, SAMPLES) for _ in range(_KEPT_NOISES)], np.float32)

        self._noises = {kind: kept(kind) for kind in ("muscle", "poor_contact", "motion", "wander", "recorded")}

    def draw(self, rhythm: str = "", event: str = "", noise: str = "") -> LongScene:
        """What is not named is chosen at random."""
        rng = self._rng
        rhythm, event, noise = (
            rhythm or choose(rng, RHYTHMS),
            event or choose(rng, EVENTS),
            noise or choose(rng, NOISES),
        )
        heart, frame = self._places.draw(rng)
        patient = Patient(rng, heart, frame * RATE // FRAME_RATE, round(SAMPLES * log_uniform(rng, 0.75, _SLOWEST)))
        seconds = log_uniform(rng, 2.6, 22) if rng.random() < 0.92 else rng.uniform(22, 50)
        start = rng.uniform(12, max(SECONDS - 8 - seconds, 25))
        made: Rhythm = getattr(patient, rhythm)(start, seconds if event == "pause" else 0)
        signal = made.signal - np.median(made.signal, axis=1, keepdims=True)
        signal = self._changed(signal, event, start, seconds) + made.size * self._noise(
            noise, len(signal), start, seconds
        )
        if event == "contact lost":
            signal = self._contact_lost(signal, made.size, start, seconds)
        elif event == "one lead lost" and len(signal) > 1:
            signal[1:] = self._contact_lost(signal[1:], made.size[1:], start, seconds)
        leads = rng.integers(1, 3)
        signal, fs = self._recorded(signal[:leads], made.size[:leads])
        first, stop = 0, SECONDS
        if rng.random() < 0.2:  # a short strip, or a recording that begins or ends at the event
            first = int(rng.integers(int(start) + 2))
            stop = min(first + SEGMENT_S * int((start + rng.uniform(3, 20) - first) / SEGMENT_S + 1), SECONDS)
        known = made.beats_known[first * FRAME_RATE : stop * FRAME_RATE]
        return LongScene(heart.subject, signal[:, first * fs : stop * fs], fs, made.beat_s - first, known)

    def _window(self, start: float, stop: float, edge: float) -> Doubles:
        return np.asarray((np.minimum(TIME - start, stop - TIME) / edge + 1).clip(0, 1))

    def _changed(self, signal: Doubles, event: str, start: float, seconds: float) -> Doubles:
        """The heart goes on, but the patient turns over."""
        rng = self._rng
        if event not in ("shrinking", "new shape"):
            return signal
        share = self._window(start, start + (seconds if rng.random() < 0.7 else SECONDS), log_uniform(rng, 0.2, 4))
        changed = signal * log_uniform(rng, 0.11, 0.6) * np.exp(rng.normal(0, 0.2, (len(signal), 1)))
        if event == "new shape":
            turned = rng.normal(0, 0.5, (len(signal), len(signal))) @ signal
            changed = np.array([in_bands(x, (0.01, log_uniform(rng, 9, 60)))[0] for x in turned])
            changed *= log_uniform(rng, 0.25, 1.2) * (signal.std(axis=1) / (changed.std(axis=1) + 1e-9))[:, np.newaxis]
        return np.asarray(signal + share * (changed - signal))

    def _some(self, kind: str, leads: int) -> Doubles:
        rng = self._rng
        rows = self._noises[kind][rng.integers(_KEPT_NOISES, size=leads)]
        return np.asarray(
            np.roll(rows, rng.integers(SAMPLES), 1) * rng.choice([-1, 1]) * rng.lognormal(0, 0.3, (leads, 1))
        )

    def _noise(self, kind: str, leads: int, start: float, seconds: float) -> Doubles:
        """In spans of the QRS. It is the same with a pause as without, and so says nothing by itself."""
        rng, gate = self._rng, np.zeros(SAMPLES)
        total = self._some("muscle", leads) * log_uniform(rng, 0.002, 0.03)
        total += self._some("wander", leads) * log_uniform(rng, 0.01, 0.3)
        if kind == "tense muscles":
            share = self._window(start - rng.uniform(0, 30), start + seconds + rng.uniform(0, 30), 1)
            return np.asarray(total + share * self._some("muscle", leads) * log_uniform(rng, 0.04, 0.16))
        if kind == "sustained":
            return np.asarray(total + self._some("recorded", leads) * log_uniform(rng, 0.1, 0.6))
        if kind == "heavy":
            share = self._window(start - rng.uniform(0, 30), start + rng.uniform(0, 40), 0.5)
            return np.asarray(total + share * self._some("motion", leads) * log_uniform(rng, 0.12, 0.7))
        if kind == "jerks":
            for at in start + seconds * rng.uniform(-0.1, 1.1, rng.integers(1, 3 + int(seconds) // 4)):
                length = min(log_uniform(rng, 0.3, 3.5), seconds / 3)
                gate = np.maximum(gate, self._window(at - length / 2, at + length / 2, 0.25) * rng.uniform(0.6, 1.3))
        if kind == "struggle" or (kind == "jerks" and rng.random() < 0.2):
            ends = start + rng.uniform(-1, 1.5) if rng.random() < 0.7 else start + seconds + rng.uniform(3, 20)
            gate = np.maximum(
                gate,
                self._window(max(ends - rng.uniform(3, 20), (ends > start + 2) * (start + seconds - 1)), ends, 0.3),
            )
        burst = self._some("muscle", leads) * log_uniform(rng, 0.05, 0.35)
        return np.asarray(total + gate * (burst + self._some("poor_contact", leads) * log_uniform(rng, 0.08, 0.8)))

    def _contact_lost(self, signal: Doubles, size: Doubles, start: float, seconds: float) -> Doubles:
        rng, kind = self._rng, choose(self._rng, _LOSSES)
        stop = start + (seconds if rng.random() < 0.7 else SECONDS)
        if rng.random() < 0.2:  # the electrodes go on only after the recording has begun
            start, stop = 0, rng.uniform(2, 25)
        share = self._window(start, stop, rng.uniform(3, 9) if kind == "fading" else 0.02)
        after = (TIME - start).clip(0)
        left = size * self._some("muscle", len(size)) * log_uniform(rng, 0.001, 0.05)
        left += size * self._some("wander", len(size)) * log_uniform(rng, 0.005, 1)
        if kind == "pop":  # the amplifier is thrown far off, and drifts back
            left += size * log_uniform(rng, 2, 15) * rng.choice([-1, 1]) * np.exp(-after / log_uniform(rng, 0.2, 3))
        elif kind == "rail":
            left = size * (rng.choice([-1, 1]) * rng.uniform(1.5, 6) + rng.normal(size=SAMPLES) * 0.004)
        elif kind == "constant":
            left = size * rng.normal(0, 0.3) + 0 * TIME
        lost = signal + share * (left - signal)
        return np.asarray(np.where(share == 1, np.nan, signal) if kind == "gap" else lost)

    def _recorded(self, signal: Doubles, size: Doubles) -> tuple[Doubles, int]:
        rng, fs = self._rng, int(self._rng.choice(_RATES))
        unchanged = np.isnan(signal) | (np.diff(signal, append=1) == 0)
        filtered = np.array([bandwidth(rng, x) for x in np.nan_to_num(signal)])
        if coarse := rng.random() < 0.2:  # few bits leave no room for wander, so such a recorder filters it out
            filtered = np.array([in_bands(x, (log_uniform(rng, 0.2, 1), 100))[0] for x in filtered])
        recorded = np.array([stretch(x, SECONDS * fs) for x in np.where(unchanged, signal, filtered)])
        if rng.random() < 0.08:
            recorded = recorded.clip(*(size * rng.uniform(0.4, 2) * sign for sign in (-1, 1)))
        step = size / log_uniform(rng, *((8, 35) if coarse else (60, 1000)))
        return np.round(recorded / step) * step, fs
