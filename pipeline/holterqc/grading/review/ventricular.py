"""Possible ventricular runs, held against the other leads and the patient's own beats."""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Mask
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.review.candidate import Suspect
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES, RATE
from holterqc.measuring.kernels.shapes import likeness
from holterqc.runs import Runs, find_runs
from holterqc.variables import Suspicion

FEWEST_BEATS, SLOWEST_PER_MINUTE = 4, 100

# In frames.
_FLICKER = FRAME_RATE // 2
_SHORTEST = FRAME_RATE - 1
_CORE = 10
_UNCOUNTABLE = 2 * FRAME_RATE
_UNCUT = 5 * FRAME_RATE
_NEARBY = 20 * FRAME_RATE

_POSSIBLE, _WORTH_JUDGING, _WIDE = 0.25, 0.35, 0.3
_QUIET = math.log(0.1)
_CYCLE = np.arange(RATE // 8, 60 * RATE // SLOWEST_PER_MINUTE + 1)
_REGULAR = 0.7


class Evidence(NamedTuple):
    """What the review model judges a run by. Logarithms and log-odds throughout."""

    core: float
    """The network's belief over the likeliest 1.25 s."""
    throughout: float
    least_lead: float
    sustained: float
    """The segment model's belief."""
    seconds: float
    rate: float
    unevenness: float
    confidence: float
    noise: float
    noise_nearby: float
    usual_known: float
    like_usual: float
    """On the quiet lead where the beats differ most from this patient's usual ones."""
    like_usual_overall: float
    like_usual_within: float
    """Of the four beats in a row that differ most from the usual ones, the one that differs least."""
    wide_within: float
    """Of the four in a row that the network takes most for ventricular, the one that it takes least."""
    like_each_other: float
    faster: float
    quiet_leads: float


class Candidate(NamedTuple):
    suspect: Suspect
    evidence: Evidence | None
    """None if another lead rules it out."""


def find_candidates(leads: Leads, sustained: Floats) -> Iterator[Candidate]:
    """`sustained` is (segment, lead): the segment model's log-odds of VT or VF."""
    run = leads.together(leads.run)
    in_a_row = _wide_beats_in_a_row(leads)
    for first, stop in _stretches((run > _POSSIBLE) | in_a_row):
        core = float(np.convolve(run[first:stop], np.full(_CORE, 1 / _CORE)).max())
        if core < _WORTH_JUDGING and not in_a_row[first:stop].any():
            continue
        weights, belief = leads.weights[:, first:stop].mean(axis=1), leads.run[:, first:stop].mean(axis=1)
        best = int((weights * belief**2).argmax())
        beats = _run_beats(leads, best, first, stop)
        countable = beats.tick.size >= 3 and beats.confidence.mean() > 0.8 and beats.intervals_s.max() < 1
        if not _is_fast(beats) and (countable or stop - first < _UNCOUNTABLE):
            continue
        per_minute = float(60 / beats.intervals_s.mean()) if countable else _cycles_per_minute(leads, best, first, stop)
        showing = (belief >= belief[best] / 2) & (weights > 0)
        suspect = Suspect(Suspicion.VENTRICULAR, first, stop, core, showing, beats.tick.size * countable, per_minute)
        if _is_ruled_out(leads, suspect, best):
            yield Candidate(suspect, None)
        else:
            yield Candidate(
                suspect, _evidence(leads, run, suspect, beats, best, sustained[suspect.segments].max(axis=0))
            )


def _least_in_a_row(values: NDArray[Any]) -> NDArray[Any]:
    """For each FEWEST_BEATS successive values; for fewer, of all of them."""
    count = max(values.size - FEWEST_BEATS + 1, 1)
    return reduce(np.minimum, (values[k : k + count] for k in range(min(FEWEST_BEATS, values.size))))


def _wide_beats_in_a_row(leads: Leads) -> Mask:
    """Per frame. A run of fairly narrow beats can look like none as a whole, and still beat by beat on a quiet lead."""
    frames, within = leads.beats.frame, np.zeros(leads.frames, bool)
    if frames.size >= FEWEST_BEATS:
        seen = (leads.ventricular > _WIDE) & (leads.noise < _QUIET) & leads.live
        wide = _least_in_a_row(np.asarray(seen.any(axis=0))[frames])
        firsts, lasts = frames[: wide.size][wide], frames[FEWEST_BEATS - 1 :][wide]
        fast = lasts - firsts <= FRAME_RATE * (FEWEST_BEATS - 1) * 60 / SLOWEST_PER_MINUTE
        for first, last in zip(firsts[fast].tolist(), lasts[fast].tolist(), strict=True):
            within[max(first - 1, 0) : last + 2] = True
    return within


def _stretches(possible: Mask) -> Iterator[tuple[int, int]]:
    """Long ones are cut between segments, so that each is judged by what lies within a fixed reach."""
    runs = find_runs(possible)
    apart = runs.first[1:] - runs.stop[:-1] > _FLICKER
    runs = Runs(runs.first[np.append(True, apart)], runs.stop[np.append(apart, True)]) if len(runs) else runs
    for first, stop in zip(runs.first.tolist(), runs.stop.tolist(), strict=True):
        if stop - first >= _SHORTEST:
            cuts = range(-(-(first + _UNCUT) // FRAMES) * FRAMES, stop - _UNCUT + 1, FRAMES)
            yield from pairwise([first, *cuts, stop])


def _run_beats(leads: Leads, lead: int, first: int, stop: int) -> Beats:
    """Less any ordinary beats at its ends."""
    beats = leads.own_beats(lead, first, stop)
    wide = np.flatnonzero(leads.ventricular[lead, beats.frame] > _WIDE)
    return beats.where(slice(wide[0], wide[-1] + 1) if wide.size else slice(0))


def _cycles_per_minute(leads: Leads, lead: int, first: int, stop: int) -> float:
    """Of a run without distinct beats, from its autocorrelation. NaN unless it is regular, as flutter is."""
    x = leads.wave[lead, first * RATE // FRAME_RATE : stop * RATE // FRAME_RATE].astype(np.float64)
    lagged = np.fft.irfft(np.abs(np.fft.rfft(x - x.mean(), 2 * x.size)) ** 2)
    match = lagged[_CYCLE] / (lagged[0] + 1e-60) * x.size / np.maximum(x.size - _CYCLE, 1)
    peaks = np.flatnonzero((match[1:-1] > _REGULAR) & (match[1:-1] >= np.maximum(match[:-2], match[2:])))
    return float(60 * RATE / _CYCLE[peaks[0] + 1]) if peaks.size else math.nan


def _is_fast(beats: Beats) -> bool:
    if beats.tick.size < FEWEST_BEATS:
        return False
    shortest_s = np.convolve(beats.intervals_s, np.ones(FEWEST_BEATS - 1), "valid").min()
    return bool(60 * (FEWEST_BEATS - 1) / shortest_s > SLOWEST_PER_MINUTE)


def _is_ruled_out(leads: Leads, suspect: Suspect, best: int) -> bool:
    """Whether another lead plainly shows the patient's ordinary rhythm going on.

    A ventricular run can look narrow in one lead, so a fast rhythm must also be as fast as it was before and after,
    and be plain on a quarter of the quiet leads.
    """
    first, stop = suspect.first, suspect.stop
    quiet = (leads.noise[:, first:stop].mean(axis=1) < _QUIET) & leads.live[:, first:stop].all(axis=1)
    plain = 0
    for lead in np.flatnonzero(quiet & (leads.run[:, first:stop].mean(axis=1) < 0.15)).tolist():
        beats = leads.own_beats(lead, first - FRAME_RATE // 2, stop + FRAME_RATE // 2)
        if lead == best or beats.tick.size < 2 or beats.confidence.mean() < 0.85:
            continue
        nearby = leads.own_beats(lead, first - _NEARBY, stop + _NEARBY, 0.5).intervals_s
        interval, usual = _median(beats.intervals_s), _median(nearby) if nearby.size else math.inf
        goes_on = np.diff([first, *beats.frame, stop]).max() < 1.6 * usual * FRAME_RATE
        if goes_on and leads.ventricular[lead, beats.frame].mean() < 0.4:
            if interval > 60 / SLOWEST_PER_MINUTE:
                return True
            plain += int(interval > 0.85 * usual)
    return bool(plain and plain >= quiet.sum() / 4)


def shows_the_same_beats(leads: Leads, suspect: Suspect) -> Mask:
    """Per lead: its beats are those of the lead that looks least ventricular, so they are broad, but no artefact."""
    first, stop = suspect.first, suspect.stop
    plainest = int(
        (leads.run[:, first:stop] + ~leads.live[:, first:stop] + (leads.noise[:, first:stop] > _QUIET))
        .mean(axis=1)
        .argmin()
    )
    plain, same = leads.own_beats(plainest, first, stop, 0.5).tick, np.zeros(len(leads.run), bool)
    for lead in np.flatnonzero(suspect.showing).tolist():
        own = leads.own_beats(lead, first, stop, 0.5).tick
        shared = (np.abs(own[:, np.newaxis] - plain) <= 1).any(axis=1).sum()
        same[lead] = shared > 0.8 * max(own.size, plain.size)
    return same


def _median(values: NDArray[Any]) -> float:
    """On so few values, np.median takes ten times as long."""
    ordered = np.sort(values)
    return float(ordered[(values.size - 1) // 2] + ordered[values.size // 2]) / 2


def _log_odds(p: float) -> float:
    return math.log((p + 0.01) / (1.01 - p))


def _evidence(leads: Leads, run: Floats, suspect: Suspect, beats: Beats, best: int, sustained: Floats) -> Evidence:
    first, stop = suspect.first, suspect.stop
    around = np.append(leads.noise[best, max(first - _NEARBY, 0) : first], leads.noise[best, stop : stop + _NEARBY])
    usual = leads.beats.between(first - _NEARBY, stop + _NEARBY)
    outside = (usual.frame < first - 1) | (usual.frame > stop)
    usual = usual.where(outside & (run[usual.frame] < _POSSIBLE) & (usual.confidence > 0.7))
    weights, noise = leads.weights[:, first:stop].mean(axis=1), leads.noise[:, first:stop].mean(axis=1)
    trusted = np.flatnonzero(weights >= weights.max() / 5)
    weights = weights[trusted] / weights[trusted].sum()

    known, intervals = usual.tick.size >= 3 and beats.tick.size > 0, beats.intervals_s
    by_beat, like_each_other = np.zeros((trusted.size, max(beats.tick.size, 1))), 0.0
    samples = beats.samples
    if known:
        examples = usual.samples
        by_beat[:] = [likeness(leads.wave[lead], samples, examples) for lead in trusted]
    if beats.tick.size > 1:
        like_each_other = _median(likeness(leads.wave[best], samples, samples))
    like_usual, wide = np.array([*map(_median, by_beat)]), leads.ventricular[:, beats.frame][trusted].max(axis=0)
    interval = _median(intervals) if intervals.size else 0.25

    def unlikeness(match: float) -> float:
        return math.log(1.03 - max(match, 0.3))

    return Evidence(
        core=_log_odds(suspect.likelihood),
        throughout=_log_odds(float(run[first:stop].mean())),
        least_lead=_log_odds(float(leads.run[trusted, first:stop].mean(axis=1).min())),
        sustained=min(max(float((sustained[trusted] * weights).sum()), -6), 6),
        seconds=math.log(min(stop - first, FRAMES) / FRAME_RATE),
        rate=-math.log(interval),
        unevenness=math.log(float(np.abs(intervals / interval - 1).mean()) + 0.03) if intervals.size else 0.0,
        confidence=float(beats.confidence.mean()) if beats.tick.size else 0.0,
        noise=float((noise[trusted] * weights).sum()),
        noise_nearby=_median(around) if around.size else float(noise[best]),
        usual_known=float(known),
        like_usual=unlikeness(sorted(like_usual)[(trusted.size - 1) // 4]),
        like_usual_overall=unlikeness(float((like_usual * weights).sum())),
        like_usual_within=unlikeness(-float(_least_in_a_row(-by_beat.min(axis=0)).max())),
        wide_within=_log_odds(float(_least_in_a_row(wide).max()) if wide.size else 0.0),
        like_each_other=unlikeness(like_each_other),
        faster=math.log(min(_median(usual.intervals_s), 1.2) / interval) if known else 0.0,
        quiet_leads=float(min((noise[trusted] < _QUIET).sum(), 2)),
    )
