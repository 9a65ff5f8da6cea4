"""Decisions between a joined recording and its parts. Each keeps to its part, wherever that now lies in time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from holterqc.summarising.triage import CALL, GRADE, OUTDATED

PARTS = "parts"

_SLACK_S = 0.01


class Place(NamedTuple):
    start_s: float
    stop_s: float
    scales: Mapping[str, str | None]
    """By lead. None where a result of release 0.2.0 left no trace of it."""


Layout = Mapping[str, Place]
"""By key. A part can have several keys."""


def parts_in_sight(layout: Layout, start_s: float, stop_s: float) -> dict[str, Place]:
    """Those that a decision on this time is about: the ones within it, or else the nearest."""

    def distance(place: Place) -> float:
        return max(place.start_s - stop_s, start_s - place.stop_s, 0)

    nearest = min(map(distance, layout.values()))
    return {key: place for key, place in layout.items() if distance(place) == nearest}


def moved(kind: str, what: dict[str, Any], then: Layout, now: Layout, leads: Sequence[str]) -> dict[str, Any] | None:
    """What an entry says in the time of today's recording. None if it is about no part of that."""
    shared = {key: place for key, place in then.items() if key in now}
    if not shared:
        return None
    end_s = max(place.stop_s for place in now.values())
    changed = not all(_is_read_alike(place, now[key]) for key, place in shared.items())

    def shift(start_s: float, stop_s: float) -> tuple[float, float] | None:
        nonlocal changed
        if not (keys := [key for key in parts_in_sight(then, start_s, stop_s) if key in now]):
            return None
        by_s = now[keys[0]].start_s - then[keys[0]].start_s
        start_s, stop_s = max(start_s + by_s, 0), min(stop_s + by_s, end_s)
        # Samples may have arrived where there was a gap.
        seen_s = _covered(then.values(), start_s - by_s, stop_s - by_s)
        changed |= _covered(now.values(), start_s, stop_s) > seen_s + _SLACK_S
        return (round(start_s, 3), round(stop_s, 3)) if start_s < stop_s else None

    if kind == GRADE:
        if not (span := shift(what["start_s"], what["stop_s"])):
            return None
        what = {**what, "start_s": span[0], "stop_s": span[1]}
    elif kind == CALL:
        spans = {k: [*span, old[2]] for k, old in enumerate(what["spans"]) if (span := shift(*old[:2]))}
        if not spans:
            return None
        figures = {"figures": [what["figures"][k] for k in spans]} if "figures" in what else {}
        what = {**what, "spans": [*spans.values()], **figures}
    else:
        marks = [[*span, old[2]] for old in what["marks"] if (span := shift(*old[:2]))]
        seen = [Place(now[k].start_s, now[k].start_s + p.stop_s - p.start_s, {}) for k, p in shared.items()]
        all_was_seen = _covered(now.values(), 0, end_s) <= _covered(seen, 0, end_s) + _SLACK_S
        what = {**what, "marks": marks, "duration_s": end_s if all_was_seen else -end_s}
    return {**what, OUTDATED: [*leads]} if changed else what


def _is_read_alike(then: Place, now: Place) -> bool:
    grown_s = (now.stop_s - now.start_s) - (then.stop_s - then.start_s)
    if None in then.scales.values():
        return [*then.scales] == [*now.scales] and abs(grown_s) < _SLACK_S
    return [*then.scales.items()] == [*now.scales.items()] and grown_s > -_SLACK_S


def _covered(places: Iterable[Place], start_s: float, stop_s: float) -> float:
    """Seconds of this time that lie in any of them."""
    total = 0.0
    for place in sorted(places, key=lambda place: place.start_s):
        total += max(min(place.stop_s, stop_s) - max(place.start_s, start_s), 0)
        start_s = max(start_s, min(place.stop_s, stop_s))
    return total
