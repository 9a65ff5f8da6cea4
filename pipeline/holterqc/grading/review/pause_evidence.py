"""Gather the evidence that the pause classifier weighs."""

import math
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Floats
from holterqc.grading.blocked import DISPLACED
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.perceptron import log_odds_of, log_ratio
from holterqc.grading.review.run_evidence import bounded, heart_nearby, median
from holterqc.grading.usual_beat import Match, UsualBeat
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES, RATE
from holterqc.measuring.kernels.shapes import compare_beats
from holterqc.stretches import find_stretches
from holterqc.variables import TRUSTED

EMPTY = 0.4
"""With less of the usual beat than this, a frame holds no beat."""
_UNSEEN = 1.0
"""This amount stands in where a lead is lost or has no usual beat, since a beat could be there."""
_SMALL_OFFSET = 0.15
"""An offset under this many spans of the usual beat is the wander of any baseline, and says nothing."""
_PASSED_OVER = 3.0
_SMALL, _UNRELATED_S = 0.55, 0.3
_PER_FRAME = RATE // FRAME_RATE

# In frames.
_NEARBY = 12 * FRAME_RATE
_AFTER_QRS, _BEFORE_QRS = 4, 2
"""A beat's own waves take up this many frames after and before its QRS."""


class Interval(NamedTuple):
    first: int
    stop: int
    after_beat: bool
    before_beat: bool
    match: Match
    """This says how well each frame matches the usual beat."""
    amount: Floats

    @classmethod
    def of(cls, leads: Leads, usual: UsualBeat, first: int, stop: int, after: bool, before: bool) -> "Interval":
        frames = np.arange(first, stop)
        match = usual.match(frames * _PER_FRAME + _PER_FRAME // 2, _PER_FRAME // 2)
        unseen = leads.lost[:, first:stop] | (usual.support[:, frames // FRAMES] == 0)
        return cls(first, stop, after, before, match, np.where(unseen, np.float32(_UNSEEN), match.amount))

    @property
    def segments(self) -> slice:
        return slice(self.first // FRAMES, -(-self.stop // FRAMES))

    @property
    def inner(self) -> slice:
        return slice(_AFTER_QRS, self.stop - self.first - _BEFORE_QRS)


class PauseEvidence(NamedTuple):
    """The pause classifier weighs these features, mostly as logarithms.

    A cycle is the time in which a beat is due, and the lead is the emptiest one.
    """

    seconds: float
    cycles: float
    resumed: float
    after_beat: float
    empty_share: float
    longest_empty: float
    lost_share: float
    least_amount: float
    amount: float
    most_amount: float
    """These three say how much of the usual beat there is in the emptiest, the median and the fullest cycle."""
    amount_elsewhere: float
    steepness: float
    size: float
    baseline: float
    baseline_change: float
    """This compares the baseline with that between the beats nearby. An electrode that loses contact changes it."""
    peaks: float
    """This says how far each cycle's steepest part stands out on any lead, which shows beats of another shape."""
    fit: float
    """This is the fit of each cycle's best match on any lead, which shows beats that have shrunk."""
    network: float
    noise: float
    run: float
    likeliest_beat: float
    doubtful_beats: float
    edge_confidence: float
    edge_size: float
    """This is the size of the beats next to the pause.

    They fade before an electrode loses contact, and not before a pause.
    """
    edge_noise: float
    beats_nearby: float
    usual_known: float
    faint_sharpness: float
    faint_alike: float
    """These two describe what the network takes for beats in the pause.

    P waves are blunt, and noise does not repeat.
    """
    out_of_step: float
    """This says how far off the pace the intervals are where large and small beats meet.

    P waves come earlier than their QRS.
    """
    offset: float
    """This says how far the trace lies from the baseline of the beats nearby, as that of a blocked amplifier does."""
    swing: float
    """This is the largest swing in the pause or just before. Like `offset`, it is in spans of the usual beat."""
    new_hum: float
    """This compares the mains hum in the pause with that nearby. An open lead picks it up."""
    blocked: float
    cleanest_nearby: float
    heart_nearby: float
    """`blocked`, `cleanest_nearby` and `heart_nearby` come from the segment model."""


def _out_of_step_s(leads: Leads, usual: UsualBeat, lead: int, first: int, stop: int) -> float:
    beats = leads.own_beats(lead, first - _NEARBY, stop + _NEARBY)
    intervals, is_small = beats.intervals_s, usual.match(beats.samples, _PER_FRAME // 4).size[lead] < _SMALL
    meeting = np.flatnonzero(is_small[1:] != is_small[:-1])
    if not meeting.size:
        return _UNRELATED_S
    nearby = intervals.take(meeting[:, np.newaxis] + (-3, -2, -1, 1, 2, 3), mode="clip")
    return median(np.minimum(np.abs(intervals[meeting] - np.median(nearby, axis=1)), _UNRELATED_S))


def pause_evidence(
    interval: Interval, leads: Leads, usual: UsualBeat, beats: Beats, log_odds: SegmentLogOdds
) -> PauseEvidence:
    first, stop, inner, match = interval.first, interval.stop, interval.inner, interval.match
    within = slice(first + inner.start, first + inner.stop)
    sides = [beats.between(first - _NEARBY, first + 1), beats.between(stop, stop + _NEARBY)]
    trusted = [side.where(side.confidence >= TRUSTED) for side in sides]
    intervals_s = np.concatenate([side.intervals_s for side in trusted])
    frames = inner.stop - inner.start
    cycle = FRAME_RATE * min(max(median(intervals_s), 0.7), 2.0) if intervals_s.size else FRAME_RATE
    cycles = max(int(frames / cycle), 1)
    starts = np.arange(cycles) * frames // cycles

    def per_cycle(values: Floats) -> Floats:
        return np.asarray(np.maximum.reduceat(values, starts, axis=-1))

    amounts = np.sort(per_cycle(interval.amount[:, inner]))
    segments, sizes = interval.segments, usual.spans[:, first // FRAMES] + 1e-30
    beat_frames = np.concatenate([side.frame for side in trusted])
    levels = (
        np.sort(leads.baseline[:, beat_frames])[:, beat_frames.size // 2, None]
        if beat_frames.size
        else leads.baseline[:, within]
    )
    offsets = np.abs(leads.baseline[:, within] - levels) / sizes[:, np.newaxis]
    # A blocked amplifier is emptier than any pause, so it speaks only if no other lead can.
    is_displaced = np.sort(offsets)[:, frames // 2] > DISPLACED
    lead = int((np.log(amounts + 0.02).mean(axis=1) + _PASSED_OVER * is_displaced).argmin())
    seen = ~leads.lost[:, within] & (
        usual.support[:, first // FRAMES, np.newaxis] >= usual.support[lead, first // FRAMES] / 10
    )
    empty = interval.amount[lead, inner] < EMPTY
    stretches, steepness = find_stretches(empty), match.steepness[:, inner]
    baselines = np.sort(steepness)[:, frames // 4] + 0.005
    around = np.r_[max(first - _NEARBY // 2, 0) : first, stop : min(stop + _NEARBY // 2, leads.frames)]
    outside = np.sort(usual.match(around * _PER_FRAME + _PER_FRAME // 2, 0).steepness[lead])
    edges = [sides[0].where(slice(-2, None))] * interval.after_beat + [sides[1].where(slice(2))] * interval.before_beat
    edge = Beats(*map(np.concatenate, zip(*edges, strict=True)))
    inside = beats.between(within.start, within.stop).confidence
    mass = leads.beat[:, 2 * within.start : 2 * within.stop].reshape(len(seen), -1, 2).sum(axis=2)
    size, offsets, nearby = float(sizes[lead]), offsets[lead], slice(max(segments.start - 2, 0), segments.stop + 2)
    hum = leads.hum[lead, nearby] + 0.03 * size
    jolt = slice(max(first - FRAME_RATE, 0), stop)
    trace = (
        leads.wave[lead, jolt.start * _PER_FRAME : stop * _PER_FRAME].reshape(-1, _PER_FRAME)
        + leads.baseline[lead, jolt, None]
    )
    faint = leads.own_beats(lead, within.start, within.stop).samples
    earlier = np.arange(-1, faint.size - 1)[np.newaxis]
    sharpness, alike = compare_beats(leads.wave[lead], faint, earlier) if faint.size > 1 else np.zeros((2, 1))
    return PauseEvidence(
        seconds=math.log((stop - first) / FRAME_RATE),
        cycles=math.log((stop - first) / cycle),
        resumed=float(interval.after_beat and interval.before_beat),
        after_beat=float(interval.after_beat),
        empty_share=float(empty.mean()),
        longest_empty=math.log((1 + (stretches.stop - stretches.first).max(initial=0)) / cycle),
        lost_share=float(leads.lost[lead, within].mean()),
        least_amount=log_ratio(amounts[lead, 0]),
        amount=log_ratio(amounts[lead, (cycles - 1) // 2]),
        most_amount=log_ratio(amounts[lead, -1]),
        amount_elsewhere=log_ratio(np.sort(per_cycle(match.amount[:, inner] * seen))[:, cycles // 4].max()),
        steepness=log_ratio(median(per_cycle(steepness[lead]))),
        size=log_ratio(median(per_cycle(match.size[lead, inner]))),
        baseline=math.log(baselines[lead]),
        baseline_change=math.log(baselines[lead] / (outside[outside.size // 8] + 0.005)) if outside.size else 0.0,
        peaks=log_ratio((np.sort(per_cycle(steepness * seen))[:, cycles // 4] / baselines).max()),
        fit=math.log(1.02 - per_cycle(match.fit[:, inner] * seen).mean(axis=1).max()),
        network=log_odds_of(per_cycle(mass * seen).clip(0, 1).mean(axis=1).max()),
        noise=float(leads.noise[lead, within].mean()),
        run=log_odds_of(leads.run[lead, within].mean()),
        likeliest_beat=log_odds_of(inside.max(initial=0)),
        doubtful_beats=log_ratio(inside.sum() / cycles),
        edge_confidence=log_odds_of(edge.confidence.mean()),
        edge_size=log_ratio(usual.match(edge.samples, 0).size[lead].min()),
        edge_noise=float(leads.noise[lead, edge.frame].mean()),
        beats_nearby=math.log1p(min(max(side.tick.size for side in trusted), 8)),
        usual_known=log_ratio(min(usual.support[lead, first // FRAMES : stop // FRAMES + 1].max(), 12)),
        faint_sharpness=log_ratio(median(sharpness) + 0.1),
        faint_alike=math.log(1.02 - median(alike)),
        out_of_step=log_ratio(_out_of_step_s(leads, usual, lead, first, stop)),
        offset=log_ratio(median(offsets[empty] if empty.any() else offsets) + _SMALL_OFFSET),
        swing=log_ratio(float(np.ptp(trace)) / size),
        new_hum=log_ratio((leads.hum[lead, segments].max() + 0.03 * size) / hum.min()),
        blocked=bounded(log_odds.blocked[segments, lead].max()),
        cleanest_nearby=bounded(log_odds.unusable[nearby, lead].min()),
        heart_nearby=heart_nearby(log_odds, segments),
    )
