"""Choose what the heart does in an example: a real stretch, altered or not, or a rhythm stitched from real beats."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from holterqc.array_types import Doubles
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES
from holterqc_model_building.examples import rhythms
from holterqc_model_building.examples.ecg import Ecg
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.hearts import run_frames
from holterqc_model_building.examples.rhythms import CYCLE_TIME, Beat
from holterqc_model_building.examples.waves import LENGTH, TIME, Random, choose, log_uniform, stretch, window

_REAL = {
    "holter": 22,
    "ectopy": 14,
    "irregular": 10,
    "resting": 20,
    "handheld": 12,
    "monitored": 12,
    "unmarked": 7,
    "excerpts": 10,
}
_EVENTS = {"none": 46, "fast run": 16, "ectopy": 22, "slow run": 3, "pause": 17}
_ATRIA = {"own P waves": 50, "drawn P waves": 22, "fibrillation or flutter": 20, "still": 8}
_RUNS = {"stitched": 52, "spliced": 18, "holter run": 10, "arrest": 17, "drawn": 9}
_FRAME_TIME = (np.arange(FRAMES) + 0.5) / FRAME_RATE


class Scenes:
    def __init__(self, ecgs: EcgLibrary, rng: Random) -> None:
        self._ecgs, self._rng = ecgs, rng

    def ordinary(self) -> Ecg:
        """Make any rhythm but a ventricular run, though a real stretch may hold one."""
        rng, choice = self._rng, self._rng.random()
        if choice < 0.13:
            return self._blocked()
        if choice < 0.155:
            return self._bench()
        if choice < 0.5:
            return self._varied(self._stitched(choose(rng, _EVENTS)))
        return self._varied(self._ecgs.cut(rng, choose(rng, _REAL)))

    def ventricular(self) -> Ecg:
        rng = self._rng
        match choose(rng, _RUNS):
            case "stitched":
                return self._stitched("ventricular run")
            case "spliced":
                return self._spliced(self._ecgs.cut(rng, choose(rng, _REAL)), rng.uniform(1.5, 9))
            case "drawn":
                return self._spliced(self._ecgs.cut(rng, "holter"), rng.uniform(4, 30), drawn=True)
            case source:
                return self._ecgs.cut(rng, source)

    def _varied(self, ecg: Ecg) -> Ecg:
        """Perhaps add what is no noise: taller T or P waves, atrial waves, pacing spikes or a drop in size."""
        rng, x, times = self._rng, ecg.signal, ecg.beat_s
        if times.size < 4 or ecg.beats_known.mean() < 0.9:
            return ecg
        interval = float(np.median(np.diff(times)))
        if rng.random() < 0.2:
            pace = np.sqrt(min(interval, 1.1))
            t_wave = rhythms.repeated_wave(rng, times, rng.uniform(0.24, 0.36) * pace, rng.uniform(0.03, 0.08) * pace)
            x = x + t_wave * ecg.size * rng.uniform(0.2, 1.3) * rng.choice([-1, 1])
        choice = rng.random()
        if choice < 0.05:
            p_wave = rhythms.repeated_wave(rng, times, -rng.uniform(0.13, 0.24), rng.uniform(0.018, 0.035))
            x = x + p_wave * ecg.size * rng.uniform(-0.4, 0.4)
        elif choice < 0.18:
            x = x + rhythms.atrial_waves(rng) * ecg.size * log_uniform(rng, 0.07, 0.45)
        elif choice < 0.24:
            for lead_time in rng.permutation([rng.uniform(0.04, 0.09), rng.uniform(0.18, 0.28)])[: rng.integers(1, 3)]:
                x = x + rhythms.pacing_spikes(rng, times - lead_time) * ecg.size * log_uniform(rng, 0.4, 6)
        if rng.random() < 0.05:  # the patient turns over, and the lead sees less of the heart
            x = (x - np.median(x)) * log_uniform(rng, 0.1, 0.5) ** window(rng, rng.uniform(2, 8))
        return replace(ecg, signal=x)

    def _spliced(self, ecg: Ecg, seconds: float, drawn: bool = False) -> Ecg:
        """Put a stretch of another patient's VT or VF, or of a drawn one, in place of the rhythm."""
        rng = self._rng
        start = rng.uniform(-1, 9) if seconds < 10 else rng.uniform(10 - seconds, 2)
        start = min(start, 11 - seconds) if seconds < 10 else start
        if drawn and rng.random() < 0.65:
            wave = rhythms.ventricular_flutter(rng)
        elif drawn:
            wave = rhythms.fibrillation(rng, log_uniform(rng, 2.5, 7.5))
        else:
            while ((donor := self._ecgs.cut(rng, "arrest")).run != 1).any() or (donor.noisy != 0).any():
                pass
            wave = donor.signal - np.median(donor.signal)
        wave = wave * ecg.size * log_uniform(rng, 0.4, 2.5) * rng.choice([-1, 1]) / (3.5 * wave.std() + 1e-9)
        share = (np.minimum(TIME - start, start + seconds - TIME) / 0.12).clip(0, 1)
        inside, kept = (
            np.abs(_FRAME_TIME - start - seconds / 2) - seconds / 2,
            np.abs(ecg.beat_s - start - seconds / 2) > seconds / 2,
        )
        return replace(
            ecg,
            signal=(1 - share) * (ecg.signal - np.median(ecg.signal)) + share * wave,
            beat_s=ecg.beat_s[kept],
            ventricular=ecg.ventricular[kept],
            beats_known=ecg.beats_known & (inside > 0.15),
            run=np.where(inside < 0, np.float32(1), ecg.run),
        )

    def _ventricular_cycle(self, own: list[Doubles], size: float) -> Doubles:
        rng, choice = self._rng, self._rng.random()
        if own and choice < 0.6:
            return own[0]
        if choice < 0.5 or choice > 0.9:
            shape = self._ecgs.ventricular_cycle(rng)
        elif choice < 0.72:
            shape = rhythms.drawn_ventricular_cycle(rng)
        else:  # another patient's ordinary beat, slowed down as if it spread through muscle
            usual = self._ecgs.usual_cycles(rng)[0][0]
            shape = np.interp(CYCLE_TIME / rng.uniform(1.6, 2.6), CYCLE_TIME, usual)
            t_wave = np.exp(-0.5 * ((CYCLE_TIME - rng.uniform(0.2, 0.3)) / 0.07) ** 2)
            shape -= rng.uniform(0.1, 0.5) * shape[np.abs(shape).argmax()] * t_wave
        return np.asarray(
            shape
            * size
            * log_uniform(rng, 0.4, 2.8 if rng.random() < 0.7 else 10)
            * rng.choice([-1, 1])
            / (np.ptp(shape) + 1e-9)
        )

    def _bench(self) -> Ecg:
        """Make the beats of a patient simulator: all alike, at an even pace, and in little or no noise."""
        rng, none = self._rng, np.zeros(FRAMES, np.float32)
        shape, interval = rhythms.bench_cycle(rng), 60 / log_uniform(rng, 30, 200)
        beat_s = np.arange(-2 - rng.random(), 13, interval)
        x = rhythms.stitch(rng, [Beat(time, shape) for time in beat_s], unevenness=0)
        x += log_uniform(rng, 1e-5, 0.005) * rng.normal(size=LENGTH)
        return Ecg(x, float(np.ptp(shape)), beat_s, np.zeros(beat_s.size, np.float32), none == 0, none, none, True)

    def _blocked(self) -> Ecg:
        """Make slow, mostly broad beats that take no notice of the atria, and may stop."""
        rng = self._rng
        usual, own = ([rhythms.drawn_cycle(rng)], []) if rng.random() < 0.08 else self._ecgs.usual_cycles(rng)
        is_broad = rng.random() < 0.72
        shape = self._ventricular_cycle(own, float(np.ptp(usual[0]))) if is_broad else usual[0]
        size, atria = float(np.ptp(shape)), choose(rng, _ATRIA)
        spread = 0.25 if atria == "fibrillation or flutter" and rng.random() < 0.7 else log_uniform(rng, 0.005, 0.05)
        intervals = 60 / rng.uniform(18, 58) * np.exp(spread * rng.normal(size=24))
        if rng.random() < 0.2:
            intervals[rng.integers(2, 5)] += rng.uniform(1, 8)
        beat_s = np.cumsum(intervals) - intervals[:2].sum() + rng.uniform(-intervals[2], 0)
        x = rhythms.stitch(rng, [Beat(time, shape, p_wave=False) for time in beat_s])
        if atria == "fibrillation or flutter":
            x += rhythms.atrial_waves(rng) * size * log_uniform(rng, 0.05, 0.3)
        elif atria != "still":
            p_wave = usual[0] if atria == "own P waves" else rhythms.drawn_p_wave(rng)
            times = np.cumsum(60 / rng.uniform(50, 135) * rng.normal(1, 0.03, 40)) - 2 - rng.random()
            waves = rhythms.stitch(rng, [Beat(time, p_wave, conducted=False) for time in times])
            natural = np.ptp(waves) + 1e-9
            as_it_is = atria == "own P waves" and rng.random() < 0.6
            x += waves * (min(natural, 0.45 * size) if as_it_is else size * log_uniform(rng, 0.06, 0.45)) / natural
        x *= 1 + rng.uniform(0, 0.15) * stretch(rng.normal(size=9))
        x += size * log_uniform(rng, 0.001, 0.012) * rng.normal(size=LENGTH)
        none = np.zeros(FRAMES, np.float32)
        return Ecg(x, size, beat_s, np.full(beat_s.size, is_broad, np.float32), none == 0, none, none, True)

    def _stitched(self, event: str) -> Ecg:
        rng = self._rng
        usual, own = ([rhythms.drawn_cycle(rng)], []) if rng.random() < 0.08 else self._ecgs.usual_cycles(rng)
        if rng.random() < 0.12:  # a lead at right angles to the QRS, in which the P and T waves tower
            kept = 1 - rng.uniform(0.5, 0.92) * np.exp(-((CYCLE_TIME / 0.075) ** 4))
            usual = [shape * kept for shape in usual]
        size = float(np.ptp(usual[0]))
        slowest, fastest = (50, 125) if event != "none" else (24, 60) if rng.random() < 0.2 else (100, 320)
        wide = [self._ventricular_cycle(own[k:], size) for k in range(2)] if event not in ("none", "pause") else []
        beats = list(_rhythm(rng, event, 60 / rng.uniform(slowest, fastest), cycle(usual), wide))
        x = rhythms.stitch(rng, beats) * (1 + rng.uniform(0, 0.15) * stretch(rng.normal(size=9)))
        if event == "pause" and rng.random() < 0.35:  # pacing that fails to capture
            times = np.arange(rng.random(), 10, rng.uniform(0.6, 1.3))
            conducted = np.array([-9] + [beat.time for beat in beats if beat.conducted])
            times = times[np.abs(times[:, np.newaxis] - conducted).min(axis=1) > 0.4]
            x += rhythms.pacing_spikes(rng, times) * size * log_uniform(rng, 0.4, 6)
        elif (
            event == "pause" and rng.random() < 0.4 and sum(beat.conducted and 0 < beat.time < 10 for beat in beats) > 1
        ):
            x += rhythms.atrial_waves(rng) * size * log_uniform(rng, 0.08, 0.5)
        x += size * log_uniform(rng, 0.001, 0.012) * rng.normal(size=LENGTH)
        beat_s, ventricular = np.array([(-9, 0)] + [(b.time, b.ventricular) for b in beats if b.conducted]).T
        run = run_frames(beat_s, ventricular, FRAMES).astype(np.float32)
        return Ecg(x, size, beat_s, ventricular.astype(np.float32), np.ones(FRAMES, bool), run, 0 * run, True)


