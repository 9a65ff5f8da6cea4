"""Fit the beat network with PyTorch."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from holterqc.array_types import Floats
from holterqc.measuring.beat_network import NOISE_FLOOR, NOISE_SCALE, OUTPUTS
from holterqc.measuring.kernels.network_input import PHASES
from holterqc_model_building.beat_examples import Batch, BeatExamples


class Layer(NamedTuple):
    channels: int
    width: int
    stride: int = 1
    dilation: int = 1
    is_residual: bool = False

    @property
    def padding(self) -> int:
        return (self.dilation * (self.width - 1) + 1 - self.stride) // 2


LAYERS = (
    Layer(48, 3),
    Layer(48, 4, stride=2),
    *(Layer(48, 3, dilation=dilation, is_residual=True) for dilation in (1, 2, 5, 11, 3)),
    Layer(8, 1),
)
"""The layers turn 16 steps a second into 8 frames, each of which sees 3 s either way.

All but the last are rectified.
"""
Parameters = list[tuple[Floats, Floats]]
"""Each layer has weights of the shape (output, input, 1, width), and biases."""

_BATCH = 64
_SHORTEST_RUN_FRAMES = 10


def _kernel(layer: Layer, weights: Tensor) -> Tensor:
    """Return a layer's weights as (output, input, 1, width).

    A residual layer's input is passed on by its middle tap, which costs nothing.
    """
    taps = weights.view(layer.channels, 1, layer.width, -1)
    if layer.is_residual:
        taps = taps + functional.pad(torch.eye(layer.channels)[:, None, None], (0, 0, 1, 1))
    return taps.permute(0, 3, 1, 2)


def _forward(parameters: list[tuple[Tensor, Tensor]], inputs: Tensor) -> Tensor:
    """Turn inputs of the shape (example, step, channel) into log-odds as (output, example, frame)."""
    x = inputs[:, None].permute(0, 3, 1, 2)
    for layer, (weights, biases) in zip(LAYERS, parameters, strict=True):
        kernel = _kernel(layer, weights)
        y = functional.conv2d(x, kernel, biases, (1, layer.stride), (0, layer.padding), (1, layer.dilation))
        x = y if layer is LAYERS[-1] else torch.relu_(y)
    return x[:, : len(OUTPUTS), 0].transpose(0, 1)


def _known_loss(log_odds: Tensor, truth: Floats) -> Tensor:
    """Return the loss per example, summed over the frames whose truth is known."""
    target = torch.from_numpy(truth)
    weight = target.isfinite().float()
    return functional.binary_cross_entropy_with_logits(log_odds, target.nan_to_num(), weight, reduction="sum") / len(
        truth
    )


def _losses(outputs: Tensor, batch: Batch) -> Tensor:
    named = dict(zip(OUTPUTS, outputs, strict=True))
    beat = torch.stack([named["beat_early"], named["beat_late"]], dim=-1).flatten(1)
    noise, target = NOISE_FLOOR + NOISE_SCALE * named["noise"].sigmoid(), torch.from_numpy(batch.noise).float()
    noise_error = functional.huber_loss(noise, torch.where(target.isfinite(), target, noise.detach()), "sum", 0.5)
    likeliest = functional.avg_pool1d(named["run"], _SHORTEST_RUN_FRAMES, 1).amax(dim=1)
    missed = functional.softplus(-likeliest) @ torch.from_numpy(batch.holds_a_run).float()
    return torch.stack(
        [
            _known_loss(beat, batch.beat),
            0.5 * _known_loss(named["ventricular"], batch.ventricular),
            0.5 * _known_loss(named["run"], batch.run),
            0.5 * noise_error / len(beat),
            4 * missed / len(beat),
        ]
    )


def fit_beat_network(examples: BeatExamples, steps: int, seed: int) -> Parameters:
    generator, parameters, channels = torch.Generator().manual_seed(seed), [], 2 * PHASES
    for layer in LAYERS:
        inputs = layer.width * channels
        gain = 0.4 if layer.is_residual or layer is LAYERS[-1] else 1.4
        weights = torch.randn(layer.channels, inputs, generator=generator) * gain / math.sqrt(inputs)
        parameters.append((weights.requires_grad_(), torch.zeros(layer.channels, requires_grad=True)))
        channels = layer.channels
    hidden, last = [weights for weights, _ in parameters[:-1]], parameters[-1][0]
    optimisers = (
        torch.optim.Muon(hidden, lr=5e-3, weight_decay=0.03, momentum=0.9, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW([last, *(biases for _, biases in parameters)], lr=4e-3, weight_decay=0.01, fused=True),
    )
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(each, lambda step: min((step + 1) / 100, 1, (1 - step / steps) / 0.8))
        for each in optimisers
    ]
    in_half = bool(torch.cpu.get_capabilities().get("avx512_bf16"))  # twice as fast there, and far slower elsewhere
    for _ in range(steps):
        batch = examples.batch(_BATCH)
        with torch.autocast("cpu", torch.bfloat16, enabled=in_half):
            outputs = _forward(parameters, torch.from_numpy(batch.inputs))
        losses = _losses(outputs.float(), batch)
        losses.sum().backward()
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
    return [
        (_kernel(layer, weights).detach().numpy().copy(), biases.detach().numpy())
        for layer, (weights, biases) in zip(LAYERS, parameters, strict=True)
    ]
