"""Find groups that have a fault more often than chance explains for their number of subjects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import starmap

import numpy as np
import pandas as pd
from scipy import stats

from holterqc.array_types import Doubles
from holterqc.trends.recordings import ALL_MONTHS, FAULTS, UNDATED

_TEST = ["column", "fault", "month", "group"]


@dataclass(frozen=True)
class HighRate:
    column: str
    group: str
    fault: str
    month: str
    p: float


@dataclass(frozen=True)
class Funnel:
    """A funnel holds the rate of one fault in each group of a column, over all months."""

    fault: str
    groups: list[str]
    subjects: Doubles
    rates: Doubles
    """Each rate is scaled to what it would be with everyone's numbers of leads."""
    overall: float
    level: float
    """A group stands out if its p is at most this."""

    def limit(self, subjects: int) -> float:
        """Give the rate above which a group of this size stands out."""
        total = int(self.subjects.sum())
        tail = _chances(total, round(self.overall * total), subjects)[::-1].cumsum()
        return float((tail > self.level).sum() - 0.5) / subjects


class Rates:
    """Count subjects and their faults, by column, fault, month, group and number of leads.

    A group is held only against recordings with as many leads, since more leads have more that can go wrong.
    """

    def __init__(self, tables: Mapping[str, pd.DataFrame], by_month: bool, alpha: float) -> None:
        """Count the faults in `tables`, which has each column's recordings with their `group`.

        `alpha` is the chance of any false finding.
        """
        table = pd.concat([own.assign(column=column) for column, own in tables.items()])
        table = table[table["month"] != UNDATED] if by_month else table.assign(month=ALL_MONTHS)
        by_subject = table.groupby(["column", "month", "group", "subject"], sort=False)
        subjects = by_subject[list(FAULTS)].mean().assign(n_leads=by_subject["n_leads"].max())
        strata = subjects.groupby(["column", "month", "group", "n_leads"], sort=False)
        counts = pd.DataFrame({"subjects": strata.count().stack(), "faults": strata.sum().stack()})
        counts = counts.rename_axis(["column", "month", "group", "n_leads", "fault"]).reset_index()
        counts.loc[counts["fault"] == "failed", "n_leads"] = 0  # a file that failed has no number of leads
        counts = counts.groupby([*_TEST, "n_leads"]).sum()
        totals = counts.groupby(["column", "fault", "month", "n_leads"]).transform("sum")
        counts = counts.join(totals.add_prefix("all_"))[(counts["subjects"] > 0) & (totals["faults"] > 0)]
        self._counts = counts.assign(expected=counts["subjects"] * counts["all_faults"] / counts["all_subjects"])
        self._level = alpha / max(self._counts.groupby(_TEST).ngroups, 1)

    def find_high(self) -> list[HighRate]:
        """Test each group against the others, by Fisher's exact test with Bonferroni's correction."""
        counts, found = self._counts, []
        # A subject with several recordings can have part of a fault. Rounding down errs towards chance.
        whole = counts.assign(faults=counts["faults"] + 1e-9, all_faults=counts["all_faults"] + 0.5).astype(int)
        draws = ["all_subjects", "all_faults", "subjects"]
        log_chance = stats.hypergeom.logpmf(whole["faults"], *whole[draws].to_numpy().T)
        sums = pd.DataFrame({"excess": whole["faults"] - counts["expected"], "log_chance": log_chance})
        # p is at least the chance of the very counts that were seen, which spares nearly all tests the full sum.
        totals = sums.groupby(_TEST).transform("sum")
        for test, own in whole[(totals["excess"] > 0) & (totals["log_chance"] <= math.log(self._level))].groupby(_TEST):
            chances = reduce(np.convolve, starmap(_chances, own[draws].to_numpy()))
            if (p := float(chances[own["faults"].sum() :].sum())) <= self._level:
                column, fault, month, group = map(str, test)
                found.append(HighRate(column, group, fault, month, p))
        return found

    def funnels(self, column: str) -> list[Funnel]:
        """Give a funnel for each fault that any recording of the column has."""
        counts, funnels = self._counts.reset_index(), []
        for fault in FAULTS:
            own = counts[(counts["column"] == column) & (counts["fault"] == fault)]
            if len(sums := own.groupby("group")[["subjects", "faults", "expected"]].sum()):
                overall = float(sums["faults"].sum() / sums["subjects"].sum())
                rates = (overall * sums["faults"] / sums["expected"]).clip(upper=1).to_numpy()
                subjects = sums["subjects"].to_numpy(float)
                funnels.append(Funnel(fault, sums.index.tolist(), subjects, rates, overall, self._level))
        return funnels


def _chances(all_subjects: int, all_faults: int, subjects: int) -> Doubles:
    """Give the chance of each number of faults among some subjects who are drawn from all."""
    chances: Doubles = np.exp(stats.hypergeom.logpmf(np.arange(subjects + 1), all_subjects, all_faults, subjects))
    return chances
