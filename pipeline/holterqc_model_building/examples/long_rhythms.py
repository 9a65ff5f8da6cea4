"""A minute of one patient's rhythm on two leads, real or stitched from their own beats, with or without a pause."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles, Mask
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc_model_building.examples import rhythms
from holterqc_model_building.examples.hearts import Heart
from holterqc_model_building.examples.rhythms import CYCLE_TIME, Beat
from holterqc_model_building.examples.waves import RATE, Random, choose, joined, log_uniform, stretch

SECONDS = 70
SAMPLES = SECONDS * RATE
TIME = np.arange(SAMPLES) / RATE
FRAME_TIME = (np.arange(SECONDS * FRAME_RATE) + 0.5) / FRAME_RATE

_ATRIA = {"still": 40, "own P waves": 30, "drawn P waves": 12, "fibrillation or flutter": 14, "pacing spikes": 4}
_STITCHED = {"slowing": 30, "fibrillation": 20, "large ectopic beats": 30, "run": 20}
_QRS = np.abs(CYCLE_TIME) < 0.09


class Rhythm(NamedTuple):
    signal: Doubles
    """(lead, sample)"""
    size: Doubles
    """(lead, 1): the span of the QRS."""
    beat_s: Doubles
    beats_known: Mask
    """Per frame."""


class Patient:
    """A clean stretch of a record, at a random speed."""

    def __init__(self, rng: Random, heart: Heart, start: int, length: int) -> None:
        self._rng, leads = rng, rng.permutation(len(heart.signal))[:2]
        beats = heart.beats[(heart.beats >= start) & (heart.beats < start + length)]
        self._beat_s: Doubles = np.asarray((beats - start) * (SECONDS / length))
        self._signal = np.array([stretch(heart.signal[lead, start : start + length], SAMPLES) for lead in leads])
        self._known = heart.beats_known[((start + FRAME_TIME * length / SECONDS) * FRAME_RATE / RATE).astype(int)]

        def cycles(at: Doubles) -> Doubles:
            return np.array([[rhythms.cut_cycle(heart.signal[lead], int(each)) for lead in leads] for each in at])

        inner = beats[(beats > RATE) & (beats < heart.signal.shape[1] - RATE)]
        self._usual = np.median(cycles(rng.choice(inner, 9)), axis=0)
        ectopic = heart.cycles(int(leads[0]), ventricular=True)
        self._ectopic = cycles(rng.choice(ectopic, 1))[0] if ectopic.size else None
        self._size = np.ptp(self._usual[:, _QRS], axis=1, keepdims=True) + 1e-6

    def real(self, start_s: float, pause_s: float) -> Rhythm:
        """With `pause_s` of baseline put in before the next beat's P wave."""
        rng, signal, beat_s, known = self._rng, self._signal, self._beat_s, self._known
        if not pause_s:
            return Rhythm(signal, self._size, beat_s, known)
        following = int(np.searchsorted(beat_s, start_s).clip(1, beat_s.size - 1))
        interval = beat_s[following] - beat_s[following - 1]
        cut_s = beat_s[following] - min(rng.uniform(0.22, 0.3), 0.35 * interval)
        cut, count = round(cut_s * RATE), round(pause_s * RATE)
        inside = np.interp(TIME - cut_s, (0, 0.1, pause_s - 0.1, pause_s), (0, 1, 1, 0))
        level = signal[:, max(cut - 2, 0) : cut + 3].mean(axis=1, keepdims=True)
        signal = np.hstack([signal[:, :cut], level.repeat(count, axis=1), signal[:, cut:]])[:, :SAMPLES]
        moved = np.where(cut_s < FRAME_TIME, np.maximum(FRAME_TIME - pause_s, cut_s), FRAME_TIME)
        known = known[np.minimum(moved * FRAME_RATE, known.size - 1).astype(int)] | (moved == cut_s)
        signal = signal + inside * self._atrial_waves(choose(rng, _ATRIA), interval, self._size)
        return Rhythm(signal, self._size, beat_s + count / RATE * (beat_s > cut_s), known)

    def stitched(self, start_s: float, pause_s: float) -> Rhythm:
        rng, kind = self._rng, choose(self._rng, _STITCHED)
        broad, interval = self._broad_cycle(1.5 if kind == "large ectopic beats" else 0.5), 60 / rng.uniform(38, 110)
        every, run_s, slowing = rng.integers(2, 5), log_uniform(rng, 1.5, 12), rng.uniform(1.2, 2.2)
        in_run, escapes = 60 / rng.uniform(110, 230), rng.integers(4) * (pause_s > 0)
        beats: list[tuple[float, Doubles]] = []
        time = -rng.random()
        while time < SECONDS:
            step, cycle = interval * np.exp(rng.normal(0, 0.25 if kind == "fibrillation" else 0.03)), self._usual
            if kind == "slowing" and abs(time - start_s - pause_s / 2) < pause_s / 2 + 6:
                step *= slowing
                if time > start_s and escapes:
                    cycle, escapes = broad, escapes - 1
            elif kind == "run" and start_s - run_s < time <= start_s:
                step, cycle = in_run, broad
            elif kind == "large ectopic beats":
                place = len(beats) % every
                step, cycle = (
                    step * (0.65 if place == every - 1 else 1.3 if place == 0 else 1),
                    cycle if place else broad,
                )
            beats.append((time, cycle))
            time += max(step, 0.26) + pause_s * (time <= start_s < time + max(step, 0.26))
        signal = self._laid_out(beats, p_wave=kind != "fibrillation")
        if kind == "fibrillation":
            signal += self._atrial_waves("fibrillation or flutter", interval, self._size)
        return Rhythm(signal, self._size, np.array([time for time, _ in beats]), np.ones(FRAME_TIME.size, bool))

    def blocked(self, start_s: float, pause_s: float) -> Rhythm:
        """Complete heart block, from the start or from some moment on."""
        rng = self._rng
        escape = self._broad_cycle(0.6) if rng.random() < 0.75 else self._usual
        size = np.ptp(escape[:, _QRS], axis=1, keepdims=True) + 1e-6
        onset = start_s if rng.random() < 0.3 else -4 * rng.random()
        sinus, slow = 60 / rng.uniform(55, 125), 60 / rng.uniform(21, 52)
        escapes = onset + np.cumsum(slow * rng.normal(1, log_uniform(rng, 0.01, 0.15), SECONDS).clip(0.5))
        escapes = escapes + pause_s * (escapes > start_s)
        beats = [(time, self._usual) for time in np.arange(onset, -1, -sinus)[::-1] if onset > 0]
        beats += [(time, escape) for time in escapes[escapes < SECONDS]]
        atria = choose(rng, {**_ATRIA, "still": 4, "own P waves": 60})
        signal = self._laid_out(beats, p_wave=False) + self._atrial_waves(
            atria, sinus, np.minimum(size, self._size * 2)
        )
        return Rhythm(signal, size, np.array([time for time, _ in beats]), np.ones(FRAME_TIME.size, bool))

    def _laid_out(self, beats: list[tuple[float, Doubles]], p_wave: bool, conducted: bool = True) -> Doubles:
        each = (
            [
                Beat(time, cycle[lead], 0, (p_wave and cycle is self._usual) or not conducted, conducted)
                for time, cycle in beats
            ]
            for lead in range(len(self._size))
        )
        return np.array([rhythms.stitch(self._rng, of_lead, SAMPLES) for of_lead in each])

    def _broad_cycle(self, least: float) -> Doubles:
        rng = self._rng
        if self._ectopic is not None and rng.random() < 0.7:
            return np.asarray(self._ectopic * (log_uniform(rng, 1, 2.5) if least > 1 else 1))
        drawn = np.array([rhythms.drawn_ventricular_cycle(rng) * rng.choice([-1, 1]) for _ in self._size])
        if rng.random() < 0.3:
            drawn = np.array([np.interp(CYCLE_TIME / rng.uniform(1.5, 2.4), CYCLE_TIME, x) for x in self._usual])
        return np.asarray(
            drawn / (np.ptp(drawn, axis=1, keepdims=True) + 1e-9) * self._size * least * log_uniform(rng, 1, 4)
        )

    def _atrial_waves(self, kind: str, interval: float, size: Doubles) -> Doubles:
        """What goes on while the ventricles rest."""
        rng = self._rng
        times = np.cumsum(interval * rng.uniform(0.75, 1.2) * rng.normal(1, 0.02, 4 * SECONDS)) - 1 - rng.random()
        times, angles = times[times < SECONDS], rng.uniform(0.4, 1, size.shape) * rng.choice([-1, 1], size.shape)
        in_pieces: dict[str, Callable[[], Doubles]] = {
            "fibrillation or flutter": lambda: rhythms.atrial_waves(np.random.default_rng(seed)) * level,
            "pacing spikes": lambda: rhythms.pacing_spikes(rng, np.arange(0.5, 10, 1)) * level * 10,
        }
        seed, level = rng.integers(2**31), log_uniform(rng, 0.05, 0.35)
        if kind in in_pieces:
            return np.asarray(joined(in_pieces[kind], SAMPLES) * size * angles)
        if kind == "still":
            return np.zeros((len(size), SAMPLES))
        cycle = self._usual if kind == "own P waves" else rhythms.drawn_p_wave(rng) * angles
        waves = self._laid_out([(time, cycle) for time in times], p_wave=True, conducted=False)
        natural = np.ptp(waves, axis=1, keepdims=True) + 1e-9
        as_it_is = kind == "own P waves" and rng.random() < 0.7
        return np.asarray(waves * (np.minimum(natural, 0.6 * size) if as_it_is else size * level) / natural)
