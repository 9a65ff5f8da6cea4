"""Make a minute of one patient's rhythm on two leads, real or stitched from beats, with a pause, a run or neither."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc_model_building.examples import rhythms
from holterqc_model_building.examples.hearts import Heart, run_frames
from holterqc_model_building.examples.rhythms import CYCLE_TIME, Beat
from holterqc_model_building.examples.waves import RATE, Random, choose, in_bands, joined, log_uniform, stretch

SECONDS = 70
SAMPLES = SECONDS * RATE
TIME = np.arange(SAMPLES) / RATE
FRAME_TIME = (np.arange(SECONDS * FRAME_RATE) + 0.5) / FRAME_RATE

_ATRIA = {"still": 33, "own P waves": 37, "drawn P waves": 17, "fibrillation or flutter": 9, "pacing spikes": 4}
_STITCHED = {"slowing": 20, "fibrillation": 17, "large ectopic beats": 45, "run": 15}
_QRS = np.abs(CYCLE_TIME) < 0.09


class Rhythm(NamedTuple):
    signal: Doubles
    """The signal is (lead, sample)."""
    size: Doubles
    """The size is the span of the QRS, as (lead, 1)."""
    beat_s: Doubles
    beats_known: Mask
    run: Floats
    """`beats_known` and `run` are per frame, and NaN is unknown."""


def _all_known(signal: Doubles, size: Doubles, beats: list[tuple[float, Doubles]], usual: Doubles) -> Rhythm:
    beat_s, broad = np.array([(time, cycle is not usual) for time, cycle in beats]).T
    return Rhythm(
        signal,
        size,
        beat_s,
        np.ones(FRAME_TIME.size, bool),
        run_frames(beat_s, broad, FRAME_TIME.size).astype(np.float32),
    )


def clean_ventricular_beats(heart: Heart) -> Indices:
    return reduce(np.intersect1d, (heart.cycles(lead, ventricular=True) for lead in range(len(heart.signal))))


class Patient:
    """Make rhythms from a clean stretch of a record, played at a random speed."""

    def __init__(self, rng: Random, heart: Heart, start: int, length: int, other: Heart | None = None) -> None:
        """Take the beats of this stretch, and borrow ventricular ones from the `other` patient."""
        frames = slice(start * FRAME_RATE // RATE, (start + length) * FRAME_RATE // RATE)
        clean = (heart.noisy[:, frames] == 0).mean(axis=1)
        self._rng, leads = rng, rng.permutation(np.flatnonzero(clean >= 0.7 * clean.max()))[:2]
        beats = heart.beats[(heart.beats >= start) & (heart.beats < start + length)]
        self._beat_s: Doubles = np.asarray((beats - start) * (SECONDS / length))
        self._signal = np.array([stretch(heart.signal[lead, start : start + length], SAMPLES) for lead in leads])
        self._known = heart.beats_known[((start + FRAME_TIME * length / SECONDS) * FRAME_RATE / RATE).astype(int)]

        def cycles(at: Doubles) -> Doubles:
            return np.array([[rhythms.cut_cycle(heart.signal[lead], int(each)) for lead in leads] for each in at])

        inner = beats[(beats > RATE) & (beats < heart.signal.shape[1] - RATE)]
        self._usual = np.median(cycles(rng.choice(inner, 9)), axis=0)
        ectopic = clean_ventricular_beats(heart)
        self._ectopic = cycles(rng.choice(ectopic, 1))[0] if ectopic.size else None
        self._lent = None
        if other and (lent := clean_ventricular_beats(other)).size:
            at = int(rng.choice(lent))
            self._lent = rng.normal(size=(leads.size, 2)) @ [rhythms.cut_cycle(x, at) for x in other.signal]
        has_run = (heart.run[frames] == 1).any()
        self._run = np.full(FRAME_TIME.size, np.nan if has_run else 0, np.float32)
        self._size = np.ptp(self._usual[:, _QRS], axis=1, keepdims=True) + 1e-6

    def real(self, start_s: float, pause_s: float) -> Rhythm:
        """Return the real rhythm, with `pause_s` of baseline put in before the next beat's P wave."""
        rng, signal, beat_s, known = self._rng, self._signal, self._beat_s, self._known
        if not pause_s:
            return Rhythm(signal, self._size, beat_s, known, self._run)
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
        return Rhythm(signal, self._size, beat_s + count / RATE * (beat_s > cut_s), known, self._run)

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
        return _all_known(signal, self._size, beats, self._usual)

    def blocked(self, start_s: float, pause_s: float) -> Rhythm:
        """Make complete heart block, from the start or from some moment on."""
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
        return _all_known(signal, size, beats, self._usual)

    def fluttering(self, start_s: float, pause_s: float) -> Rhythm:
        """Make atrial flutter, whose waves go on through any pause."""
        rng = self._rng
        if rng.random() < 0.5:
            made = self.real(start_s, pause_s)
        else:
            times = np.cumsum(rng.uniform(0.42, 1.3) * rng.lognormal(0, log_uniform(rng, 0.01, 0.2), 200)) - 1
            beats = [(time, self._usual) for time in times + pause_s * (times > start_s) if time < SECONDS]
            made = _all_known(self._laid_out(beats, p_wave=False), self._size, beats, self._usual)
        waves = rhythms.flutter_waves(rng, TIME) * self._size * rng.uniform(0.06, 0.55, self._size.shape)
        return made._replace(signal=made.signal + waves)

    def racing(self, start_s: float, pause_s: float) -> Rhythm:
        """Make a tachycardia that begins and ends at once, of broad beats or of the patient's own."""
        rng, usual = self._rng, self._usual
        is_broad, own_rate = rng.random() < 0.62, 60 / np.median(np.diff(self._beat_s))
        rate = (
            log_uniform(rng, min(max(108, 1.2 * own_rate), 200), 280)
            if is_broad
            else rng.uniform(min(1.3 * own_rate, 250), 310)
        )
        first_s = self._beat_s[np.abs(self._beat_s - start_s).argmin()] + rng.uniform(0.36, 0.55)
        seconds = log_uniform(rng, 5, 150)
        if rng.random() < 0.15:  # it began before the scene
            first_s, seconds = -2.0, first_s
        warming = 1 + rng.normal(0, 0.08) * np.exp(-np.arange(800) / rng.uniform(3, 40))
        times = first_s + np.append(
            0, np.cumsum(60 / rate * warming * rng.lognormal(0, log_uniform(rng, 0.004, 0.07), 800))
        )
        times = times[times < min(first_s + seconds, SECONDS)]
        cycle, captured = self._broad_cycle(0.5) if is_broad else usual, 0.04 * (rng.random() < 0.2)
        beats = [(time, usual if rng.random() < captured else cycle) for time in times]
        fast = _all_known(self._laid_out(beats, p_wave=False), self._size, beats, usual)
        later = self._beat_s[self._beat_s > times[-1] + rng.uniform(0.6, 1.5)]
        return self._spliced(fast, first_s - 0.1, later[0] - 0.25 if later.size else SECONDS + 1)

    def exercising(self, start_s: float, pause_s: float) -> Rhythm:
        """Make the patient's own beats at a high rate that changes slowly, or at the random pace of fast AF."""
        rng, beats, time = self._rng, [], -1.0
        rates, spread = rng.uniform(85, 195, 3), 0.22 if rng.random() < 0.3 else 0.01
        while time < SECONDS:
            beats.append((time, self._usual))
            time += max(60 / np.interp(time, (0, start_s, SECONDS), rates) * rng.lognormal(0, spread), 0.26)
        return _all_known(self._laid_out(beats, p_wave=spread < 0.1), self._size, beats, self._usual)

    def arresting(self, start_s: float, waves: Doubles) -> Rhythm:
        """Put another patient's VT or VF, of any number of leads and samples, in place of the rhythm."""
        rng, first = self._rng, round(start_s * RATE)
        waves = (rng.normal(size=(len(self._size), len(waves))) @ waves)[:, : SAMPLES - first]
        waves = waves - np.median(waves, axis=1, keepdims=True)
        signal = np.zeros_like(self._signal)
        signal[:, first : first + waves.shape[1]] = waves / (3.5 * waves.std(axis=1, keepdims=True) + 1e-9)
        signal *= self._size * log_uniform(rng, 0.3, 2.5)
        if rng.random() < 0.15:  # a pacemaker that does not sense it goes on
            spikes = partial(rhythms.pacing_spikes, rng, np.arange(0.4, 9.6, 9.5 / rng.integers(9, 14)))
            signal += joined(spikes, SAMPLES) * self._size * log_uniform(rng, 0.5, 5)
        everywhere = np.ones(FRAME_TIME.size, np.float32)
        arrest = Rhythm(signal, self._size, np.empty(0), everywhere == 0, everywhere)
        return self._spliced(arrest, start_s, start_s + waves.shape[1] / RATE)

    def _spliced(self, inner: Rhythm, start_s: float, stop_s: float) -> Rhythm:
        """Return the real rhythm, with `inner` in its place between these times."""
        share = np.interp(TIME, (start_s - 0.06, start_s, stop_s, stop_s + 0.06), (0, 1, 1, 0))
        signal = (1 - share) * np.array([in_bands(x, (0.4, 120))[0] for x in self._signal]) + share * inner.signal
        outer_s, within = (
            self._beat_s[(self._beat_s < start_s) | (self._beat_s > stop_s)],
            (start_s < FRAME_TIME) & (stop_s > FRAME_TIME),
        )
        known, run = np.where(within, inner.beats_known, self._known), np.where(within, inner.run, self._run)
        return Rhythm(signal, self._size, np.sort(np.append(outer_s, inner.beat_s)), known, run)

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
            return np.asarray(self._ectopic * (log_uniform(rng, 1, 4) if least > 1 else 1))
        drawn = np.array([rhythms.drawn_ventricular_cycle(rng) * rng.choice([-1, 1]) for _ in self._size])
        if self._lent is not None and rng.random() < 0.6:
            drawn = self._lent
        elif rng.random() < 0.3:
            drawn = np.array([np.interp(CYCLE_TIME / rng.uniform(1.5, 2.4), CYCLE_TIME, x) for x in self._usual])
        return np.asarray(
            drawn
            / (np.ptp(drawn, axis=1, keepdims=True) + 1e-9)
            * self._size
            * least
            * log_uniform(rng, 1, 6 if least > 1 else 4)
        )

    def _atrial_waves(self, kind: str, interval: float, size: Doubles) -> Doubles:
        """Draw the atrial waves that go on while the ventricles rest."""
        rng = self._rng
        if kind == "fibrillation or flutter" and rng.random() < 0.4:
            return np.asarray(rhythms.flutter_waves(rng, TIME) * size * rng.uniform(0.05, 0.4, size.shape))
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
