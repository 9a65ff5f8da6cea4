"""What the segment model learns from: annotated segments as they are, and synthetic mixtures."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.measuring.beat_network import BeatNetwork
from holterqc.measuring.kernels.grid import FRAMES
from holterqc.measuring.measurements import COLUMNS, Measurements, measure
from holterqc.variables import SEGMENT_S
from holterqc_model_building.examples.ecg import READABLE, Ecg, Labels, segment_labels
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.mixing import add_noise, clip, overdrive, through_recorder
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.scenes import Scenes
from holterqc_model_building.examples.waves import Random, choose, log_uniform, stretch
from holterqc_model_building.public_data import PublicData

_SYNTHETIC = {"mixture": 48, "clean": 24, "holter noise": 4, "near arrest": 2, "ventricular": 14, "no ecg": 12}
_OVERDRIVEN = {"ventricular": 0.22, "clean": 0.04, "no ecg": 0.08}
_HANDHELD_VERSIONS = {False: 2, True: 24}
_NO_ECG = {"degraded": 1.0, "unusable": 1.0, "ventricular": 0.0, "heartbeat": 0.0}


class Example(NamedTuple):
    features: Floats
    source: str
    labels: Labels
    record: int = -1
    """For the segments of a hand-held record, which share its one label."""


class Scene(NamedTuple):
    """A synthetic example in which the beat network suspects a ventricular run."""

    measured: Measurements
    run: Floats


class Corpus(NamedTuple):
    features: Floats
    source: NDArray[np.str_]
    record: Indices
    labels: Floats
    """(example, output), NaN where unknown."""

    @classmethod
    def of(cls, examples: Iterable[Example]) -> "Corpus":
        features, sources, labels, records = zip(*examples, strict=True)
        table = [[row.get(name, np.nan) for name in SegmentLogOdds._fields] for row in labels]
        return cls(np.array(features), np.array(sources), np.array(records), np.array(table, np.float32))


def measure_leads(signal: Doubles | Floats, fs: float, network: BeatNetwork) -> Measurements:
    """(segment, lead), whole segments only."""
    size = round(fs * SEGMENT_S)
    bounds = np.arange(signal.shape[1] // size + 1) * size
    return Measurements.of_leads([measure(x.astype(np.float32), bounds, float(fs), network) for x in signal])


def _source(labels: Labels, is_holter: bool) -> str:
    if labels.get("ventricular"):
        return "ventricular"
    return "near arrest" if not is_holter else "holter noise" if labels.get("degraded") else "holter"


def _plainly_readable(features: Floats) -> Mask:
    """For a set whose labels do not say which lead is the clean one."""
    return np.asarray((features[..., COLUMNS["repeated_share"]] >= 0.7) & (features[..., COLUMNS["confidence"]] > 0.8))


def _real_examples(data: PublicData, ecgs: EcgLibrary, network: BeatNetwork) -> Iterator[Example]:
    for record, heart in zip(data.holter + data.ventricular, ecgs.holter + ecgs.arrests, strict=True):
        features = measure_leads(record.signal, record.fs, network).features
        for segment, lead in np.ndindex(features.shape[:2]):
            frames = slice(segment * FRAMES, (segment + 1) * FRAMES)
            if labels := segment_labels(heart.run[frames], heart.noisy[lead, frames], heart.is_holter):
                yield Example(features[segment, lead], _source(labels, heart.is_holter), labels)
    for excerpt, heart in zip(data.clean_excerpts, ecgs.excerpts, strict=True):
        features = measure_leads(excerpt.signal, excerpt.fs, network).features
        for segment, lead in np.ndindex(features.shape[:2]):
            frames = slice(segment * FRAMES, (segment + 1) * FRAMES)
            if (heart.run[frames] == 0).all() and not (heart.noisy[lead, frames] == 1).any():
                yield Example(features[segment, lead], "excerpt", READABLE)
    for resting in [*data.resting, *(record for record in data.twelve_lead if record.label == "acceptable")]:
        features = measure_leads(resting.signal[::2], resting.fs, network).features[0]
        for row in features[_plainly_readable(features)]:
            yield Example(row, "twelve-lead", READABLE)


def _handheld_examples(data: PublicData, network: BeatNetwork, rng: Random) -> Iterator[Example]:
    """Each record as it is, then cut at other places and played at other speeds: the noisy ones are few."""
    for number, record in enumerate(data.handheld):
        is_noisy, versions = record.label == "~", [record.signal[0]]
        labels = {"degraded": 1.0, "unusable": 1.0, "ventricular": 0.0} if is_noisy else READABLE
        for _ in range(_HANDHELD_VERSIONS[is_noisy]):
            played = stretch(versions[0], round(versions[0].size * log_uniform(rng, 0.8, 1.25)))
            versions.append(played[rng.integers(played.size % round(record.fs * SEGMENT_S) + 1) :])
        for x in versions:
            if x.size >= record.fs * SEGMENT_S:
                for row in measure_leads(x[np.newaxis], record.fs, network).features[:, 0]:
                    yield Example(row, "handheld", labels, number)


def _mixed(rng: Random, ecg: Ecg, library: NoiseLibrary, strongest: float) -> tuple[Doubles, Labels]:
    if ecg.beats_known.all() and ecg.longest_interval_s > 4:  # too few beats to measure the noise against
        return ecg.signal, ecg.labels if ecg.longest_interval_s < 9 else {}
    mixture, labels = add_noise(rng, ecg.signal, library, strongest), dict(ecg.labels)
    if "unusable" in labels:
        labels |= {name: getattr(mixture, name) for name in ("unusable", "muscle", "motion", "wander")}
    if "heartbeat" in labels:
        labels["heartbeat"] = mixture.heartbeat
    if "degraded" in labels or mixture.degraded > 0.9:
        labels["degraded"] = max(mixture.degraded, labels.get("degraded", 0))
    if labels.get("ventricular"):  # never taught as unusable, whatever lies on top of it
        labels["unusable"] = 0.0
    return mixture.signal, labels


def _synthetic(source: str, ecgs: EcgLibrary, library: NoiseLibrary, rng: Random) -> tuple[Doubles, Labels, Floats]:
    if source == "no ecg":
        x = library.without_ecg(rng)
        if rng.random() < _OVERDRIVEN[source]:
            x = overdrive(rng, x, 2 * x.std())
        return x, _NO_ECG, np.zeros(FRAMES, np.float32)
    scenes = Scenes(ecgs, rng)
    if source in ("holter noise", "near arrest"):
        ecg = ecgs.cut(rng, source)
    else:
        ecg = scenes.ventricular() if source == "ventricular" else scenes.ordinary()
    has_beats = source == "ventricular" or ecg.longest_interval_s < 4
    if has_beats and rng.random() < _OVERDRIVEN.get(source, 0):
        labels = {name: value for name, value in ecg.labels.items() if name != "degraded"}
        return overdrive(rng, ecg.signal, ecg.size), labels, ecg.run
    if source == "mixture" or (source == "ventricular" and rng.random() < 0.5):
        return *_mixed(rng, ecg, library, strongest=8.0 if source == "mixture" else 0.5), ecg.run
    return ecg.signal, ecg.labels if ecg.longest_interval_s < 9 or not ecg.beats_known.all() else {}, ecg.run


def build_corpus(
    data: PublicData, ecgs: EcgLibrary, library: NoiseLibrary, network: BeatNetwork, synthetic: int, rng: Random
) -> tuple[Corpus, list[Scene]]:
    examples, scenes = [*_real_examples(data, ecgs, network), *_handheld_examples(data, network, rng)], []
    for _ in range(synthetic):
        source = choose(rng, _SYNTHETIC)
        signal, labels, run = _synthetic(source, ecgs, library, rng)
        samples, fs = through_recorder(rng, clip(rng, signal) if rng.random() < 0.06 else signal)
        measured = measure(samples, np.array([0, samples.size]), fs, network)
        if labels:
            source = _source(labels, is_holter=True) if source == "holter noise" else source
            examples.append(Example(measured.features[0], source, labels))
        if measured.run.max() > 0.35:
            scenes.append(Scene(Measurements.of_leads([measured]), run))
    return Corpus.of(examples), scenes
