"""Select features by neighbourhood components (Yang, Wang and Zuo, 2012), as Albaba et al. (2021) do.

It learns one weight per feature. scikit-learn's class of the same name learns a whole projection instead.
"""

import numpy as np
from scipy.optimize import minimize

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.grading.site_model.predictors import Neighbours
from holterqc.jit import kernel
from holterqc.training.folds import tuning_folds
from holterqc.training.metrics import Confusion

PENALTIES = np.arange(0, 20, 1.05)
"""Each penalty is divided by the number of segments."""
LEAST_WEIGHT = 0.5
# A fit costs the square of its segments, so it sees a sample, and the paper's 100 repetitions are fewer.
SAMPLE_PER_CLASS = 200
REPETITIONS = 15
_MOST_STEPS = 40


def select_nca(x: Doubles, unusable: Mask, subjects: Indices, seed: int) -> Indices:
    rng = np.random.default_rng(seed)
    penalty = _best_penalty(x, unusable, subjects, seed, rng)
    samples = (_sample(unusable, rng) for _ in range(REPETITIONS))
    weights = np.median([fit_weights(x[rows], unusable[rows], penalty) for rows in samples], 0)
    return np.flatnonzero((weights > LEAST_WEIGHT) | (np.arange(len(weights)) == weights.argmax()))


def _best_penalty(x: Doubles, unusable: Mask, subjects: Indices, seed: int, rng: np.random.Generator) -> float:
    truth, rejected = [], []
    every_feature = np.ones((1, x.shape[1]), np.bool_)
    for train, test in tuning_folds(unusable, subjects, seed):
        rows = train[_sample(unusable[train], rng)]
        predictions = []
        for penalty in PENALTIES:
            weights = fit_weights(x[rows], unusable[rows], penalty)
            scale = np.where(weights > LEAST_WEIGHT, weights**2, 0)
            neighbours = Neighbours(x[rows] * scale, unusable[rows], every_feature, 5, "euclidean", False)
            predictions.append(neighbours.score(x[test] * scale) >= 0.5)
        truth.append(unusable[test])
        rejected.append(predictions)
    bad = np.concatenate(truth)
    results = [Confusion.of(bad, row) for row in np.concatenate(rejected, axis=1)]
    # No penalty often wins by a hair and keeps noise. Take the strongest within a standard error of the best.
    best = max(results, key=lambda result: result.balanced_accuracy)
    rates = ((best.sensitivity, (~bad).sum()), (best.specificity, bad.sum()))
    error = np.sqrt(sum(rate * (1 - rate) / count for rate, count in rates)) / 2
    return float(PENALTIES[[result.balanced_accuracy >= best.balanced_accuracy - error for result in results]].max())


def _sample(unusable: Mask, rng: np.random.Generator) -> Indices:
    classes = (np.flatnonzero(unusable), np.flatnonzero(~unusable))
    return np.concatenate([rng.permutation(rows)[:SAMPLE_PER_CLASS] for rows in classes])


def fit_weights(x: Doubles, unusable: Mask, penalty: float) -> Doubles:
    columns = np.ascontiguousarray(x.T)
    share = unusable.mean()
    importance = np.where(unusable, 0.5 / share, 0.5 / (1 - share))

    def loss(weights: Doubles) -> tuple[float, Doubles]:
        correct, gradient = expected_correct(columns, unusable, importance, weights)
        return penalty * float(weights @ weights) - correct, 2 * penalty * weights - gradient

    start = np.ones(x.shape[1])
    result = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _MOST_STEPS, "ftol": 1e-4})
    return np.asarray(np.abs(result.x))


@kernel
def expected_correct(columns: Doubles, unusable: Mask, importance: Doubles, weights: Doubles) -> tuple[float, Doubles]:
    """Return how many segments a neighbour drawn by exp(-distance) labels rightly, and the gradient of that."""
    n_features, size = columns.shape
    total, gradient = 0.0, np.zeros(n_features)
    distances, pull = np.empty(size), np.empty(size)
    for i in range(size):
        distances[:] = 0
        for feature in range(n_features):
            values, own, weight = columns[feature], columns[feature, i], weights[feature] ** 2
            for j in range(size):
                distances[j] += weight * abs(values[j] - own)
        distances[i] = np.inf
        chances = np.exp(distances.min() - distances)
        chances /= chances.sum()
        correct = (chances * (unusable == unusable[i])).sum()
        total += importance[i] * correct
        for j in range(size):
            pull[j] = chances[j] * (correct - (unusable[j] == unusable[i]))
        for feature in range(n_features):
            values, own, change = columns[feature], columns[feature, i], 0.0
            for j in range(size):
                change += pull[j] * abs(values[j] - own)
            gradient[feature] += 2 * weights[feature] * importance[i] * change
    return total, gradient
