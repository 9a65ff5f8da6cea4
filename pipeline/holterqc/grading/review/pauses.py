"""Find possible pauses, which are long intervals in which the patient's usual beat would have shown, and did not."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Mask
from holterqc.grading.default_model import SegmentLogOdds
from holterqc.grading.heartbeats import REAL
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.review.candidate import Candidate
from holterqc.grading.review.pause_evidence import EMPTY, Interval, pause_evidence
from holterqc.grading.usual_beat import UsualBeat
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES
from holterqc.stretches import nearby_maximum
from holterqc.variables import LONGEST_PAUSE_S, TRUSTED, Suspicion

SHORTEST_S = 3

# In frames.
_SHORTEST = SHORTEST_S * FRAME_RATE
_LONGEST = LONGEST_PAUSE_S * FRAME_RATE
_LEAST_EMPTY = 3 * FRAME_RATE // 2
"""A pause is empty for at least this long, which is more than the rest between two ordinary beats."""
_LONE = 3 * FRAME_RATE
"""A doubtful beat at the edge of a pause is likely an artefact, and is passed over for one this near beyond it."""
_AROUND_A_BEAT = np.arange(-4, 5, 2)
_BURST_REACH = 2
"""A lull this close to noise is part of it."""

_MOSTLY_EMPTY = 0.5
_SMALL = 0.4
"""A doubtful beat under this share of the usual beat's size may be a P wave, and ends no pause."""
_QUIET = math.log(0.12)
"""In less noise than this, a doubtful beat is no artefact, and ends a pause as a trusted one does."""
_LOG_USUAL_PAUSE_S = math.log(4)


class _Span(NamedTuple):
    first: int
    stop: int
    after_beat: bool
    before_beat: bool


def find_pauses(leads: Leads, usual: UsualBeat, beats: Beats, log_odds: SegmentLogOdds) -> Iterator[Candidate]:
    """Yield a candidate for each possible pause. `beats` are all the possible ones, with their confidence."""
    counts, certain = beats.confidence >= REAL, beats.confidence >= TRUSTED
    doubtful = np.flatnonzero(counts & ~certain)
    frames = beats.frame[doubtful]
    large = (usual.match(beats.where(doubtful).samples, 0).size > _SMALL) & leads.live.take(frames, 1)
    quiet = leads.noise.take(frames[:, np.newaxis] + _AROUND_A_BEAT, 1, mode="clip").max(axis=2) < _QUIET
    counts[doubtful], certain[doubtful] = large.any(axis=0), (large & quiet).any(axis=0)
    real = beats.where(counts)
    for wide in _spans(beats.where(certain), leads.frames):
        empty = Interval.of(leads, usual, *wide).amount.min(axis=0) < EMPTY
        if span := _narrowed(wide, empty, real):
            interval = Interval.of(leads, usual, *span)
            covered = nearby_maximum(interval.amount[:, interval.inner].min(axis=0) >= EMPTY, _BURST_REACH)
            # A line that stays silent may as well have come off, and is no ECG to analyse.
            is_timed = span.after_beat and span.before_beat
            showing = _showing(interval) & is_timed
            seconds = (span.stop - span.first) / FRAME_RATE
            stake = min(math.log(seconds) - _LOG_USUAL_PAUSE_S, 1.0) * is_timed
            evidence, covered_s = pause_evidence(interval, leads, usual, beats, log_odds), covered.sum() / FRAME_RATE
            yield Candidate(Suspicion.PAUSE, span.first, span.stop, showing, evidence, stake, covered_s=covered_s)


def _showing(interval: Interval) -> Mask:
    """Return for each segment and lead whether most of its part of the pause is empty."""
    segments = interval.segments
    edges = (FRAMES * np.arange(segments.start, segments.stop + 1)).clip(interval.first, interval.stop) - interval.first
    empty = np.add.reduceat(interval.amount < EMPTY, edges[:-1], axis=1, dtype=np.int64) / np.diff(edges)
    return np.asarray(empty.T >= _MOSTLY_EMPTY)


def _spans(beats: Beats, frames: int) -> Iterator[_Span]:
    """Yield the long intervals between these beats. Of a very long or open one, yield only what lies next to a beat."""
    if not beats.tick.size:
        return
    edges = np.concatenate([[0], beats.frame, [frames]])
    seconds = np.concatenate([[edges[1] / FRAME_RATE], beats.intervals_s, [(frames - edges[-2]) / FRAME_RATE]])
    for k in np.flatnonzero(seconds >= SHORTEST_S).tolist():
        first, stop, after_beat, before_beat = int(edges[k]), int(edges[k + 1]), k > 0, k < beats.tick.size
        if after_beat and before_beat and stop - first <= _LONGEST:
            yield _Span(first, stop, True, True)
            continue
        if after_beat:
            yield _Span(first, min(first + _LONGEST, stop), True, False)
        if before_beat:
            yield _Span(max(stop - _LONGEST, first), stop, False, True)


def _narrowed(span: _Span, empty: Mask, beats: Beats) -> _Span | None:
    """Narrow a span to run from the beat before its first empty interval to the beat after its last.

    Where there is no such beat, it ends with its empty frames.

    Doubtful beats in the noise between those intervals are passed over: that is how a faint looks.
    """
    edges = np.concatenate([[0], beats.between(span.first + 1, span.stop).frame - span.first, [empty.size]])
    long = np.flatnonzero(np.add.reduceat(empty, edges[:-1], dtype=np.int64) >= _LEAST_EMPTY)
    if not long.size:
        return None
    first, stop = int(edges[long[0]]), int(edges[long[-1] + 1])
    after_beat, before_beat = span.after_beat or first > 0, span.before_beat or stop < empty.size
    seen = np.flatnonzero(empty)
    first, stop = first if after_beat else int(seen[0]), stop if before_beat else int(seen[-1]) + 1
    if stop - first < _SHORTEST:
        return None
    beat_at = edges[int(not span.after_beat) : edges.size - (not span.before_beat)]
    earlier, later = beat_at[beat_at < first][-1:], beat_at[beat_at > stop][:1]
    first, stop = int(min([first, *earlier[first - earlier <= _LONE]])), int(max([stop, *later[later - stop <= _LONE]]))
    return _Span(span.first + first, span.first + stop, after_beat, before_beat)
