"""Fit ensembles of perceptrons with PyTorch: the segment model, and the classifiers of beats, runs and pauses."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from holterqc.array_types import Floats, Indices
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.perceptron import Network, standardise
from holterqc_model_building.examples.waves import Random
from holterqc_model_building.segment_examples import Corpus

_PER_BATCH = {
    "mixture": 110,
    "clean": 55,
    "holter": 70,
    "holter noise": 16,
    "ventricular": 30,
    "near arrest": 12,
    "twelve-lead": 10,
    "excerpt": 14,
    "no ecg": 36,
}
"""Examples of each source in one step. Their proportions set where the even odds of each output fall."""
_BAGS_PER_BATCH = {0.0: 40, 1.0: 4}
_BAG_WEIGHTS = (0.25, 0.5, 0.25)  # by rank: a hand-held record is noisy when most of it is
_HANDHELD_WEIGHT = 2.5
_OUTPUT_WEIGHTS = SegmentLogOdds(*np.array([1, 1, 1.5, 0.5, 0.5, 0.5, 0.5], np.float32))


@dataclass(frozen=True)
class Shape:
    members: int
    hidden: tuple[int, ...]
    input_noise: float
    batch: int = 256


BEATS = Shape(members=2, hidden=(32, 16), input_noise=0.05, batch=1024)
"""Hardly any noise on its inputs, which would spoil the calibration."""
RUNS = Shape(members=4, hidden=(16,), input_noise=0.25)
PAUSES = Shape(members=4, hidden=(32,), input_noise=0.2)


def fit_network(
    features: Floats,
    outputs: int,
    shape: Shape,
    steps: int,
    draw: Callable[[], Indices],
    loss: Callable[[Tensor, Indices], Tensor],
    seed: int,
) -> Network:
    """`draw` gives a step's rows as (member, row), and `loss` takes them with their (member, row, output) log-odds."""
    centre, spread = features.mean(axis=0), features.std(axis=0) + np.float32(1e-6)
    inputs, generator = torch.from_numpy(standardise(features, centre, spread)), torch.Generator().manual_seed(seed)
    sizes = list(pairwise((features.shape[1], *shape.hidden, outputs)))
    weights = [(torch.randn(shape.members, a, b, generator=generator) / a**0.5).requires_grad_() for a, b in sizes]
    biases = [torch.zeros(shape.members, 1, b, requires_grad=True) for _, b in sizes]
    optimiser = torch.optim.AdamW(
        [{"params": weights, "weight_decay": 0.3}, {"params": biases, "weight_decay": 0}], fused=True
    )
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 4e-3, total_steps=steps, pct_start=0.03, cycle_momentum=False
    )
    jitter = shape.input_noise * torch.randn(len(inputs) // 8 + 8 * draw().size, inputs.shape[1], generator=generator)
    torch.set_flush_denormal(True)  # the weights of dead units decay until they are slow to compute with
    for _ in range(steps):
        rows = draw()
        first = int(torch.randint(len(jitter) - rows.size, (), generator=generator))
        x = (inputs.index_select(0, torch.from_numpy(rows.ravel())) + jitter[first : first + rows.size]).view(
            *rows.shape, -1
        )
        for layer, (w, b) in enumerate(zip(weights, biases, strict=True)):
            x = torch.baddbmm(b, x.relu() if layer else x, w)
        loss(x, rows).backward()
        optimiser.step()
        optimiser.zero_grad()
        schedule.step()
    torch.set_flush_denormal(False)
    kept = tuple((w * (w.abs() > 1e-8)).detach().numpy() for w in weights)
    return Network(centre, spread, kept, tuple(b.detach().numpy()[:, 0] for b in biases))


def fit_segment_model(corpus: Corpus, steps: int, rng: Random) -> Network:
    """Most examples have labels for only some outputs, and a hand-held record has one label for all its segments."""
    shape, unusable = Shape(members=4, hidden=(96, 48), input_noise=0.2), SegmentLogOdds._fields.index("unusable")
    pools = {source: rows for source in _PER_BATCH if (rows := np.flatnonzero(corpus.source == source)).size}
    bags, bag, singles = {}, len(_BAG_WEIGHTS), sum(_PER_BATCH[source] for source in pools)
    for label in _BAGS_PER_BATCH:
        rows = np.flatnonzero((corpus.source == "handheld") & (corpus.labels[:, unusable] == label))
        bags[label] = rows, *np.unique(corpus.record[rows], return_index=True, return_counts=True)[1:]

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


def fit_classifier(shape: Shape, evidence: Floats, true: Floats, odds: Floats, steps: int, rng: Random) -> Network:
    """`odds` say how often each example is drawn."""
    limits = np.cumsum(odds, dtype=float)

    def draw() -> Indices:
        return np.asarray(np.searchsorted(limits, rng.random((shape.members, shape.batch)) * limits[-1]))

    def loss(log_odds: Tensor, rows: Indices) -> Tensor:
        return functional.binary_cross_entropy_with_logits(log_odds[..., 0], torch.from_numpy(true[rows]))

    return fit_network(evidence, 1, shape, steps, draw, loss, int(rng.integers(2**31)))
