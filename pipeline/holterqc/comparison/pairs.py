"""Compare a recording with its reference, over the time that both were worn."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.comparison.alignment import Alignment
from holterqc.comparison.beats import match_beats
from holterqc.comparison.rhythm import Rhythm
from holterqc.summarising.movement import Movement, classify_movement
from holterqc.summarising.review_episodes import ReviewEpisode
from holterqc.summarising.timeline import Timeline
from holterqc.variables import SEGMENT_S, Grade

ALL = "all"
MOVEMENTS = {each.name.lower(): each for each in Movement if each != Movement.UNKNOWN}

Tally = dict[str, float]
"""A tally holds seconds and counts, which can be added up."""

_EPISODE_SLACK_S = 1
_RATE_MARGIN_S = 2


@dataclass(frozen=True)
class PairMember:
    """A member holds what a pair needs of one recording."""

    recording: str
    timeline: Timeline

    @property
    def activity(self) -> Floats:
        known = self.timeline.activity
        return np.full(len(self.timeline.worn), np.nan, np.float32) if known is None else known

    @property
    def beats_s(self) -> Doubles:
        return np.empty(0) if self.timeline.beats_s is None else self.timeline.beats_s

    @cached_property
    def rhythm(self) -> Rhythm:
        return Rhythm.where_readable(self.beats_s, self.timeline.combined <= Grade.FAIR)

    def segment_at(self, times_s: Doubles) -> Indices:
        return np.clip(times_s // SEGMENT_S, 0, len(self.timeline.worn) - 1).astype(np.int64)


class Side(NamedTuple):
    """A side is one of a pair's two recordings, in the reference's time."""

    grade: Indices
    """There is one grade for each piece of the overlap."""
    beats_s: Doubles
    matched: Mask
    episodes: list[ReviewEpisode]
    """Only the episodes in the time that both were worn are listed."""
    seen_by_other: list[bool]


class Pair:
    """Cut the overlap of two recordings, in the reference's time, into pieces wherever a segment of either begins."""

    def __init__(self, device: PairMember, reference: PairMember, alignment: Alignment) -> None:
        self.device, self.reference, self.alignment = device, reference, alignment
        edges, other_edges = alignment.to_reference(device.timeline.edges_s), reference.timeline.edges_s
        overlap = max(edges[0], other_edges[0]), min(edges[-1], other_edges[-1])
        self.edges_s = np.unique(np.clip(np.append(edges, other_edges), *overlap))
        middles = (self.edges_s[:-1] + self.edges_s[1:]) / 2
        here, there = device.segment_at(alignment.from_reference(middles)), reference.segment_at(middles)
        self.shared: Mask = device.timeline.worn[here] & reference.timeline.worn[there]
        known = np.isfinite(reference.activity[there])
        self.movement = classify_movement(np.where(known, reference.activity[there], device.activity[here]))

        beats = alignment.to_reference(device.beats_s)
        own, other = match_beats(beats, reference.beats_s)
        moved = [
            each._replace(start_s=float(alignment.to_reference(np.array(each.start_s))))
            for each in device.timeline.review_episodes
        ]
        theirs = reference.timeline.review_episodes
        self.own = self._side(device.timeline.combined[here].astype(np.int64), beats, own, moved, theirs)
        grade = reference.timeline.combined[there].astype(np.int64)
        self.other = self._side(grade, reference.beats_s, other, theirs, moved)

    def count(self, times_s: Doubles) -> Indices:
        """Count how many of these sorted times lie in each piece."""
        return np.diff(times_s.searchsorted(self.edges_s))

    def tallies(self) -> dict[str, Tally]:
        """Add up the seconds, beats and episodes over ALL the shared time, and in each of MOVEMENTS."""
        own, other, seconds = self.own, self.other, np.diff(self.edges_s)
        readable, other_readable = own.grade <= Grade.FAIR, other.grade <= Grade.FAIR
        amounts = {
            "shared_s": seconds,
            "analysable_s": seconds * readable,
            "good_s": seconds * (own.grade == Grade.GOOD),
            "reference_analysable_s": seconds * other_readable,
            "reference_good_s": seconds * (other.grade == Grade.GOOD),
            "only_device_s": seconds * (readable & ~other_readable),
            "only_reference_s": seconds * (other_readable & ~readable),
            "episodes_both": self._count_episodes(other, seen=True),
            "episodes_only_device": self._count_episodes(own, seen=False),
            "episodes_only_reference": self._count_episodes(other, seen=False),
        }
        for suffix, where in (("", other_readable), ("_both_readable", other_readable & readable)):
            amounts[f"reference_beats{suffix}"] = where * self.count(other.beats_s)
            amounts[f"beats_found{suffix}"] = where * self.count(other.beats_s[other.matched])
            amounts[f"beats_invented{suffix}"] = where * self.count(own.beats_s[~own.matched])
        classes = {ALL: self.shared} | {name: self.shared & (self.movement == k) for name, k in MOVEMENTS.items()}
        return {
            name: {what: amount[where].sum().item() for what, amount in amounts.items()}
            for name, where in classes.items()
        }

    def heart_rates(self) -> Doubles:
        """Return the device's and the reference's heart rates as two rows.

        There is a column for each segment of the reference that is readable in both, edges and all.
        """
        starts = np.arange(0.0, self.edges_s[-1], SEGMENT_S)
        lost = np.maximum(self.own.grade, self.other.grade) > Grade.FAIR
        readable_s = np.append(0, np.cumsum(np.diff(self.edges_s) * ~lost))
        margins = starts - _RATE_MARGIN_S, starts + SEGMENT_S + _RATE_MARGIN_S
        before, after = np.interp(margins, self.edges_s, readable_s)
        starts = starts[np.isclose(after - before, SEGMENT_S + 2 * _RATE_MARGIN_S)]
        # In fractions of a beat, or one that lies on an edge would count for one recording alone.
        counts = [
            np.interp([starts, starts + SEGMENT_S], side.beats_s, np.arange(len(side.beats_s)))
            for side in (self.own, self.other)
        ]
        return np.array([(last - first) * 60 / SEGMENT_S for first, last in counts])

    def _side(
        self, grade: Indices, beats_s: Doubles, matched: Indices, own: list[ReviewEpisode], others: list[ReviewEpisode]
    ) -> Side:
        pieces = self.edges_s.searchsorted([each.start_s for each in own], side="right")
        shared = np.pad(self.shared, 1)[pieces]
        episodes = [each for each, kept in zip(own, shared, strict=True) if kept]
        starts, stops, reasons = np.reshape([(each.start_s, each.stop_s, each.reason) for each in others], (-1, 3)).T
        seen = [
            each.reason
            in reasons[(starts < each.stop_s + _EPISODE_SLACK_S) & (stops > each.start_s - _EPISODE_SLACK_S)]
            for each in episodes
        ]
        return Side(grade, beats_s, np.bincount(matched, minlength=len(beats_s)) > 0, episodes, seen)

    def _count_episodes(self, side: Side, seen: bool) -> Indices:
        found = zip(side.episodes, side.seen_by_other, strict=True)
        return self.count(np.array([each.start_s for each, by_other in found if by_other == seen]))
