"""Evaluate small neural networks from plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats
from holterqc.measuring.kernels.matrix import COLUMNS, ROWS, Tiles, add_biases, multiply, standardise_into

INPUT_LIMIT = 4.0
"""Inputs are cut at this many standard deviations. Beyond its training, a network would extrapolate without bound."""


@dataclass(frozen=True)
class Network:
    """A network averages the log-odds of an ensemble of perceptrons of one shape, with rectified hidden layers."""

    centre: Floats
    spread: Floats
    weights: tuple[Floats, ...]
    """Each layer's weights have the shape (member, input, output)."""
    biases: tuple[Floats, ...]
    """Each layer's biases have the shape (member, output)."""

    def log_odds(self, features: Floats) -> Floats:
        """Return the log-odds as (row, output).

        A row's result does not depend on the other rows, down to the last bit.
        """
        count, members, outputs = len(features), *self.biases[-1].shape
        x = np.zeros((count + -count % ROWS, features.shape[1]), np.float32)
        standardise_into(np.ascontiguousarray(features.T, np.float32), self.centre, self.spread, INPUT_LIMIT, x)
        for depth, (matrix, biases) in enumerate(self._layers, 1):
            x = multiply(x, matrix)
            add_biases(x, biases, 0.0 if depth < len(self._layers) else -1e30)
        each = x.reshape(len(x), members, x.shape[1] // members)[:count, :, :outputs]
        return np.asarray(sum(each[:, member] for member in range(members)) / np.float32(members))

    @cached_property
    def _layers(self) -> list[tuple[Tiles, Floats]]:
        """Lay out each layer with the members side by side, each filled up to whole tiles."""
        layers, earlier_width = [], 0
        for weights, biases in zip(self.weights, self.biases, strict=True):
            members, inputs, outputs = weights.shape
            spare = -outputs % COLUMNS
            tiles = np.pad(weights, ((0, 0), (0, 0), (0, spare))).reshape(members, inputs, -1, COLUMNS).swapaxes(1, 2)
            first_row = np.repeat(earlier_width * np.arange(members), tiles.shape[1])
            matrix = Tiles(first_row, np.arange(first_row.size), tiles.reshape(-1, inputs, COLUMNS).astype("f4", "C"))
            layers.append((matrix, np.pad(biases, ((0, 0), (0, spare))).ravel()))
            earlier_width = outputs + spare
        return layers

    def to_arrays(self, prefix: str) -> dict[str, Floats]:
        arrays = {f"{prefix}_centre": self.centre, f"{prefix}_spread": self.spread}
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"{prefix}_weights_{layer}": weights, f"{prefix}_biases_{layer}": biases}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], prefix: str) -> "Network":
        layers = range(sum(name.startswith(f"{prefix}_weights_") for name in arrays))
        return cls(
            arrays[f"{prefix}_centre"],
            arrays[f"{prefix}_spread"],
            tuple(arrays[f"{prefix}_weights_{layer}"] for layer in layers),
            tuple(arrays[f"{prefix}_biases_{layer}"] for layer in layers),
        )


def standardise(features: Floats, centre: Floats, spread: Floats) -> Floats:
    return np.ascontiguousarray(np.clip((features - centre) / spread, -INPUT_LIMIT, INPUT_LIMIT), dtype=np.float32)


def probability(log_odds: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * log_odds))


def log_odds_of(p: Any) -> Any:
    """Turn a probability into log-odds that are bounded, so that a certainty is no outlier."""
    return np.log((p + 0.01) / (1.01 - p))


def log_ratio(ratio: Any) -> Any:
    """Take the logarithm of a ratio, bounded so that a tiny or a huge one is no outlier."""
    return np.log(np.minimum(ratio, 50) + 0.02)
