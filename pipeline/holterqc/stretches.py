"""Find stretches of equal values along time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Indices, Mask


@dataclass(frozen=True)
class Stretches:
    """Hold stretches of segments in time order, each from `first` up to but not including `stop`."""

    first: Indices
    stop: Indices

    def __len__(self) -> int:
        return len(self.first)

    def where(self, keep: Mask | Indices) -> "Stretches":
        return Stretches(self.first[keep], self.stop[keep])

    def longest_first(self) -> Indices:
        return np.argsort(self.first - self.stop, kind="stable")

    def union(self, flags: NDArray[Any]) -> NDArray[Any]:
        """Return the flags set anywhere within each stretch."""
        edges = np.column_stack([self.first, self.stop]).ravel()
        return np.bitwise_or.reduceat(np.append(flags, flags[:1]), edges)[::2]


def nearby_maximum(values: NDArray[Any], reach: int) -> NDArray[Any]:
    """Return the maximum over each value and `reach` neighbours on either side, along the first axis."""
    most = values.copy()
    for shift in range(1, reach + 1):
        np.maximum(most[shift:], values[:-shift], out=most[shift:])
        np.maximum(most[:-shift], values[shift:], out=most[:-shift])
    return most


def find_stretches(values: NDArray[Any]) -> Stretches:
    """Find the stretches of one value other than zero."""
    edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
    return Stretches(edges[:-1], edges[1:]).where(values[edges[:-1]] != 0)
