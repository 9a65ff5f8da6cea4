"""Where a recording stands once people's decisions are set beside its result. They go by time, so any model fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.runs import find_runs
from holterqc.summarising.protocol import by_whole_day
from holterqc.summarising.review_episodes import ReviewEpisode, gravest_first
from holterqc.summarising.timeline import Timeline
from holterqc.variables import Grade
from holterqc_storage.stores.decision_log import Entry

CALL, GRADE, STATE, NOTE, UNDO = "call", "grade", "state", "note", "undo"
"""The kinds of entry."""
CONFIRMED, ARTEFACT, UNSURE, OPEN = CALLS = ("confirmed", "artefact", "unsure", "open")
NEW, IN_PROGRESS, ACCEPTED, REPEAT = "new", "in_progress", "accepted", "repeat"
FINISHED = (ACCEPTED, REPEAT)
CORRECTION, TEACH, TEST = "correction", "teach", "test"
"""Why a grade was given."""
OUTDATED = "outdated"
"""In an entry that was made on other samples or leads than the result's: the names of the leads that differ."""
FIGURES = ("beats", "rate", "priority", "covered_s")
"""What a call keeps of each episode besides its span."""

_SLACK_S = 2.0
"""Another model draws the same episode a little differently."""

Span = tuple[float, float, int]
"""Start, stop and Suspicion bits."""


class CalledEpisode(NamedTuple):
    episode: ReviewEpisode
    entry: Entry | None
    marked: bool = True
    """False if only an earlier result marked it so."""
    priority: float = 0.0
    """Its own, or that of the gravest mark within it."""

    @property
    def call(self) -> str:
        return str(self.entry.what["call"]) if self.entry else OPEN


class Correction(NamedTuple):
    start_s: float
    stop_s: float
    lead: str
    entry: Entry


def span_of(episode: ReviewEpisode) -> Span:
    return round(episode.start_s, 3), round(episode.stop_s, 3), episode.reason


def in_force(entries: Sequence[Entry]) -> list[Entry]:
    """Without those that are undone. An undo can itself be undone."""
    undone, kept = set(), []
    for entry in reversed(entries):
        if entry.id not in undone:
            kept.append(entry)
            if entry.kind == UNDO:
                undone.add(entry.what["entry"])
    return kept[::-1]


