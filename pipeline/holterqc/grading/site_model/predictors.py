"""Fitted classifiers are kept as plain arrays, so that a model outlives the scikit-learn release that fitted it.

Each checks its arrays when it is made, since they may come from a file. Each maps scaled features
(segment, feature) to a score from 0 to 1 for "unusable", with its threshold at 0.5.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.jit import kernel

MOST_LEARNERS = 1000
_CHUNK_VALUES = 1 << 20


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"invalid {what}")


def require_array(values: NDArray[Any], dtype: type, shape: tuple[int, ...], what: str) -> None:
    require(isinstance(values, np.ndarray) and values.dtype == dtype and values.shape == shape, what)
    require(values.size > 0 and (np.abs(values) < 1e100).all(), what)


@dataclass(frozen=True)
class KernelMachine:
    vectors: Doubles
    weights: Doubles
    intercept: float
    gamma: float
    degree: Literal[0, 1, 2, 3]
    """The kernel is (1 + gamma x.y) ** degree, and a degree of 0 stands for exp(-gamma |x - y|^2)."""

    def check(self, n_features: int) -> None:
        require_array(self.vectors, np.float64, (len(self.weights), n_features), "support vectors")
        require_array(self.weights, np.float64, (len(self.vectors),), "support weights")
        require(np.isfinite(self.intercept) and 0 < self.gamma < np.inf and self.degree in range(4), "kernel")

    def score(self, x: Doubles) -> Doubles:
        margins = np.empty(len(x))
        lengths = (self.vectors**2).sum(axis=1)
        step = max(1, _CHUNK_VALUES // len(self.vectors))
        for start in range(0, len(x), step):
            part = x[start : start + step]
            products = part @ self.vectors.T
            if self.degree:
                similarity = (1 + self.gamma * products) ** self.degree
            else:
                similarity = np.exp(self.gamma * (2 * products - lengths - (part**2).sum(axis=1, keepdims=True)))
            margins[start : start + step] = similarity @ self.weights + self.intercept
        return 0.5 + np.tanh(margins) / 2


@dataclass(frozen=True)
class Neighbours:
    points: Doubles
    unusable: Mask
    subspaces: Mask
    """This flags the features that each learner sees, as (learner, feature)."""
    count: int
    metric: Literal["euclidean", "cubic", "cosine"]
    by_distance: bool
    """If this is set, votes fall with the square of the distance."""

    def check(self, n_features: int) -> None:
        require_array(self.points, np.float64, (len(self.unusable), n_features), "neighbours")
        require_array(self.unusable, np.bool_, (len(self.points),), "neighbours' labels")
        require_array(self.subspaces, np.bool_, (len(self.subspaces), n_features), "subspaces")
        require(len(self.subspaces) <= MOST_LEARNERS and self.subspaces.any(axis=1).all(), "subspaces")
        require(type(self.count) is int and 1 <= self.count <= min(len(self.points), 100), "number of neighbours")
        require(self.metric in ("euclidean", "cubic", "cosine") and 0 < self.unusable.mean() < 1, "neighbour settings")

    def score(self, x: Doubles) -> Doubles:
        points = self.points
        if self.metric == "cosine":  # between unit vectors, Euclidean distance ranks as the angle does
            x, points = (v / np.linalg.norm(v, axis=1, keepdims=True).clip(min=1e-12) for v in (x, points))
        share = self.unusable.mean()
        class_weights = np.where(self.unusable, 1 - share, share)  # both classes weigh the same
        total = np.zeros(len(x))
        for seen in self.subspaces:
            queries, known = (np.ascontiguousarray(v, np.float32) for v in (x[:, seen], points[:, seen].T))
            nearest, powers = find_nearest(queries, known, self.count, self.metric == "cubic")
            votes = class_weights[nearest] / (powers.clip(min=1e-12) if self.by_distance else 1)
            total += (votes * self.unusable[nearest]).sum(axis=1) / votes.sum(axis=1)
        return total / len(self.subspaces)


@kernel
def find_nearest(
    queries: NDArray[np.float32], known: NDArray[np.float32], count: int, cubic: bool
) -> tuple[Indices, Doubles]:
    """Find the nearest columns of `known` (feature, point), and their squared or cubed distances."""
    nearest = np.zeros((len(queries), count), np.int64)
    powers = np.full((len(queries), count), np.inf)
    sums = np.empty(known.shape[1], np.float32)
    for row in range(len(queries)):
        sums[:] = 0
        for feature in range(len(known)):
            value, others = queries[row, feature], known[feature]
            for point in range(len(sums)):
                gap = abs(others[point] - value)
                sums[point] += gap * gap * (gap if cubic else np.float32(1))
        best, places, worst = powers[row], nearest[row], np.inf
        for point in range(len(sums)):
            if sums[point] < worst:
                at = count - 1
                while at > 0 and best[at - 1] > sums[point]:
                    best[at], places[at] = best[at - 1], places[at - 1]
                    at -= 1
                best[at], places[at] = sums[point], point
                worst = best[-1]
    return nearest, powers


@dataclass(frozen=True)
class Forest:
    """A forest scores a segment by the sum of the leaves that it reaches."""

    roots: Indices
    children: Indices
    """Each node has two children, for values at or below its threshold and above it. A leaf points to itself."""
    features: Indices
    thresholds: Doubles
    values: Doubles

    def check(self, n_features: int) -> None:
        size = len(self.values)
        require_array(self.roots, np.int64, (min(len(self.roots), MOST_LEARNERS),), "tree roots")
        require_array(self.children, np.int64, (size, 2), "tree branches")
        require_array(self.features, np.int64, (size,), "tree features")
        require_array(self.thresholds, np.float64, (size,), "tree thresholds")
        require_array(self.values, np.float64, (size,), "tree leaves")
        nodes = np.arange(size)[:, None]
        # Branches only lead onward, so every walk ends, and inside the arrays.
        onward = ((self.children > nodes) & (self.children < size)).all(axis=1)
        require((onward | (self.children == nodes).all(axis=1)).all(), "tree branches")
        require(self.roots.min() >= 0 and self.roots.max() < size, "tree roots")
        require(self.features.min() >= 0 and self.features.max() < n_features, "tree features")

    def score(self, x: Doubles) -> Doubles:
        single = x.astype(np.float32)  # scikit-learn places its thresholds between float32 values
        rows = np.arange(len(x))[:, None]
        nodes = np.tile(self.roots, (len(x), 1))
        while True:
            above = single[rows, self.features[nodes]] > self.thresholds[nodes]
            following = self.children[nodes, above.astype(np.int64)]
            if (following == nodes).all():
                return np.asarray(self.values[nodes].sum(axis=1).clip(0, 1))
            nodes = following


Predictor = KernelMachine | Neighbours | Forest


@dataclass(frozen=True)
class Scaling:
    """Scale features by holding them within the range seen in training, and then standardising them."""

    fill: Doubles
    low: Doubles
    high: Doubles
    mean: Doubles
    spread: Doubles

    @classmethod
    def fit(cls, features: Doubles, unusable: Mask) -> "Scaling":
        fill = np.array([_fill_value(column, unusable) for column in features.T])
        filled = np.where(np.isfinite(features), features, fill)
        low, high = filled.min(axis=0), filled.max(axis=0)
        return cls(fill, low, high, filled.mean(axis=0), np.where(high > low, filled.std(axis=0), 1.0))

    def check(self, n_features: int) -> None:
        for values in vars(self).values():
            require_array(values, np.float64, (n_features,), "scaling")
        require((self.spread > 0).all() and (self.low <= self.high).all(), "scaling")

    def take(self, columns: Indices) -> "Scaling":
        return Scaling(*(values[columns] for values in vars(self).values()))

    def apply(self, features: Doubles) -> Doubles:
        filled = np.where(np.isfinite(features), features, self.fill)
        return np.asarray((filled.clip(self.low, self.high) - self.mean) / self.spread)


def _fill_value(column: Doubles, unusable: Mask) -> float:
    """Choose a stand-in for a feature's missing values, which is the median of the class that lacks it more.

    An index is often undefined for a reason, such as no beats.
    """
    known = np.isfinite(column)
    difference = known[~unusable].mean() - known[unusable].mean()
    for chosen in (known & (unusable == (difference > 0)) & (difference != 0), known):
        if chosen.any():
            return float(np.median(column[chosen]))
    return 0.0


def score_segments(scaling: Scaling, predictor: Predictor, features: Doubles) -> Doubles:
    """Score each segment. One without a single feature, because it is flat or missing, is unusable."""
    scores = np.ones(len(features))
    measured = np.isfinite(features).any(axis=1)
    scores[measured] = predictor.score(scaling.apply(features[measured]))
    return scores
