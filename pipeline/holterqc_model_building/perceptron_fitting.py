"""Fit ensembles of perceptrons with PyTorch."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from holterqc.array_types import Floats, Indices
from holterqc.grading.perceptron import Network, standardise
from holterqc_model_building.examples.waves import Random


@dataclass(frozen=True)
class Shape:
    members: int
    hidden: tuple[int, ...]
    input_noise: float
    batch: int = 256


def fit_network(
    features: Floats,
    outputs: int,
    shape: Shape,
    steps: int,
    draw: Callable[[], Indices],
    loss: Callable[[Tensor, Indices], Tensor],
    seed: int,
) -> Network:
    """Fit an ensemble to any loss.

    `draw` gives a step's rows as (member, row), and `loss` takes them with their (member, row, output) log-odds.
    """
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


def fit_classifier(shape: Shape, evidence: Floats, true: Floats, odds: Floats, steps: int, rng: Random) -> Network:
    """Fit an ensemble to true and false examples. `odds` say how often each example is drawn."""
    limits = np.cumsum(odds, dtype=float)

    def draw() -> Indices:
        return np.asarray(np.searchsorted(limits, rng.random((shape.members, shape.batch)) * limits[-1]))

    def loss(log_odds: Tensor, rows: Indices) -> Tensor:
        return functional.binary_cross_entropy_with_logits(log_odds[..., 0], torch.from_numpy(true[rows]))

    return fit_network(evidence, 1, shape, steps, draw, loss, int(rng.integers(2**31)))
