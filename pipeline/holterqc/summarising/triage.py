"""Work out where a recording stands once people's decisions are set beside its result.

Decisions go by time, so they fit the result of any model.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Mask
from holterqc.stretches import find_stretches
from holterqc.summarising.decisions import (
    FINISHED,
    IN_PROGRESS,
    NEW,
    OPEN,
    Call,
    Decision,
    Grading,
    Note,
    Span,
    TriageChange,
    Undo,
    is_work,
)
from holterqc.summarising.protocol import by_whole_day
from holterqc.summarising.review_episodes import ReviewEpisode, gravest_first
from holterqc.summarising.timeline import Timeline
from holterqc.variables import Grade

FIGURES = ("beats", "rate", "priority", "covered_s")
"""A call keeps these figures of each episode, besides its span."""

_SLACK_S = 2.0
"""An episode may differ by this much and be the same, since another model draws it a little differently."""

Kind = TypeVar("Kind", bound=Decision)


class CalledEpisode(NamedTuple):
    episode: ReviewEpisode
    decision: Call | None
    marked: bool = True
    """This is false if only an earlier result marked the episode so."""
    priority: float = 0.0
    """The priority is the episode's own, or that of the gravest mark within it."""

    @property
    def call(self) -> str:
        return self.decision.call if self.decision else OPEN


class Grades(NamedTuple):
    """These grades have people's in place of the model's. Each array has a row between each two edges."""

    edges_s: Doubles
    grade: NDArray[np.int8]
    readable: Mask
    by_a_person: Mask


class Correction(NamedTuple):
    start_s: float
    stop_s: float
    lead: str
    grading: Grading


@lru_cache(2**14)  # each decision at the station asks for those of all episodes
def span_of(episode: ReviewEpisode) -> Span:
    return round(episode.start_s, 3), round(episode.stop_s, 3), episode.reason


def in_force(history: Sequence[Decision]) -> list[Decision]:
    """Leave out the decisions that are undone. An undo can itself be undone."""
    undone, kept = set(), []
    for decision in reversed(history):
        if decision.id not in undone:
            kept.append(decision)
            if isinstance(decision, Undo):
                undone.add(decision.entry)
    return kept[::-1]


