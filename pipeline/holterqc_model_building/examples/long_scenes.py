"""Make scenes of a minute in which a heart stops or races, or only seems to, under real and generated noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.variables import SEGMENT_S
from holterqc_model_building.examples.ecg_library import Places
from holterqc_model_building.examples.hearts import Heart
from holterqc_model_building.examples.long_rhythms import SAMPLES, SECONDS, TIME, Patient, clean_ventricular_beats
from holterqc_model_building.examples.mixing import bandwidth
from holterqc_model_building.examples.noises import STRONGEST_PERIODIC, NoiseLibrary
from holterqc_model_building.examples.rhythms import ventricular_flutter
from holterqc_model_building.examples.waves import LENGTH, RATE, Random, choose, in_bands, joined, log_uniform, stretch

_RHYTHMS, _RUNS = {"real": 41, "stitched": 17, "blocked": 15, "fluttering": 9}, {"racing": 22, "arresting": 7}
_EVENTS = {"pause": 42, "shrinking": 15, "new shape": 12, "contact lost": 17, "one lead lost": 3, "none": 14}
_NOISES_OVER_A_RUN = {"quiet": 52, "jerks": 22, "struggle": 6, "tense muscles": 17, "artefact": 3}
_NOISES = {"quiet": 30, "jerks": 28, "struggle": 11, "tense muscles": 15, "artefact": 10, "sustained": 6}
_LOSSES = {"amplifier": 48, "fading": 15, "open lead": 22, "calibration": 11, "constant": 14, "gap": 7}
# For hearts that go on through the worst.
_GOING_ON = {"real": 68, "exercising": 24, "stitched": 8}
_WORST_NOISES = {"sustained": 40, "artefact": 30, "footsteps": 30}
_WITHOUT_HEART = 0.14
_SLOWEST = 1.35
_KEPT_NOISES = 150
_RATES = (128, 200, 250)


class LongScene(NamedTuple):
    subject: str
    signal: Doubles
    fs: float
    beat_s: Doubles
    beats_known: Mask
    run: Floats
    """`beats_known` and `run` are per frame, and NaN is unknown."""


def _running(rng: Random) -> Doubles:
    """Draw 10 s in which each foot's landing sets a loose electrode ringing, never twice in the same way."""
    x, hertz, lasting = (
        np.zeros(LENGTH),
        log_uniform(rng, 3, 12) * rng.lognormal(0, 0.25, 2),
        log_uniform(rng, 0.08, 0.3),
    )
    for k, at in enumerate(np.cumsum(rng.normal(1, 0.03, 35)) / rng.uniform(1.6, 3.1) - 0.6):
        after = (TIME[:LENGTH] - at).clip(0)
        ringing = np.sin(2 * np.pi * hertz[k % 2] * rng.lognormal(0, 0.15) * after + rng.normal(0, 0.6))
        x += rng.lognormal(0, 0.4) * ringing * np.exp(-after / lasting) * -np.expm1(-after / 0.02)
    rough = in_bands(rng.normal(size=LENGTH), (2, 25))[0]
    return np.asarray(x / x.std() + rng.uniform(0.15, 0.5) * rough / rough.std())


