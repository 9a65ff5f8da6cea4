"""Draw noise to mix into examples. It is found by a witness, recorded by the authors of nstdb, or synthetic."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import signal as dsp

from holterqc.array_types import Doubles
from holterqc_model_building.datasets import noise_record
from holterqc_model_building.examples.waves import (
    LENGTH,
    RATE,
    TIME,
    Random,
    choose,
    in_bands,
    log_uniform,
    stretch,
    to_rate,
    window,
)
from holterqc_model_building.examples.witness import Artefact, Witnessed, WitnessedPool

_HERTZ = np.fft.rfftfreq(LENGTH, 1 / RATE)
# The noise stress records take their noise from minutes 5-7, 9-11 and so on. Training has only the other minutes.
TRAINING_MINUTES = ((0, 5), *((start, start + 2) for start in range(7, 28, 4)))
TEST_MINUTES = tuple((start, start + 2) for start in range(5, 28, 4))

STRONGEST_PERIODIC = 0.7
"""Periodic noise has at most this root mean square, in spans of the QRS.

More would bury the ECG, and teach that ventricular flutter is noise.
"""
_STEADY = 0.07
"""Artefact that is mostly under this many spans of the QRS would be scaled up until the heart's remains show."""
_LARGEST_SWING = 20
"""Artefact is held within this many spans of the QRS, since a lead that never showed a QRS gives no true scale."""


def _kind(found: Witnessed) -> str:
    sharp, whole = in_bands(found.artefact.wave.astype(np.float64), (12, 100), (1, 100))
    if found.artefact.vanished_s or np.median(whole.reshape(10, -1).std(axis=1)) < _STEADY:
        return "loss" if found.artefact.vanished_s > 1 else "burst"
    share = sharp.std() / whole.std()
    return "ma" if share > 0.65 else "em" if share < 0.5 else "burst"


