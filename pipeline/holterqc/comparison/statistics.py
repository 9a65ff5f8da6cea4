"""Compute effect sizes with their intervals, rank tests, and the correction for making several tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Values = NDArray[np.float64]

CONFIDENCE_LEVEL = 0.95

_Z = float(stats.norm.ppf((1 + CONFIDENCE_LEVEL) / 2))
_EXACT_UP_TO = 50
_ENUMERATED_UP_TO = 13
_DIGITS = 10  # differences that are equal on paper must tie


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    confidence: float = CONFIDENCE_LEVEL
    """The confidence is under CONFIDENCE_LEVEL where there are too few subjects for any interval to reach that."""


class Moments(NamedTuple):
    """These sums over many differences are all that limits of agreement need."""

    n: int
    total: float
    squares: float

    @classmethod
    def of(cls, values: Values) -> Self:
        return cls(len(values), float(values.sum()), float(np.square(values).sum()))

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        return cls._make(map(sum, zip(*parts, strict=True)))

    @property
    def mean(self) -> float:
        return self.total / self.n

    @property
    def variance(self) -> float:
        return max(self.squares - self.total * self.mean, 0.0) / max(self.n - 1, 1)


class Limits(NamedTuple):
    n_subjects: int
    bias: Estimate
    """The interval of the bias is NaN for one subject."""
    low: float
    high: float


def share_interval(values: Values) -> Estimate:
    """Give the mean of values from 0 to 1, with Wilson's interval. That errs on the wide side for values in between."""
    n, mean = len(values), float(values.mean())
    centre = (mean + _Z**2 / (2 * n)) / (1 + _Z**2 / n)
    half = _Z * math.sqrt(mean * (1 - mean) / n + _Z**2 / (4 * n**2)) / (1 + _Z**2 / n)
    return Estimate(mean, min(max(centre - half, 0.0), mean), max(min(centre + half, 1.0), mean))


def share_difference(first: Values, second: Values, paired: bool) -> Estimate:
    """Give the first share minus the second, with Newcombe's interval from the two Wilson intervals."""
    a, b = share_interval(first), share_interval(second)
    varied = np.ptp(first) > 0 and np.ptp(second) > 0
    correlation = 0.0
    if paired and varied:
        # Newcombe's continuity correction; without it, pairs that all agree would give an interval of no width.
        covariance = float(np.mean((first - a.value) * (second - b.value)))
        if covariance > 0:
            covariance = max(covariance - 1 / (2 * len(first)), 0.0)
        correlation = covariance / float(first.std() * second.std())

    def reach(one: float, other: float) -> float:
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0.0))

    difference = a.value - b.value
    below, above = reach(a.value - a.low, b.high - b.value), reach(a.high - a.value, b.value - b.low)
    return Estimate(difference, difference - below, difference + above)