@dataclass(frozen=True)
class Triage:
    entries: Sequence[Entry]
    timeline: Timeline | None
    """None for a recording without a result."""
    unscreened: str = ""
    """Not empty if the source has changed or failed since the result was made."""

    @cached_property
    def decisions(self) -> list[Entry]:
        return [entry for entry in in_force(self.entries) if entry.kind != UNDO]

    def latest(self, *kinds: str) -> Entry | None:
        """Labelling a segment is no work on its recording, so it does not count here."""
        work = (entry for entry in reversed(self.decisions) if entry.what.get("purpose", CORRECTION) == CORRECTION)
        return next((entry for entry in work if not kinds or entry.kind in kinds), None)

    @property
    def note(self) -> str:
        return str(entry.what["text"]) if (entry := self.latest(NOTE)) else ""

    @property
    def state(self) -> str:
        if (entry := self.latest(STATE)) and not self.reopened:
            return str(entry.what["state"])
        return IN_PROGRESS if self.latest() else NEW

    @cached_property
    def reopened(self) -> bool:
        """It was finished, and is no longer what was seen then."""
        entry = self.latest(STATE)
        if not (entry and self.timeline and entry.what["state"] in FINISHED):
            return False
        if OUTDATED in entry.what or self.unscreened not in ("", entry.what.get("unscreened")):
            return True
        known = np.zeros(len(self._marked), bool)
        for span in entry.what["marks"]:
            known |= _covers(span, self._marked_spans)
        return not known.all() or self.timeline.duration_s > entry.what["duration_s"] + _SLACK_S

    @cached_property
    def episodes(self) -> list[CalledEpisode]:
        """Gravest first. What a person confirmed or doubted stays as it was, whatever a later model makes of it."""
        calls = self._latest_calls()
        exactly = {span_of(episode): k for k, episode in enumerate(self._marked)}
        over: dict[int, Span] = {}
        for span, (entry, _) in calls.items():
            if OUTDATED not in entry.what:
                over |= dict.fromkeys(np.flatnonzero(_covers(span, self._marked_spans)).tolist(), span)
            elif _is_kept(entry) and span in exactly:
                over[exactly[span]] = span
        episodes, within = [], dict.fromkeys(calls, 0.0)
        for k, mark in enumerate(self._marked):
            if k in over and _is_kept(calls[over[k]][0]):
                within[over[k]] = max(within[over[k]], mark.priority or 0)
            else:
                episodes.append(CalledEpisode(mark, calls[over[k]][0] if k in over else None, True, mark.priority or 0))
        current = np.array([span for span, (entry, _) in calls.items() if OUTDATED not in entry.what]).reshape(-1, 3).T
        ids = np.array([entry.id for entry, _ in calls.values() if OUTDATED not in entry.what])
        for span, (entry, position) in calls.items():
            called_again = OUTDATED not in entry.what and (_covers(current, span) & (ids > entry.id)).any()
            if _is_kept(entry) and not called_again:
                episode = self._marked[exactly[span]] if span in exactly else _episode_at(span)
                if "figures" in entry.what:
                    episode = episode._replace(**dict(zip(FIGURES, entry.what["figures"][position], strict=True)))
                episodes.append(
                    CalledEpisode(episode, entry, span in exactly, max(episode.priority or 0, within[span]))
                )
        return sorted(episodes, key=lambda each: (-each.priority, -each.episode.duration_s, each.episode.start_s))

    def corrections(self) -> Iterator[Correction]:
        """Lead by lead, in time order. Where grades overlap, the later one holds."""
        grades = [entry for entry in self.decisions if entry.kind == GRADE]
        edges = np.unique([entry.what[end] for entry in grades for end in ("start_s", "stop_s")])
        for lead in self.timeline.leads if self.timeline and grades else ():
            given = np.zeros(len(edges) - 1, np.int64)
            for number, entry in enumerate(grades, 1):
                if lead in entry.what["leads"] and lead not in entry.what.get(OUTDATED, ()):
                    given[_between(edges, entry.what["start_s"], entry.what["stop_s"])] = number
            runs = find_runs(given)
            for first, stop in zip(runs.first, runs.stop, strict=True):
                yield Correction(float(edges[first]), float(edges[stop]), lead, grades[given[first] - 1])

    @cached_property
    def analysable_s(self) -> float | None:
        """With the corrections."""
        return round(float(self._analysable[1].sum()), 3) if self.timeline else None

    @property
    def daily_s(self) -> list[float]:
        """The same for each whole day."""
        return by_whole_day(*self._analysable) if self.timeline else []

    @cached_property
    def _analysable(self) -> tuple[Doubles, Doubles]:
        """Edges in time, and the analysable seconds between them."""
        assert self.timeline
        timeline, corrections = self.timeline, list(self.corrections())
        ends = np.minimum([end for each in corrections for end in each[:2]], timeline.duration_s)
        edges = np.union1d(timeline.edges_s, ends)
        segments: Indices = np.searchsorted(timeline.edges_s, edges[:-1], side="right") - 1
        readable = ((timeline.grade <= Grade.FAIR) & timeline.worn[:, None])[segments]
        for start_s, stop_s, lead, entry in corrections:
            readable[_between(edges, start_s, stop_s), timeline.leads.index(lead)] = entry.what["grade"] <= Grade.FAIR
        return edges, np.diff(edges) * readable.any(axis=1)

    @cached_property
    def _marked(self) -> list[ReviewEpisode]:
        return gravest_first(self.timeline.review_episodes) if self.timeline else []

    @cached_property
    def _marked_spans(self) -> Doubles:
        return np.array([*map(span_of, self._marked)], np.float64).reshape(-1, 3).T

    def _latest_calls(self) -> dict[Span, tuple[Entry, int]]:
        """Oldest first: the last entry on each span, and the span's position in it."""
        calls: dict[Span, tuple[Entry, int]] = {}
        for entry in (entry for entry in self.decisions if entry.kind == CALL):
            for position, (start_s, stop_s, reason) in enumerate(entry.what["spans"]):
                calls.pop((start_s, stop_s, reason), None)
                calls[start_s, stop_s, reason] = entry, position
        return calls


def _is_kept(entry: Entry) -> bool:
    return entry.what["call"] in (CONFIRMED, UNSURE)


def _episode_at(span: Span) -> ReviewEpisode:
    return ReviewEpisode(span[0], span[1] - span[0], span[2])


def _covers(called: Span | Doubles, other: Span | Doubles) -> Mask:
    """Whether someone who called one span has called the other: not a longer one, nor one of another rhythm.

    Either can be many spans, as three rows.
    """
    (start_s, stop_s, reason), (starts, stops, reasons) = np.asarray(called), np.asarray(other)
    shared = np.minimum(stops, stop_s) - np.maximum(starts, start_s)
    within = (shared >= (stops - starts) / 2) & (stops - starts - shared <= _SLACK_S)
    return np.asarray(within & (reasons.astype(np.int64) & ~reason.astype(np.int64) == 0))


def _between(edges: Doubles, start_s: float, stop_s: float) -> slice:
    return slice(*np.searchsorted(edges, (start_s, stop_s)))
