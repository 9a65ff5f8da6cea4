"""Put what stands out in the trends into sentences."""

import calendar
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from holterqc.trends.fault_streaks import FaultStreak
from holterqc.trends.lab import Trends
from holterqc.trends.rates import HighRate
from holterqc.trends.recordings import ALL_MONTHS, LOW_ANALYSABLE, UNDATED

FAULT_TITLES = {
    "dead_lead": "Dead lead",
    "poor_lead": "Poor lead",
    "swapped_cables": "Swapped cables",
    "low_analysable": f"Under {LOW_ANALYSABLE:.0%} analysable",
    "protocol_missed": "Too little for the protocol",
    "repeat": "To be repeated",
    "failed": "Could not be screened",
}

_VERBS = {
    "dead_lead": "had a dead lead",
    "poor_lead": "had a poor lead",
    "swapped_cables": "seem to have had swapped cables",
    "low_analysable": f"were under {LOW_ANALYSABLE:.0%} analysable",
    "protocol_missed": "had too little for the protocol",
    "repeat": "were to be repeated",
    "failed": "could not be screened",
}
_MOST_NAMES = 3
_NAMES = {"dead_lead": "dead_leads", "poor_lead": "poor_leads", "swapped_cables": "swaps"}


@dataclass(frozen=True)
class Finding:
    sentence: str
    months: set[str]
    """The finding flags these months in the table."""
    recordings: list[dict[Any, Any]]
    """These recordings have the fault. The latest comes first."""
    goes_on: bool
    """This is true if one of the group's latest recordings has the fault."""
    p: float


@dataclass(frozen=True)
class Standout:
    """A standout is a group, such as one recorder, with all findings on it."""

    column: str
    group: str
    findings: list[Finding]

    @property
    def name(self) -> str:
        return f"{self.column.capitalize()} {self.group}"

    @property
    def told(self) -> list[Finding]:
        """Return the findings, less those that are mostly about the recordings of earlier ones."""
        told, seen = [], set[str]()
        for finding in self.findings:
            if 2 * len((own := {each["recording"] for each in finding.recordings}) - seen) > len(own):
                told.append(finding)
                seen |= own
        return told


def find_standouts(trends: Trends) -> list[Standout]:
    """Return the groups with findings. Those whose faults go on come first, led by the least likely by chance."""
    found: dict[tuple[str, str], list[Finding]] = {}
    for streak in sorted(trends.streaks, key=lambda streak: (streak.later, streak.p)):
        found.setdefault((streak.column, streak.group), []).append(
            _describe_streak(streak, trends.tables[streak.column])
        )
    for rate in sorted(trends.high_rates, key=lambda rate: (rate.month != ALL_MONTHS, rate.p)):
        found.setdefault((rate.column, rate.group), []).append(_describe_rate(rate, trends.tables[rate.column]))
    standouts = [Standout(column, group, findings) for (column, group), findings in found.items()]
    return sorted(standouts, key=lambda each: min((not own.goes_on, own.p) for own in each.findings))


def month_name(month: str) -> str:
    return "No date" if month == UNDATED else f"{calendar.month_abbr[int(month[5:])]} {month[:4]}"


def day_name(start: str) -> str:
    return f"{int(start[8:10])} {month_name(start[:7])}" if start else "no date"


def with_counts(names: Counter[str], separator: str = ", ", most: int | None = None) -> str:
    """Join names with their counts, the most frequent first, as in V4 (3), II (1)."""
    return separator.join(f"{name} ({count})" for name, count in names.most_common(most))


def first_names(names: Counter[str] | None) -> str:
    """Join as many names with their counts as fit into a cell of the page."""
    if not names:
        return ""
    others = f" and {len(names) - _MOST_NAMES}\xa0more" if len(names) > _MOST_NAMES else ""
    return with_counts(names, most=_MOST_NAMES).replace(" (", "\xa0(") + others


def faults_in_words(recording: dict[str, Any]) -> str:
    return "; ".join(_faults_of(recording))


def _faults_of(recording: dict[str, Any]) -> Iterator[str]:
    for fault, title in FAULT_TITLES.items():
        if recording[fault] == 1:
            yield " ".join([title[0].lower() + title[1:], ", ".join(recording.get(_NAMES.get(fault, ""), ()))]).strip()


def _describe_streak(streak: FaultStreak, table: pd.DataFrame) -> Finding:
    within = table.loc[streak.recordings].to_dict("records")
    faulty = [each for each in within if streak.lead in (*each["dead_leads"], *each["poor_leads"])]
    how_many = f"{len(faulty)} of {len(within)}" if len(faulty) < len(within) else f"{len(faulty)}"
    dates = " to ".join(dict.fromkeys(day_name(each["start"]) for each in (within[0], within[-1])))
    fault = _dead_or_poor([streak.lead in each["dead_leads"] for each in faulty])
    since = f"Recordings since then: {streak.later:,}." if streak.later else "These are its latest recordings."
    sentence = f"Lead {streak.lead} was {fault} in {how_many} recordings in a row, {dates}. {since}"
    return Finding(
        sentence, {ALL_MONTHS, *(each["month"] for each in faulty)}, faulty[::-1], streak.later < 3, streak.p
    )


def _dead_or_poor(dead: Sequence[bool]) -> str:
    if len({*dead}) == 1:
        return "dead" if dead[0] else "poor"
    return "first poor and then dead" if sorted(dead) == dead else "poor or dead"


def _describe_rate(rate: HighRate, table: pd.DataFrame) -> Finding:
    latest = {*table[table["group"] == rate.group].sort_values("start")["recording"].iloc[-3:]}
    if rate.month != ALL_MONTHS:
        table = table[table["month"] == rate.month]
    table = table.dropna(subset=rate.fault)
    own, others = table[table["group"] == rate.group], table[table["group"] != rate.group]
    if rate.fault != "failed":
        others = others[others["n_leads"].isin(own["n_leads"])]
    faulty = own[own[rate.fault] == 1].sort_values("start", ascending=False).to_dict("records")
    names = with_counts(Counter(name for each in faulty for name in each.get(_NAMES.get(rate.fault, ""), ())))
    sentence = (
        f"{'' if rate.month == ALL_MONTHS else f'In {month_name(rate.month)}, '}"
        f"{len(faulty):,} of its {len(own):,} recordings ({len(faulty) / len(own):.0%}) {_VERBS[rate.fault]}, "
        f"against {others[rate.fault].mean():.1%} of the others{f': {names}' if names else ''}."
    )
    return Finding(sentence, {rate.month}, faulty, any(each["recording"] in latest for each in faulty), rate.p)
