"""Build the model that estimates a lead's band. It learns from faithful recordings that are filtered at random."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy import signal as dsp
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.nn import functional

from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.bandwidth.edges import MONITOR_HZ
from holterqc.bandwidth.features import describe
from holterqc.bandwidth.model import BandModel
from holterqc.bandwidth.stretches import (
    PLACES,
    SEGMENTS_A_PLACE,
    Segment,
    find_intact,
    find_telling,
    read_segments,
    trusted_beats,
)
from holterqc.grading.default_model import Grader
from holterqc.grading.perceptron import Network
from holterqc.variables import SEGMENT_S
from holterqc_model_building.datasets import Record
from holterqc_model_building.examples.waves import Random
from holterqc_model_building.perceptron_fitting import Shape, fit_network
from holterqc_model_building.public_data import PublicData

_LEARNT_HZ = (0.3, 50.0)
"""The targets reach a little beyond a monitor's band, so that the estimates do not shrink away from its edges."""
_LOW_CUTS_HZ, _HIGH_CUTS_HZ = (0.3, 12.0), (8.0, 50.0)
_SPEEDS = (0.8, 0.9, 1, 1, 1, 1.1, 1.25)
_DRAWS_A_SEGMENT = 5
_PLAINLY_HZ = (1.5, 27.0)
"""However sure the model is, a band that reaches these is not called narrow."""


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    shape: Shape = Shape(members=3, hidden=(96, 48), input_noise=0.15, batch=128)  # noqa: RUF009
    steps: int = 3000
    long_examples: int = 140
    """This many readable examples come from each Holter record, and up to three quarters as many unreadable ones."""
    short_examples: int = 6
    """This many readable examples come from each record of two minutes or less."""
    folds: int = 4
    false_calls: float = 0.01
    """Each of the two lines may call this share of the faithful examples narrow."""


class Examples(NamedTuple):
    features: Floats
    edges_hz: Doubles
    """The applied filters are 3 dB down at these two edges of each example, held within what is learnt."""
    subjects: list[str]
    is_long: Mask


def build_band_model(data: PublicData, grader: Grader, settings: Settings = Settings()) -> BandModel:
    """Fit the model on the training sets that `data` admits."""
    return fit_band_model(collect_examples(data, grader, settings), settings)


def collect_examples(data: PublicData, grader: Grader, settings: Settings) -> Examples:
    """Make filtered examples from the training sets.

    Bedside monitors are left out, since nothing says which of their filters were on.
    """
    rng = np.random.default_rng(settings.seed)
    long = [*data.holter, *data.unmarked_holter, *data.clean_excerpts, *data.ventricular]
    short = [*data.fibrillating, *data.resting, *(each for each in data.twelve_lead if each.label == "acceptable")]
    short += [each for each in data.handheld if each.label != "~"][::3]
    short += [each for each in data.handheld if each.label == "~"]
    rows = [
        (features, edges_hz, record.subject, records is long)
        for records, count in ((long, settings.long_examples), (short, settings.short_examples))
        for record in records
        for features, edges_hz in _examples_of(record, Options(grader=grader), count, rng)
    ]
    features, edges_hz, subjects, is_long = zip(*rows, strict=True)
    return Examples(np.array(features), np.array(edges_hz), list(subjects), np.array(is_long))


def fit_band_model(examples: Examples, settings: Settings) -> BandModel:
    """Fit the model, and draw its lines from networks that did not see the subjects that they judge."""
    with threadpool_limits(1):
        torch.set_num_threads(1)
        rng, folds = np.random.default_rng(settings.seed), deal_folds(examples.subjects, settings.folds)
        estimates = np.zeros_like(examples.edges_hz)
        for fold in range(settings.folds):
            model = BandModel(_fit(examples, folds != fold, settings, rng), _PLAINLY_HZ)
            estimates[folds == fold] = model.estimate(examples.features[folds == fold])
        provenance = json.dumps({**asdict(settings), "subjects": sorted({*examples.subjects})})
        network = _fit(examples, folds >= 0, settings, rng)
        return BandModel(network, _choose_lines(examples, estimates, settings.false_calls), provenance)


def deal_folds(subjects: list[str], folds: int) -> Indices:
    """Give each subject a fold that depends on its name alone."""
    return np.array([zlib.crc32(subject.encode()) % folds for subject in subjects])


