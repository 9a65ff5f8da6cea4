"""Find streaks of faults on one lead, in the recordings of one group in the order of their start.

A window begins and ends with a fault, and at least half of its subjects have one. Its p is the number of windows as
unlikely as it that the whole page would have by chance, over all columns, groups, leads and lengths.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.comparison.statistics import share_interval
from holterqc.trends.recordings import UNDATED
from holterqc_storage.lead_names import TWELVE_LEADS

_LEAST_FAULTS, _MOST_FAULTS = 3, 10
_REACH = 4 * _MOST_FAULTS  # recordings, of which some can be of one subject
_FAULTS, _SUBJECTS = np.ogrid[: _MOST_FAULTS + 1, : 2 * _MOST_FAULTS + 1]
_IS_WINDOW = (_FAULTS >= _LEAST_FAULTS) & (_SUBJECTS >= _FAULTS) & (_SUBJECTS <= 2 * _FAULTS)


@dataclass(frozen=True)
class FaultStreak:
    column: str
    group: str
    lead: str
    recordings: list[int]
    """These label the table's lines from the streak's first fault to its last, with or without a fault."""
    later: int
    """The group has this many recordings after the streak."""
    p: float


class _Order:
    """Sort the dated recordings of a column by group, and then by start."""

    def __init__(self, column: str, table: pd.DataFrame) -> None:
        self.column = column
        self.table = table[(table["month"] != UNDATED) & (table["failed"] == 0)].sort_values(["group", "start"])
        self.group, self.month = self.table["group"].factorize()[0], self.table["month"].factorize(sort=True)[0]
        self.sizes = np.bincount(self.group)
        self.end = self.sizes.cumsum()[self.group]
        places = pd.Series(np.arange(len(self.table))).groupby([self.group, self.table["subject"].to_numpy()])
        self.subject_before = places.shift(fill_value=-1).to_numpy()

    def places_by_lead(self, name: str) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, leads in enumerate(self.table[name].tolist()):
            for lead in leads:
                places.setdefault(lead, []).append(place)
        return places

    def mask(self, places: list[int]) -> Mask:
        return np.bincount(places, minlength=len(self.table)) > 0

    def with_lead(self, lead: str, faulty: Mask) -> Mask:
        """Tell which recordings have the lead. A row names only its best lead and those with a fault."""
        n_leads, best = self.table["n_leads"], self.table["best_lead"]
        alike = {lead, *best[faulty], *(TWELVE_LEADS if lead in TWELVE_LEADS else ())}
        return (n_leads.isin({*n_leads[faulty]}) & best.isin(alike)).to_numpy()


class _Search:
    """Search the windows of one kind of fault on one lead.

    Its arrays are by (reaches the group's latest recording, faults, subjects). There are few places for a window that
    goes on to this day, so it stands out sooner.
    """

    def __init__(self, order: _Order, lead: str, faulty: Mask, with_lead: Mask) -> None:
        self.order, self.lead, self._faulty, self._with_lead = order, lead, faulty, with_lead
        total, faults = int(with_lead.sum()), int(faulty.sum())
        inside = np.exp(stats.hypergeom.logpmf(_FAULTS - 2, total - 2, faults - 2, _SUBJECTS - 2))
        chance = np.where(_IS_WINDOW, np.nan_to_num(inside), 0) * faults * (faults - 1) / (total * (total - 1))
        room = np.maximum(order.sizes[np.unique(order.group[with_lead]), None] - _SUBJECTS + 1, 0)
        places = np.stack([room.sum(axis=0), (room > 0).sum(axis=0)])[:, None]
        self.expected: Doubles = places * chance
        self.as_dense: Doubles = self.expected.cumsum(axis=2)
        """This is the expected number of windows that have as many faults among as few subjects."""

    def windows(self) -> Iterator[tuple[Indices, ...]]:
        """Give the first and last place of each window, and its index in the arrays."""
        order, first = self.order, np.flatnonzero(self._faulty)[:, None]
        reached = np.minimum(first + np.arange(_REACH), len(self._faulty) - 1)
        counts = (first + np.arange(_REACH) < order.end[first]) & (order.subject_before[reached] < first)
        is_fault = counts & self._faulty[reached]
        faults, subjects = is_fault.cumsum(axis=1), counts.cumsum(axis=1)
        is_window = is_fault & (faults >= _LEAST_FAULTS) & (faults <= _MOST_FAULTS) & (subjects <= 2 * faults)
        is_latest = (subjects == subjects[:, -1:]) & (order.end[first] <= first + _REACH)
        for latest, chosen in enumerate((is_window, is_window & is_latest)):
            starts = first[chosen.nonzero()[0], 0]
            yield starts, reached[chosen], np.full(len(starts), latest), faults[chosen], subjects[chosen]

    def bad_time_factor(self, first: int, last: int, faults: int) -> float:
        """Tell how much likelier a window is because the other groups too had more faults in its months."""
        month, group = self.order.month, self.order.group
        others = self._with_lead & (month >= month[first]) & (month <= month[last]) & (group != group[first])
        then = share_interval(self._faulty[others].astype(float)).low if others.any() else 0.0
        return max(then / float(self._faulty[self._with_lead].mean()), 1.0) ** faults


def find_fault_streaks(tables: Mapping[str, pd.DataFrame], alpha: float) -> list[FaultStreak]:
    """Give the streaks that stand out. The chance of any false one is at most `alpha`."""
    searches = [search for column, table in tables.items() for search in _searches(_Order(column, table))]
    if not searches:
        return []
    as_dense = np.concatenate([each.as_dense.ravel() for each in searches])
    rarest_first = as_dense.argsort()
    as_dense = as_dense[rarest_first]
    by_chance = np.concatenate([each.expected.ravel() for each in searches])[rarest_first].cumsum()
    windows: dict[tuple[_Order, str], list[tuple[int, int, float]]] = {}
    for search in searches:
        for first, last, *index in search.windows():
            p = by_chance[as_dense.searchsorted(search.as_dense[tuple(index)], side="right") - 1]
            # Of the windows with one first fault, the least likely stands for all.
            candidates = sorted(np.flatnonzero(p <= alpha).tolist(), key=lambda k: -p[k])
            for k in {first[k]: k for k in candidates}.values():
                if (own := float(p[k]) * search.bad_time_factor(first[k], last[k], index[1][k])) <= alpha:
                    windows.setdefault((search.order, search.lead), []).append((int(first[k]), int(last[k]), own))
    return [streak for (order, lead), own in windows.items() for streak in _join(order, lead, own)]


def _searches(order: _Order) -> Iterator[_Search]:
    """Yield a search for each lead with faults.

    Dead leads are also searched on their own, since they are rarer, and a shorter streak of them stands out.
    """
    dead, poor = order.places_by_lead("dead_leads"), order.places_by_lead("poor_leads")
    for lead in sorted({*dead, *poor}):
        only_dead, either = dead.get(lead, []), [*dead.get(lead, ()), *poor.get(lead, ())]
        for places in (either, only_dead) if lead in poor else (either,):
            if len({*places}) >= _LEAST_FAULTS:
                yield _Search(order, lead, order.mask(places), order.with_lead(lead, order.mask(either)))


def _join(order: _Order, lead: str, windows: list[tuple[int, int, float]]) -> Iterator[FaultStreak]:
    """Join windows that overlap, together with the faults that lie right beside them."""
    table, joined = order.table, list[tuple[int, int, float]]()
    faulty = [lead in dead or lead in poor for dead, poor in zip(table["dead_leads"], table["poor_leads"], strict=True)]
    for first, last, p in sorted(windows):
        while first and order.group[first - 1] == order.group[first] and faulty[first - 1]:
            first -= 1
        while last + 1 < order.end[last] and faulty[last + 1]:
            last += 1
        if joined and first <= joined[-1][1]:
            first, last_before, p_before = joined.pop()
            last, p = max(last, last_before), min(p, p_before)
        joined.append((first, last, p))
    for first, last, p in joined:
        labels, later = table.index[first : last + 1].tolist(), int(order.end[last]) - last - 1
        yield FaultStreak(order.column, table["group"].iloc[first], lead, labels, later, p)
