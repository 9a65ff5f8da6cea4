"""Cut real ECG at a random place, speed and angle between the leads."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES
from holterqc_model_building.datasets import AnnotatedRecord
from holterqc_model_building.examples import rhythms
from holterqc_model_building.examples.ecg import Ecg
from holterqc_model_building.examples.hearts import Heart, alarm_heart, annotated_heart, found_heart, heart_before_alarm
from holterqc_model_building.examples.waves import LENGTH, RATE, Random, choose, log_uniform, qrs_span, stretch
from holterqc_model_building.examples.witness import WitnessedPool, witness
from holterqc_model_building.public_data import PublicData

_CYCLES = {"holter": 13, "ectopy": 25, "resting": 28, "handheld": 10, "monitored": 12, "excerpts": 12}


class Places:
    """Hold the frames to cut around. Records are drawn by the square root of their number, so that none takes over."""

    def __init__(self, hearts: Sequence[Heart], chosen: Callable[[Heart], Mask]) -> None:
        self._places = [(heart, frames) for heart in hearts if (frames := np.flatnonzero(chosen(heart))).size]
        self._odds = np.cumsum(np.sqrt([frames.size for _, frames in self._places]))

    def draw(self, rng: Random) -> tuple[Heart, int]:
        heart, frames = self._places[np.searchsorted(self._odds, rng.random() * self._odds[-1])]
        return heart, int(frames[rng.integers(frames.size)])


def _quiet(heart: Heart) -> Mask:
    return np.asarray((heart.noisy == 0).any(axis=0))


def _around_beats(heart: Heart, chosen: Mask) -> Mask:
    return np.isin(np.arange(heart.run.size), heart.beats[chosen] * FRAME_RATE // RATE)


def _is_early_or_late(heart: Heart) -> Mask:
    intervals = np.diff(heart.beats, prepend=-RATE)
    return np.asarray(np.abs(np.log(intervals.clip(1) / np.roll(intervals, 1).clip(1))) > 0.25)


class EcgLibrary:
    def __init__(self, data: PublicData) -> None:
        self.holter = [annotated_heart(record) for record in data.holter]
        self.arrests = [annotated_heart(record) for record in data.ventricular]
        alarms = [(record, alarm_heart(record)) for record in data.alarms]
        self._true_alarms = [heart for record, heart in alarms if record.true and record.is_ventricular]
        self._false_alarms = [heart for record, heart in alarms if not record.true]
        monitored = [heart for _, heart in alarms]
        ventricular = {heart.subject for heart in self._true_alarms}
        self.before_alarms = [heart_before_alarm(each, each.subject in ventricular) for each in data.before_alarms]
        unmarked = [found_heart(record) for record in [*data.unmarked_holter, *data.fibrillating]]
        resting = [*data.resting, *(record for record in data.twelve_lead if record.label == "acceptable")]
        short = [found_heart(record) for record in resting]
        handheld = [found_heart(record, np.nan if record.label == "O" else 0) for record in data.handheld]
        handheld = [heart for heart in handheld if heart.signal.shape[1] >= LENGTH]
        self.excerpts = [
            annotated_heart(record) if isinstance(record, AnnotatedRecord) else found_heart(record, np.nan)
            for record in data.clean_excerpts
        ]
        self.monitored, self.unmarked, self.handheld = monitored, unmarked, handheld
        refused = [found_heart(record) for record in data.twelve_lead if record.label != "acceptable"]
        monitored = [*monitored, *self.before_alarms]
        self.witnessed = [each for heart in [*self.holter, *monitored, *unmarked, *refused] for each in witness(heart)]
        self._witnessed = WitnessedPool(self.witnessed)
        self.places = {
            "holter": Places(self.holter, lambda heart: (heart.noisy == 0).all(axis=0)),
            "ectopy": Places(self.holter, lambda heart: _around_beats(heart, heart.ventricular == 1)),
            "irregular": Places(self.holter, lambda heart: _around_beats(heart, _is_early_or_late(heart))),
            "holter noise": Places(self.holter, lambda heart: (heart.noisy == 1).any(axis=0)),
            "holter run": Places(self.holter, lambda heart: heart.run == 1),
            "arrest": Places(self.arrests, lambda heart: heart.run == 1),
            "near arrest": Places(self.arrests, lambda heart: heart.run == 0),
            "resting": Places(short, _quiet),
            "poor lead": Places(short, lambda heart: heart.beats_known & np.isnan(heart.noisy).any(axis=0)),
            "handheld": Places(handheld, _quiet),
            "monitored": Places(monitored, _quiet),
            "unmarked": Places(unmarked, _quiet),
            "excerpts": Places(self.excerpts, _quiet),
            "doubtful": Places(
                [*monitored, *unmarked, *handheld], lambda heart: (heart.run == 0) & np.isnan(heart.noisy).any(axis=0)
            ),
        }
        self._ectopic = [(h, k) for h in self.holter for k in range(2) if h.cycles(k, ventricular=True).size >= 3]

    def cut(self, rng: Random, source: str) -> Ecg:
        heart, frame = self.places[source].draw(rng)
        speed = log_uniform(rng, *((0.7, 1.25) if source == "arrest" else (0.8, 1.3)))
        length = min(round(LENGTH * speed), heart.signal.shape[1])
        start = int(
            np.clip(frame * RATE / FRAME_RATE - rng.uniform(0.1, 0.9) * length, 0, heart.signal.shape[1] - length)
        )
        wanted = (
            heart.noisy[:, frame] != 0
            if source in ("holter noise", "doubtful", "poor lead")
            else heart.noisy[:, frame] == 0
        )
        return _cut(rng, heart, int(np.argmax(wanted + rng.random(wanted.size))), start, length)

    def spoilt(self, rng: Random) -> Ecg:
        """Return a real segment with its artefact, and with the beats that a witness gives."""
        found = self._witnessed.draw(rng)
        heart, start, frames = found.heart, found.segment * LENGTH, found.frames
        within = slice(*np.searchsorted(heart.beats, (start - RATE, start + LENGTH + RATE)))
        return Ecg(
            signal=heart.signal[found.lead, start : start + LENGTH].astype(np.float64),
            size=found.size,
            beat_s=(heart.beats[within] - start) / RATE,
            ventricular=heart.ventricular[within],
            beats_known=heart.beats_known[frames],
            run=heart.run[frames],
            noisy=heart.noisy[found.lead, frames],
            mild_noise_known=heart.is_holter,
            artefact=found.artefact if found.is_pure else None,
        )

    def alarm(self, rng: Random, true: bool) -> Ecg:
        """Cut the last seconds before a bedside alarm, which is a true ventricular one or a false one of any kind."""
        hearts = self._true_alarms if true else self._false_alarms
        heart, length = hearts[rng.integers(len(hearts))], round(LENGTH * log_uniform(rng, 0.95, 1.25))
        ecg = _cut(rng, heart, int(rng.integers(len(heart.signal))), heart.signal.shape[1] - length, length)
        if not true:
            return ecg
        # Or the network would learn that runs come at the end.
        shift = rng.integers(2 * RATE)
        signal = np.concatenate([ecg.signal[shift:], ecg.signal[:shift] - ecg.signal[0] + ecg.signal[-1]])
        return replace(ecg, signal=signal, holds_a_run=True)

    def usual_cycles(self, rng: Random) -> tuple[list[Doubles], list[Doubles]]:
        """Return some successive ordinary cycles of one lead, and that lead's ventricular ones if it has any."""
        while True:
            heart, frame = self.places[choose(rng, _CYCLES)].draw(rng)
            lead = int(rng.integers(len(heart.signal)))
            usual, ectopic = (_nearest(heart.cycles(lead, kind), frame) for kind in (False, True))
            if usual.size:
                return tuple(
                    [rhythms.cut_cycle(heart.signal[lead], at) for at in beats] for beats in (usual, ectopic[:2])
                )  # type: ignore[return-value]

    def ventricular_cycle(self, rng: Random) -> Doubles:
        heart, lead = self._ectopic[rng.integers(len(self._ectopic))]
        at, widened = int(rng.choice(heart.cycles(lead, ventricular=True))), rng.uniform(1, 1.3)
        own, other = (rhythms.cut_cycle(heart.signal[k], at, widened) for k in (lead, 1 - lead))
        return own + other * rng.uniform(-1, 1) * (rng.random() < 0.5)


