"""Map one recording's time onto another's, from the heartbeats that they share.

From each guess at a common moment, the beats are followed outwards, piece by piece. Any two steady rhythms of one rate
can be followed so. A track therefore counts only if its intervals fit far better than they do some beats along.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from holterqc.array_types import Doubles, Indices
from holterqc.comparison.beats import nearest
from holterqc.comparison.rhythm import Rhythm, matching_moments

WHOLLY_IN_STEP = 0.95

_MOSTLY_IN_STEP = 0.6
_PIECE_S = 120
_LEAST_BEATS, _LEAST_PIECE_BEATS = 100, 20
_IN_STEP_S = 0.04
_CAPTURE_S = 0.2
_SAME_PLACE_S = 0.5
_MISFIT_S = (0.01, 0.2)  # below: the rounding to samples, which has a pattern of its own; above: a missed beat
_LIKE_INTERVALS_S = 0.015
_SLIDES = 32
_LEAST_EVIDENCE = 5.0  # in standard errors
_ENOUGH_GUESSES, _MOST_TRACKS = 8, 16


class Status(StrEnum):
    ALIGNED = "aligned"
    NO_SHARED_BEATS = "no_shared_beats"
    TOO_STEADY = "too_steady"
    NO_SINGLE_FIT = "no_single_fit"
    TOO_FEW_BEATS = "too_few_beats"
    NO_BEATS_STORED = "no_beats_stored"
    NO_REFERENCE = "no_reference"
    UNREADABLE = "unreadable"


class Fit(NamedTuple):
    start_s: float
    """The recording's first sample lies this many seconds after the reference's."""
    drift_ppm: float
    shared_beats: int
    in_step_share: float
    """This share of the pieces that are readable in both recordings is in step."""


@dataclass(frozen=True)
class Alignment:
    fit: Fit
    knots_s: Doubles
    """The two rows hold matching times of the recording and the reference.

    Over days a clock wanders too far from a straight line.
    """

    def to_reference(self, times_s: Doubles) -> Doubles:
        return np.asarray(np.interp(times_s, *self.knots_s))

    def from_reference(self, times_s: Doubles) -> Doubles:
        return np.asarray(np.interp(times_s, *self.knots_s[::-1]))


@dataclass(frozen=True)
class _Track:
    recording: Rhythm
    reference: Rhythm
    alignment: Alignment
    own: Indices
    other: Indices
    """`own` and `other` give the positions, in each recording, of the beats that are in step."""

    def misfit(self, slide: int) -> Doubles:
        """Measure how far each interval is from the one that lies `slide` beats along in the reference."""
        theirs = self.reference.intervals_s.take(self.other + slide, mode="wrap")
        return np.clip(np.abs(self.recording.intervals_s[self.own] - theirs), *_MISFIT_S)

    def is_distinct(self) -> bool:
        in_place = self.misfit(0)
        gains = (self.misfit(side * slide) - in_place for slide in range(1, _SLIDES + 1) for side in (1, -1))
        # Pieces that fall in step here and there are picked from many, and so fit better than chance.
        least = _LEAST_EVIDENCE * (1 if self.alignment.fit.in_step_share >= _MOSTLY_IN_STEP else 3)
        return all(np.nansum(gain) > least * np.sqrt(np.nansum(gain**2)) for gain in gains)

    def is_possible(self) -> bool:
        """Tell whether this may be one heart: in step for longer than two people are by chance, with like intervals."""
        fit, beats = self.alignment.fit, min(len(self.recording.beats_s), len(self.reference.beats_s))
        lasting = fit.in_step_share >= _MOSTLY_IN_STEP and fit.shared_beats >= min(beats / 2, 3 * _LEAST_BEATS)
        return lasting and bool(np.mean(self.misfit(0) > _LIKE_INTERVALS_S) < 0.2)


def align(recording: Rhythm, reference: Rhythm) -> Alignment | Status:
    """Align a recording with its reference, or return the Status that says why that fails."""
    if min(np.isfinite(each.intervals_s).sum() for each in (recording, reference)) < _LEAST_BEATS:
        return Status.TOO_FEW_BEATS
    proven: list[Alignment] = []
    tracks, possible = 0, False
    for guesses, (own_s, other_s) in enumerate(matching_moments(recording, reference), 1):
        known = any(abs(each.to_reference(np.array([own_s]))[0] - other_s) < _SAME_PLACE_S for each in proven)
        if not known and (track := _follow(recording, reference, own_s, other_s)):
            tracks, possible = tracks + 1, possible or track.is_possible()
            surer = _retrace(track) if track.is_distinct() else None
            if surer and surer.is_distinct():
                proven.append(surer.alignment)
        settled = guesses >= _ENOUGH_GUESSES and any(each.fit.in_step_share >= WHOLLY_IN_STEP for each in proven)
        if settled or tracks >= _MOST_TRACKS:
            break
    if proven:
        return _single(proven)
    return Status.TOO_STEADY if possible else Status.NO_SHARED_BEATS


def _single(proven: list[Alignment]) -> Alignment | Status:
    """Return the best alignment, unless a second one puts it in doubt.

    A second fit means that a clock jumps, if the best leaves time unexplained, or else that the signal repeats.
    """
    best = max(proven, key=lambda each: each.fit.shared_beats)
    if best.fit.in_step_share < _MOSTLY_IN_STEP:
        return Status.NO_SINGLE_FIT
    for each in proven:
        own_s, other_s = each.knots_s[:, 1:-1]
        elsewhere = np.median(np.abs(best.to_reference(own_s) - other_s)) > _CAPTURE_S
        as_good = each.fit.shared_beats >= 0.9 * best.fit.shared_beats
        if elsewhere and (as_good or best.fit.in_step_share < WHOLLY_IN_STEP):
            return Status.NO_SINGLE_FIT
    return best


def _retrace(track: _Track) -> _Track | None:
    """Follow a track again from its most distinct stretch.

    A guess that was a beat out can slip into the right track across a gap.
    """
    gain = np.nan_to_num(np.minimum(track.misfit(1), track.misfit(-1)) - track.misfit(0))
    k = ndimage.uniform_filter1d(gain, _LEAST_BEATS, mode="constant").argmax()
    own_s, other_s = track.recording.beats_s[track.own[k]], track.reference.beats_s[track.other[k]]
    return _follow(track.recording, track.reference, own_s, other_s, 1 / (1 + track.alignment.fit.drift_ppm / 1e6))


def _follow(recording: Rhythm, reference: Rhythm, own_s: float, other_s: float, rate: float = 1.0) -> _Track | None:
    """Follow the shared beats outwards from a moment in each recording, the nearest piece first."""
    beats = recording.beats_s
    numbers = np.rint((beats - own_s) / _PIECE_S)
    pieces = np.split(np.arange(len(beats)), np.flatnonzero(np.diff(numbers)) + 1)
    early = late = (own_s, other_s)
    knots: list[tuple[float, float]] = []
    tried, in_step = 0, []
    for piece in sorted(pieces, key=lambda piece: abs(numbers[piece[0]])):
        known = early if beats[piece[0]] < own_s else late
        expected = known[1] + rate * (beats[piece] - known[0])
        readable = reference.readable_at(expected)
        if readable.sum() < _LEAST_PIECE_BEATS:
            continue
        tried += 1
        piece, expected = piece[readable], expected[readable]
        matches = nearest(expected, reference.beats_s)
        errors = reference.beats_s[matches] - expected
        error = np.sort(errors)[len(errors) // 2]
        close = np.abs(errors - error) <= _IN_STEP_S
        if 2 * close.sum() < len(close) or (knots and abs(error) > _CAPTURE_S):
            if not knots:
                return None
            continue
        here, there = beats[piece[close]], reference.beats_s[matches[close]]
        knot = here.mean(), there.mean()
        early, late = (min(early, knot), max(late, knot)) if knots else (knot, knot)
        if late[0] - early[0] > _PIECE_S / 2:
            rate = (late[1] - early[1]) / (late[0] - early[0])
        elif np.ptp(here) > _PIECE_S / 2:  # the next readable piece may be far away
            rate = np.polyfit(here, there, 1)[0]
        knots.append(knot)
        in_step.append((piece[close], matches[close]))
    if sum(len(own) for own, _ in in_step) < _LEAST_BEATS:
        return None
    own, other = np.concatenate(sorted(in_step, key=lambda each: each[0][0]), axis=1)
    rate, start_s = np.polyfit(beats[own], reference.beats_s[other], 1).tolist()
    beyond = 1e8 * np.array([1, rate])  # np.interp does not extrapolate
    fit = Fit(start_s, 1e6 * (1 / rate - 1), len(own), len(knots) / tried)
    alignment = Alignment(fit, np.array([early - beyond, *sorted(knots), late + beyond]).T.copy())
    return _Track(recording, reference, alignment, own, other)
