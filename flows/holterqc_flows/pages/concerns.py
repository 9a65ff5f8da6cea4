"""Find what needs a person in a recording, however clean its signal is."""

import datetime as dt
import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from holterqc.summarising.notes import NoteCode, has_note
from holterqc.summarising.protocol import RECENT_S, is_getting_worse
from holterqc.summarising.timeline import DAY_S, HOUR_S
from holterqc.summarising.wear import has_come_off
from holterqc_flows.pages.electrodes import swap_phrase
from holterqc_flows.pages.wording import duration
from holterqc_storage.clock import Clock

CONCERNS = {
    "came_off": "Came off",
    "dead_lead": "Dead lead",
    "cables": "Swapped cables",
    "narrow_band": "Narrow band",
    "worse": "Getting worse",
    "unplaced": "Unplaced symptoms",
}
"""These are the names of the worklist's filters, by tag."""

_STILL_WORN_S = 2 * DAY_S  # a patch that uploads daily can miss a day


class Concern(NamedTuple):
    words: str
    figure: str = ""
    """This is shown after the words, and is not searched."""


def find_concerns(row: Mapping[str, Any], glance: Mapping[str, Any]) -> dict[str, Concern]:
    """Return a recording's concerns by tag, from what any release has stored of it."""
    duration_s, wear_s, concerns = number(row.get("duration_s")), number(row.get("wear_s")), {}
    if off_s := _came_off_s(row, glance):
        concerns["came_off"] = Concern("Came off", f"after {duration(duration_s - off_s)}")
    if wear_s and (dead := row.get("dead_leads")):
        names = dead.split("; ") if isinstance(dead, str) else dead
        concerns["dead_lead"] = Concern(f"Dead lead{'s' * (len(names) > 1)} {', '.join(names)}")
    if cables := swap_phrase(row.get("electrode_swap") or ""):
        concerns["cables"] = Concern(cables)
    if narrow := row.get("narrow_band"):
        names = narrow.split("; ") if isinstance(narrow, str) else narrow
        on_some = f" on {', '.join(names)}" if len(names) < number(row.get("n_leads")) else ""
        concerns["narrow_band"] = Concern(f"Narrow band{on_some}")
    recent = recent_analysable(row)
    is_worse = recent is not None and is_getting_worse(recent, number(row.get("analysable_s")), duration_s)
    if is_worse and not off_s and _seconds_since_its_end(row, glance) < _STILL_WORN_S:
        concerns["worse"] = Concern("Getting worse")
    if has_note(row, NoteCode.UNPLACED):
        concerns["unplaced"] = Concern("Diary not wholly placed")
    return concerns


def recent_analysable(row: Mapping[str, Any]) -> float | None:
    """Return the analysable share of the last hours, or None if the recording has no earlier ones."""
    recent = row.get("recent_analysable")
    return number(recent) if recent not in (None, "") and number(row.get("duration_s")) > RECENT_S else None


def number(cell: Any) -> float:
    """Return a cell as a number, or 0 if it is empty or not finite. It can be text, from an earlier summary.csv."""
    value = float(cell or 0)
    return value if math.isfinite(value) else 0.0


def is_still_worn(row: Mapping[str, Any], glance: Mapping[str, Any], planned_h: float) -> bool:
    """Tell whether the recorder was worn to the end of its file, which is recent, and is not yet due to come off.

    It takes a date or a file that has grown to show that. Any other file that stops early has ended early.
    """
    duration_s = number(row.get("duration_s"))
    left_s = planned_h * HOUR_S - duration_s
    if left_s <= 0 or not number(row.get("wear_s")) or _came_off_s(row, glance):
        return False
    since_s = _seconds_since_arrival(glance) if glance.get("grew") else _seconds_by_its_clock(row)
    return since_s is not None and -DAY_S < since_s < min(left_s, _STILL_WORN_S)  # its zone may be ahead of ours


def _came_off_s(row: Mapping[str, Any], glance: Mapping[str, Any]) -> float:
    """Return the unworn seconds at a recording's end, or 0 if they are no more than an ordinary removal takes."""
    duration_s, wear_s = number(row.get("duration_s")), number(row.get("wear_s"))
    off_s = min(_unworn_end_s(row, glance, duration_s), duration_s - wear_s)
    return off_s if wear_s and has_come_off(off_s, duration_s) else 0


def _unworn_end_s(row: Mapping[str, Any], glance: Mapping[str, Any], duration_s: float) -> float:
    if row.get("wear_end_s") not in (None, ""):
        return duration_s - number(row["wear_end_s"])
    # Up to release 0.3.0, only the small timeline tells. Each column has the ninths of four grades, and a flag.
    digits, absent = glance.get("timeline", ""), 0.0
    for first in reversed(range(0, len(digits), 5)):
        *present, ninths = map(int, digits[first : first + 4])
        absent += ninths / (ninths + sum(present)) if ninths else 0
        if any(present):
            break
    return duration_s * absent * 5 / len(digits) if digits else 0.0


def _seconds_since_its_end(row: Mapping[str, Any], glance: Mapping[str, Any]) -> float:
    """Return the seconds since a recording ended. If it grew, its arrival decides, since a clock can be years out."""
    return max(_seconds_since_arrival(glance), 0 if glance.get("grew") else _seconds_by_its_clock(row) or 0)


def _seconds_since_arrival(glance: Mapping[str, Any]) -> float:
    return time.time() - float(glance.get("arrived", time.time()))


def _seconds_by_its_clock(row: Mapping[str, Any]) -> float | None:
    """Return the seconds since a recording's last sample, or None if it has no date."""
    clock = Clock.from_text(row.get("start") or "")
    if not clock.date or clock.time is None:
        return None
    since_start = dt.datetime.now(clock.zone) - dt.datetime.combine(clock.date, clock.time, clock.zone)
    return since_start.total_seconds() - number(row.get("duration_s"))
