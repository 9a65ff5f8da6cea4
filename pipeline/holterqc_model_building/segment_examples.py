"""Collect the segment model's examples: annotated and witnessed segments as they are, and synthetic mixtures."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.heartbeats import REAL
from holterqc.grading.leads import Beats
from holterqc.measuring.beat_network import BeatNetwork
from holterqc.measuring.kernels.grid import FRAMES
from holterqc.measuring.measurements import COLUMNS, Measurements, measure
from holterqc.variables import SEGMENT_S
from holterqc_model_building.examples.ecg import READABLE, Ecg, Labels, segment_labels
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.mixing import add_noise, clip, overdrive, through_recorder
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.scenes import Scenes
from holterqc_model_building.examples.severity import swamped
from holterqc_model_building.examples.waves import RATE, Random, choose, log_uniform, stretch
from holterqc_model_building.examples.witness import Artefact
from holterqc_model_building.public_data import PublicData
from holterqc_model_building.sources import Sources
from holterqc_model_building.stages import Row

_SYNTHETIC = {
    "mixture": 40,
    "artefact": 14,
    "clean": 24,
    "holter noise": 3,
    "near arrest": 2,
    "ventricular": 14,
    "no ecg": 12,
}
_WITHOUT_ECG = {"without_ecg": 75, "open_lead": 13, "calibration": 12}
_NOT_LOST = {"blocked": 0.0, "lead_off": 0.0, "calibration": 0.0}
_LOST_S = (1.5, 3.0)
"""A segment turns unusable between these times without its beats."""
_SAME_BEAT_S = 0.15
_WRONG_SHARE = (0.12, 0.25)
"""A segment turns unusable between these shares of its beats that the network misses or invents."""
_OVERDRIVEN = {"ventricular": 0.22, "clean": 0.04, "no ecg": 0.08}
_HANDHELD_VERSIONS = {False: 2, True: 24}
_NO_ECG = {"degraded": 1.0, "unusable": 1.0, "ventricular": 0.0, "heartbeat": 0.0}


class Example(NamedTuple):
    features: Floats
    source: str
    labels: Labels
    record: int = -1
    """This numbers a hand-held record, whose segments share its one label."""


class Corpus(NamedTuple):
    features: Floats
    source: NDArray[np.str_]
    record: Indices
    labels: Floats
    """The labels are (example, output), with NaN where unknown."""

    @classmethod
    def of(cls, examples: Iterable[Example]) -> "Corpus":
        features, sources, labels, records = zip(*examples, strict=True)
        table = [[row.get(name, _NOT_LOST.get(name, np.nan)) for name in SegmentLogOdds._fields] for row in labels]
        return cls(np.array(features), np.array(sources), np.array(records), np.array(table, np.float32))


def measure_leads(signal: Doubles | Floats, fs: float, network: BeatNetwork) -> Measurements:
    """Measure the whole segments of every lead, as (segment, lead)."""
    size = round(fs * SEGMENT_S)
    bounds = np.arange(signal.shape[1] // size + 1) * size
    return Measurements.of_leads([measure(x.astype(np.float32), bounds, float(fs), network) for x in signal])


def _source(labels: Labels, is_holter: bool) -> str:
    if labels.get("ventricular"):
        return "ventricular"
    return "near arrest" if not is_holter else "holter noise" if labels.get("degraded") else "holter"


def _plainly_readable(features: Floats) -> Mask:
    """Flag the plainly readable segments, for a set whose labels do not say which lead is the clean one."""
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


def _loss_labels(artefact: Artefact) -> Labels:
    lost = float(np.interp(artefact.vanished_s, _LOST_S, (0, 1)))
    if not lost:
        return {"unusable": 0.0}
    return {"unusable": lost, "blocked": lost * artefact.is_blocked, "lead_off": 0.0 if artefact.is_blocked else np.nan}


def _witnessed_examples(ecgs: EcgLibrary, network: BeatNetwork) -> Iterator[Example]:
    """Label the witnessed segments.

    One is unusable if artefact swamps it, its beats vanish, or the network cannot follow them.
    """
    for _, of_lead in groupby(
        sorted(ecgs.witnessed, key=lambda each: each.lead), lambda each: (id(each.heart), each.lead)
    ):
        found = list(of_lead)
        heart = found[0].heart
        measured = measure_leads(heart.signal[[found[0].lead]], RATE, network)
        seen_s, true_s = Beats.find(measured.beat.ravel(), REAL).seconds(), heart.beats / RATE
        for each in found:
            labels, features = _loss_labels(each.artefact), measured.features[each.segment, 0]
            middle = (each.segment + 0.5) * SEGMENT_S
            apart = (
                np.abs(seen_s[np.abs(seen_s - middle) < 6, np.newaxis] - true_s[np.abs(true_s - middle) < 6])
                > _SAME_BEAT_S
            )
            seen, true = (np.abs(times[np.abs(times - middle) < 6] - middle) < 4.8 for times in (seen_s, true_s))
            wrong = ((apart.all(axis=1) & seen).sum() + (apart.all(axis=0) & true).sum()) / true.sum()
            # Where the lead's own beats are plain, it is the witness that may be wrong.
            unfollowed = np.interp(wrong, _WRONG_SHARE, (0, 1)) * ~_plainly_readable(features)
            unusable = max(labels["unusable"], unfollowed)
            labels["unusable"] = unusable if unusable == 1 else np.maximum(unusable, each.swamped)
            labels |= {"ventricular": 0.0} | ({"degraded": 1.0} if labels["unusable"] > 0.5 else {"heartbeat": 1.0})
            yield Example(features, "witnessed", labels)


def _handheld_examples(data: PublicData, network: BeatNetwork, rng: Random) -> Iterator[Example]:
    """Yield each hand-held record as it is, then cut at other places and speeds, since the noisy ones are few."""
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


def _without_ecg(library: NoiseLibrary, rng: Random) -> tuple[Doubles, Labels]:
    x = getattr(library, kind := choose(rng, _WITHOUT_ECG))(rng)
    if kind != "without_ecg":
        return x, _NO_ECG | {"calibration" if kind == "calibration" else "lead_off": 1.0}
    x = overdrive(rng, x, 2 * x.std()) if rng.random() < _OVERDRIVEN["no ecg"] else x
    return x, _NO_ECG | {"blocked": np.nan, "lead_off": np.nan}


def _under_artefact(ecg: Ecg, library: NoiseLibrary, rng: Random) -> tuple[Doubles, Labels]:
    artefact = library.loss(rng) if rng.random() < 0.4 else library.artefact(rng)
    if ecg.labels.get("unusable") != 0 or ecg.labels.get("ventricular") != 0 or ecg.longest_interval_s > 4:
        return ecg.signal, {}
    labels = _loss_labels(artefact)
    labels["unusable"] = max(labels["unusable"], swamped(ecg.signal, ecg.size * artefact.wave.astype(np.float64)))
    labels |= {"ventricular": 0.0} | ({"degraded": 1.0} if labels["unusable"] > 0.3 else {"heartbeat": 1.0})
    return ecg.under(artefact).signal, labels


def synthetic_segment(source: str, sources: Sources, rng: Random) -> tuple[Doubles, Labels, Floats]:
    """Return the signal, its labels, and for each frame whether it is part of a run."""
    ecgs, library = sources.ecgs, sources.noises
    if source == "no ecg":
        return *_without_ecg(library, rng), np.zeros(FRAMES, np.float32)
    scenes = Scenes(ecgs, rng)
    if source in ("holter noise", "near arrest"):
        ecg = ecgs.cut(rng, source)
    else:
        ecg = scenes.ventricular() if source == "ventricular" else scenes.ordinary()
    if source == "artefact":
        return *_under_artefact(ecg, library, rng), ecg.run
    has_beats = source == "ventricular" or ecg.longest_interval_s < 4
    if has_beats and rng.random() < _OVERDRIVEN.get(source, 0):
        labels = {name: value for name, value in ecg.labels.items() if name != "degraded"}
        return overdrive(rng, ecg.signal, ecg.size), labels, ecg.run
    if source == "mixture" or (source == "ventricular" and rng.random() < 0.5):
        return *_mixed(rng, ecg, library, strongest=8.0 if source == "mixture" else 0.5), ecg.run
    return ecg.signal, ecg.labels if ecg.longest_interval_s < 9 or not ecg.beats_known.all() else {}, ecg.run


def make_corpus(sources: Sources, network: BeatNetwork, synthetic: int, seed: int) -> Iterator[Row]:
    data, ecgs, rng = sources.data, sources.ecgs, np.random.default_rng(seed)
    examples = [*_real_examples(data, ecgs, network), *_witnessed_examples(ecgs, network)]
    examples += _handheld_examples(data, network, rng)
    for _ in range(synthetic):
        source = choose(rng, _SYNTHETIC)
        signal, labels, _ = synthetic_segment(source, sources, rng)
        if labels:
            samples, fs = through_recorder(rng, clip(rng, signal) if rng.random() < 0.06 else signal)
            source = _source(labels, is_holter=True) if source == "holter noise" else source
            examples.append(
                Example(measure(samples, np.array([0, samples.size]), fs, network).features[0], source, labels)
            )
    yield Corpus.of(examples)._asdict()