def _nearest(beats: Indices, frame: int) -> Indices:
    return beats[np.argsort(np.abs(beats - frame * RATE // FRAME_RATE))[:6]]


def _cut(rng: Random, heart: Heart, lead: int, start: int, length: int) -> Ecg:
    frames = (start + (np.arange(FRAMES) + 0.5) * length / FRAMES) * FRAME_RATE / RATE
    frames = np.minimum(frames.astype(int), heart.run.size - 1)
    x, other = stretch(heart.signal[lead, start : start + length]), int(rng.integers(len(heart.signal)))
    size = qrs_span(x)
    if other != lead and (heart.noisy[[lead, other]][:, frames] == 0).all():
        second = rng.uniform(-1, 1) * stretch(heart.signal[other, start : start + length])
        if (turned := qrs_span(x + second)) > 0.7 * size and rng.random() < 0.7:
            x, size = x + second, turned
    within = slice(*np.searchsorted(heart.beats, (start - RATE, start + length + RATE)))
    beat_s = np.asarray((heart.beats[within] - start) * (LENGTH / length / RATE), np.float64)
    noisy: Floats = heart.noisy[lead, frames]
    return Ecg(
        x, size, beat_s, heart.ventricular[within], heart.beats_known[frames], heart.run[frames], noisy, heart.is_holter
    )
