"""Measure real records and long scenes with the beat network, and keep what is known of their beats and episodes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.measuring.beat_network import BeatNetwork
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES
from holterqc.measuring.measurements import Measurements
from holterqc_model_building.examples.hearts import Heart
from holterqc_model_building.examples.long_scenes import LongScenes
from holterqc_model_building.examples.mixing import overdrive, through_recorder
from holterqc_model_building.examples.waves import LENGTH, RATE, choose, qrs_span
from holterqc_model_building.segment_examples import measure_leads, synthetic_segment
from holterqc_model_building.sources import Sources
from holterqc_model_building.stages import Row

_PAUSE_S, _NO_PAUSE_S = 2.9, 2.5
"""An interval between these is left out, so that the classifier need not judge the limit."""
_ALARM_FRAMES = 12 * FRAME_RATE
_STRIPS = {"ventricular": 45, "mixture": 30, "no ecg": 15, "clean": 10}
_SUSPECTED = 0.35


class Truth(NamedTuple):
    """The truth of an example is per frame, but for its beats. NaN is unknown."""

    beat_s: Doubles
    beats_known: Mask
    pause: Floats
    run: Floats


class MeasuredExample(NamedTuple):
    measured: Measurements
    truth: Truth
    source: str
    record: int
    alarm: str = ""
    """The example ends in a true alarm of this kind, whose cause lies somewhere in the last seconds."""

    def to_row(self) -> Row:
        named = {"source": np.array(self.source), "record": np.array(self.record), "alarm": np.array(self.alarm)}
        return self.measured._asdict() | {f"true_{name}": each for name, each in self.truth._asdict().items()} | named

    @classmethod
    def from_row(cls, row: Row) -> "MeasuredExample":
        measured = Measurements._make(row[name] for name in Measurements._fields)
        truth = Truth._make(row[f"true_{name}"] for name in Truth._fields)
        return cls(measured, truth, str(row["source"]), int(row["record"]), str(row["alarm"]))


def _pause_frames(beat_s: Doubles, frames: int) -> Floats:
    if not beat_s.size:  # where no heart was beating, none has paused
        return np.zeros(frames, np.float32)
    edges = np.concatenate([[min(beat_s[0], 0) - 1e-3], beat_s, [max(beat_s[-1], frames / FRAME_RATE)]])
    seconds = np.diff(edges)[np.searchsorted(edges, (np.arange(frames) + 0.5) / FRAME_RATE) - 1]
    return np.select([seconds >= _PAUSE_S, seconds > _NO_PAUSE_S], [1, np.nan], 0).astype(np.float32)


def _real_hearts(sources: Sources) -> Iterator[tuple[Heart, Floats, Floats, str]]:
    """Give each real heart with its pauses, its runs and its true alarm. Before a false alarm there was no pause."""
    ecgs, alarms = sources.ecgs, {record.subject: record for record in sources.data.alarms}
    for heart in ecgs.holter:
        yield heart, np.where(heart.run == 1, 0, _pause_frames(heart.beats / RATE, heart.run.size)), heart.run, ""
    for heart in [*ecgs.excerpts, *ecgs.unmarked, *ecgs.handheld]:
        yield heart, np.zeros(heart.run.size, np.float32), heart.run, ""
    for heart in ecgs.arrests:  # short runs are not marked in these
        in_run = np.where(heart.run == 1, np.float32(1), np.nan)
        yield heart, 1 - in_run, in_run, ""
    for hearts in (ecgs.monitored, ecgs.before_alarms):
        for heart in hearts:
            alarm, run = alarms.get(heart.subject), heart.run.copy()
            kind = alarm.kind if alarm and alarm.true else ""
            pause = np.where(heart.beats_known | (not kind), np.float32(0), np.nan)
            kind = kind if hearts is ecgs.monitored else ""
            if kind.startswith("Ventricular"):
                run[-_ALARM_FRAMES:] = 1
            yield heart, pause, run, kind


def measure_records(sources: Sources, network: BeatNetwork) -> Iterator[Row]:
    """Measure every real record, and each long one once more on a lead that clips."""
    for number, (heart, pause, run, alarm) in enumerate(_real_hearts(sources)):
        truth = Truth(heart.beats / RATE, heart.beats_known, pause, run)
        yield MeasuredExample(measure_leads(heart.signal, RATE, network), truth, "real", number, alarm).to_row()
        if heart.signal.shape[1] > 6 * LENGTH:
            x = heart.signal[number % len(heart.signal)].astype(np.float64)
            clipped = overdrive(np.random.default_rng(number), x, qrs_span(x[:LENGTH]))[np.newaxis]
            yield MeasuredExample(measure_leads(clipped, RATE, network), truth, "clipped", number, alarm).to_row()


def measure_scenes(sources: Sources, network: BeatNetwork, count: int, seed: int) -> Iterator[Row]:
    """Measure `count` long scenes, and those of as many strips of 10 s in which the network suspects a run."""
    ecgs, rng = sources.ecgs, np.random.default_rng(seed)
    hearts = [*ecgs.holter, *ecgs.excerpts, *ecgs.unmarked, *ecgs.monitored, *ecgs.before_alarms]
    scenes, unknown = LongScenes(hearts, sources.noises, rng, ecgs.arrests), np.full(FRAMES, np.nan, np.float32)
    for number in range(count):
        source = "noisy" if number % 3 == 0 else "scene"
        scene = scenes.draw_noisy() if source == "noisy" else scenes.draw()
        truth = Truth(scene.beat_s, scene.beats_known, _pause_frames(scene.beat_s, scene.run.size), scene.run)
        truth.pause[scene.run == 1] = 0
        yield MeasuredExample(measure_leads(scene.signal, scene.fs, network), truth, source, number).to_row()

        signal, _, run = synthetic_segment(choose(rng, _STRIPS), sources, rng)
        samples, fs = through_recorder(rng, signal)
        if (
            samples.size >= 10 * fs
            and (measured := measure_leads(samples[np.newaxis], fs, network)).run.max() > _SUSPECTED
        ):
            yield MeasuredExample(measured, Truth(np.empty(0), unknown == 0, unknown, run), "strip", number).to_row()
