"""Read a quality Dataset along time, for stretches of one grade, stretches to skip or review, and time by cause."""

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from holterqc.array_types import Floats, Indices, Mask
from holterqc.stretches import Stretches, find_stretches
from holterqc.summarising.patient_events import (
    EVENT_VARIABLES,
    PatientEvent,
    UnplacedEntry,
    read_notices,
    read_patient_events,
    read_unplaced,
)
from holterqc.summarising.review_episodes import EPISODE_VARIABLES, ReviewEpisode, read_episodes
from holterqc.variables import SEGMENT_S, TRUSTED, Grade, Reason, Suspicion
from holterqc_storage.clock import Clock
from holterqc_storage.recording import Event
from holterqc_storage.stores.quality_store import open_quality

Seconds = NDArray[np.float64]

HOUR_S = 3600
DAY_S = 24 * HOUR_S
TIMELINE_VARIABLES = ("grade", "noise", "reasons", "review", "review_reasons", "worn")
TIMELINE_COORDINATES = ("lead", "duration_s")
UNNAMED_SUSPICION = 128
"""This stands in for `review_reasons` where a segment is marked for review and no rhythm is named."""

_OPTIONAL = ("activity", "beat_confidence", "peak_count")
_MAX_BRIDGE_SEGMENTS = 6
_NOT_WORN, _NO_ECG, _GAP = int(Reason.NOT_WORN), int(Reason.NO_ECG), int(Reason.GAP)


@cache
def reason_names(flags: int) -> tuple[str, ...]:
    return tuple(name.lower() for name, member in Reason.__members__.items() if flags & member)


@cache
def suspicion_names(flags: int) -> tuple[str, ...]:
    names = tuple(name.lower() for name, member in Suspicion.__members__.items() if flags & member)
    return names or (("rhythm",) if flags else ())


