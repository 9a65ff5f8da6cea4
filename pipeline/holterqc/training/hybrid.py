"""Select features as Albaba et al. (2021) do in their hybrid method: a rank test, CFS, then backward elimination."""

import numpy as np
from scipy.stats import mannwhitneyu
from sklearn.svm import LinearSVC

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.training.folds import Fold, tuning_folds
from holterqc.training.metrics import Confusion

SIGNIFICANCE = 0.01


def select_hybrid(x: Doubles, unusable: Mask, subjects: Indices, seed: int) -> Indices:
    """Return the chosen columns of `x`, none of whose columns may be constant."""
    columns = differing_features(x, unusable)
    columns = columns[correlation_subset(x[:, columns], unusable)]
    return np.sort(columns[eliminate_backward(x[:, columns], unusable, tuning_folds(unusable, subjects, seed))])


def differing_features(x: Doubles, unusable: Mask) -> Indices:
    """Find the features that differ between the classes.

    The rank-sum test stands for the paper's signed-rank test, since the classes are not paired.
    """
    p = mannwhitneyu(x[unusable], x[~unusable], method="asymptotic").pvalue
    return np.flatnonzero((p < SIGNIFICANCE) | (p == p.min()))


def correlation_subset(x: Doubles, unusable: Mask) -> Indices:
    """Add the feature that gives the highest merit until none is left, and keep the best subset on the way."""
    correlations = np.abs(np.corrcoef(np.column_stack([x, unusable]), rowvar=False))

    def merit(subset: list[int]) -> float:
        return float(correlations[subset, -1].sum() / np.sqrt(correlations[np.ix_(subset, subset)].sum()))

    path: list[list[int]] = [[]]
    for _ in range(x.shape[1]):
        path.append(max(([*path[-1], k] for k in range(x.shape[1]) if k not in path[-1]), key=merit))
    return np.array(max(path[1:], key=merit))


def eliminate_backward(x: Doubles, unusable: Mask, folds: list[Fold]) -> Indices:
    """Drop the feature that a linear SVM misses least until one is left, and keep the best subset on the way."""
    truth = np.concatenate([unusable[test] for _, test in folds])

    def scored(subset: list[int]) -> tuple[float, list[int]]:
        part, svm = x[:, subset], LinearSVC(class_weight="balanced", dual=False)
        rejected = [svm.fit(part[train], unusable[train]).predict(part[test]) for train, test in folds]
        return Confusion.of(truth, np.concatenate(rejected)).balanced_accuracy, subset

    path = [scored([*range(x.shape[1])])]
    while len(subset := path[-1][1]) > 1:
        path.append(max(scored([k for k in subset if k != dropped]) for dropped in subset))
    return np.array(max(reversed(path), key=lambda step: step[0])[1])  # of equals, the smallest
