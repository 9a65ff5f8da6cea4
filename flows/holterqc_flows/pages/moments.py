"""Gather the moments that a report shows besides episodes: the patient's events and the extremes of heart rate."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from holterqc.summarising.timeline import Timeline
from holterqc.variables import MINUTE_S
from holterqc_flows.pages import wording
from holterqc_flows.pages.strips import strip_around
from holterqc_storage.recording import Source

MAX_DRAWN = 30

Row = dict[str, Any]


def event_rows(timeline: Timeline, source: Source) -> list[Row]:
    """Return a row for each of the patient's events, in time order. Those with words are the first to get a strip."""
    events = timeline.events
    drawn = set(sorted(range(len(events)), key=lambda k: not events[k].text)[:MAX_DRAWN])
    starts_s, stops_s = np.array([(each.start_s, each.stop_s) for each in timeline.review_episodes]).reshape(-1, 2).T
    rows = []
    for position, event in enumerate(events):
        strip = strip_around(timeline, source, event.at_s) if position in drawn else None
        strip = strip and replace(strip, event_s=event.at_s - strip.start_s)
        marked = ((starts_s < event.at_s + MINUTE_S / 2) & (event.at_s - MINUTE_S / 2 < stops_s)).any()
        rows.append({**event._asdict(), "name": wording.event(event), "strip": strip, "marked": marked})
    return rows


def rate_extremes(facts: Mapping[str, Any]) -> list[Row]:
    """Return the lowest and the highest heart rate that are known, each with the middle of its minute."""
    return [
        {"name": name, "rate": facts[figure], "at_s": facts[f"{figure}_at_s"] + MINUTE_S / 2}
        for name, figure in (("lowest", "hr_min"), ("highest", "hr_max"))
        if math.isfinite(facts.get(figure, math.nan))
    ]