class NoiseLibrary:
    def __init__(
        self, data: Path, witnessed: Sequence[Witnessed] = (), minutes: tuple[tuple[int, int], ...] = TRAINING_MINUTES
    ) -> None:
        kinds = [(_kind(each), each) for each in witnessed if each.is_pure]
        self._found = {
            name: WitnessedPool(each for kind, each in kinds if kind == name) for name in ("ma", "em", "loss")
        }
        self._found["any"] = WitnessedPool(each for kind, each in kinds if kind != "loss")
        self._stretches = {}
        for name in ("bw", "em", "ma"):
            record = noise_record(data, name)
            channels = to_rate(record.signal, record.fs)
            self._stretches[name] = [channels[:, a * 60 * RATE : b * 60 * RATE] for a, b in minutes]

    def piece_of(self, rng: Random, name: str) -> Doubles:
        channels = self._stretches[name][max(int(rng.integers(-1, len(self._stretches[name]))), 0)]
        length = round(LENGTH * log_uniform(rng, 0.7, 1.6)) if rng.random() < 0.5 else LENGTH
        start = rng.integers(channels.shape[1] - length)
        weights = np.eye(2)[rng.integers(2)] if rng.random() < 0.6 else rng.normal(size=2)
        x = stretch(weights @ channels[:, start : start + length])
        return np.asarray((x - x.mean())[:: rng.choice([1, -1])] * rng.choice([1, -1]))

    def witnessed(self, rng: Random, name: str) -> Doubles:
        """Return artefact of the kind that this nstdb record holds, or the record's own if no witness found any."""
        if not self._found[name]:
            return self.piece_of(rng, name)
        x = self._found[name].draw(rng).artefact.wave
        length, start = round(LENGTH * log_uniform(rng, 0.7, 1.4)), rng.integers(2 * LENGTH)
        return np.asarray(
            stretch(np.pad(x - x.mean(), (0, 3 * LENGTH), "reflect")[start : start + length]) * rng.choice([1, -1])
        )

    def artefact(self, rng: Random) -> Artefact:
        """Return real artefact at about its true size, under which the heart goes on showing."""
        if not self._found["any"]:
            wave = self.piece_of(rng, "em")
            return Artefact(np.asarray(0.4 * wave / wave.std(), np.float32), np.ones(LENGTH, np.float32))
        return _varied(rng, self._found["any"].draw(rng).artefact)

    def loss(self, rng: Random) -> Artefact:
        """Return seconds in which the heart's signal is lost: real ones, or those of a simulated amplifier."""
        if self._found["loss"] and rng.random() < 0.5:
            return _varied(rng, self._found["loss"].draw(rng).artefact)
        # An offset drives the amplifier to its rails, where it has no gain, and drains away.
        drive = np.zeros(LENGTH)
        for start in np.append(
            rng.integers(LENGTH // 3), rng.integers(LENGTH, size=round(log_uniform(rng, 1, 12)) - 1)
        ):
            after, lasting = TIME[: LENGTH - start], log_uniform(rng, 0.5, 6)
            rise = -np.expm1(-after / log_uniform(rng, 0.004, 0.4))
            drive[start:] += rng.choice([-1, 1]) * log_uniform(rng, 3, 25) * rise * np.exp(-after / lasting)
        rough = self.poor_contact(rng)
        drive += rough / (rough.std() + 1e-9) * log_uniform(rng, 0.01, 3) * (drive != 0)
        output = np.tanh(drive)
        wave = log_uniform(rng, 1, 8) * output + log_uniform(rng, 0.001, 0.02) * rng.normal(size=LENGTH)
        return Artefact(wave.astype(np.float32), (1 - output**2).astype(np.float32))

    def open_lead(self, rng: Random) -> Doubles:
        """Return what an input picks up without a patient: hiss, hum and drift, with a standard deviation of 1."""
        hiss, drift = _coloured(rng, 0.3, log_uniform(rng, 20, 200), rng.uniform(0, 0.5)), self.wander(rng)
        hum = _sine(rng, rng.choice([50, 60]) + rng.normal(0, 0.1)) * _swell(rng) ** 0.3 * (rng.random() < 0.5)
        x = hiss / hiss.std() + log_uniform(rng, 0.05, 5) * drift / drift.std() + log_uniform(rng, 1, 30) * hum
        return np.asarray(x / x.std())

    def calibration(self, rng: Random) -> Doubles:
        """Return square pulses of height 1, as a recorder's filters and an uneven tape leave them."""
        pace = log_uniform(rng, 0.3, 2.6) * (1 + log_uniform(rng, 1e-4, 0.01) * stretch(rng.normal(size=12)))
        square = dsp.square(2 * np.pi * (np.cumsum(pace) / RATE + rng.random()), rng.uniform(0.1, 0.9)) / 2
        leak = np.exp(-2 * np.pi * log_uniform(rng, 0.01, 1) / RATE)
        x = in_bands(dsp.lfilter([1, -1], [1, -leak], square), (0.001, log_uniform(rng, 20, 120)))[0]
        return np.asarray(x * rng.choice([-1, 1]) + log_uniform(rng, 0.0005, 0.03) * rng.normal(size=LENGTH))

    def recorded(self, rng: Random) -> Doubles:
        name = str(rng.choice(["em", "ma"]))
        return self.piece_of(rng, name) if rng.random() < 0.6 else self.witnessed(rng, name)

    def wander(self, rng: Random) -> Doubles:
        if rng.random() < 0.6:
            return self.piece_of(rng, "bw")
        return sum((rng.random() * _sine(rng, log_uniform(rng, 0.05, 0.6)) for _ in range(2)), np.zeros(LENGTH))

    def muscle(self, rng: Random) -> Doubles:
        choice = rng.random()
        if choice < 0.75:
            return self.piece_of(rng, "ma") if choice < 0.45 else self.witnessed(rng, "ma")
        if choice < 0.79:
            return _stimulator(rng)
        return _coloured(rng, log_uniform(rng, 3, 30), log_uniform(rng, 30, 120), rng.uniform(0, 0.5)) * _swell(rng)

    def motion(self, rng: Random) -> Doubles:
        return getattr(self, choose(rng, {"poor_contact": 74, "footsteps": 16, "periodic": 10}))(rng)  # type: ignore[no-any-return]

    def footsteps(self, rng: Random) -> Doubles:
        return _footsteps(rng)

    def periodic(self, rng: Random) -> Doubles:
        """Draw noise that passes for VT: a steady swing or tap from running, tremor or brushing teeth."""
        hertz = log_uniform(rng, 1.3, 3.3) if rng.random() < 0.65 else rng.uniform(3.3, 9)
        turns = (
            np.cumsum(hertz * (1 + log_uniform(rng, 0.003, 0.08) * stretch(rng.normal(size=25)))) / RATE + rng.random()
        )
        if rng.random() < 0.3:
            x = np.exp(-0.5 * ((turns % 1 - 0.5) / hertz / log_uniform(rng, 0.015, 0.07)) ** 2)
            x = x * rng.normal(1, rng.uniform(0.03, 0.3), int(turns[-1]) + 1)[turns.astype(int)]
        else:
            sizes = (
                rng.uniform(0, 0.3) * (rng.random() < 0.4),
                1,
                *(rng.random(3) * log_uniform(rng, 0.05, 0.8) / (1, 2, 3)),
            )
            waves = (
                size * np.sin(2 * np.pi * (k * turns + rng.random()))
                for k, size in zip((0.5, 1, 2, 3, 4), sizes, strict=True)
            )
            x = sum(waves, np.zeros(LENGTH)) * _swell(rng) ** rng.uniform(0, 0.5)
        rough = self.poor_contact(rng) if rng.random() < 0.5 else self.muscle(rng)
        return np.asarray(x / x.std() + log_uniform(rng, 0.01, 0.5) * rough / (rough.std() + 1e-9))

    def poor_contact(self, rng: Random) -> Doubles:
        choice = rng.random()
        if choice < 0.87:
            return self.piece_of(rng, "em") if choice < 0.5 else self.witnessed(rng, "em")
        return _pops(rng) if choice < 0.95 else _glitches(rng)

    def without_ecg(self, rng: Random) -> Doubles:
        """Return noise alone, as a recorder picks it up off the body."""
        white = rng.normal(size=LENGTH)
        match rng.integers(15):
            case 0 | 1:
                x = _coloured(rng, log_uniform(rng, 0.05, 3), log_uniform(rng, 20, 200), rng.uniform(0, 1.3))
            case 2:
                x = np.cumsum(white) if rng.random() < 0.5 else np.round(white * log_uniform(rng, 0.25, 3))
            case 3:
                x = self.artefact(rng).wave.astype(np.float64)
            case 4:
                x = np.clip(log_uniform(rng, 1, 30) * (self.wander(rng) + 0.03 * rng.random() * white), -1, 1)
            case 5:
                x = _sine(rng, log_uniform(rng, 0.05, 1.2) if rng.random() < 0.5 else rng.uniform(14, 62))
            case 6:
                x = self.wander(rng)
            case 7 | 8:
                x = self.muscle(rng)
            case 9 | 10:  # a dangling cable: as slow as fibrillation, but broader in band and far less steady
                x = _coloured(rng, rng.uniform(0.5, 3), rng.uniform(7, 16), rng.uniform(0, 0.6)) * _swell(rng) ** 2
            case 11:  # or swinging, in fits
                x = _coloured(rng, rng.uniform(0.2, 1), rng.uniform(1.5, 6), rng.uniform(0, 0.6)) * _swell(rng) ** 2
            case _:
                x = self.poor_contact(rng)  # footsteps alone would look too much like ventricular flutter
        x = x / (x.std() + 1e-9)
        if rng.random() < 0.25:
            x = x * (window(rng, rng.uniform(1, 8)) + log_uniform(rng, 0.003, 0.5))
        return np.asarray(x + log_uniform(rng, 0.0005, 0.05) * rng.normal(size=LENGTH))


def _sine(rng: Random, hertz: float) -> Doubles:
    return np.sin(2 * np.pi * (hertz * TIME + rng.random()))


def _coloured(rng: Random, low: float, high: float, slope: float) -> Doubles:
    gain = _HERTZ**2 / (_HERTZ**2 + low**2) / (1 + (_HERTZ / high) ** 4) / (_HERTZ + low) ** slope
    return np.fft.irfft(np.fft.rfft(rng.normal(size=LENGTH)) * gain)


def _swell(rng: Random) -> Doubles:
    return np.exp(rng.uniform(0, 0.9) * stretch(rng.normal(size=rng.integers(5, 40))))


def _varied(rng: Random, artefact: Artefact) -> Artefact:
    """Return an artefact at another speed, size and polarity."""
    length = round(LENGTH * log_uniform(rng, 0.7, 1))
    start, gain = rng.integers(LENGTH - length + 1), log_uniform(rng, 0.6, 1.6) * rng.choice([-1, 1])
    wave, shown = (stretch(part[start : start + length]).astype(np.float32) for part in artefact)
    return Artefact(wave * np.float32(gain * min(_LARGEST_SWING / (np.ptp(wave) + 1e-9), 1)), shown)


def _pops(rng: Random) -> Doubles:
    """Draw a dry electrode that makes and breaks contact. No set with a witness has dry electrodes."""
    x = np.zeros(LENGTH)
    for start in rng.integers(LENGTH, size=round(log_uniform(rng, 2, 50))):
        after = TIME[: LENGTH - start]
        shape = np.exp(-after / log_uniform(rng, 0.01, 0.8)) * -np.expm1(-after / log_uniform(rng, 0.002, 0.08))
        x[start:] += rng.normal() * log_uniform(rng, 0.3, 3) * shape
    return x


def _glitches(rng: Random) -> Doubles:
    """Draw samples that a faulty link has thrown far off, in clusters."""
    hit = rng.random(LENGTH) < log_uniform(rng, 0.004, 0.03) * _swell(rng) ** 2
    return np.convolve(hit * rng.normal(1, rng.random(), LENGTH), np.ones(rng.integers(1, 4)), "same")


def _stimulator(rng: Random) -> Doubles:
    """Draw the steady pulses of a nerve or muscle stimulator, faster than any heart."""
    hertz = log_uniform(rng, 6, 45)
    distance = ((hertz * TIME + rng.random()) % 1 - 0.5) / hertz / log_uniform(rng, 0.003, 0.012)
    return np.asarray(np.exp(-0.5 * np.minimum(distance**2, 40)) * (distance if rng.random() < 0.6 else 1))


def _footsteps(rng: Random) -> Doubles:
    phase = np.cumsum(rng.uniform(0.8, 3) * (1 + 0.12 * stretch(rng.normal(size=20)))) / RATE
    steps = sum(rng.random() / k * _swell(rng) * np.sin(2 * np.pi * (k * phase + rng.random())) for k in range(1, 7))
    rough = _coloured(rng, rng.uniform(1, 5), 25, 0.6)
    return np.asarray(steps + rng.uniform(0.15, 0.5) * rough / rough.std())
