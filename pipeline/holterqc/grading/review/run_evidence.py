"""Gather the evidence that the run classifier weighs."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Indices, Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.perceptron import log_odds_of, log_ratio
from holterqc.grading.review.candidate import Candidate
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES, RATE
from holterqc.measuring.kernels.shapes import QRS_ALONE, WHOLE_BEAT, ordered_spans, similarity

FEWEST_BEATS = 4
POSSIBLE_RUN = 0.25
"""From this probability of the network's, a frame may be part of a run."""
QUIET = math.log(0.1)
"""In less noise than this, the shape of a beat can be told."""

# In frames.
NEARBY = 20 * FRAME_RATE
_CORE = np.full(10, 1 / 10)

_USUAL_BEAT, _FEWEST_USUAL_BEATS = 0.7, 3
"""A beat beside the run counts as the patient's own from this confidence, and this many make a median."""
_COMPARABLE_WEIGHT = 1 / 5
"""A lead is consulted only with this share of the quietest lead's weight, which is about twice its noise."""
_FIBRILLATION_INTERVAL_S = 0.25
"""This interval stands in where there are no beats to time."""

# Bounds, beyond which the classifier has nothing to learn.
_LARGEST_LOG_ODDS = 6
_NEARBY_SEGMENTS = 3
_SLOWEST_USUAL_INTERVAL_S = 1.2
_LEAST_SIMILARITY, _FLOOR = 0.3, 0.03
_MOST_QUIET_LEADS = 2


class RunEvidence(NamedTuple):
    """The run classifier weighs these features, mostly as logarithms and log-odds."""

    core: float
    """This is the network's probability over the likeliest 1.25 s."""
    throughout: float
    least_lead: float
    sustained: float
    """This is the segment model's log-odds of a ventricular rhythm."""
    seconds: float
    rate: float
    unevenness: float
    confidence: float
    noise: float
    noise_nearby: float
    usual_known: float
    like_usual: float
    """This is measured on the quiet lead where the beats differ most from the patient's usual ones."""
    like_usual_overall: float
    like_usual_within: float
    """Of the four beats in a row that differ most from the usual ones, this takes the one that differs least."""
    wide_within: float
    """Of the four beats in a row that look most ventricular to the network, this takes the one that looks least so."""
    like_each_other: float
    faster: float
    quiet_leads: float
    changed: float
    """This says for how long even beats go on from an abrupt change of rate beside the run, up to 1 for 20 s."""
    like_usual_qrs: float
    """This is `like_usual_overall` without the T wave, which a fast rhythm moves whatever its origin."""
    broader: float
    size: float
    """`broader` and `size` compare the run's beats with the usual ones."""
    rise: float
    """This compares the run's waves with those between the usual beats, since atrial flutter was there before."""
    clipped: float
    clipped_nearby: float
    unusable: float
    no_signal: float
    heart_nearby: float
    """`unusable`, `no_signal` and `heart_nearby` come from the segment model."""


def core_probability(run: Floats) -> float:
    return float(np.correlate(run, _CORE, "full").max())


def least_in_a_row(values: NDArray[Any]) -> NDArray[Any]:
    """Return the minimum of each FEWEST_BEATS successive values, or of all if there are fewer."""
    count = max(values.size - FEWEST_BEATS + 1, 1)
    return reduce(np.minimum, (values[k : k + count] for k in range(min(FEWEST_BEATS, values.size))))


def mean(values: NDArray[Any]) -> Any:
    """Average along the last axis. On so few values, the method of an array takes three times as long."""
    return np.add.reduce(values, -1) / values.shape[-1]


