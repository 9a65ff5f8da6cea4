"""Describe the time until a device comes off by Kaplan-Meier curves, and test them against each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from holterqc.comparison.statistics import Values
from holterqc.summarising.timeline import HOUR_S
from holterqc.summarising.wear import has_come_off

_SHUFFLED_UP_TO, _SHUFFLES = 200, 9999


class WearEnd(NamedTuple):
    """A wear ended after these hours. If the device did not come off, the wear is censored there."""

    hours: float
    came_off: bool


class CurveStep(NamedTuple):
    hours: float
    still_on: float
    at_risk: int
    """This many subjects still wore the device just before."""


@dataclass(frozen=True)
class DetachmentTest:
    first: str
    second: str
    n_first: int
    n_second: int
    p: float
    p_adjusted: float


def wear_end(wear_end_s: float, duration_s: float, planned_h: float | None) -> WearEnd:
    """Find when a wear ended, and whether the device came off.

    Taking it off when the planned hours are over does not count.
    """
    due_s = min(duration_s, planned_h * HOUR_S if planned_h else math.inf)
    came_off = wear_end_s > 0 and has_come_off(due_s - wear_end_s, due_s)
    return WearEnd(min(wear_end_s, due_s) / HOUR_S, came_off)


def kaplan_meier(ends: Sequence[WearEnd]) -> list[CurveStep]:
    """Give the share that is still on after each time at which a wear ended."""
    curve, hours = stats.ecdf(_censored(ends)).sf, np.sort([end.hours for end in ends])
    at_risk = len(hours) - hours.searchsorted(curve.quantiles)
    return [*map(CurveStep, curve.quantiles.tolist(), curve.probabilities.tolist(), at_risk.tolist())]


def detachment_test(first: Sequence[WearEnd], second: Sequence[WearEnd], paired: bool) -> float:
    """Give the two-sided p of the log-rank test or, if paired, of the sign test on which device came off first."""
    if paired:
        sooner, later = (sum(map(_came_off_before, *sides)) for sides in ((first, second), (second, first)))
        return float(stats.binomtest(sooner, sooner + later).pvalue) if sooner + later else 1.0
    if not any(end.came_off for end in (*first, *second)):
        return 1.0
    with np.errstate(invalid="ignore"):  # as when all came off at once, or only after the other group had ended
        p = float(np.nan_to_num(stats.logrank(_censored(first), _censored(second)).pvalue, nan=1))
    # Its normal approximation finds too much in a small group, where shuffling the subjects has the last word.
    return max(p, _shuffled_p(first, second)) if min(len(first), len(second)) <= _SHUFFLED_UP_TO else p


def _came_off_before(one: WearEnd, other: WearEnd) -> bool:
    return one.came_off and (one.hours < other.hours or (one.hours == other.hours and not other.came_off))


def _censored(ends: Sequence[WearEnd]) -> stats.CensoredData:
    return stats.CensoredData.right_censored([end.hours for end in ends], [not end.came_off for end in ends])


def _shuffled_p(first: Sequence[WearEnd], second: Sequence[WearEnd]) -> float:
    """Give the share of shuffles whose log-rank statistic lies as far from 0."""
    hours, came_off = np.array([*first, *second], float).T
    times, place, ended = np.unique(hours, return_inverse=True, return_counts=True)
    hazard = np.bincount(place, came_off, len(times)) / ended[::-1].cumsum()[::-1]
    scores: Values = came_off - hazard.cumsum()[place]
    rng, size = np.random.default_rng(0), min(len(first), len(second))
    kinds, counts = np.unique(scores, return_counts=True)
    shuffled = rng.multivariate_hypergeometric(counts, size, _SHUFFLES, method="count") @ kinds
    return (1 + int((np.abs(shuffled) >= abs(scores[: len(first)].sum()) - 1e-9).sum())) / (_SHUFFLES + 1)