def _examples_of(record: Record, options: Options, count: int, rng: Random) -> Iterator[tuple[Floats, Doubles]]:
    """Yield a record's examples. It is graded once, as recorded, and each example is filtered anew."""
    quality = assess_source(ArraySource.checked(record.signal, record.fs, unit=record.unit), options)
    telling, beats_s = find_telling(quality), trusted_beats(quality)
    # A filter may make any segment unreadable, so readable ones are also shown without their beats.
    kinds = (telling, True, count), (telling, False, count // 4), (find_intact(quality) & ~telling, False, count // 2)
    for usable, readable, most in kinds:
        places = np.argwhere(usable)
        for segment, lead in rng.permutation(np.repeat(places, _DRAWS_A_SEGMENT, axis=0))[:most]:
            piece, edges_hz = _filtered_piece(record, usable[:, lead], segment, lead, beats_s, rng)
            if (features := describe(piece, readable=readable)) is not None:
                yield features, edges_hz


def _filtered_piece(
    record: Record, usable: Mask, segment: int, lead: int, beats_s: Doubles, rng: Random
) -> tuple[list[Segment], Doubles]:
    """Give the usable segments of a piece of one lead that holds `segment`, at a random speed and band."""
    length = min(int(rng.choice([3, 6, 12, 30, PLACES * SEGMENTS_A_PLACE])), len(usable))
    first = min(segment, len(usable) - length)
    piece = record.signal[lead, round(first * SEGMENT_S * record.fs) : round((first + length) * SEGMENT_S * record.fs)]
    fs = round(record.fs * rng.choice([each for each in _SPEEDS if length > 1 or each <= 1]))
    speed = fs / record.fs
    values, edges_hz = _filter_at_random(np.nan_to_num(piece - np.nanmedian(piece)), fs, rng)
    middles = ((np.arange(len(values) // (fs * SEGMENT_S)) + 0.5) * speed).astype(np.int64)
    source = ArraySource.checked(values, fs, adc_limits=(-np.inf, np.inf))
    own = usable[first : first + length, np.newaxis].take(middles, axis=0, mode="clip")
    return read_segments(source, own, (beats_s - first * SEGMENT_S) / speed)[0], edges_hz


def _filter_at_random(values: Doubles, fs: int, rng: Random) -> tuple[Doubles, Doubles]:
    """Give the signal as another recorder might have stored it, and that recorder's band."""
    sections = []
    for kind, (least, most), monitor in zip(
        ("highpass", "lowpass"), (_LOW_CUTS_HZ, _HIGH_CUTS_HZ), MONITOR_HZ, strict=True
    ):
        cut_hz = rng.choice([0, monitor, np.exp(rng.uniform(np.log(least), np.log(most)))], p=(0.3, 0.15, 0.55))
        if 0 < cut_hz < 0.47 * fs:
            order = rng.choice([1, 2, 2, 3, 4, 4] if kind == "highpass" else [2, 2, 3, 4, 4, 6])
            design = dsp.butter if rng.random() < 0.8 else partial(dsp.bessel, norm="mag")
            sections.append(design(order, cut_hz, kind, fs=fs, output="sos"))
    edges_hz = np.array(_LEARNT_HZ)
    if sections:
        sos, passes = np.concatenate(sections), rng.choice([1, 2], p=(0.6, 0.4))
        values = dsp.sosfilt(sos, values) if passes == 1 else dsp.sosfiltfilt(sos, values)
        hertz = np.geomspace(_LEARNT_HZ[0], min(_LEARNT_HZ[1], fs / 2), 200)
        gain = np.abs(dsp.sosfreqz(sos, hertz, fs=fs)[1]) ** passes
        edges_hz = hertz[gain >= gain.max() / np.sqrt(2)][[0, -1]]
    # Noise and rounding that come after the filter fill the bands that it emptied.
    size = np.ptp(np.percentile(values[::3], (0.5, 99.5))) or 1.0
    if rng.random() < 0.25:
        values = values + rng.normal(0, size / 10 ** rng.uniform(1.8, 3), len(values))
    step = size / 10 ** rng.uniform(1.6, 3.5)
    return np.round(values / step) * step, edges_hz


def _fit(examples: Examples, wanted: Mask, settings: Settings, rng: Random) -> Network:
    logs = np.log(examples.edges_hz[wanted]).astype(np.float32)
    centre, spread, shape = logs.mean(axis=0), logs.std(axis=0), settings.shape
    targets = torch.from_numpy((logs - centre) / spread)

    def draw() -> Indices:
        return rng.integers(len(logs), size=(shape.members, shape.batch))

    def loss(outputs: Tensor, rows: Indices) -> Tensor:
        # Nearly linear, since a few of the records were narrow before they were filtered.
        return functional.smooth_l1_loss(outputs, targets[torch.from_numpy(rows)], beta=0.3)

    network = fit_network(examples.features[wanted], 2, shape, settings.steps, draw, loss, int(rng.integers(2**31)))
    weights, biases = network.weights[-1] * spread, network.biases[-1] * spread + centre
    return replace(network, weights=(*network.weights[:-1], weights), biases=(*network.biases[:-1], biases))


def _choose_lines(examples: Examples, estimates: Doubles, false_calls: float) -> tuple[float, float]:
    """Draw each line where few of the Holter examples with about a monitor's band, or more, lie beyond it."""
    low_hz, high_hz = examples.edges_hz.T
    faithful = estimates[examples.is_long & (low_hz <= 0.7) & (high_hz >= 33)]
    low, high = np.quantile(faithful[:, 0], 1 - false_calls), np.quantile(faithful[:, 1], false_calls)
    return round(max(float(low), _PLAINLY_HZ[0]), 1), float(round(min(float(high), _PLAINLY_HZ[1])))
