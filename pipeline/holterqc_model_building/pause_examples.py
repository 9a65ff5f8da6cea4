"""What the beat and pause classifiers learn from: real records with their look-alikes, and long scenes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.grading.block import Context
from holterqc.grading.default_model import Grader
from holterqc.grading.heartbeats import beat_evidence, classify_beats
from holterqc.grading.review.pauses import find_pauses
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.measuring.measurements import Measurements
from holterqc_model_building.candidate_examples import CandidateExample, drawing_odds, lead_choices
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.hearts import Heart
from holterqc_model_building.examples.long_scenes import LongScenes
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.waves import RATE, Random
from holterqc_model_building.public_data import PublicData
from holterqc_model_building.segment_examples import measure_leads

_PAUSE_SHARES = {("real", True): 5, ("real", False): 30, ("scene", True): 40, ("scene", False): 22, ("noisy", False): 3}
"""Of the examples drawn. They set how likely a pause must be to be marked."""
_BEAT_SHARES = {"real": 35, "scene": 35, "noisy": 30}
"""In the scenes pauses are far commoner than in life. Hearts that go on under noise make up for that."""
_SAME_BEAT_S = 0.12
_PAUSE_S, _NO_PAUSE_S = 2.9, 2.5
"""An interval between these is left out, so that the classifier need not judge the limit."""
_ASYSTOLE_FRAMES = 14 * FRAME_RATE


class Annotated(NamedTuple):
    context: Context
    beat_s: Doubles
    beats_known: Mask
    pause: Floats
    """Per frame, like the one before; NaN is unknown."""
    source: str
    record: int
    ends_in_asystole: bool = False


def _pause_frames(beat_s: Doubles, frames: int) -> Floats:
    edges = np.concatenate([[min(beat_s[0], 0) - 1e-3], beat_s, [max(beat_s[-1], frames / FRAME_RATE)]])
    seconds = np.diff(edges)[np.searchsorted(edges, (np.arange(frames) + 0.5) / FRAME_RATE) - 1]
    return np.select([seconds >= _PAUSE_S, seconds > _NO_PAUSE_S], [1, np.nan], 0).astype(np.float32)


def _real_hearts(data: PublicData, ecgs: EcgLibrary) -> Iterator[tuple[Heart, Floats, bool]]:
    """Each with its pauses. A bedside monitor that raised no alarm for asystole saw none."""
    for heart in ecgs.holter:
        yield heart, np.where(heart.run == 1, 0, _pause_frames(heart.beats / RATE, heart.run.size)), False
    for heart in [*ecgs.excerpts, *ecgs.unmarked, *ecgs.handheld]:
        yield heart, np.zeros(heart.run.size, np.float32), False
    for heart in ecgs.arrests:
        yield heart, np.where(heart.run == 1, np.float32(0), np.nan), False
    for alarm, heart in zip(data.alarms, ecgs.monitored, strict=True):
        unknown = alarm.true and alarm.kind in ("Asystole", "Bradycardia")
        yield heart, np.full(heart.run.size, np.nan if unknown else 0, np.float32), unknown and alarm.kind == "Asystole"


def annotate(
    data: PublicData, ecgs: EcgLibrary, library: NoiseLibrary, grader: Grader, count: int, rng: Random
) -> Iterator[Annotated]:
    def context(measured: Measurements, calibrated: bool) -> Context:
        return Context.of(measured, np.full(measured.table.shape[1], calibrated), grader)

    for number, (heart, pause, asystole) in enumerate(_real_hearts(data, ecgs)):
        for view in lead_choices(measure_leads(heart.signal, RATE, grader.beats)):
            yield Annotated(context(view, True), heart.beats / RATE, heart.beats_known, pause, "real", number, asystole)
    scenes = LongScenes([*ecgs.holter, *ecgs.excerpts, *ecgs.unmarked, *ecgs.monitored], library, rng)
    for number in range(count):
        noisy = number % 5 == 0
        scene, source = (scenes.draw("", "none", "sustained"), "noisy") if noisy else (scenes.draw(), "scene")
        measured, pause = (
            measure_leads(scene.signal, scene.fs, grader.beats),
            _pause_frames(scene.beat_s, scene.beats_known.size),
        )
        yield Annotated(context(measured, rng.random() < 0.5), scene.beat_s, scene.beats_known, pause, source, number)


def beat_table(records: list[Annotated]) -> tuple[Floats, Floats, Floats]:
    """The evidence, the truth, and how often each row is drawn."""
    evidence, true, sources = [], [], []
    for record in records:
        _, _, log_odds, leads, usual = record.context
        found = leads.possible_beats
        if not (known := record.beats_known.take(found.frame, mode="clip")).any():
            continue
        found_s, real = found.seconds(), np.zeros(known.size, np.float32)
        nearest = np.searchsorted((found_s[1:] + found_s[:-1]) / 2, record.beat_s)
        real[nearest[np.abs(found_s[nearest] - record.beat_s) < _SAME_BEAT_S]] = 1
        evidence.append(beat_evidence(leads, usual, log_odds)[known])
        true.append(real[known])
        sources += [record.source] * int(known.sum())
    names, source, counts = np.unique(sources, return_inverse=True, return_counts=True)
    odds = np.array([_BEAT_SHARES[name] for name in names]) / counts
    return np.concatenate(evidence), np.concatenate(true), odds[source].astype(np.float32)


def _pause_examples(record: Annotated, grader: Grader) -> Iterator[CandidateExample]:
    _, _, log_odds, leads, usual = record.context
    found = list(find_pauses(leads, usual, classify_beats(leads, usual, log_odds, grader.heartbeats)))
    last = [each for each in found if record.ends_in_asystole and each.stop > leads.frames - _ASYSTOLE_FRAMES]
    asystole = max(last, key=lambda each: each.stop - each.first - each.covered_s * FRAME_RATE, default=None)
    for each in found:
        truth = record.pause[each.first : each.stop]
        true = each is asystole or bool((truth == 1).mean() > 0.6)
        if each.evidence and (true or (truth == 0).mean() > 0.9):
            yield CandidateExample(each.evidence, true, record.source, record.record)


def pause_table(records: list[Annotated], grader: Grader) -> tuple[Floats, Floats, Floats]:
    examples = [example for record in records for example in _pause_examples(record, grader)]
    evidence, true = (np.array(column, np.float32) for column in list(zip(*examples, strict=True))[:2])
    return evidence, true, drawing_odds(examples, _PAUSE_SHARES)
