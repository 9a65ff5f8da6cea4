"""Decide which of the network's possible beats are real, by the patient's usual beat and the rhythm around them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.leads import LIKELY_BEAT, Beats, Leads
from holterqc.grading.perceptron import Network, log_odds_of, log_ratio, probability
from holterqc.grading.rhythm import follow_rhythm
from holterqc.grading.usual_beat import UsualBeat
from holterqc.jit import kernel
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES, TICK_RATE, TICKS
from holterqc.measuring.kernels.shapes import compare_beats
from holterqc.variables import TRUSTED

REAL = 0.5
"""A beat is reported from this confidence."""
_HIDES_BEATS = np.log(0.12)
_FURTHEST_NEIGHBOUR_S, _NEARBY_S, _RHYTHM_S = 4, 3, 6
_UNRELATED = 0.35
"""Beyond this logarithm of their ratio, two intervals only count as different."""


class BeatEvidence(NamedTuple):
    """The beat classifier weighs these features of each possible beat, mostly as logarithms and log-odds.

    Leads count by how quiet they are.
    """

    network: Floats
    likeliest_lead: Floats
    noise: Floats
    least_noise: Floats
    several_leads: Floats
    ventricular: Floats
    run: Floats
    heartbeat: Floats
    unusable: Floats
    """`heartbeat` and `unusable` are the segment model's log-odds for the best lead."""
    usual_known: Floats
    misfit: Floats
    least_misfit: Floats
    amount: Floats
    size: Floats
    largest_size: Floats
    steepness: Floats
    in_rhythm: Floats
    shorter_interval: Floats
    longer_interval: Floats
    interval_before: Floats
    off_beat: Floats
    """This says how far the better of the beat's two intervals is from the next one out."""
    fills_a_gap: Floats
    """A beat's two intervals together, over the next ones out, give 2 if it is in its place and 1 if it is extra."""
    weaker_neighbour: Floats
    stronger_neighbour: Floats
    steepness_beside_neighbours: Floats
    network_nearby: Floats
    """The network finds this many beats a second, in the quieter of the 3 s before and the 3 s after."""
    network_nearby_most: Floats
    sharpness: Floats
    like_neighbour: Floats
    like_both_neighbours: Floats
    unsteadiness: Floats
    """This says how much each interval of the rhythm nearby differs from the next."""
    early: Floats
    off_pace: Floats
    gap: Floats
    """`early`, `off_pace` and `gap` compare the beat's two intervals with the mean interval nearby.

    They take the shorter, the one more like that mean, and their sum.
    """


def beat_evidence(leads: Leads, usual: UsualBeat, log_odds: SegmentLogOdds) -> Floats:
    """Return a row of BeatEvidence for each possible beat."""
    beats = leads.possible_beats
    frame, segment = beats.frame, beats.tick // TICKS
    live, noise, run = leads.live.take(frame, 1), leads.noise.take(frame, 1), leads.run.take(frame, 1)
    weights = leads.weights.take(frame, 1) + np.float32(1e-20)
    share = weights / weights.sum(axis=0)
    counts = share >= share.max(axis=0) / 10

    def mean(values: Floats) -> Floats:
        return np.asarray((values * share).sum(axis=0))

    own = sum(leads.beat.take(beats.tick + shift, 1, mode="clip") for shift in (-1, 0, 1))
    match = usual.at_possible_beats
    misfit, size, steepness = np.log(1.02 - match.fit), log_ratio(match.size), mean(log_ratio(match.steepness))
    in_noise = np.asarray((((noise > _HIDES_BEATS) & (run < 0.5)) | ~live).all(axis=0))
    in_rhythm = follow_rhythm(*beats, beats.confidence >= LIKELY_BEAT, in_noise)
    network = log_odds_of(beats.confidence)
    (before, earlier, *last), (after, later, *following) = _neighbours(
        beats, in_rhythm, network, steepness, np.arange(1, frame.size + 1)
    )
    sides = _beats_a_second(beats)
    pace, unsteadiness = _rhythm_nearby(beats, in_rhythm)
    samples, neighbours = beats.samples, np.array([last[2], following[2]]) - 1
    sharpness, *by_lead = np.stack([compare_beats(wave, samples, neighbours) for wave in leads.wave], axis=1)
    like = np.array([mean(np.log(1.02 - each * (side >= 0))) for each, side in zip(by_lead, neighbours, strict=True)])
    evidence = BeatEvidence(
        network=network,
        likeliest_lead=log_odds_of(np.minimum(own * counts, 1).max(axis=0)),
        noise=mean(noise),
        least_noise=np.where(live, noise, 1).min(axis=0),
        several_leads=np.maximum(share.max(axis=0), 0.5),
        ventricular=mean(leads.ventricular.take(frame, 1)),
        run=mean(run),
        heartbeat=log_odds.heartbeat.max(axis=1).clip(-6, 6)[segment],
        unusable=log_odds.unusable.min(axis=1).clip(-6, 6)[segment],
        usual_known=log_ratio(mean(np.minimum(usual.support, 12).take(segment, 1))),
        misfit=mean(misfit),
        least_misfit=(misfit * counts).min(axis=0),
        amount=mean(log_ratio(match.amount)),
        size=mean(size),
        largest_size=np.where(counts, size, -9).max(axis=0),
        steepness=steepness,
        in_rhythm=in_rhythm.astype(np.float32),
        shorter_interval=np.log(np.minimum(before, after)),
        longer_interval=np.log(np.maximum(before, after)),
        interval_before=np.log(before),
        off_beat=log_ratio(np.minimum(np.abs(np.log(before / earlier)), np.abs(np.log(after / later)))),
        fills_a_gap=np.log(2 * (before + after) / (earlier + later)),
        weaker_neighbour=np.minimum(last[0], following[0]),
        stronger_neighbour=np.maximum(last[0], following[0]),
        steepness_beside_neighbours=steepness - np.maximum(last[1], following[1]),
        network_nearby=log_ratio(sides.min(axis=0)),
        network_nearby_most=log_ratio(sides.max(axis=0)),
        sharpness=mean(log_ratio(sharpness)),
        like_neighbour=like.min(axis=0),
        like_both_neighbours=like.max(axis=0),
        unsteadiness=log_ratio(unsteadiness),
        early=np.log(np.minimum(before, after) / pace),
        off_pace=log_ratio(np.minimum(np.abs(np.log(before / pace)), np.abs(np.log(after / pace)))),
        gap=np.log((before + after) / pace),
    )
    return np.array(evidence, np.float32).T