def median(values: NDArray[Any]) -> float:
    """Return the median by sorting, since np.median takes ten times as long on so few values."""
    ordered = np.sort(values)
    return float(ordered[(values.size - 1) // 2] + ordered[values.size // 2]) / 2


def bounded(log_odds: Any) -> float:
    return min(max(float(log_odds), -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS)


def heart_nearby(log_odds: SegmentLogOdds, segments: slice) -> float:
    """Return the log-odds of the plainest heartbeat within 30 s. The heavier the noise, the more is asked."""
    nearby = slice(max(segments.start - _NEARBY_SEGMENTS, 0), segments.stop + _NEARBY_SEGMENTS)
    return bounded((log_odds.heartbeat[nearby] - np.maximum(log_odds.unusable[nearby], 0)).max())


def usual_beats_beside(leads: Leads, candidate: Candidate, possible: Mask, side: int) -> Beats:
    """Return the patient's own beats near a run: those before it if `side` is 1, after it if -1, and else both."""
    usual = leads.beats.between(candidate.first - NEARBY * (side >= 0), candidate.stop + NEARBY * (side <= 0))
    outside = (usual.frame < candidate.first - 1) | (usual.frame > candidate.stop)
    return usual.where(outside & ~possible[usual.frame] & (usual.confidence > _USUAL_BEAT))


def _span_and_width(wave: Floats, samples: Indices) -> tuple[float, float]:
    """Return the median span of these beats, and that over their steepest slope."""
    span, steepest = map(median, ordered_spans(wave, samples - 10, 21))
    return span + 1e-30, (span + 1e-30) / (steepest + 1e-30)


def _frame_spans(wave: Floats, first: int, stop: int) -> Floats:
    """Return the span of the wave in each quarter of a second."""
    size = RATE // FRAME_RATE
    return np.asarray(ordered_spans(wave, np.arange(first * size, (stop - 1) * size, 2 * size), 2 * size)[0])


def run_evidence(
    leads: Leads, log_odds: SegmentLogOdds, candidate: Candidate, beats: Beats, usual: Beats, best: int, changed: float
) -> RunEvidence:
    first, stop, segments = candidate.first, candidate.stop, candidate.segments
    run, sustained = leads.joint_run, log_odds.ventricular[segments].max(axis=0)
    around = np.append(leads.noise[best, max(first - NEARBY, 0) : first], leads.noise[best, stop : stop + NEARBY])
    weights, noise = mean(leads.weights[:, first:stop]), mean(leads.noise[:, first:stop])
    consulted = np.flatnonzero(weights >= _COMPARABLE_WEIGHT * weights.max())
    weights = weights[consulted] / weights[consulted].sum()

    known, intervals = usual.tick.size >= _FEWEST_USUAL_BEATS and beats.tick.size > 0, beats.intervals_s
    by_beat, like_each_other = np.zeros((consulted.size, max(beats.tick.size, 1))), 0.0
    samples, examples, wave = beats.samples, usual.samples, leads.wave[best]
    like_usual_qrs, broader, size, rise = 0.0, 1.0, 1.0, 1.0
    if known:
        by_beat[:] = [similarity(leads.wave[lead], samples, examples, WHOLE_BEAT) for lead in consulted]
        like_usual_qrs = weights @ [median(similarity(leads.wave[k], samples, examples, QRS_ALONE)) for k in consulted]
    if beats.tick.size > 1:
        like_each_other = median(similarity(wave, samples, samples, WHOLE_BEAT))
    if examples.size >= _FEWEST_USUAL_BEATS:
        (span, width), waves = _span_and_width(wave, examples), median(_frame_spans(wave, first, stop))
        broader, size = _span_and_width(wave, samples)[1] / width if samples.size else 1.0, waves / span
        rest = ordered_spans(wave, examples - 42, 32)[0]
        rise = waves / (float(rest[rest.size // 3]) + 0.01 * span)
    like_usual, wide = np.array([*map(median, by_beat)]), leads.ventricular[:, beats.frame][consulted].max(axis=0)
    interval = median(intervals) if intervals.size else _FIBRILLATION_INTERVAL_S

    def dissimilarity(match: float) -> float:
        return math.log(1 + _FLOOR - max(match, _LEAST_SIMILARITY))

    return RunEvidence(
        core=log_odds_of(core_probability(run[first:stop])),
        throughout=log_odds_of(float(mean(run[first:stop]))),
        least_lead=log_odds_of(float(mean(leads.run[consulted, first:stop]).min())),
        sustained=bounded(sustained[consulted] @ weights),
        seconds=math.log(min(stop - first, FRAMES) / FRAME_RATE),
        rate=-math.log(interval),
        unevenness=math.log(float(np.abs(intervals / interval - 1).mean()) + _FLOOR) if intervals.size else 0.0,
        confidence=float(mean(beats.confidence)) if beats.tick.size else 0.0,
        noise=float((noise[consulted] * weights).sum()),
        noise_nearby=median(around) if around.size else float(noise[best]),
        usual_known=float(known),
        like_usual=dissimilarity(sorted(like_usual)[(consulted.size - 1) // 4]),
        like_usual_overall=dissimilarity(float((like_usual * weights).sum())),
        like_usual_within=dissimilarity(-float(least_in_a_row(-by_beat.min(axis=0)).max())),
        wide_within=log_odds_of(float(least_in_a_row(wide).max()) if wide.size else 0.0),
        like_each_other=dissimilarity(like_each_other),
        faster=math.log(min(median(usual.intervals_s), _SLOWEST_USUAL_INTERVAL_S) / interval) if known else 0.0,
        quiet_leads=float(min((noise[consulted] < QUIET).sum(), _MOST_QUIET_LEADS)),
        changed=changed,
        like_usual_qrs=dissimilarity(like_usual_qrs),
        broader=log_ratio(broader),
        size=log_ratio(size),
        rise=log_ratio(rise),
        clipped=math.sqrt(leads.clipped[best, segments].max()),
        clipped_nearby=math.sqrt(leads.clipped[best, max(segments.start - 2, 0) : segments.stop + 2].min()),
        unusable=bounded(log_odds.unusable[segments, consulted].min(axis=0) @ weights),
        no_signal=bounded(max(log_odds.blocked[segments, best].max(), log_odds.calibration[segments, best].max())),
        heart_nearby=heart_nearby(log_odds, segments),
    )