def median_shift(first: Values, second: Values, paired: bool) -> Estimate:
    """Give the Hodges-Lehmann estimate of first minus second, with the interval that goes with the rank test."""
    if paired:  # the averages of every two differences, each with itself too
        rows = columns = np.sort(first - second) / 2
        skipped = np.arange(len(rows))
    else:
        rows, columns, skipped = first, np.sort(-second), np.zeros(len(first), np.int64)
    count = int((len(columns) - skipped).sum())
    outside, confidence = _critical_rank(len(first), None if paired else len(second))
    ranks = np.array([(count - 1) // 2, count // 2, outside, count - 1 - outside])
    lower_middle, upper_middle, low, high = _ranked_sums(rows, columns, skipped, ranks).tolist()
    return Estimate((lower_middle + upper_middle) / 2, low, high, confidence)


def rank_test(first: Values, second: Values, paired: bool, one_sided: bool = False) -> float:
    """Give the p of Wilcoxon's signed-rank test if paired, and of the Mann-Whitney test if not.

    One-sided, a small p says that the first are higher.
    """
    if paired:
        return signed_rank_test(first - second, one_sided)
    first, second = np.round(first, _DIGITS), np.round(second, _DIGITS)
    if not np.ptp(np.append(first, second)):
        return 1.0
    return float(stats.mannwhitneyu(first, second, alternative="greater" if one_sided else "two-sided").pvalue)


def higher_mean_test(first: Values, second: Values, paired: bool) -> float:
    """Give the one-sided p of the paired t test, or else of Welch's. A small p says that the first mean is higher."""
    samples = (first - second, np.zeros(len(first))) if paired else (first, second)
    a, b = ((round(float(each.mean()), _DIGITS), float(each.std(ddof=1)), len(each)) for each in samples)
    if max(a[1], b[1]) < 10**-_DIGITS:
        return float(a[0] <= b[0])
    return float(stats.ttest_ind_from_stats(*a, *b, equal_var=False, alternative="greater").pvalue)


def signed_rank_test(differences: Values, one_sided: bool = False) -> float:
    """Give the p of Wilcoxon's signed-rank test. One-sided, a small p says that the differences lie above 0."""
    differences = np.round(differences, _DIGITS)
    differences = differences[differences != 0]
    if len(differences) > _ENUMERATED_UP_TO:
        return float(stats.wilcoxon(differences, alternative="greater" if one_sided else "two-sided").pvalue)
    # What SciPy does with so few, but in microseconds: where there are ties it takes seconds.
    ranks = stats.rankdata(np.abs(differences))
    signs = 1 - 2 * (np.arange(2 ** len(ranks))[:, None] >> np.arange(len(ranks)) & 1)
    possible, seen = signs @ ranks, np.sign(differences) @ ranks
    return float(np.mean(possible >= seen if one_sided else np.abs(possible) >= abs(seen)))


def limits_of_agreement(subjects: Sequence[Moments]) -> Limits | None:
    """Give Bland and Altman's limits of agreement, for many differences from each subject.

    Every subject weighs the same.

    The variance of one difference is that of the subjects' means, plus the part of the variance within a subject that
    those means do not already hold.
    """
    if not subjects:
        return None
    counts, means, variances = np.array([(each.n, each.mean, each.variance) for each in subjects]).T
    n, bias = len(subjects), float(means.mean())
    between = float(means.var(ddof=1)) if n > 1 else 0.0
    reach = _Z * math.sqrt(between + float(np.mean(variances * (1 - 1 / counts))))
    doubt = float(stats.t.ppf((1 + CONFIDENCE_LEVEL) / 2, n - 1)) * math.sqrt(between / n) if n > 1 else math.nan
    return Limits(n, Estimate(bias, bias - doubt, bias + doubt), bias - reach, bias + reach)


def holm(p_values: Sequence[float]) -> list[float]:
    """Adjust p-values by Holm's method, which holds the chance of any false finding among them at the chosen level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return [min(float(p), 1.0) for p in adjusted]


def _ranked_sums(rows: Values, columns: Values, skipped: NDArray[np.int64], ranks: NDArray[np.int64]) -> Values:
    """Find the sums of these ranks among `rows[i] + columns[j]`, over j >= `skipped[i]` and with `columns` sorted.

    This uses bisection, since thousands of subjects make too many sums to hold.

    By bisection, since thousands of subjects make too many sums to hold.
    """
    low = np.full(len(ranks), rows.min() + columns[0] - 1)
    high = np.full(len(ranks), rows.max() + columns[-1] + 1)
    for _ in range(56):
        middle = (low + high) / 2
        at_most = np.maximum(columns.searchsorted(middle[:, None] - rows, side="right") - skipped, 0).sum(axis=1)
        low, high = np.where(at_most > ranks, low, middle), np.where(at_most > ranks, middle, high)
    return np.asarray(np.round(high, _DIGITS) + 0.0, np.float64)  # no negative zero


@cache
def _critical_rank(n: int, m: int | None) -> tuple[int, float]:
    """Return how many sums lie outside the interval at each end, and its confidence. `m` is None for n pairs."""
    tail = (1 - CONFIDENCE_LEVEL) / 2
    if max(n, m or 0) <= _EXACT_UP_TO or (m is not None and min(n, m) <= 3):
        cumulative = np.cumsum(_null_distribution(n, m))
        outside = max(int(np.searchsorted(cumulative, tail + 1e-12, side="right")) - 1, 0)
        return outside, min(1 - 2 * float(cumulative[outside]), CONFIDENCE_LEVEL)
    if m is None:
        mean, variance = n * (n + 1) / 4, n * (n + 1) * (2 * n + 1) / 24
    else:
        mean, variance = n * m / 2, n * m * (n + m + 1) / 12
    return max(math.floor(mean - 0.5 - _Z * math.sqrt(variance)), 0), CONFIDENCE_LEVEL


def _null_distribution(n: int, m: int | None) -> Values:
    """Give the chance of each value of the signed-rank or Mann-Whitney statistic, from its generating polynomial."""
    ways = np.zeros(n * (n + 1) // 2 + 1 if m is None else n * m + 1, object)  # exact integers
    ways[0] = 1
    if m is None:
        for rank in range(1, n + 1):
            ways[rank:] = ways[rank:] + ways[:-rank]
    else:
        for k in range(1, min(n, m) + 1):
            shift = max(n, m) + k
            ways[shift:] = ways[shift:] - ways[:-shift]
            for start in range(k):
                ways[start::k] = np.cumsum(ways[start::k])
    return np.asarray(ways / ways.sum(), np.float64)
