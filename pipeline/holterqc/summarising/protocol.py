"""Judge whether a recording gives what a site needs, and whether one that is still worn is getting worse."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from holterqc.array_types import Doubles
from holterqc.summarising.timeline import DAY_S, HOUR_S

RECENT_S = 6 * HOUR_S

_WORSE_BY = 0.2
_STRIP_S, _RESTING_S, _RESTING_LEADS = 60, 300, 12
_REMOVAL_S = HOUR_S  # a recorder runs on while it is taken off, and that must not fail a day that has barely begun


class Period(NamedTuple):
    """A period is the time over which one recording is judged."""

    duration_s: float = 0
    planned_h: float | None = None
    is_still_worn: bool = False
    is_resting: bool = False

    @property
    def due_s(self) -> float:
        """Give the time that the recording should have covered by now.

        Without planned hours, that is at least a day.
        """
        if not self.planned_h:
            return max(self.duration_s, DAY_S)
        return min(self.planned_h * HOUR_S, self.duration_s if self.is_still_worn else math.inf)


class _Need(NamedTuple):
    has_s: float
    needed_s: float
    words: str


@dataclass(frozen=True)
class Requirement:
    """A requirement is the analysable time that a site needs: in all, in each 24 hours, and of the planned hours.

    Days count from the start of the recording.
    """

    min_analysable_h: float | None = None
    min_daily_h: float | None = None
    min_share: float | None = None
    planned_h: float | None = None
    """These hours apply to the recordings that have no planned hours of their own."""

    def period(self, duration_s: float, n_leads: int, own_planned_h: float | None) -> Period:
        """Give the period of a recording that has ended. A short one is a resting ECG, unless hours were ordered."""
        is_short = duration_s < _STRIP_S or (duration_s <= _RESTING_S and n_leads >= _RESTING_LEADS)
        if own_planned_h or not is_short:
            return Period(duration_s, own_planned_h or self.planned_h)
        is_meant = self.planned_h and self.planned_h * HOUR_S <= _RESTING_S
        return Period(duration_s, self.planned_h if is_meant else None, is_resting=True)

    def judge(self, analysable_s: float, daily_s: Sequence[float], period: Period | None = None) -> dict[str, Any]:
        """Give the planned hours, their analysable share, and the answer. `daily_s` is of the whole days.

        Each requirement is judged apart from the others, so that adding one never turns a no into a yes.
        """
        period = period or Period(len(daily_s) * DAY_S)
        needs = [*self._needs(analysable_s, daily_s, period)]
        needs = [need for need in needs if not period.is_resting or need.needed_s <= _RESTING_S]
        so_far, met, reason = " so far" * period.is_still_worn, "", ""
        if short := dict.fromkeys(need.words for need in needs if need.has_s < need.needed_s - 1e-3):
            met, reason = "no", f"too little{so_far}: {', and '.join(short)}"
        elif needs and (period.planned_h or not self.min_share):
            met, reason = "yes", f"enough{so_far}"
        planned_h = period.planned_h or math.nan
        share = round(min(analysable_s / (planned_h * HOUR_S), 1.0), 6)
        return {"planned_h": float(planned_h), "planned_share": share, "protocol_met": met, "protocol_reason": reason}

    def _needs(self, analysable_s: float, daily_s: Sequence[float], period: Period) -> Iterator[_Need]:
        due_s = period.due_s
        if self.min_analysable_h:
            elapsed = due_s / (period.planned_h * HOUR_S) if period.planned_h else 1
            yield _in_hours(analysable_s, self.min_analysable_h * HOUR_S * elapsed)
        if self.min_daily_h:
            lengths_s = np.diff(np.append(np.arange(0, due_s, DAY_S), due_s))
            lengths_s[1:] = np.clip(2 * (lengths_s[1:] - _REMOVAL_S), 0, lengths_s[1:])
            needed_s = lengths_s * self.min_daily_h / 24
            has_s = np.pad([*daily_s, max(analysable_s - sum(daily_s), 0)], (0, len(needed_s)))[: len(needed_s)]
            day = int(np.argmax(needed_s - has_s))
            yield _in_hours(has_s[day], needed_s[day], f" on day {day + 1}" if daily_s or day else "")
        if self.min_share is not None and period.planned_h:
            of = (
                f"the first {hours_rounded_down(due_s)}"
                if period.is_still_worn
                else f"the planned {period.planned_h:g}"
            )
            words = f"{percent_rounded_down(analysable_s / due_s)} of {of} h, under {100 * self.min_share:g}%"
            yield _Need(analysable_s, self.min_share * due_s, words)


def _in_hours(has_s: float, needed_s: float, when: str = "") -> _Need:
    places = 100 if needed_s >= HOUR_S else 1000
    needed_h = math.ceil(places * needed_s / HOUR_S - 1e-6) / places
    return _Need(has_s, needed_s, f"{hours_rounded_down(has_s)} h of {needed_h:g}{when}")


def by_whole_day(edges_s: Doubles, seconds: Doubles) -> list[float]:
    """Add up `seconds`, which count between each two edges, for each whole day."""
    days = np.arange(int(edges_s[-1] // DAY_S) + 1) * DAY_S
    totals: list[float] = np.diff(np.interp(days, edges_s, np.append(0, np.cumsum(seconds)))).round(3).tolist()
    return totals


def recent_share(edges_s: Doubles, analysable_s: Doubles) -> float:
    """Return the analysable share of the last hours, worn or not, since a patch that has come off must show."""
    since_s, total = max(edges_s[-1] - RECENT_S, 0), np.append(0, np.cumsum(analysable_s))
    return round(float((total[-1] - np.interp(since_s, edges_s, total)) / (edges_s[-1] - since_s)), 6)


def is_getting_worse(recent: float, analysable_s: float, duration_s: float) -> bool:
    earlier_s = duration_s - RECENT_S
    return earlier_s > 0 and recent < (analysable_s - recent * RECENT_S) / earlier_s - _WORSE_BY


def hours_rounded_down(seconds: float) -> str:
    """Write seconds as hours, rounded down so that too little never reads as the hours that are needed."""
    places = 10 if seconds >= HOUR_S else 100
    return f"{math.floor(places * seconds / HOUR_S + 1e-9) / places:g}"


def percent_rounded_down(share: float) -> str:
    """Write a share so that too little never reads as the share that is needed."""
    places = 1 if share >= 0.01 else 10
    return f"{math.floor(100 * places * share + 1e-9) / places:g}%"
