"""The training examples of the segment network: annotated segments as they are, and synthetic mixtures of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.grader import Opinions
from holterqc.kernels.segment import COLUMNS, Measurements, measure
from holterqc.reference import datasets, rhythms
from holterqc.reference.datasets import AnnotatedRecord, Doubles, Indices, LabelledRecord, Record
from holterqc.reference.mixing import add_noise, clip, through_recorder
from holterqc.reference.noises import NoiseLibrary
from holterqc.reference.waves import LENGTH, RATE, Random, log_uniform, qrs_span, stretch, to_rate
from holterqc.signals import Floats
from holterqc.variables import SEGMENT_S

HOLTER_SETS = ("mitdb", "svdb")
VENTRICULAR_SETS = ("vfdb", "cudb")


@dataclass(frozen=True)
class PublicData:
    folder: Path

    @cached_property
    def holter(self) -> list[AnnotatedRecord]:
        return [record for name in HOLTER_SETS for record in datasets.annotated(self.folder, name)]

    @cached_property
    def ventricular(self) -> list[AnnotatedRecord]:
        return [record for name in VENTRICULAR_SETS for record in datasets.annotated(self.folder, name)]

    @cached_property
    def handheld(self) -> list[LabelledRecord]:
        return list(datasets.cinc2017(self.folder))

    @cached_property
    def twelve_lead(self) -> list[LabelledRecord]:
        return list(datasets.cinc2011(self.folder))


class Example(NamedTuple):
    features: Floats
    source: str
    subject: str
    labels: dict[str, float]
    """By the names in Opinions; what is left out is unknown."""


class Corpus(NamedTuple):
    features: Floats
    source: NDArray[np.str_]
    subject: NDArray[np.str_]
    labels: Floats
    """(example, opinion), NaN where unknown."""

    @classmethod
    def of(cls, examples: Iterable[Example]) -> "Corpus":
        features, sources, subjects, labels = zip(*examples, strict=True)
        table = [[row.get(name, np.nan) for name in Opinions._fields] for row in labels]
        return cls(np.array(features), np.array(sources), np.array(subjects), np.array(table, np.float32))

    def where(self, rows: NDArray[np.bool_]) -> "Corpus":
        return Corpus(self.features[rows], self.source[rows], self.subject[rows], self.labels[rows])


def measure_record(record: Record) -> Measurements:
    """(segment, lead), whole segments only."""
    bounds = np.arange(record.whole_segments + 1) * round(record.fs * SEGMENT_S)
    leads = [measure(lead.astype(np.float32), bounds, float(record.fs)) for lead in record.signal]
    return Measurements(*(np.stack(parts, axis=1) for parts in zip(*leads, strict=True)))


def _annotated_labels(noisy: float, ventricular: float, asystole: float, is_holter: bool) -> dict[str, float]:
    """From the shares of a segment that the annotators marked."""
    labels = {}
    if ventricular >= 0.45 or (ventricular == 0 and not asystole and (is_holter or not noisy)):
        labels["ventricular"] = float(ventricular > 0)
    if noisy == 0 and not asystole:
        labels |= {"unusable": 0.0, "heartbeat": 1.0}
        if is_holter or ventricular >= 0.45:
            labels["degraded"] = 0.0
    elif is_holter and noisy >= 0.15:  # mostly still readable, but the marks do not say
        labels |= {"degraded": min(0.3 + 1.4 * noisy, 1.0), "heartbeat": 1.0}
    return labels


def _source(labels: dict[str, float], is_holter: bool) -> str:
    if labels.get("ventricular"):
        return "ventricular"
    return "resuscitation" if not is_holter else "holter noise" if labels.get("degraded") else "holter"


def _real_examples(data: PublicData) -> Iterator[Example]:
    for is_holter, records in ((True, data.holter), (False, data.ventricular)):
        for record in records:
            features = measure_record(record).features
            noisy, ventricular, asystole = map(record.share, (record.noisy, record.ventricular, record.asystole))
            for segment, lead in np.ndindex(noisy.shape):
                if labels := _annotated_labels(
                    noisy[segment, lead], ventricular[segment], asystole[segment], is_holter
                ):
                    yield Example(features[segment, lead], _source(labels, is_holter), record.subject, labels)
    for labelled in data.handheld:
        labels = {"unusable": float(labelled.label == "~"), "ventricular": 0.0}
        labels |= {"degraded": 1.0} if labelled.label == "~" else {"heartbeat": 1.0}
        for row in measure_record(labelled).features[:, 0]:
            yield Example(row, "handheld", labelled.subject, labels)
    for labelled in data.twelve_lead:
        if labelled.label == "acceptable":
            features = measure_record(labelled).features[0]
            for row in features[_plainly_readable(features, 0.7)]:
                yield Example(
                    row, "twelve-lead", labelled.subject, {"unusable": 0.0, "ventricular": 0.0, "heartbeat": 1.0}
                )


def _plainly_readable(features: Floats, repeated: float) -> NDArray[np.bool_]:
    return (features[..., COLUMNS["repeated_share"]] >= repeated) & (features[..., COLUMNS["beat_count"]] > np.log(5))


class _Ecg(NamedTuple):
    signal: Doubles
    subject: str
    labels: dict[str, float]


class _Stock:
    """Draws stretches of real ECG, at random places, speeds and angles between the leads."""

    def __init__(self, data: PublicData, rng: Random) -> None:
        self._rng, self._data = rng, data
        self._signals = {r.name: to_rate(np.nan_to_num(r.signal), r.fs) for r in data.holter + data.ventricular}
        self._noisy = self._places(data.holter, lambda r: r.share(r.noisy).max(axis=1) >= 0.3)
        self._clean = self._places(data.holter, lambda r: r.share(r.noisy).max(axis=1) == 0)
        self._odd = self._places(
            data.holter, lambda r: (r.share(r.noisy).max(axis=1) == 0) & (r.share(r.arrhythmia) > 0)
        )
        self._ventricular = self._places(data.holter + data.ventricular, lambda r: r.share(r.ventricular) >= 0.4)
        self._other = self._places(data.ventricular, lambda r: r.share(r.noisy).max(axis=1) == 0)
        self._short = [
            (record, segment, lead)
            for record in data.handheld + data.twelve_lead
            if record.label not in ("~", "unacceptable")
            for features in [measure_record(record).features]
            for segment, lead in np.argwhere(
                _plainly_readable(features, 0.9) & (features[..., COLUMNS["qrs_floor_85"]] < np.log(0.12))
            )
        ]
        self._ectopic = [r for r in data.holter if (r.beat_symbols == "V").sum() >= 10]

    @staticmethod
    def _places(
        records: list[AnnotatedRecord], chosen: Callable[[AnnotatedRecord], NDArray[np.bool_]]
    ) -> list[tuple[AnnotatedRecord, Indices]]:
        return [(record, segments) for record in records if (segments := np.flatnonzero(chosen(record))).size]

    def _cut(
        self, places: list[tuple[AnnotatedRecord, Indices]], speeds: tuple[float, float] = (0.8, 1.3)
    ) -> tuple[_Ecg, Indices]:
        rng = self._rng
        # By the square root of their share, so that neither long nor rare subjects take over.
        odds = np.sqrt([segments.size for _, segments in places])
        record, segments = places[int(np.searchsorted(odds.cumsum(), rng.random() * odds.sum()))]
        signal, length = self._signals[record.name], round(LENGTH * log_uniform(rng, *speeds))
        start = int(np.clip((rng.choice(segments) + rng.uniform(-0.4, 0.4)) * LENGTH, 0, signal.shape[1] - length))
        native = slice(round(start * record.fs / RATE), round((start + length) * record.fs / RATE))
        lead, noisy = rng.integers(len(signal)), record.noisy[:, native].mean(axis=1)
        if places is self._noisy:
            lead = noisy.argmax() if rng.random() < 0.7 else lead
        x = stretch(signal[lead, start : start + length])
        if len(signal) == 2 and not noisy.any() and rng.random() < 0.4:
            other = rng.uniform(-1, 1) * stretch(signal[1 - lead, start : start + length])
            x = x + other if qrs_span(x + other) > 0.8 * max(qrs_span(x), qrs_span(other)) else x
        is_holter = record.name.startswith(HOLTER_SETS)
        labels = _annotated_labels(
            noisy[lead], record.ventricular[native].mean(), record.asystole[native].mean(), is_holter
        )
        beats = np.round((record.beats * RATE / record.fs - start) * LENGTH / length).astype(np.int64)
        return _Ecg(x, record.subject, labels), beats

    def marked_noise(self) -> _Ecg:
        return self._cut(self._noisy, (0.85, 1.2))[0]

    def ventricular(self) -> _Ecg:
        rng = self._rng
        if rng.random() < 0.7:
            return self._cut(self._ventricular, (0.85, 1.2))[0]
        record = self._ectopic[rng.integers(len(self._ectopic))]
        x = self._restitch(record, "V", rng.uniform(130, 260), rng.uniform(0.005, 0.05))
        if rng.random() < 0.3:  # begins or ends within the segment
            cut = round(LENGTH * rng.uniform(0.2, 0.5))
            before = self._restitch(record, "NLR/", rng.uniform(55, 110), 0.03, lead=self._last_lead)
            x = np.concatenate([before[:cut], x[cut:]] if rng.random() < 0.5 else [x[cut:], before[:cut]])
        return _Ecg(x, record.subject, {"ventricular": 1.0, "unusable": 0.0, "heartbeat": 1.0})

    def _restitch(
        self, record: AnnotatedRecord, symbols: str, per_minute: float, irregularity: float, lead: int | None = None
    ) -> Doubles:
        rng, signal = self._rng, self._signals[record.name]
        self._last_lead = int(rng.integers(len(signal))) if lead is None else lead
        at = np.round(record.beats * RATE / record.fs).astype(np.int64)
        usable = (
            ~record.noisy[self._last_lead, record.beats]
            & (at > rhythms.MARGIN)
            & (at < signal.shape[1] - rhythms.MARGIN)
        )
        apart = np.diff(at, append=signal.shape[1]) > 0.5 * RATE
        choices = (
            usable & apart & np.isin(record.beat_symbols, list(symbols)),
            usable & np.isin(record.beat_symbols, list(symbols)),
            usable,
        )
        at = at[next(choice for choice in choices if choice.any())]
        first = rng.integers(at.size)
        beats = at[first : first + (1 if symbols == "V" else 40)]
        return rhythms.restitch(rng, signal[self._last_lead], beats, per_minute, irregularity, symbols != "V")

    def readable(self) -> _Ecg:
        rng, choice = self._rng, self._rng.random()
        if choice < 0.25:
            record, segment, lead = self._short[rng.integers(len(self._short))]
            size = round(record.fs * SEGMENT_S)
            x = stretch(record.signal[lead, segment * size : (segment + 1) * size])
            return _Ecg(x, record.subject, {"unusable": 0.0, "ventricular": 0.0, "heartbeat": 1.0})
        if choice < 0.45:
            holter = self._data.holter[rng.integers(len(self._data.holter))]
            per_minute = rng.uniform(24, 50) if rng.random() < 0.3 else rng.uniform(100, 220)
            x = self._restitch(holter, "NLR/", per_minute, 0.02 if rng.random() < 0.7 else 0.2)
            labels = {"degraded": 0.0, "unusable": 0.0, "heartbeat": 1.0}
            # Broad beats at a high rate cannot be told from ventricular tachycardia.
            narrow = per_minute < 100 or np.isin(holter.beat_symbols, list("LR/")).mean() < 0.1
            return _Ecg(x, holter.subject, labels | ({"ventricular": 0.0} if narrow else {}))
        ecg, beats = self._cut(self._other if choice < 0.52 else self._odd if choice < 0.7 else self._clean)
        if choice > 0.96:
            return ecg._replace(signal=rhythms.with_pause(rng, ecg.signal))
        if choice > 0.93:
            return ecg._replace(signal=rhythms.with_pacing_spikes(rng, ecg.signal, beats))
        return ecg


def _mixed(rng: Random, ecg: _Ecg, library: NoiseLibrary, strongest: float) -> _Ecg:
    mixture, labels = add_noise(rng, ecg.signal, library, strongest), dict(ecg.labels)
    if "unusable" in labels:
        labels |= {"unusable": mixture.unusable, "muscle": mixture.muscle, "motion": mixture.motion}
    if "degraded" in labels or mixture.degraded > 0.9:
        labels["degraded"] = max(mixture.degraded, labels.get("degraded", 0))
    if labels.get("ventricular"):  # never taught as unusable, whatever lies on top of it
        labels["unusable"] = 0.0
    return _Ecg(mixture.signal, ecg.subject, labels)


def _synthetic_examples(data: PublicData, count: int, rng: Random) -> Iterator[Example]:
    stock, library = _Stock(data, rng), NoiseLibrary(data.folder)
    shares = {"mixture": 0.52, "clean": 0.16, "holter noise": 0.08, "ventricular": 0.14, "no ecg": 0.1}
    for source in rng.choice(list(shares), count, p=list(shares.values())).tolist():
        if source == "mixture":
            ecg = _mixed(rng, stock.readable(), library, 8.0)
        elif source == "clean":
            ecg = stock.readable()
        elif source == "holter noise":
            ecg = stock.marked_noise()
            source = _source(ecg.labels, is_holter=True)
        elif source == "ventricular":
            ecg = stock.ventricular()
            ecg = _mixed(rng, ecg, library, 0.3) if rng.random() < 0.4 else ecg
        else:
            ecg = _Ecg(
                library.without_ecg(rng), "", {"degraded": 1.0, "unusable": 1.0, "ventricular": 0.0, "heartbeat": 0.0}
            )
        if ecg.labels:
            signal = clip(rng, ecg.signal) if rng.random() < 0.06 else ecg.signal
            yield Example(through_recorder(rng, signal), source, ecg.subject, ecg.labels)


def build_corpus(data: PublicData, synthetic: int, seed: int) -> Corpus:
    return Corpus.of([*_real_examples(data), *_synthetic_examples(data, synthetic, np.random.default_rng(seed))])
