"""What a site needs of a recording, and whether a recording that is still worn is getting worse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holterqc.array_types import Doubles
from holterqc.summarising.timeline import DAY_S, HOUR_S

RECENT_S = 6 * HOUR_S

_WORSE_BY = 0.2


@dataclass(frozen=True)
class Requirement:
    """Analysable hours in all, and on each whole day. A day is 24 hours, counted from the start."""

    min_analysable_h: float | None = None
    min_daily_h: float | None = None

    def judge(self, analysable_s: float, daily_s: Sequence[float]) -> dict[str, str]:
        """`protocol_met` and `protocol_reason`, which are empty without a requirement."""
        tests = [] if self.min_analysable_h is None else [(analysable_s, self.min_analysable_h, "")]
        if self.min_daily_h is not None and daily_s:
            day = int(np.argmin(daily_s))
            tests.append((daily_s[day], self.min_daily_h, f" on day {day + 1}"))
        elif self.min_daily_h is not None and not tests:  # or ten minutes would be enough
            tests.append((analysable_s, self.min_daily_h, ""))
        if not tests:
            return {"protocol_met": "", "protocol_reason": ""}
        short = [f"{hours_rounded_down(s)} h of {h:g}{when}" for s, h, when in tests if s < h * HOUR_S - 1e-6]
        if short:
            return {"protocol_met": "no", "protocol_reason": f"too little: {', and '.join(short)}"}
        return {"protocol_met": "yes", "protocol_reason": "enough"}


def by_whole_day(edges_s: Doubles, seconds: Doubles) -> list[float]:
    """`seconds` are what counts between each two edges."""
    days = np.arange(int(edges_s[-1] // DAY_S) + 1) * DAY_S
    totals: list[float] = np.diff(np.interp(days, edges_s, np.append(0, np.cumsum(seconds)))).round(3).tolist()
    return totals


def recent_share(edges_s: Doubles, analysable_s: Doubles) -> float:
    """Of the last hours, worn or not: a patch that has come off must show."""
    since_s, total = max(edges_s[-1] - RECENT_S, 0), np.append(0, np.cumsum(analysable_s))
    return round(float((total[-1] - np.interp(since_s, edges_s, total)) / (edges_s[-1] - since_s)), 6)


def is_getting_worse(recent: float, analysable_s: float, duration_s: float) -> bool:
    earlier_s = duration_s - RECENT_S
    return earlier_s > 0 and recent < (analysable_s - recent * RECENT_S) / earlier_s - _WORSE_BY


def hours_rounded_down(seconds: float) -> str:
    """Rounded down, so that too little never reads as the hours that are needed."""
    places = 10 if seconds >= HOUR_S else 100
    return f"{math.floor(places * seconds / HOUR_S + 1e-9) / places:g}"
