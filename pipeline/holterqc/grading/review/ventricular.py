"""Find possible ventricular runs, and hold them against the other leads and the patient's own beats."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.review.candidate import Candidate
from holterqc.grading.review.changes import find_changes
from holterqc.grading.review.run_evidence import (
    FEWEST_BEATS,
    NEARBY,
    POSSIBLE_RUN,
    QUIET,
    core_probability,
    least_in_a_row,
    mean,
    median,
    run_evidence,
    usual_beats_beside,
)
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES, RATE
from holterqc.stretches import Stretches, find_stretches
from holterqc.variables import SLOWEST_RUN, Suspicion

# In frames.
_FLICKER = FRAME_RATE // 2
"""A dip in the network's probability that is shorter than this does not end a run."""
_SHORTEST = FRAME_RATE - 1
"""The shortest run is four beats at 240 a minute."""
_UNCOUNTABLE = 2 * FRAME_RATE
"""Flutter and fibrillation, whose beats cannot be counted, must last this long."""
_UNCUT = 5 * FRAME_RATE
"""At least this much of a run is left on either side of a cut."""

# The network's probabilities. Each is generous, since the classifier has the last word.
_WORTH_CLASSIFYING, _WIDE = 0.35, 0.3
_LOG_USUAL_RUN_S = math.log(2.5)
"""A run of this length has no stake either way."""

