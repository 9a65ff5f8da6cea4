"""Fit the 19 classifiers of Albaba et al. (2021), with both classes given the same weight."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from imblearn.ensemble import RUSBoostClassifier
from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.class_weight import compute_sample_weight

from holterqc.array_types import Doubles, Mask
from holterqc.grading.site_model.predictors import Forest, KernelMachine, Neighbours, Predictor

BOX_CONSTRAINT = 1.0
LEARNERS = 30
# The paper leaves these two open. They are the presets of MATLAB's Classification Learner, whose names it uses.
BOOSTED_SPLITS, LEARNING_RATE = 20, 0.1
_SOLVER_STEPS_PER_SEGMENT = 100  # a cubic kernel on overlapping classes can otherwise take hours


def fit_svm(
    x: Doubles, unusable: Mask, seed: int, *, degree: Literal[0, 1, 2, 3] = 0, scale: float | None = None
) -> KernelMachine:
    gamma = 1 / (scale**2 if scale else x.shape[1])
    machine = SVC(
        C=BOX_CONSTRAINT,
        kernel="poly" if degree else "rbf",
        degree=degree,
        gamma=gamma,
        coef0=1,
        class_weight="balanced",
        max_iter=_SOLVER_STEPS_PER_SEGMENT * len(x),
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        machine.fit(x, unusable)
    return KernelMachine(machine.support_vectors_, machine.dual_coef_[0], float(machine.intercept_[0]), gamma, degree)


def fit_neighbours(
    x: Doubles,
    unusable: Mask,
    seed: int,
    *,
    count: int = 10,
    metric: Literal["euclidean", "cubic", "cosine"] = "euclidean",
    by_distance: bool = False,
) -> Neighbours:
    return Neighbours(x, unusable, np.ones((1, x.shape[1]), np.bool_), min(count, len(x)), metric, by_distance)


def fit_subspaces(x: Doubles, unusable: Mask, seed: int) -> Neighbours:
    half = np.arange(x.shape[1]) < math.ceil(x.shape[1] / 2)
    subspaces = np.random.default_rng(seed).permuted(np.tile(half, (LEARNERS, 1)), axis=1)
    return Neighbours(x, unusable, subspaces, 1, "euclidean", False)


def fit_tree(x: Doubles, unusable: Mask, seed: int, *, splits: int) -> Forest:
    tree = DecisionTreeClassifier(max_leaf_nodes=splits + 1, class_weight="balanced", random_state=seed)
    return flatten([tree.fit(x, unusable)])


def fit_bagged(x: Doubles, unusable: Mask, seed: int) -> Forest:
    forest = RandomForestClassifier(LEARNERS, class_weight="balanced", random_state=seed)
    return flatten(forest.fit(x, unusable).estimators_)


def fit_boosted(x: Doubles, unusable: Mask, seed: int, *, undersample: bool) -> Forest:
    booster = (RUSBoostClassifier if undersample else AdaBoostClassifier)(
        DecisionTreeClassifier(max_leaf_nodes=BOOSTED_SPLITS + 1),
        n_estimators=LEARNERS,
        learning_rate=LEARNING_RATE,
        random_state=seed,
    )
    try:
        booster.fit(x, unusable, None if undersample else compute_sample_weight("balanced", unusable))
    except ValueError:  # the first tree was no better than chance, so there is nothing to boost
        return fit_tree(x, unusable, seed, splits=BOOSTED_SPLITS)
    return flatten(booster.estimators_, votes=booster.estimator_weights_[: len(booster.estimators_)])


def flatten(estimators: Sequence[Any], votes: Doubles | None = None) -> Forest:
    """Average the trees' probabilities, or, given `votes`, their predictions with those weights."""
    trees = [estimator.tree_ for estimator in estimators]
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children, values = [], []
    for k, (root, tree) in enumerate(zip(roots, trees, strict=True)):
        branches = np.stack([tree.children_left, tree.children_right], axis=1)
        children.append(root + np.where(branches < 0, np.arange(tree.node_count)[:, None], branches))
        share = tree.value[:, 0, 1]
        values.append(share / len(trees) if votes is None else (share > 0.5) * votes[k] / votes.sum())
    features = np.concatenate([tree.feature for tree in trees]).clip(min=0).astype(np.int64)
    thresholds = np.concatenate([tree.threshold for tree in trees])
    return Forest(roots, np.concatenate(children), features, thresholds, np.concatenate(values))


CLASSIFIERS: dict[str, Callable[[Doubles, Mask, int], Predictor]] = {
    "linear SVM": partial(fit_svm, degree=1),
    "quadratic SVM": partial(fit_svm, degree=2),
    "cubic SVM": partial(fit_svm, degree=3),
    "fine Gaussian SVM": partial(fit_svm, scale=2.0),
    "medium Gaussian SVM": partial(fit_svm, scale=7.9),
    "coarse Gaussian SVM": partial(fit_svm, scale=31.0),
    "fine KNN": partial(fit_neighbours, count=1),
    "medium KNN": fit_neighbours,
    "coarse KNN": partial(fit_neighbours, count=100),
    "cosine KNN": partial(fit_neighbours, metric="cosine"),
    "cubic KNN": partial(fit_neighbours, metric="cubic"),
    "weighted KNN": partial(fit_neighbours, by_distance=True),
    "fine tree": partial(fit_tree, splits=100),
    "medium tree": partial(fit_tree, splits=20),
    "coarse tree": partial(fit_tree, splits=4),
    "boosted trees": partial(fit_boosted, undersample=False),
    "bagged trees": fit_bagged,
    "RUSBoosted trees": partial(fit_boosted, undersample=True),
    "subspace KNN": fit_subspaces,
}