def _clean_enough(heart: Heart) -> Mask:
    """Flag the frames at which a scene can begin."""
    frames = round(_SLOWEST * SECONDS * FRAME_RATE) + 2
    spoilt = ~heart.beats_known | ~(heart.noisy == 0).any(axis=0) | (heart.run == 1)
    share = ndimage.uniform_filter1d(spoilt * 1.0, frames, origin=-(frames // 2), mode="constant", cval=frames)
    return np.asarray(share < 0.04)


class LongScenes:
    def __init__(
        self, hearts: Sequence[Heart], library: NoiseLibrary, rng: Random, arrests: Sequence[Heart] = ()
    ) -> None:
        self._places, self._library, self._rng = Places(hearts, _clean_enough), library, rng
        self._lenders = [heart for heart in hearts if heart.is_holter and clean_ventricular_beats(heart).size]
        self._arrests = Places(arrests, lambda heart: (heart.run == 1) & (heart.noisy == 0).all(axis=0))

        def kept(kind: str) -> Doubles:
            def piece() -> Doubles:
                x = getattr(library, kind)(rng)
                level = x.std() if kind == "wander" else max(in_bands(x, (0.7, 40)).std(), 0.1 * x.std())
                return np.asarray((x - x.mean()) / (level + 1e-9))

            return np.array([joined(piece, SAMPLES) for _ in range(_KEPT_NOISES)], np.float32)

        self._noises = {kind: kept(kind) for kind in ("muscle", "poor_contact", "wander", "recorded")}

    def draw_noisy(self) -> LongScene:
        """Draw heavy noise without a pause, over a heart that goes on or over none."""
        rng = self._rng
        if rng.random() < _WITHOUT_HEART:
            return self.draw("real", "no heart", choose(rng, _WORST_NOISES | {"off the body": 100}))
        return self.draw(choose(rng, _GOING_ON), "none", choose(rng, _WORST_NOISES))

    def _arrest(self) -> Doubles:
        """Return from 4 s to a scene's length of real VT or VF, or of drawn flutter."""
        if self._rng.random() < 0.3:
            return ventricular_flutter(self._rng, TIME[: round(log_uniform(self._rng, 4, 70) * RATE)])[np.newaxis]
        while True:
            heart, frame = self._arrests.draw(self._rng)
            seconds = min(np.append(heart.run[frame:] == 1, False).argmin() / FRAME_RATE, log_uniform(self._rng, 4, 90))
            if seconds >= 4:
                return heart.signal[:, frame * RATE // FRAME_RATE :][:, : int(seconds * RATE)].astype(np.float64)

    def draw(self, rhythm: str = "", event: str = "", noise: str = "") -> LongScene:
        """Draw a scene. Its rhythm, event and noise are chosen at random unless they are named."""
        rng = self._rng
        rhythm = rhythm or choose(rng, _RHYTHMS if event else _RHYTHMS | _RUNS)
        event = event or ("none" if rhythm in _RUNS else choose(rng, _EVENTS))
        noise = noise or choose(rng, _NOISES_OVER_A_RUN if rhythm in _RUNS else _NOISES)
        heart, frame = self._places.draw(rng)
        length, lender = (
            round(SAMPLES * log_uniform(rng, 0.75, _SLOWEST)),
            self._lenders[rng.integers(len(self._lenders))],
        )
        patient = Patient(rng, heart, frame * RATE // FRAME_RATE, length, lender)
        seconds = log_uniform(rng, 2.6, 22) if rng.random() < 0.92 else rng.uniform(22, 50)
        start = rng.uniform(12, max(SECONDS - 8 - seconds, 25))
        if rhythm == "arresting":
            made = patient.arresting(start, self._arrest())
        else:
            made = getattr(patient, rhythm)(start, seconds if event == "pause" else 0)
        if event == "no heart":
            made = made._replace(signal=0 * made.signal, beat_s=np.empty(0), beats_known=made.beats_known | True)
        signal = made.signal - np.median(made.signal, axis=1, keepdims=True)
        signal = self._changed(signal, event, start, seconds) + made.size * self._noise(
            noise, len(signal), start, seconds
        )
        if event == "shrinking" and rng.random() < 0.4:  # the lead's gain drops, for its noise too
            signal = signal * log_uniform(rng, 0.1, 1) ** self._window(start, start + seconds, 0.2)
        if event == "contact lost":
            signal = self._contact_lost(signal, made.size, start, seconds)
        elif event == "one lead lost" and len(signal) > 1:
            signal[1:] = self._contact_lost(signal[1:], made.size[1:], start, seconds)
        leads = rng.integers(1, 3)
        signal, fs = self._recorded(signal[:leads], made.size[:leads], 0.4 if noise == "footsteps" else 0.08)
        first, stop = 0, SECONDS
        if rng.random() < 0.27:  # a short strip, or a recording that begins or ends at the event
            first = int(rng.integers(int(start) + 2))
            stop = min(first + SEGMENT_S * int((start + rng.uniform(3, 20) - first) / SEGMENT_S + 1), SECONDS)
        frames = slice(first * FRAME_RATE, stop * FRAME_RATE)
        known, run = made.beats_known[frames], made.run[frames]
        return LongScene(heart.subject, signal[:, first * fs : stop * fs], fs, made.beat_s - first, known, run)

    def _window(self, start: float, stop: float, edge: float) -> Doubles:
        return np.asarray((np.minimum(TIME - start, stop - TIME) / edge + 1).clip(0, 1))

    def _changed(self, signal: Doubles, event: str, start: float, seconds: float) -> Doubles:
        """Shrink or reshape the beats for a while, as when the patient turns over and the heart goes on."""
        rng = self._rng
        if event not in ("shrinking", "new shape"):
            return signal
        share = self._window(start, start + (seconds if rng.random() < 0.7 else SECONDS), log_uniform(rng, 0.2, 4))
        changed = signal * log_uniform(rng, 0.11, 0.6) * np.exp(rng.normal(0, 0.2, (len(signal), 1)))
        if event == "new shape":
            turned = rng.normal(0, 0.5, (len(signal), len(signal))) @ signal
            # A lead at right angles to the QRS shows only its sharpest parts. Small blunt beats would be P waves.
            is_sharp = rng.random() < 0.5
            band = (log_uniform(rng, 5, 25), 120) if is_sharp else (0.01, log_uniform(rng, 10, 60))
            changed = np.array([in_bands(x, band)[0] for x in turned])
            changed *= (
                log_uniform(rng, 0.06 if is_sharp else 0.3, 1.2)
                * (signal.std(axis=1) / (changed.std(axis=1) + 1e-9))[:, np.newaxis]
            )
        return np.asarray(signal + share * (changed - signal))

    def _some(self, kind: str, leads: int) -> Doubles:
        rng = self._rng
        rows = self._noises[kind][rng.integers(_KEPT_NOISES, size=leads)]
        return np.asarray(
            np.roll(rows, rng.integers(SAMPLES), 1) * rng.choice([-1, 1]) * rng.lognormal(0, 0.3, (leads, 1))
        )

    def _noise(self, kind: str, leads: int, start: float, seconds: float) -> Doubles:
        """Draw noise, in spans of the QRS. It is the same with a pause as without, and so says nothing by itself."""
        rng, gate = self._rng, np.zeros(SAMPLES)
        total = self._some("muscle", leads) * log_uniform(rng, 0.002, 0.03)
        total += self._some("wander", leads) * log_uniform(rng, 0.01, 0.3)
        if kind == "tense muscles":
            share = self._window(start - rng.uniform(0, 30), start + seconds + rng.uniform(0, 30), 1)
            return np.asarray(total + share * self._some("muscle", leads) * log_uniform(rng, 0.04, 0.16))
        if kind == "sustained":
            return np.asarray(total + self._some("recorded", leads) * log_uniform(rng, 0.1, 0.6))
        if kind == "off the body":
            return np.array([joined(lambda: self._library.without_ecg(rng), SAMPLES) for _ in range(leads)])
        if kind in ("artefact", "footsteps"):
            share = self._window(start - rng.uniform(0, 30), start + rng.uniform(0, 50), log_uniform(rng, 0.1, 2))
            return np.asarray(total + share * np.array([self._lasting(kind) for _ in range(leads)]))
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

    def _lasting(self, kind: str) -> Doubles:
        """Return real artefact at its own size, or one step after another, for a whole scene."""
        rng, library = self._rng, self._library
        if kind == "artefact":
            return joined(lambda: library.artefact(rng).wave.astype(np.float64), SAMPLES)
        kind = choose(rng, {"periodic": 35, "footsteps": 30, "running": 35})
        steps = _running(rng) if kind == "running" else getattr(library, kind)(rng)
        strongest = STRONGEST_PERIODIC if kind == "periodic" else 3
        steps = (steps - steps.mean()) / steps.std()
        return np.asarray(joined(lambda: steps, SAMPLES) * log_uniform(rng, 0.1, strongest))

    def _contact_lost(self, signal: Doubles, size: Doubles, start: float, seconds: float) -> Doubles:
        rng, kind = self._rng, choose(self._rng, _LOSSES)
        stop = start + (seconds if rng.random() < 0.7 else SECONDS)
        if rng.random() < 0.2:  # the electrodes go on only after the recording has begun
            start, stop = 0, rng.uniform(2, 25)
        share = self._window(start, stop, rng.uniform(3, 9) if kind == "fading" else 0.02)
        left = size * self._some("muscle", len(size)) * log_uniform(rng, 0.001, 0.05)
        left += size * self._some("wander", len(size)) * log_uniform(rng, 0.005, 1)
        if kind == "amplifier":
            losses = [self._library.loss(rng) for _ in range(SAMPLES // LENGTH)]
            wave, shown = (np.roll(np.concatenate(part), round(start * RATE)) for part in zip(*losses, strict=True))
            left = shown * signal + size * wave
            share = self._window(start, stop, 0.02) + (stop < TIME) * np.exp(
                (stop - TIME).clip(max=0) / log_uniform(rng, 0.05, 2)
            )
            share = share.clip(max=1)
        elif kind == "open lead":  # an open input picks up hum, or drifts off
            left = size * joined(lambda: self._library.open_lead(rng), SAMPLES) * log_uniform(rng, 0.05, 3)
        elif kind == "calibration":
            pulses = self._library.calibration(rng)
            left = size * np.resize(pulses, SAMPLES) * log_uniform(rng, 0.4, 3)
        elif kind == "constant":
            left = size * rng.normal(0, 0.3) * (rng.random() < 0.5) + 0 * TIME
        lost = signal + share * (left - signal)
        return np.asarray(np.where(share == 1, np.nan, signal) if kind == "gap" else lost)

    def _recorded(self, signal: Doubles, size: Doubles, clipped_share: float) -> tuple[Doubles, int]:
        rng, fs = self._rng, int(self._rng.choice(_RATES))
        unchanged = np.isnan(signal) | (np.diff(signal, append=1) == 0)
        filtered = np.array([bandwidth(rng, x) for x in np.nan_to_num(signal)])
        if coarse := rng.random() < 0.2:  # few bits leave no room for wander, so such a recorder filters it out
            filtered = np.array([in_bands(x, (log_uniform(rng, 0.2, 1), 100))[0] for x in filtered])
        recorded = np.array([stretch(x, SECONDS * fs) for x in np.where(unchanged, signal, filtered)])
        if rng.random() < clipped_share:
            recorded = recorded.clip(*(size * rng.uniform(0.4, 2) * sign for sign in (-1, 1)))
        step = size / log_uniform(rng, *((8, 35) if coarse else (60, 1000)))
        return np.round(recorded / step) * step, fs
