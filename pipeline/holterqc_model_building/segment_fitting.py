"""Fit the segment model, and draw its line between fair and unusable."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from holterqc.array_types import Floats, Indices, Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.perceptron import Network, probability
from holterqc.measuring.measurements import COLUMNS
from holterqc_model_building.examples.waves import Random
from holterqc_model_building.perceptron_fitting import Shape, fit_network
from holterqc_model_building.segment_examples import Corpus
from holterqc_model_building.stages import Row

_PER_BATCH = {
    "mixture": 100,
    "clean": 55,
    "holter": 70,
    "holter noise": 16,
    "ventricular": 30,
    "near arrest": 12,
    "twelve-lead": 10,
    "excerpt": 14,
    "no ecg": 36,
    "witnessed": 50,
    "artefact": 40,
}
"""One step has this many examples of each source. Their proportions set where the even odds of each output fall."""
_BAGS_PER_BATCH = {0.0: 72, 1.0: 3}
_BAG_WEIGHTS = (0.25, 0.5, 0.25)  # by rank: a hand-held record is noisy when most of it is
_HANDHELD_WEIGHT = 4.0
_OUTPUT_WEIGHTS = SegmentLogOdds(*np.array([1, 1, 1.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5], np.float32))
_UNUSABLE = SegmentLogOdds._fields.index("unusable")
_COST_OF_PASSING = 2.0
"""Passing an unreadable segment costs this many times as much as rejecting a readable one.

The review keeps runs and pauses whatever the line.
"""
_COST_OF_HIDING = 4.0
"""Rejecting a readable arrhythmia costs this many times as much as rejecting any other readable segment."""
_RARE, _RARE_WEIGHT = SegmentLogOdds._fields.index("lead_off"), 6
"""A lead that is off is rare among the examples, and is named only where the segment is unusable anyway."""
_LINES = np.arange(-2, 2, 0.05, dtype=np.float32)


def make_segment_model(rows: list[Row], steps: int, seed: int) -> Iterator[Row]:
    """Fit the model, and move its even odds of unusable to where errors on the witnessed segments cost least."""
    corpus = Corpus(**rows[0])
    model = _fit(corpus, steps, np.random.default_rng(seed))
    chosen = (corpus.source == "witnessed") & np.isfinite(corpus.labels[:, _UNUSABLE])
    last = model.biases[-1].copy()
    last[:, _UNUSABLE] -= cheapest_line(
        model.log_odds(corpus.features[chosen])[:, _UNUSABLE], corpus.labels[chosen, _UNUSABLE]
    )
    yield replace(model, biases=(*model.biases[:-1], last)).to_arrays("network")


def cheapest_line(log_odds: Floats, unusable: Floats) -> float:
    """Find the line at which errors cost least.

    It is blurred a little meanwhile, so that no single segment draws it.
    """
    rejected = probability((log_odds - _LINES[:, np.newaxis]) / 0.25)
    return float(_LINES[(rejected @ (1 - unusable) + _COST_OF_PASSING * (1 - rejected) @ unusable).argmin()])


def _is_plain_arrhythmia(features: Floats) -> Mask:
    """Tell whether the beats are beyond doubt, and fast, slow or broad."""
    per_minute = 6 * np.expm1(features[:, COLUMNS["likely_beats"]])
    is_odd = (per_minute > 125) | (per_minute < 45) | (features[:, COLUMNS["ventricular_share"]] > 0.3)
    return np.asarray(is_odd & (features[:, COLUMNS["confidence"]] > 0.85))


def _fit(corpus: Corpus, steps: int, rng: Random) -> Network:
    """Fit the segment network.

    Most examples have labels for only some outputs, and a hand-held record has one label for all its segments.
    """
    shape, unusable = Shape(members=4, hidden=(96, 48), input_noise=0.2), _UNUSABLE
    pools = {source: rows for source in _PER_BATCH if (rows := np.flatnonzero(corpus.source == source)).size}
    bags, bag, singles = {}, len(_BAG_WEIGHTS), sum(_PER_BATCH[source] for source in pools)
    for label in _BAGS_PER_BATCH:
        rows = np.flatnonzero((corpus.source == "handheld") & (corpus.labels[:, unusable] == label))
        bags[label] = rows, *np.unique(corpus.record[rows], return_index=True, return_counts=True)[1:]

    is_arrhythmia = (_is_plain_arrhythmia(corpus.features) | (corpus.source == "ventricular")) & (
        corpus.labels[:, unusable] < 0.5
    )

    def draw() -> Indices:
        parts = [
            pool[rng.integers(pool.size, size=(shape.members, _PER_BATCH[source]))] for source, pool in pools.items()
        ]
        for label, size in _BAGS_PER_BATCH.items():
            rows, first, length = bags[label]
            records = rng.integers(first.size, size=(shape.members, size, 1))
            within = (rng.integers(length[records]) + np.arange(bag)) % length[records]
            parts.append(rows[first[records] + within].reshape(shape.members, -1))
        return np.concatenate(parts, axis=1)

    def loss(log_odds: Tensor, rows: Indices) -> Tensor:
        labels = corpus.labels[rows]
        weight = np.isfinite(labels) * np.array(_OUTPUT_WEIGHTS)
        weight[..., unusable] *= np.where(is_arrhythmia[rows], _COST_OF_HIDING, 1)
        weight[..., _RARE] *= np.where(labels[..., _RARE] > 0.5, _RARE_WEIGHT, 1)
        weight[:, singles:] /= bag
        weight[:, singles:, unusable] = 0
        truth = torch.from_numpy(np.nan_to_num(labels))
        of_records = log_odds[:, singles:, unusable].view(shape.members, -1, bag).sort().values @ torch.tensor(
            _BAG_WEIGHTS
        )
        entropy = functional.binary_cross_entropy_with_logits
        total = entropy(log_odds, truth, torch.from_numpy(weight), reduction="sum")
        return (
            total + _HANDHELD_WEIGHT * entropy(of_records, truth[:, singles::bag, unusable], reduction="sum")
        ) / rows.shape[1]

    return fit_network(corpus.features, len(SegmentLogOdds._fields), shape, steps, draw, loss, int(rng.integers(2**31)))
