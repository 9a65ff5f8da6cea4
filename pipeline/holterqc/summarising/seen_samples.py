"""A decision is about the samples that its maker saw. It keeps to them, wherever they now lie in a recording."""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from holterqc.summarising.decisions import AboutSamples, Call, Grading, SeenLead, SeenPart, Span, TriageChange
from holterqc.summarising.timeline import Timeline
from holterqc.variables import MINUTE_S

_SLACK_S = 0.01

_Pair = tuple[SeenPart, SeenPart]
"""A pair holds a part as it was seen, and as it is now."""


@dataclass(frozen=True)
class Layout:
    """A layout says where each source lies in today's result."""

    timeline: Timeline
    parts: Sequence[SeenPart]
    aliases: Mapping[str, str]
    """For each key that a source has had, this gives the key of its part."""
    _checksums: dict[tuple[object, ...], int] = field(default_factory=dict, init=False)
    """Checksums are remembered, since most decisions were made on the same minutes."""

    def describe(self, start_s: float, stop_s: float) -> tuple[SeenPart, ...]:
        """Describe what a person sees who decides on this time."""
        return tuple(map(self._with_minutes, _nearest(self.parts, start_s, stop_s)))

    def place(self, decision: AboutSamples, is_own: bool) -> AboutSamples | None:
        """Give the decision in today's times, or None if it is about no part of this recording.

        A triage change that `is_own` always stays, and holds only if no part has left the recording since.
        """
        pairs = [(then, now) for then in decision.seen if (now := self._find(then, decision.owner, is_own))]
        if not (pairs or (is_own and isinstance(decision, TriageChange))):
            return None
        moves = _Moves(decision.seen, pairs, self.parts, self.timeline.duration_s)
        if isinstance(decision, Grading):
            if not (span := moves.move(decision.start_s, decision.stop_s)):
                return None
            decision = replace(decision, start_s=span[0], stop_s=span[1])
        elif isinstance(decision, Call):
            if not (spans := moves.move_episodes(decision.spans)):
                return None
            figures = decision.figures and tuple(decision.figures[position] for position in spans)
            decision = replace(decision, spans=tuple(spans.values()), figures=figures)
        elif isinstance(decision, TriageChange):
            saw_all = len(self.parts) == len({now.key for _, now in pairs}) and all(map(_is_whole, pairs))
            saw_all &= len(pairs) == len(decision.seen) or not is_own
            decision = replace(decision, marks=(*moves.move_episodes(decision.marks or ()).values(),), saw_all=saw_all)
        changed = {*self.timeline.leads} if moves.meets_unseen_samples else set()
        changed.update(name for pair in pairs for name in self._changed_leads(*pair))
        changed &= {*decision.leads} if isinstance(decision, Grading) else changed
        return replace(decision, outdated=tuple(sorted(changed)))

    @cached_property
    def _by_key(self) -> dict[str, SeenPart]:
        parts = {part.key: part for part in self.parts}
        return parts | {alias: parts[key] for alias, key in self.aliases.items() if key in parts}

    def _find(self, then: SeenPart, owner: str, is_own: bool) -> SeenPart | None:
        """Find today's part for one that was seen.

        A recording whose state was lost has new keys, so its own decisions also go by content.
        """
        alike = (now for now in self.parts if is_own and then.content and now.content == then.content)
        return self._by_key.get(then.key or owner) or next(alike, None)

    def _with_minutes(self, part: SeenPart) -> SeenPart:
        """Add the checksums of a part's minutes.

        Those at its ends are left out, because they change as it grows or gains a neighbour.
        """
        first = math.ceil(part.start_s / MINUTE_S) + bool(part.start_s)
        minutes = first, max(int(part.stop_s // MINUTE_S) - 1, first)
        leads = {name: lead._replace(minutes=self._checksum(name, minutes)) for name, lead in part.leads.items()}
        return part._replace(leads=leads, minutes=minutes)

    def _checksum(self, lead: str, minutes: Sequence[int]) -> int | None:
        if self.timeline.peak_count is None or lead not in self.timeline.leads:
            return None
        if (key := (lead, *minutes)) not in self._checksums:
            peaks = self.timeline.peak_count[minutes[0] : minutes[1], self.timeline.leads.index(lead)]
            self._checksums[key] = zlib.crc32(np.nan_to_num(peaks, nan=-1).astype("<i4").tobytes())
        return self._checksums[key]

    def _changed_leads(self, then: SeenPart, now: SeenPart) -> set[str]:
        grown_s = _length_s(now) - _length_s(then)
        has_minutes = then.start_s == now.start_s and then.minutes[0] < then.minutes[1]
        rewritten = grown_s < _SLACK_S and _differ(then.content or None, now.content or None)

        def is_unchanged(name: str, before: SeenLead, after: SeenLead) -> bool:
            if grown_s < -_SLACK_S or _differ(before.scale, after.scale) or _differ(before.opening, after.opening):
                return False
            if has_minutes:
                return before.minutes == self._checksum(name, then.minutes)
            # With no scale and no whole minute to go by, growth cannot be told from a lower rate.
            return not rewritten and (bool(before.scale and after.scale) or grown_s < _SLACK_S)

        shared = then.leads.keys() & now.leads.keys()
        return {*then.leads, *now.leads} - {n for n in shared if is_unchanged(n, then.leads[n], now.leads[n])}


class _Moves:
    """Move times from the recording that was seen to today's."""

    def __init__(self, seen: Sequence[SeenPart], pairs: Sequence[_Pair], parts: Sequence[SeenPart], end_s: float):
        self.meets_unseen_samples = False
        self._seen, self._pairs, self._parts = seen, pairs, parts
        # A confirmed episode stays as it was, even where the same samples now give a shorter recording.
        self._end_s = end_s if len(pairs) < len(seen) else math.inf

    def move(self, start_s: float, stop_s: float) -> tuple[float, float] | None:
        nearest = _nearest(self._seen, start_s, stop_s)
        if not (shifts := [now.start_s - then.start_s for then, now in self._pairs if then in nearest]):
            return None
        by_s = shifts[0]
        start_s, stop_s = max(start_s + by_s, 0), min(stop_s + by_s, self._end_s)
        seen_s = _covered((then for then, _ in self._pairs), start_s - by_s, stop_s - by_s)
        filled = _covered(self._parts, start_s, stop_s) > seen_s + _SLACK_S
        self.meets_unseen_samples |= filled or max(shifts) - min(shifts) > _SLACK_S
        return (round(start_s, 3), round(stop_s, 3)) if start_s < stop_s else None

    def move_episodes(self, spans: Iterable[Span]) -> dict[int, Span]:
        """Move the episodes that are still in the recording, and key them by their position."""
        return {k: (*moved, span[2]) for k, span in enumerate(spans) if (moved := self.move(*span[:2]))}


def _differ(then: object, now: object) -> bool:
    return then is not None and now is not None and then != now


def _length_s(part: SeenPart) -> float:
    return part.stop_s - part.start_s


def _is_whole(pair: _Pair) -> bool:
    then, now = pair
    return _length_s(now) < _length_s(then) + _SLACK_S and not _differ(then.content or None, now.content or None)


def _nearest(parts: Sequence[SeenPart], start_s: float, stop_s: float) -> list[SeenPart]:
    """Give the parts within this time, or else the nearest."""
    distances = [max(part.start_s - stop_s, start_s - part.stop_s, 0) for part in parts]
    least = min(distances, default=0)
    return [part for part, distance in zip(parts, distances, strict=True) if distance == least]


def _covered(parts: Iterable[SeenPart], start_s: float, stop_s: float) -> float:
    """Count the seconds of this time that lie in any of the parts."""
    total = 0.0
    for part in sorted(parts, key=lambda part: part.start_s):
        total += max(min(part.stop_s, stop_s) - max(part.start_s, start_s), 0)
        start_s = max(start_s, min(part.stop_s, stop_s))
    return total