# Beats are counted only if there are enough for a rate, none is in doubt, and none seems to be missing.
_FEWEST_COUNTED, _COUNTABLE, _MISSED_BEAT_S = 3, 0.8, 1
_CYCLE = np.arange(RATE // 8, 60 * RATE // SLOWEST_RUN + 1)
"""A run's cycle has one of these lengths in samples, from 480 a minute to the slowest run."""
_REGULAR = 0.7
"""Flutter reaches this autocorrelation, and fibrillation does not."""

# To rule a run out, a lead must leave no doubt: no run on it, clear and mostly narrow beats, and none skipped.
_NO_RUN, _CLEAR_BEATS, _MOSTLY_NARROW, _SKIPPED_INTERVALS = 0.15, 0.85, 0.4, 1.6
_AS_FAST_AS_USUAL = 0.85
"""Beats are no faster than usual above this share of the usual interval. A run begins with a larger jump in rate."""
_PLAIN_LEADS = 1 / 4
_LIKELY_BEAT = 0.5
_SHARED_BEATS = 0.8
"""Artefact does not keep step with the heart for this share of its peaks."""


def find_ventricular_runs(leads: Leads, log_odds: SegmentLogOdds) -> Iterator[Candidate]:
    """Propose what the network suspects, wide beats in a row, and abrupt changes of rate and shape."""
    run, changes = leads.joint_run, find_changes(leads)
    by_beats = _wide_beats_in_a_row(leads) | (changes != 0)
    possible = (run > POSSIBLE_RUN) | by_beats
    for first, stop in _spans(possible):
        if core_probability(run[first:stop]) < _WORTH_CLASSIFYING and not by_beats[first:stop].any():
            continue
        side = int(changes[first:stop].max() or changes[first:stop].min())
        # After a change any lead may show the run, since the network need not have seen it.
        weights, on_lead = mean(leads.weights[:, first:stop]), mean(leads.run[:, first:stop]) + abs(side)
        if not weights.any():
            continue
        best = int((weights * on_lead**2).argmax())
        beats = _run_beats(leads, best, first, stop, changes if side else None)
        countable = _is_countable(beats)
        if not _is_fast(beats) and (countable or stop - first < _UNCOUNTABLE):
            continue
        per_minute = float(60 / mean(beats.intervals_s)) if countable else _cycles_per_minute(leads, best, first, stop)
        showing = (on_lead >= on_lead[best] / 2) & (weights > 0)
        count = beats.tick.size * countable
        candidate = Candidate(Suspicion.VENTRICULAR, first, stop, showing, beats=count, per_minute=per_minute)
        usual = usual_beats_beside(leads, candidate, possible, side)
        if _is_ruled_out(leads, candidate, best, usual if side else None):
            yield candidate._replace(showing=showing & ~_shows_the_same_beats(leads, candidate))
            continue
        changed = min(np.count_nonzero(changes[max(first - NEARBY, 0) : stop + NEARBY]) / NEARBY, 1) * abs(side)
        evidence = run_evidence(leads, log_odds, candidate, beats, usual, best, changed)
        candidate = candidate._replace(evidence=evidence, stake=evidence.seconds - _LOG_USUAL_RUN_S)
        yield candidate if countable else _counted_on_another_lead(leads, candidate)


def _counted_on_another_lead(leads: Leads, candidate: Candidate) -> Candidate:
    for lead in np.flatnonzero(candidate.showing).tolist():
        beats = _run_beats(leads, lead, candidate.first, candidate.stop)
        if _is_countable(beats) and _is_fast(beats):
            return candidate._replace(beats=beats.tick.size, per_minute=float(60 / mean(beats.intervals_s)))
    return candidate


def _wide_beats_in_a_row(leads: Leads) -> Mask:
    """Flag the frames that lie among fast, wide beats in a row.

    A run of fairly narrow beats can look like none as a whole, and still beat by beat on a quiet lead.
    """
    frames, within = leads.beats.frame, np.zeros(leads.frames, bool)
    if frames.size >= FEWEST_BEATS:
        seen = (leads.ventricular > _WIDE) & (leads.noise < QUIET) & leads.live
        wide = least_in_a_row(np.asarray(seen.any(axis=0))[frames])
        firsts, lasts = frames[: wide.size][wide], frames[FEWEST_BEATS - 1 :][wide]
        fast = lasts - firsts <= FRAME_RATE * (FEWEST_BEATS - 1) * 60 / SLOWEST_RUN
        for first, last in zip(firsts[fast].tolist(), lasts[fast].tolist(), strict=True):
            within[max(first - 1, 0) : last + 2] = True
    return within


def _spans(possible: Mask) -> Iterator[tuple[int, int]]:
    """Yield the spans of possible runs.

    Long ones are cut between segments, so that each is judged by what lies within a fixed reach.
    """
    runs = find_stretches(possible)
    apart = runs.first[1:] - runs.stop[:-1] > _FLICKER
    runs = Stretches(runs.first[np.append(True, apart)], runs.stop[np.append(apart, True)]) if len(runs) else runs
    for first, stop in zip(runs.first.tolist(), runs.stop.tolist(), strict=True):
        if stop - first >= _SHORTEST:
            cuts = range(-(-(first + _UNCUT) // FRAMES) * FRAMES, stop - _UNCUT + 1, FRAMES)
            yield from pairwise([first, *cuts, stop])


def _run_beats(leads: Leads, lead: int, first: int, stop: int, changes: NDArray[np.int8] | None = None) -> Beats:
    """Return a lead's beats in these frames, less any at the ends that are neither wide nor among the `changes`."""
    beats = leads.own_beats(lead, first, stop)
    is_wide = leads.ventricular[lead, beats.frame] > _WIDE
    wide = np.flatnonzero(is_wide if changes is None else is_wide | (changes[beats.frame] != 0))
    return beats.where(slice(wide[0], wide[-1] + 1) if wide.size else slice(0))


def _cycles_per_minute(leads: Leads, lead: int, first: int, stop: int) -> float:
    """Return the rate of a run without distinct beats, from its autocorrelation.

    It is NaN unless the run is regular, as flutter is.
    """
    x = leads.wave[lead, first * RATE // FRAME_RATE : stop * RATE // FRAME_RATE].astype(np.float64)
    lagged = np.fft.irfft(np.abs(np.fft.rfft(x - x.mean(), 2 * x.size)) ** 2)
    match = lagged[_CYCLE] / (lagged[0] + 1e-60) * x.size / np.maximum(x.size - _CYCLE, 1)
    peaks = np.flatnonzero((match[1:-1] > _REGULAR) & (match[1:-1] >= np.maximum(match[:-2], match[2:])))
    return float(60 * RATE / _CYCLE[peaks[0] + 1]) if peaks.size else math.nan


def _is_countable(beats: Beats) -> bool:
    enough = beats.tick.size >= _FEWEST_COUNTED
    return bool(enough and mean(beats.confidence) > _COUNTABLE and beats.intervals_s.max() < _MISSED_BEAT_S)


def _is_fast(beats: Beats) -> bool:
    if beats.tick.size < FEWEST_BEATS:
        return False
    shortest_s = np.convolve(beats.intervals_s, np.ones(FEWEST_BEATS - 1), "valid").min()
    return bool(60 * (FEWEST_BEATS - 1) / shortest_s > SLOWEST_RUN)


def _is_ruled_out(leads: Leads, candidate: Candidate, best: int, own: Beats | None) -> bool:
    """Tell whether another lead plainly shows the patient's ordinary rhythm going on.

    A ventricular run can look narrow in one lead, so a fast rhythm must also be as fast as it was before and after,
    and be plain on a quarter of the quiet leads. After a change, it must be as fast as the patient's `own` beats.
    """
    first, stop = candidate.first, candidate.stop
    quiet = (mean(leads.noise[:, first:stop]) < QUIET) & leads.live[:, first:stop].all(axis=1)
    plain = 0
    for lead in np.flatnonzero(quiet & (mean(leads.run[:, first:stop]) < _NO_RUN)).tolist():
        beats = leads.own_beats(lead, first - FRAME_RATE // 2, stop + FRAME_RATE // 2)
        if lead == best or beats.tick.size < 2 or mean(beats.confidence) < _CLEAR_BEATS:
            continue
        nearby = (own or leads.own_beats(lead, first - NEARBY, stop + NEARBY, _LIKELY_BEAT)).intervals_s
        interval, usual = median(beats.intervals_s), median(nearby) if nearby.size else math.inf
        goes_on = np.diff([first, *beats.frame, stop]).max() < _SKIPPED_INTERVALS * usual * FRAME_RATE
        if goes_on and mean(leads.ventricular[lead, beats.frame]) < _MOSTLY_NARROW:
            if interval > 60 / SLOWEST_RUN:
                return True
            plain += int(interval > _AS_FAST_AS_USUAL * usual)
    return bool(plain and plain >= _PLAIN_LEADS * quiet.sum())


def _shows_the_same_beats(leads: Leads, candidate: Candidate) -> Mask:
    """Flag the leads whose beats are those of the least ventricular lead, and so are broad but no artefact."""
    first, stop = candidate.first, candidate.stop
    plainest = int(
        (leads.run[:, first:stop] + ~leads.live[:, first:stop] + (leads.noise[:, first:stop] > QUIET))
        .mean(axis=1)
        .argmin()
    )
    plain, same = leads.own_beats(plainest, first, stop, _LIKELY_BEAT).tick, np.zeros(len(leads.run), bool)
    for lead in np.flatnonzero(candidate.showing).tolist():
        own = leads.own_beats(lead, first, stop, _LIKELY_BEAT).tick
        shared = (np.abs(own[:, np.newaxis] - plain) <= 1).any(axis=1).sum()
        same[lead] = shared > _SHARED_BEATS * max(own.size, plain.size)
    return same
