from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from scipy import stats

from holterqc.comparison.statistics import holm, median_shift, rank_test, share_difference, share_interval


def samples(n, m, seed=0):
    rng = np.random.default_rng(seed)
    return rng.beta(8, 2, n), rng.beta(6, 3, m)


@pytest.mark.parametrize(("k", "n"), [(0, 5), (3, 10), (10, 10), (81, 263)])
def test_share_interval_is_scipys_wilson_interval(k, n):
    found = share_interval((np.arange(n) < k).astype(float))
    expected = stats.binomtest(k, n).proportion_ci(method="wilson")
    assert (found.value, found.low, found.high) == pytest.approx((k / n, expected.low, expected.high))


def test_unpaired_share_difference_combines_scipys_wilson_intervals():
    found = share_difference((np.arange(70) < 56) * 1.0, (np.arange(80) < 48) * 1.0, paired=False)
    a, b = (stats.binomtest(k, n).proportion_ci(method="wilson") for k, n in ((56, 70), (48, 80)))
    expected = 0.2, 0.2 - np.hypot(0.8 - a.low, b.high - 0.6), 0.2 + np.hypot(a.high - 0.8, 0.6 - b.low)
    assert (found.value, found.low, found.high) == pytest.approx(expected)


@pytest.mark.parametrize("paired", [False, True])
def test_share_difference_covers_the_truth(paired):
    rng, covered = np.random.default_rng(1), []
    for _ in range(1000):
        draws = rng.random((2, 30))
        if paired:
            draws[1] = np.where(rng.random(30) < 0.7, draws[0], draws[1])
        found = share_difference((draws[0] < 0.4) * 1.0, (draws[1] < 0.25) * 1.0, paired)
        covered.append(found.low <= 0.15 <= found.high)
    assert 0.93 <= np.mean(covered) <= 0.985


def test_pairs_that_all_agree_still_leave_doubt():
    verdicts = np.array([1.0, 0, 0, 1, 0, 1])
    found = share_difference(verdicts, verdicts, paired=True)
    assert found.low < -0.1 < 0.1 < found.high


@pytest.mark.parametrize(("n", "m"), [(4, 5), (8, 8), (30, 12), (200, 150)])
def test_rank_tests_equal_scipys(n, m):
    a, b = samples(n, m)
    assert rank_test(a, b, paired=False) == pytest.approx(stats.mannwhitneyu(a, b).pvalue)
    a, b = samples(n, n)
    assert rank_test(a, b, paired=True) == pytest.approx(stats.wilcoxon(a, b).pvalue)


def test_paired_test_equals_scipys_with_ties_and_zeros():
    a, b = np.array([[1, 1, 3, 0, 2, 5, 4], [0, 0, 1, 1, 2, 1, 2]], float)
    assert rank_test(a, b, paired=True) == pytest.approx(stats.wilcoxon(a, b).pvalue)


def test_unpaired_test_equals_counting_every_arrangement():
    a, b = samples(6, 6, seed=3)
    ranks = stats.rankdata(np.append(a, b))
    sums = np.array([sum(chosen) for chosen in combinations(ranks, 6)])
    assert rank_test(a, b, paired=False) == pytest.approx(np.mean(abs(sums - 39) >= abs(ranks[:6].sum() - 39)))


@pytest.mark.parametrize("paired", [False, True])
def test_equal_values_give_no_difference(paired):
    ones = np.ones(12)
    shift = median_shift(ones, ones, paired)
    assert (rank_test(ones, ones, paired), shift.value, shift.low, shift.high) == (1, 0, 0, 0)


@pytest.mark.parametrize("n", [2, 7, 40, 120])
def test_shift_is_the_median_of_all_differences(n):
    a, b = samples(n, n)
    assert median_shift(a, b[1:], paired=False).value == pytest.approx(np.median(a[:, None] - b[1:]))
    averages = [(x + y) / 2 for x, y in combinations_with_replacement(a - b, 2)]
    assert median_shift(a, b, paired=True).value == pytest.approx(np.median(averages))


@pytest.mark.parametrize(("n", "method"), [(6, "exact"), (15, "exact"), (40, "exact"), (90, "asymptotic")])
@pytest.mark.parametrize("paired", [False, True])
def test_interval_ends_where_scipys_test_starts_to_reject(n, method, paired):
    a, b = samples(n, n if paired else n - 2)

    def p(shift):
        if paired:
            return stats.wilcoxon(a - shift, b, method=method, correction=True).pvalue
        return stats.mannwhitneyu(a - shift, b, method=method).pvalue

    found = median_shift(a, b, paired)
    assert found.confidence == 0.95
    assert p(found.low - 1e-9) <= 0.05 < p(found.low + 1e-9)
    assert p(found.high + 1e-9) <= 0.05 < p(found.high - 1e-9)


def test_five_pairs_cannot_reach_95_percent_and_say_so():
    a, b = samples(5, 5)
    found = median_shift(a, b, paired=True)
    assert (found.low, found.high, found.confidence) == pytest.approx((min(a - b), max(a - b), 1 - 2 / 2**5))


def test_holm_steps_down_and_keeps_the_order():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])
    assert holm([0.6, 0.7]) == [1, 1]
    assert holm([]) == []
