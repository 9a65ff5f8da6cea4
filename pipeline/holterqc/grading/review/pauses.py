"""Possible pauses: no lead has a beat, and one of them is quiet without being lost."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.review.candidate import Suspect
from holterqc.measuring.kernels.grid import FRAME_RATE, RATE
from holterqc.measuring.kernels.shapes import qrs_spans
from holterqc.variables import LONGEST_PAUSE_S, Suspicion

SHORTEST_S = 3

# In frames.
_SHORTEST = SHORTEST_S * FRAME_RATE
_LONGEST = LONGEST_PAUSE_S * FRAME_RATE
_NEARBY = 10 * FRAME_RATE
_AFTER_QRS, _BEFORE_QRS = 6, 3
"""The beat's own waves."""
_PER_FRAME = RATE // FRAME_RATE

_QUIET, _MOSTLY_QUIET, _MOSTLY_QUIET_BETWEEN_BEATS = 0.4, 0.15, 0.3
"""The swing within a frame, in QRS spans."""
_CLEAN, _PLAIN, _LEGIBLE = np.log([0.05, 0.15, 0.35])
_RESUMED, _UNRESUMED = 0.9, 0.6


class _Traces(NamedTuple):
    """What may be a beat on one lead."""

    frame: Indices
    span: Doubles
    """Of its QRS; infinite if all leads together hear it."""


def find_pauses(leads: Leads) -> Iterator[Suspect]:
    beats = leads.beats.where(leads.beats.confidence > 0.7)
    edges = np.concatenate([[-1], beats.frame, [leads.frames]])
    holes = np.flatnonzero(np.diff(edges) >= _SHORTEST).tolist()
    traces = list(_traces_of_beats(leads)) if holes else []
    for k in holes:
        if k > 0:
            yield from _silences(leads, beats, traces, int(edges[k]), 1)
        if k < beats.tick.size:
            yield from _silences(leads, beats, traces, int(edges[k + 1]), -1)


def _traces_of_beats(leads: Leads) -> Iterator[_Traces]:
    agreed, ticks = np.zeros(2 * leads.frames + 2, bool), leads.beats.tick[leads.beats.confidence > 0.75]
    agreed[ticks] = agreed[ticks + 1] = agreed[ticks + 2] = True
    for wave, noise, beats in zip(leads.wave, leads.noise, leads.beats_by_lead, strict=True):
        beats = beats.where((noise[beats.frame] <= _LEGIBLE) | (beats.confidence > 0.75))
        spans, alone = np.full(beats.tick.size, np.inf), ~agreed[beats.tick + 1]
        spans[alone] = qrs_spans(wave, beats.where(alone).samples)
        yield _Traces(beats.frame, spans)


def _silences(leads: Leads, beats: Beats, traces: list[_Traces], at: int, direction: int) -> Iterator[Suspect]:
    """The pauses, if any, that follow or precede the beat in frame `at`."""
    known = beats.between(*((at - _NEARBY, at + 1) if direction > 0 else (at, at + _NEARBY)))
    noise = leads.noise[:, known.frame]
    legible = (noise.mean(axis=1) < _LEGIBLE) & leads.live[:, at]
    if direction < 0:  # artefact between a silence and the first beats is an electrode going on
        legible &= leads.noise[:, at] < _PLAIN
    # The network is less sure of beats that stand alone, so two on a clean lead also show that there is a heart.
    if not legible.any() or (known.confidence.max() < 0.9 and (noise[legible] < _CLEAN).sum(axis=1).max() < 2):
        return
    # Below the median, since artefacts that pass for beats are large.
    samples = known.samples
    spans = [np.sort(qrs_spans(wave, samples))[(samples.size - 1) // 3] + 1e-60 for wave in leads.wave]
    # With a beat on one side only, an electrode going on or coming off is likelier, and more is asked of that side.
    plain = ((known.confidence > 0.8) & (noise < _PLAIN)).sum(axis=1) >= (min(samples.size, 2) if direction > 0 else 3)
    latest = min(at + _NEARBY, leads.frames - 1)
    while True:
        first, stop = (at + 1, min(at + _LONGEST, leads.frames)) if direction > 0 else (max(at - _LONGEST, 0), at)
        others = _beat_frames(traces, first, stop, spans)
        others = others[np.abs(others - at) > 2]
        if resumed := bool(others.size):
            first, stop = (first, int(others.min())) if direction > 0 else (int(others.max()) + 1, stop)
        if stop - first + 1 >= _SHORTEST:
            lengths = np.zeros(len(spans), np.int64)
            for lead in np.flatnonzero(legible).tolist():
                lengths[lead] = _quiet_frames(leads, lead, first, stop, spans[lead], direction, resumed)
            length = int(lengths.max())
            whole = resumed and length == stop - first
            if length + 1 >= _SHORTEST and (whole or plain[lengths.argmax()]):
                begin, end = (at, at + length + 1) if direction > 0 else (max(at - length - 1, 0), at)
                yield Suspect(Suspicion.PAUSE, begin, end, _RESUMED if whole else _UNRESUMED, lengths == length)
        # The last beat before a pause can be a doubtful one, from which no search begins.
        doubtful = direction > 0 and resumed and stop <= latest and not beats.between(stop - 2, stop + 3).tick.size
        if not (doubtful and (leads.noise[legible, stop] < _CLEAN).any()):
            return
        at = stop


def _beat_frames(traces: list[_Traces], first: int, stop: int, spans: list[float]) -> Indices:
    """Where any lead may have a beat. One far smaller than the usual beats could be a P wave: all leads must agree."""
    frames = []
    for lead, span in zip(traces, spans, strict=True):
        within = slice(*lead.frame.searchsorted((first, stop + 1)).tolist())
        frames.append(lead.frame[within][lead.span[within] >= 0.5 * span])
    return np.concatenate(frames)


def _quiet_frames(leads: Leads, lead: int, first: int, stop: int, span: float, direction: int, resumed: bool) -> int:
    """For how many of these frames, counted from the beat, the lead shows nothing but its baseline."""
    frames = leads.wave[lead, first * _PER_FRAME : stop * _PER_FRAME].reshape(-1, _PER_FRAME)
    swings = np.ptp(frames, axis=1) / span
    # The network tells pacing spikes and P waves, however tall, from noise.
    unexplained = (leads.noise[lead, first:stop] > _CLEAN) | (leads.run[lead, first:stop] > 0.3)
    loud: Mask = (swings > _QUIET) & (unexplained | ~leads.live[lead, first:stop])
    loud[: _AFTER_QRS * (direction > 0 or resumed)] = False
    loud[loud.size - _BEFORE_QRS * (direction < 0 or resumed) :] = False
    ended = (loud | leads.missing[lead, first:stop])[::direction]
    length = int(ended.argmax()) if ended.any() else ended.size
    usual_limit = _MOSTLY_QUIET_BETWEEN_BEATS if resumed and length == ended.size else _MOSTLY_QUIET
    if length + 1 < _SHORTEST or np.median(swings[::direction][:length]) > usual_limit:
        return 0
    # A real pause has noise in it. What is constant or straight is lost data.
    still = leads.still[lead, first:stop][::direction][:length]
    return length if np.count_nonzero(~still) + _BEFORE_QRS + 1 >= _SHORTEST else 0