def _rhythm(rng: Random, event: str, interval: float, usual: Iterator[Doubles], wide: list[Doubles]) -> Iterator[Beat]:
    fibrillating = rng.random() < 0.2
    irregularity, time = 0.2 if fibrillating else log_uniform(rng, 0.005, 0.05), -2 - rng.random()
    event_at, every = rng.uniform(-2, 8) if event != "none" else np.inf, rng.integers(2, 7)
    sustained = event in ("ventricular run", "pause") and rng.random() < 0.15
    while time < 11.5:
        if not sustained:
            yield Beat(time, next(usual), p_wave=not fibrillating and interval > 0.3)
        if time >= event_at or sustained:
            for beat in _event(rng, event, time, interval, usual, wide, sustained):
                yield beat
                time = beat.time
            time += interval * rng.uniform(0, 0.6)
            event_at, sustained = (
                time + every * interval - interval if event == "ectopy" or rng.random() < 0.15 else np.inf,
                False,
            )
        time += max(interval * np.exp(irregularity * rng.normal()), min(interval, 0.26))


def _event(
    rng: Random,
    event: str,
    time: float,
    interval: float,
    usual: Iterator[Doubles],
    wide: list[Doubles],
    sustained: bool,
) -> Iterator[Beat]:
    """Yield the beats that interrupt the ordinary rhythm after its beat at `time`."""
    if event == "pause":
        blocked = rng.random() < 0.5  # the P waves go on
        for k in range(1, round(rng.uniform(*((9, 16) if sustained else (1.5, 7.5))) / interval) + 1):
            yield Beat(time + k * interval, next(usual) * blocked, conducted=False)
        return
    per_minute = {
        "ventricular run": min(max(100, 65 / interval) * log_uniform(rng, 1, 2.6), 300),
        "fast run": min(60 / interval * log_uniform(rng, 1.3, 4), 310),
        "slow run": rng.uniform(40, 85),
        "ectopy": 60 / interval * rng.uniform(1.1, 1.7),
    }[event]
    count = int(rng.integers(1, 3)) if event == "ectopy" else 70 if sustained else round(log_uniform(rng, 3, 30))
    irregularity, twisting = log_uniform(rng, 0.008, 0.12), rng.uniform(0.2, 1.5) * (rng.random() < 0.25)
    time += max(min(interval * rng.uniform(0.5, 0.85), 1.5 * 60 / per_minute), 0.27)
    for k in range(count):
        if event == "fast run":
            yield Beat(time, next(usual), p_wave=False)
        else:
            shape = np.cos(k * twisting) * wide[0] + np.sin(k * twisting) * wide[1]
            yield Beat(time, shape * rng.normal(1, 0.08), ventricular=1, p_wave=False)
        time += max(60 / per_minute * np.exp(irregularity * rng.normal()), 0.19)