def _neighbours(beats: Beats, in_rhythm: Mask, *values: NDArray[Any]) -> list[list[NDArray[Any]]]:
    """Return for either side the interval to the rhythm's nearest beat, the one beyond, and that beat's `values`."""
    chosen, sides = np.flatnonzero(in_rhythm), []
    padded, far = np.concatenate([[0, 0], chosen, [0, 0]]), np.full(2, 2**40)
    ticks, passed = np.concatenate([-far, beats.tick[chosen], far]), np.cumsum(in_rhythm)
    for place, direction in ((passed - in_rhythm + 1, -1), (passed + 2, 1)):
        nearest, beyond = padded[place], padded[place + direction]
        near_s = np.abs(ticks[place] - beats.tick + (beats.offset[nearest] - beats.offset)) / TICK_RATE
        next_s = np.abs(ticks[place + direction] - ticks[place] + (beats.offset[beyond] - beats.offset[nearest]))
        known = near_s < _FURTHEST_NEIGHBOUR_S
        intervals = (np.where(known, s, np.inf).clip(0.1, _FURTHEST_NEIGHBOUR_S) for s in (near_s, next_s / TICK_RATE))
        sides.append([*(s.astype(np.float32) for s in intervals), *(each[nearest] * known for each in values)])
    return sides


@kernel
def _sums(ticks: Indices, values: Doubles, around: Indices, first: int, stop: int) -> Floats:
    """Add up each row of values from `first` to `stop` ticks after each of `around`.

    The sums are of whole thousandths, which round alike in any block.
    """
    out = np.empty((len(values), around.size), np.float32)
    for row in range(len(values)):
        low = high = total = 0
        for k in range(around.size):
            while high < ticks.size and ticks[high] < around[k] + stop:
                total, high = total + int(values[row, high] * 1000), high + 1
            while low < ticks.size and ticks[low] < around[k] + first:
                total, low = total - int(values[row, low] * 1000), low + 1
            out[row, k] = total / 1000
    return out


def _beats_a_second(beats: Beats) -> Floats:
    """Return the beats a second before and after each beat as (side, beat), without the beat itself."""
    tick, reach, confidence = beats.tick, _NEARBY_S * TICK_RATE, beats.confidence[np.newaxis].astype(np.float64)
    return np.concatenate([_sums(tick, confidence, tick, *side) for side in ((-reach, 0), (1, reach))]) / _NEARBY_S


def _rhythm_nearby(beats: Beats, in_rhythm: Mask) -> tuple[Floats, Floats]:
    """Return the mean interval around each beat, in which the steady ones count most, and the mean change."""
    rhythm, reach = beats.where(in_rhythm), _RHYTHM_S * TICK_RATE
    intervals = rhythm.intervals_s
    known = np.maximum(intervals[1:], intervals[:-1]) < _FURTHEST_NEIGHBOUR_S
    change = np.minimum(np.abs(np.log(intervals[1:] / intervals[:-1])), _UNRELATED)
    weight = (1.1 - change / _UNRELATED) * known
    values = np.array([known, change * known, weight, weight * intervals[1:]])
    count, changes, weights, seconds = _sums(rhythm.tick[1:-1], values, beats.tick, -reach, reach)
    return (seconds + 0.01) / (weights + 0.01), (changes + _UNRELATED / 2) / (count + 0.5)


def classify_beats(leads: Leads, usual: UsualBeat, log_odds: SegmentLogOdds, classifier: Network) -> Beats:
    """Return every possible beat, with the probability that it is real."""
    confidence = probability(classifier.log_odds(beat_evidence(leads, usual, log_odds))[:, 0])
    return leads.possible_beats._replace(confidence=confidence)


def heart_rates(beats: Beats, leads: Leads) -> Floats:
    """Return each segment's heart rate, from the mean interval between trusted neighbours with no lost data between.

    It is NaN without any such interval.
    """
    segments, segment, trusted = leads.frames // FRAMES, beats.tick // TICKS, beats.confidence >= TRUSTED
    lost_before = np.cumsum(~leads.live.any(axis=0))[beats.frame]
    whole = (np.diff(segment) == 0) & (np.diff(lost_before) < FRAME_RATE // 2) & trusted[1:] & trusted[:-1]
    count, seconds = (np.bincount(segment[1:], part * whole, segments) for part in (1, beats.intervals_s))
    return np.asarray(60 * count / np.where(count > 0, seconds, np.nan), np.float32)
