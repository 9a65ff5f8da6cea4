"""Hold the mark of a ventricular run until the beats change back, which can be many blocks away."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.summarising.episode_variables import PART, Parts
from holterqc.variables import SEGMENT_S, SEGMENTS_PER_MINUTE, SLOWEST_RUN, TRUSTED, Suspicion

_MARKED_S = 8
"""A segment with this much of it marked shows the run's beats, and few others."""
_LONGEST_LULL_S = 5
_FOUND = 0.7
"""A segment's beats must fill this share of it at their median interval, for that to be its rhythm."""
_STEADY = 0.6
"""From this length of a mean shape, the beats behind it are alike."""
_ALIKE, _UNCHANGED = 0.8, 0.9
"""From the first correlation of two shapes a run goes on, and from the second a beat is the patient's own."""
_SAME_RATE, _NEAR_RATE = 1.08, 1.25
_ADAPTING = 0.2
_OFTEN_MARKED = 1 / 3
_LONGEST_UNSEEN = 5 * SEGMENTS_PER_MINUTE
"""A run is followed through any length of unreadable time, but more than this is no part of an episode."""


@dataclass(frozen=True)
class Rhythm:
    """A rhythm holds a recording's beats, with the shape of each segment and lead and whether that can be read."""

    beat_s: Doubles
    confidence: Floats
    shapes: NDArray[np.int8]
    readable: Mask

    @cached_property
    def interval_s(self) -> Doubles:
        """Give each segment's median interval, or infinity where too many of its beats are missing."""
        segment, intervals = (self.beat_s[1:] / SEGMENT_S).astype(np.int64), np.diff(self.beat_s)
        counts = np.bincount(segment, minlength=len(self.shapes))
        # Only a segment's first interval can be longer than it. One key sorts ten times faster than two.
        order = np.argsort(segment * 2 * SEGMENT_S + np.minimum(intervals, SEGMENT_S), kind="stable")
        medians = np.append(intervals[order], 0)[np.cumsum(counts) - (counts + 1) // 2]
        return np.where(counts * medians >= _FOUND * SEGMENT_S, medians, np.inf)

    @cached_property
    def has_a_rhythm(self) -> Mask:
        """Tell for each segment whether it can be read, and has a median interval."""
        return np.asarray(self.readable.any(axis=1) & np.isfinite(self.interval_s))

    def shape(self, segment: int) -> Doubles:
        """Return a segment's mean beat as (lead, sample), with zeros for a lead whose beats are not alike."""
        shape = self.shapes[segment] / 127
        return np.asarray(shape * (np.linalg.norm(shape, axis=1, keepdims=True) >= _STEADY))


def hold_runs(parts: Parts, rhythm: Rhythm) -> Parts:
    """Return the marked parts with each long run made whole. A part is marked if its likelihood is over one half."""
    return _follow_beats(_join_lulls(parts, rhythm), rhythm)


def _join_lulls(parts: Parts, rhythm: Rhythm) -> Parts:
    """Let a long mark go on over the likely parts beside it, and over the lulls between them that have no beats.

    Flutter and fibrillation have no beats to follow, and wax and wane.
    """
    is_run = parts["reason"] == Suspicion.VENTRICULAR
    runs, trusted_s = np.sort(parts[is_run], order="start_s"), rhythm.beat_s[rhythm.confidence >= TRUSTED]
    ends, starts = runs["stop_s"][:-1], runs["start_s"][1:]
    apart = (starts - ends > _LONGEST_LULL_S) | (trusted_s.searchsorted(starts) - trusted_s.searchsorted(ends) > 1)
    kept = [parts[~is_run]]
    for chain in np.split(runs, np.flatnonzero(apart) + 1):
        marked = chain[chain["likelihood"] > 0.5]
        if (marked["stop_s"] - marked["start_s"]).max(initial=0) < _MARKED_S:
            kept.append(marked)
        else:
            chain["beats"][:-1] *= chain["stop_s"][:-1] == chain["start_s"][1:]
            chain["stop_s"][:-1] = chain["start_s"][1:]
            kept.append(chain)
    return np.concatenate(kept)


def _follow_beats(parts: Parts, rhythm: Rhythm) -> Parts:
    """Replace the parts of each run whose beats can be followed by one part of its whole length."""
    is_run = parts["reason"] == Suspicion.VENTRICULAR
    marked_s, kept, held, followed = (
        _marked_seconds(parts[is_run], len(rhythm.shapes)),
        np.ones(parts.size, bool),
        [],
        -1,
    )
    for seed in np.flatnonzero(marked_s >= _MARKED_S).tolist():
        if seed <= followed or rhythm.interval_s[seed] > 60 / SLOWEST_RUN or not rhythm.shape(seed).any():
            continue
        own = _own_shape(rhythm, seed, marked_s)
        earlier, later = (list(_follow(rhythm, seed, step, own, marked_s)) for step in (-1, 1))
        segments = np.array([each for each in (*earlier[::-1], seed, *later) if each > followed])
        followed = int(segments[-1])
        # One false mark on a patient's own broad beats must not grow into hours of them.
        is_new = (_likeness(rhythm.shape(seed), own) < _UNCHANGED).any()
        is_abrupt = _begins_at_once(rhythm, seed, segments[0], -1) or _begins_at_once(rhythm, seed, segments[-1], 1)
        if not (is_new or is_abrupt) and marked_s[segments].mean() < _OFTEN_MARKED * SEGMENT_S:
            continue
        likelihood = parts["likelihood"][is_run & _overlapping(parts, seed * SEGMENT_S, (seed + 1) * SEGMENT_S)].max()
        for stretch in np.split(segments, np.flatnonzero(np.diff(segments) > _LONGEST_UNSEEN) + 1):
            start_s, stop_s = _edge_s(rhythm, stretch[0], -1), _edge_s(rhythm, stretch[-1], 1)
            within = kept & is_run & _overlapping(parts, start_s, stop_s)
            start_s, stop_s = parts["start_s"][within].min(initial=start_s), parts["stop_s"][within].max(initial=stop_s)
            rate, kept = 60 / np.median(rhythm.interval_s[stretch]), kept & ~within
            beats = int(np.diff(rhythm.beat_s.searchsorted((start_s, stop_s)))[0])
            is_counted = stretch.size > np.ptp(stretch) and beats * _SAME_RATE > (stop_s - start_s) * rate / 60
            most = parts["likelihood"][within].max(initial=likelihood)
            held.append((start_s, stop_s, Suspicion.VENTRICULAR, most, beats * is_counted, rate, 0))
    return np.concatenate([parts[kept], np.array(held, PART)])


def _begins_at_once(rhythm: Rhythm, seed: int, end: int, step: int) -> bool:
    """Tell whether the marked segment is at this end of the run, and the rhythm beyond it is plainly slower."""
    beyond = rhythm.interval_s[np.clip(end + step * np.array([1, 2]), 0, len(rhythm.shapes) - 1)]
    return bool(abs(end - seed) <= 2 and (np.isfinite(beyond) & (beyond > _NEAR_RATE * rhythm.interval_s[end])).any())


def _overlapping(parts: Parts, start_s: float, stop_s: float) -> Mask:
    return np.asarray((parts["start_s"] < stop_s) & (parts["stop_s"] > start_s))


def _marked_seconds(parts: Parts, segments: int) -> Doubles:
    seconds = np.zeros(segments)
    for start_s, stop_s in zip(parts["start_s"].tolist(), parts["stop_s"].tolist(), strict=True):
        touched = np.arange(int(start_s // SEGMENT_S), min(math.ceil(stop_s / SEGMENT_S), segments) + 1)
        seconds[touched[:-1]] += np.diff((touched * SEGMENT_S).clip(start_s, stop_s))
    return seconds


def _likeness(one: Doubles, other: Doubles) -> Doubles:
    """Return the correlation on each lead, which is NaN where either shape is unknown."""
    lengths = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    return np.asarray((one * other).sum(axis=1) / np.where(lengths > 0, lengths, np.nan))


def _own_shape(rhythm: Rhythm, seed: int, marked_s: Doubles) -> Doubles:
    """Return the shape of the nearest slower segment that is not marked, or zeros if there is none."""
    slower = rhythm.interval_s > _SAME_RATE * rhythm.interval_s[seed]
    found: Indices = np.flatnonzero(slower & (marked_s == 0) & rhythm.has_a_rhythm)
    return rhythm.shape(found[np.abs(found - seed).argmin()]) if found.size else 0 * rhythm.shape(seed)


def _follow(rhythm: Rhythm, seed: int, step: int, own: Doubles, marked_s: Doubles) -> Iterator[int]:
    """Go through the run's segments on one side, up to the first readable one in which it does not go on."""
    run, interval = rhythm.shape(seed), rhythm.interval_s[seed]
    for segment in range(seed + step, len(marked_s) if step > 0 else -1, step):
        now = rhythm.interval_s[segment]
        if now <= 60 / SLOWEST_RUN and (change := max(now / interval, interval / now)) < _NEAR_RATE:
            shape = rhythm.shape(segment)
            like_run, like_own = _likeness(shape, run), _likeness(shape, own)
            # At the same rate the shape may change too, as it does when the patient turns over, but not back.
            is_back = np.nansum(like_own - like_run) > _UNCHANGED - _ALIKE
            if not is_back and (change < _SAME_RATE or (like_run > _ALIKE).any()):
                run, interval = run + _ADAPTING * (shape - run), now
                yield segment
                continue
        if rhythm.readable[segment].any() and marked_s[segment] < _MARKED_S:
            return


def _edge_s(rhythm: Rhythm, segment: int, step: int) -> float:
    """Return where the run's pace stops, outwards from the middle of its outermost segment.

    If the pace goes on through the next segment, only the shape has changed, and the edge is that of the segment.
    """
    middle_s, interval = (segment + 0.5) * SEGMENT_S, rhythm.interval_s[segment]
    furthest_s = middle_s + 1.5 * step * SEGMENT_S
    beats = rhythm.beat_s[slice(*rhythm.beat_s.searchsorted(sorted((middle_s, furthest_s))))][::step]
    intervals = np.abs(np.diff(beats, prepend=middle_s))
    at_pace = np.cumsum(np.append(0, np.where(intervals < _NEAR_RATE * interval, intervals, -intervals)))
    last_s = float(np.append(middle_s, beats)[at_pace.argmax()])
    return max(last_s + step * interval / 2 if abs(furthest_s - last_s) > 1 else middle_s + step * SEGMENT_S / 2, 0)
