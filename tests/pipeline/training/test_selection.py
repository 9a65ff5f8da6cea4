import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.special import softmax

from holterqc.training import hybrid, nca
from holterqc.training.folds import tuning_folds
from support.examples import examples

TABLE = examples(400)
X, Y = TABLE.features, TABLE.unusable


def test_the_rank_test_keeps_what_differs_and_never_nothing():
    assert list(hybrid.differing_features(X, Y)) == [3, 7, 8]
    assert len(hybrid.differing_features(X[:, :3], Y)) == 1


def test_cfs_drops_the_repeat_and_the_noise():
    assert sorted(hybrid.correlation_subset(X, Y)) in ([3, 7], [3, 8])


def test_backward_elimination_drops_what_adds_nothing():
    x = np.column_stack([X[:, 0], Y + 0.1 * X[:, 1], X[:, 2]])
    assert list(hybrid.eliminate_backward(x, Y, tuning_folds(Y, TABLE.subjects, 0))) == [1]


def test_nca_finds_a_pair_that_only_works_together():
    x = X[:200, 9:]
    assert list(nca.select_nca(x, x[:, 1] * x[:, 3] > 0, TABLE.subjects[:200], 0)) == [1, 3]


def test_nca_objective_and_gradient_equal_a_plain_statement():
    x, y, importance = X[:40, :5], Y[:40], np.linspace(0.5, 2, 40)

    def objective(weights):
        distances = cdist(x * weights**2, x * weights**2, "cityblock") + np.diag(np.full(40, np.inf))
        return importance @ (softmax(-distances, axis=1) * (y[:, None] == y)).sum(axis=1)

    weights = np.linspace(0.3, 1.4, 5)
    value, gradient = nca.expected_correct(x.T.copy(), y, importance, weights)
    assert value == pytest.approx(objective(weights))
    np.testing.assert_allclose(gradient, approx_fprime(weights, objective), atol=1e-4)