@dataclass(frozen=True)
class Triage:
    history: Sequence[Decision]
    timeline: Timeline | None
    """The timeline is None for a recording without a result."""
    unscreened: str = ""
    """This is not empty if the source has changed or failed since the result was made."""
    diary: Collection[str] = ()
    """These are digests of the diary's entries in the result."""
    own_keys: Collection[str] = ()
    """These are the recording's own keys. Decisions with another owner were made on its parts."""

    @cached_property
    def decisions(self) -> list[Decision]:
        return [each for each in in_force(self.history) if not isinstance(each, Undo)]

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.decisions if isinstance(each, kind)]

    def latest(self, kind: type[Kind]) -> Kind | None:
        return next(filter(is_work, reversed(self.of_kind(kind))), None)

    @property
    def note(self) -> str:
        """Give the recording's latest note, followed by any that its parts were given later.

        One never replaces another.
        """
        notes: dict[str, str] = {}
        for note in self.of_kind(Note):
            notes = {"": note.text} if note.owner in self.own_keys else notes | {note.owner: note.text}
        return "; ".join(dict.fromkeys(filter(None, notes.values())))

    @property
    def state(self) -> str:
        if (change := self.latest(TriageChange)) and not self.reopened:
            return change.state
        return IN_PROGRESS if self.latest(Decision) else NEW

    @cached_property
    def reopened(self) -> bool:
        """Tell whether the recording was finished, and is no longer what was seen then."""
        change = self.latest(TriageChange)
        if not (change and self.timeline and change.state in FINISHED):
            return False
        if change.outdated or not change.saw_all or self.unscreened not in ("", change.unscreened):
            return True
        known = np.zeros(len(self._marked), bool)
        for span in change.marks or ():
            known |= _covers(span, self._marked_spans)
        return not (known.all() and {*self.diary} <= {*(change.diary or ())})

    @cached_property
    def episodes(self) -> list[CalledEpisode]:
        """List the episodes with their calls, gravest first.

        What a person confirmed or doubted stays as it was, whatever a later model makes of it.
        """
        calls = self._latest_calls()
        exactly = {span_of(episode): k for k, episode in enumerate(self._marked)}
        over: dict[int, Span] = {}
        for span, (call, _) in calls.items():
            if not call.outdated:
                over |= dict.fromkeys(np.flatnonzero(_covers(span, self._marked_spans)).tolist(), span)
            elif call.is_kept and span in exactly:
                over[exactly[span]] = span
        episodes, within = [], dict.fromkeys(calls, 0.0)
        for k, mark in enumerate(self._marked):
            if k in over and calls[over[k]][0].is_kept:
                within[over[k]] = max(within[over[k]], mark.priority or 0)
            else:
                episodes.append(CalledEpisode(mark, calls[over[k]][0] if k in over else None, True, mark.priority or 0))
        current = np.array([span for span, (call, _) in calls.items() if not call.outdated]).reshape(-1, 3).T
        ids = np.array([call.id for call, _ in calls.values() if not call.outdated])
        for span, (call, position) in calls.items():
            if call.is_kept and (call.outdated or not (_covers(current, span) & (ids > call.id)).any()):
                episode = self._marked[exactly[span]] if span in exactly else _episode_at(span)
                if call.figures:
                    episode = episode._replace(**dict(zip(FIGURES, call.figures[position], strict=True)))
                episodes.append(CalledEpisode(episode, call, span in exactly, max(episode.priority or 0, within[span])))
        return sorted(episodes, key=lambda each: (-each.priority, -each.episode.duration_s, each.episode.start_s))

    def corrections(self) -> Iterator[Correction]:
        """Yield the grades that people gave, lead by lead and in time order.

        Where grades overlap, the later one holds.
        """
        gradings = self.of_kind(Grading)
        edges = np.unique([end for each in gradings for end in (each.start_s, each.stop_s)])
        for lead in self.timeline.leads if self.timeline and gradings else ():
            given = np.zeros(len(edges) - 1, np.int64)
            for number, grading in enumerate(gradings, 1):
                if lead in grading.leads and lead not in grading.outdated:
                    given[_between(edges, grading.start_s, grading.stop_s)] = number
            stretches = find_stretches(given)
            for first, stop in zip(stretches.first, stretches.stop, strict=True):
                yield Correction(float(edges[first]), float(edges[stop]), lead, gradings[given[first] - 1])

    @cached_property
    def grades(self) -> Grades:
        """Give the grades with people's corrections, cutting the segments wherever one begins or ends."""
        assert self.timeline
        timeline, corrections = self.timeline, list(self.corrections())
        ends = np.minimum([end for each in corrections for end in each[:2]], timeline.duration_s)
        edges_s = np.union1d(timeline.edges_s, ends) if corrections else timeline.edges_s
        segments = np.searchsorted(timeline.edges_s, edges_s[:-1], side="right") - 1
        grade = timeline.grade[segments]
        by_a_person = np.zeros(grade.shape, bool)
        for start_s, stop_s, lead, grading in corrections:
            where = _between(edges_s, start_s, stop_s), timeline.leads.index(lead)
            grade[where], by_a_person[where] = grading.grade, True
        readable = (grade <= Grade.FAIR) & (timeline.worn[segments, None] | by_a_person)
        return Grades(edges_s, grade, readable, by_a_person)

    @cached_property
    def analysable_s(self) -> float | None:
        """Give the analysable time, counting people's corrections."""
        return round(float(self._analysable[1].sum()), 3) if self.timeline else None

    @property
    def daily_s(self) -> list[float]:
        """Give the analysable time of each whole day, counting people's corrections."""
        return by_whole_day(*self._analysable) if self.timeline else []

    @cached_property
    def _analysable(self) -> tuple[Doubles, Doubles]:
        """Give edges in time, and the analysable seconds between them."""
        assert self.timeline
        if not any(self.corrections()):
            return self.timeline.edges_s, self.timeline.analysable_s
        return self.grades.edges_s, np.diff(self.grades.edges_s) * self.grades.readable.any(axis=1)

    @cached_property
    def _marked(self) -> list[ReviewEpisode]:
        return gravest_first(self.timeline.review_episodes) if self.timeline else []

    @cached_property
    def _marked_spans(self) -> Doubles:
        return np.array([*map(span_of, self._marked)], np.float64).reshape(-1, 3).T

    def _latest_calls(self) -> dict[Span, tuple[Call, int]]:
        """Give the last call on each span, oldest first, with the span's position in it."""
        calls: dict[Span, tuple[Call, int]] = {}
        for call in self.of_kind(Call):
            for position, span in enumerate(call.spans):
                calls.pop(span, None)
                calls[span] = call, position
        return calls


def _episode_at(span: Span) -> ReviewEpisode:
    return ReviewEpisode(span[0], span[1] - span[0], span[2])


def _covers(called: Span | Doubles, other: Span | Doubles) -> Mask:
    """Tell whether a call on one span covers another, which must be neither longer nor of another rhythm.

    Either can be many spans, as three rows.
    """
    (start_s, stop_s, reason), (starts, stops, reasons) = np.asarray(called), np.asarray(other)
    shared = np.minimum(stops, stop_s) - np.maximum(starts, start_s)
    within = (shared >= (stops - starts) / 2) & (stops - starts - shared <= _SLACK_S)
    return np.asarray(within & (reasons.astype(np.int64) & ~reason.astype(np.int64) == 0))


def _between(edges: Doubles, start_s: float, stop_s: float) -> slice:
    return slice(*np.searchsorted(edges, (start_s, stop_s)))