@dataclass(frozen=True)
class Timeline:
    """A timeline holds the grades, beats and episodes of a quality Dataset as plain arrays, segment first."""

    leads: tuple[str, ...]
    edges_s: Seconds
    """Segment k runs from `edges_s[k]` to `edges_s[k + 1]`."""
    grade: NDArray[np.int8]
    noise: NDArray[np.float32]
    reasons: NDArray[np.uint16]
    suspicion: NDArray[np.uint8]
    """The suspicion is zero unless the segment is marked for review."""
    worn: Mask
    clock: Clock
    review_episodes: list[ReviewEpisode]
    beats_s: Seconds | None
    """The beats are None in a result of release 0.1.0."""
    lead_heart_rate: Floats | None
    """The rates are None in a result of release 0.1.0, where they were often wrong even on a good lead."""
    activity: Floats | None = None
    """Movement is in g, and is None without an accelerometer."""
    beat_confidence: Floats | None = None
    """The confidence is None in a result of release 0.2.0 or earlier."""
    peak_count: Floats | None = None
    """The count is per minute and lead. Its formula is published, so it changes with the samples and nothing else."""
    scales: dict[str, str] | None = None
    """This gives each lead's rate and gain, but only in the stored results of releases after 0.2.0."""
    events: list[PatientEvent] = field(default_factory=list)
    notices: list[Event] = field(default_factory=list)
    clock_note: str = ""
    """This says whose clock the times are. It is empty in a result of release 0.2.0 or earlier."""
    unplaced: tuple[UnplacedEntry, ...] = ()
    """These are the diary's entries without a moment. A result of release 0.3.0 or earlier has only notes on them."""

    @classmethod
    def from_quality(cls, quality: xr.Dataset) -> Self:
        values = {name: quality.variables[name].values for name in (*TIMELINE_VARIABLES, *TIMELINE_COORDINATES)}
        named = np.where(values["review_reasons"] != 0, values["review_reasons"], UNNAMED_SUSPICION)
        starts = np.arange(len(named), dtype=np.float64) * SEGMENT_S
        edges_s = np.append(starts, starts[-1] + values["duration_s"][-1])
        suspicion = np.where(values["review"], named, 0).astype(np.uint8)
        knows_beats = "beat_s" in quality.variables and "heart_rate" in quality.variables
        optional = {name: quality.variables[name].values for name in _OPTIONAL if name in quality.variables}
        return cls(
            leads=tuple(map(str, values["lead"])),
            edges_s=edges_s,
            grade=values["grade"],
            noise=values["noise"],
            reasons=np.where(
                _find_gaps(values["reasons"])[:, None], values["reasons"] & ~np.uint16(_NOT_WORN), values["reasons"]
            ),
            suspicion=suspicion,
            worn=values["worn"].astype(bool),
            clock=Clock.from_attrs(quality.attrs),
            review_episodes=read_episodes(quality, suspicion, edges_s),
            beats_s=quality.variables["beat_s"].values if knows_beats else None,
            lead_heart_rate=quality.variables["heart_rate"].values if knows_beats else None,
            scales=quality.attrs.get("scales"),
            events=read_patient_events(quality),
            notices=read_notices(quality),
            clock_note=quality.attrs.get("clock_note", ""),
            unplaced=read_unplaced(quality),
            **optional,
        )

    @property
    def duration_s(self) -> float:
        return float(self.edges_s[-1])

    @property
    def clock_s(self) -> float | None:
        """Give the seconds from midnight to the first sample, or None if the time of day is unknown."""
        return None if (seconds := self.clock.time_of_day_s) is None else float(seconds)

    @cached_property
    def doubtful_beats(self) -> Mask:
        """Flag each of `beats_s` that is not trusted. A result without their confidence doubts none."""
        if self.beat_confidence is None:
            return np.zeros(0 if self.beats_s is None else len(self.beats_s), bool)
        return self.beat_confidence < TRUSTED

    @cached_property
    def lengths_s(self) -> Seconds:
        return np.diff(self.edges_s)

    @cached_property
    def combined(self) -> NDArray[np.int8]:
        """Give the grade of the best lead in each segment, which is absent outside wear time."""
        return np.where(self.worn, self.grade.min(axis=1), Grade.ABSENT).astype(np.int8)

    @cached_property
    def gaps(self) -> Mask:
        """Tell for each segment whether it is outside wear time only because nothing was recorded."""
        return _find_gaps(self.reasons) & ~self.worn

    @cached_property
    def combined_reasons(self) -> NDArray[np.uint16]:
        """Give the reasons of the best lead in each segment. Outside wear time the one reason is GAP or NOT_WORN."""
        best = np.argmin(self.noise + 2 * self.grade, axis=1)
        reasons = self.reasons[np.arange(len(best)), best]
        return np.select([self.worn, self.gaps], [reasons, np.uint16(_GAP)], np.uint16(_NOT_WORN)).astype(np.uint16)

    @cached_property
    def heart_rate(self) -> Floats:
        """Give each segment's beats a minute, from the best readable lead that has a rate, or NaN where none does."""
        if self.lead_heart_rate is None:
            return np.full(len(self.worn), np.nan, np.float32)
        readable = (self.grade <= Grade.FAIR) & self.worn[:, None] & np.isfinite(self.lead_heart_rate)
        best = np.argmin(np.where(readable, self.noise + 2 * self.grade, np.inf), axis=1)
        at_best = np.arange(len(best)), best
        return np.where(readable[at_best], self.lead_heart_rate[at_best], np.nan).astype(np.float32)

    @cached_property
    def wear_s(self) -> Seconds:
        return self.lengths_s * self.worn

    @cached_property
    def analysable_s(self) -> Seconds:
        return self.lengths_s * (self.combined <= Grade.FAIR)

    def seconds(self, stretches: Stretches) -> Seconds:
        return self.edges_s[stretches.stop] - self.edges_s[stretches.first]

    def hour_of_day(self) -> Indices | None:
        """Give the clock hour in which each segment starts, or None if the start time is unknown."""
        clock_s = self.clock_s
        return None if clock_s is None else ((self.edges_s[:-1] + clock_s) // HOUR_S).astype(np.int64) % 24

    def lead_stretches(self, lead: int) -> Stretches:
        """Find a lead's stretches of one grade and one review mark, less those that are good and unmarked."""
        return find_stretches(self.grade[:, lead] + len(Grade) * self.suspicion.astype(np.int16))

    def stretches_to_skip(self, shortest_s: float) -> Stretches:
        """Find the stretches with little or nothing to read on any lead.

        None holds a segment that is marked for review.
        """
        lost = find_stretches((self.combined >= Grade.UNUSABLE) & (self.suspicion == 0))
        if not len(lost):
            return lost
        between = Stretches(lost.stop[:-1], lost.first[1:])
        gap, length = between.stop - between.first, lost.stop - lost.first
        # A few readable seconds do not split a bad hour in two.
        bridged = (gap <= _MAX_BRIDGE_SEGMENTS) & (4 * gap <= length[:-1] + length[1:])
        bridged &= between.union(self.suspicion) == 0
        joined = Stretches(lost.first[np.append(True, ~bridged)], lost.stop[np.append(~bridged, True)])
        return joined.where(self.seconds(joined) >= shortest_s)


def _find_gaps(reasons: NDArray[np.uint16]) -> Mask:
    """Find where no lead was recorded, and so nothing says whether the recorder was worn."""
    if not (touched := (reasons & _GAP).all(axis=1)).any():
        return np.asarray(touched)
    # A recorder that lies in a drawer can lose samples too, but then the rest of the segment has a reason of its own.
    whole = np.pad(((reasons | _NOT_WORN) == _GAP | _NOT_WORN).all(axis=1), 1)
    return np.asarray(touched & (whole[:-2] | whole[1:-1] | whole[2:]))


def open_timeline(path: str) -> Timeline:
    """Load a timeline from a quality store, reading no more of it than is needed."""
    wanted = (*TIMELINE_VARIABLES, *EPISODE_VARIABLES, *EVENT_VARIABLES, "beat_s", "heart_rate", *_OPTIONAL)
    return Timeline.from_quality(open_quality(path, wanted, TIMELINE_COORDINATES))


def seconds_by_cause(reasons: NDArray[np.uint16], lengths_s: Seconds) -> dict[str, float]:
    """Add up the time per reason, most first. A segment with several reasons is shared equally, so the times add up.

    Not being worn explains whatever else is wrong with a segment, and any noise explains why no ECG is found in it.
    """
    by_flags = np.bincount(reasons, lengths_s)
    totals: dict[str, float] = {}
    for flags in np.flatnonzero(by_flags).tolist():
        names = reason_names(flags & _NOT_WORN or flags & ~_NO_ECG or flags) or ("other",)
        for name in names:
            totals[name] = totals.get(name, 0.0) + float(by_flags[flags]) / len(names)
    return dict(sorted(totals.items(), key=lambda item: -item[1]))
