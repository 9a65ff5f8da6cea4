"""Find real artefact, by letting a recording's clean lead be the witness for its other leads.

The witness gives the true beats. Taking a lead's usual beat away at those times leaves its artefact, which can then be
mixed into any other heart. Everything here is found by rule, so it is model-labelled.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from holterqc.array_types import Doubles, Floats, Indices
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES
from holterqc_model_building.examples.hearts import Heart, plain_beats
from holterqc_model_building.examples.severity import QRS_BAND, swamped
from holterqc_model_building.examples.waves import LENGTH, RATE, Random, in_bands

VANISHED = 0.3
"""A QRS with less than this share of its usual size is no longer shown by its lead."""

_CYCLE = np.arange(round(-0.25 * RATE), round(0.45 * RATE))
_QRS = np.abs(_CYCLE) <= 0.07 * RATE
_USUAL_BEATS, _FEWEST_BEATS = 31, 5
_SHIFTS = np.arange(-10, 11)
_LARGEST_GAIN = 1.5
_IN_STEP, _LEFT_OVER = 1.4, 0.02
"""Artefact that is this many times stronger at the beats than between them, and this share of the QRS more, still
holds some of the heart."""
_DISPLACED = 1.0
"""A blocked amplifier rests further than this many spans of the QRS from the lead's usual baseline."""


class Artefact(NamedTuple):
    """An artefact is what ten seconds of poor contact do to a lead, sample by sample."""

    wave: Floats
    """This wave is added, in spans of the QRS and from the usual baseline."""
    shown: Floats
    """This share of the heart's signal is left."""

    @property
    def vanished_s(self) -> float:
        return float((self.shown < VANISHED).sum() / RATE)

    @property
    def is_blocked(self) -> bool:
        """Tell whether the beats vanish while the trace lies far from its baseline."""
        away = np.abs(self.wave[self.shown < VANISHED])
        return bool(away.size and np.median(away) > _DISPLACED)


class Witnessed(NamedTuple):
    """A witnessed segment is 10 s of a lead that is not plainly clean, while the true beats are known."""

    heart: Heart
    lead: int
    segment: int
    size: float
    """The size is the span of the lead's usual QRS."""
    artefact: Artefact
    swamped: float
    """This is the probability that the artefact makes the segment unreadable, or NaN if beats remain in it."""
    is_pure: bool
    """The artefact is strong, and nothing of the heart is left in it."""

    @property
    def frames(self) -> slice:
        return slice(self.segment * FRAMES, (self.segment + 1) * FRAMES)


class WitnessedPool:
    """Hold witnessed segments to draw from.

    A subject counts by the square root of its segments, so that none takes over.
    """

    def __init__(self, segments: Iterable[Witnessed]) -> None:
        self._segments = list(segments)
        counts = Counter(each.heart.subject for each in self._segments)
        self._limits = np.cumsum([counts[each.heart.subject] ** -0.5 for each in self._segments])

    def __len__(self) -> int:
        return len(self._segments)

    def draw(self, rng: Random) -> Witnessed:
        return self._segments[int(np.searchsorted(self._limits, rng.random() * self._limits[-1]))]


def witness(heart: Heart) -> Iterator[Witnessed]:
    """Go through the segments in which one lead is in doubt, and annotations or another lead give the beats."""
    inside = (heart.beats > RATE) & (heart.beats < heart.signal.shape[1] - RATE)
    usual = heart.beats[inside & (heart.ventricular == 0)]
    if len(heart.signal) < 2 or usual.size < _FEWEST_BEATS:
        return
    for segment in range(heart.signal.shape[1] // LENGTH):
        frames = slice(segment * FRAMES, (segment + 1) * FRAMES)
        if heart.beats_known[frames][1:-1].all() and (heart.run[frames] == 0).all():
            for lead in np.flatnonzero((heart.noisy[:, frames] != 0).any(axis=1)).tolist():
                if found := _witnessed(heart, lead, segment, usual):
                    yield found


def _witnessed(heart: Heart, lead: int, segment: int, usual: Indices) -> Witnessed | None:
    start, signal = segment * LENGTH, heart.signal[lead]
    x, within = signal[start : start + LENGTH].astype(np.float64), np.abs(heart.beats - start - LENGTH / 2) < LENGTH / 2
    beats, in_doubt = heart.beats[within] - start, heart.noisy[lead, usual * FRAME_RATE // RATE] != 0
    nearest = np.lexsort((np.abs(usual - start - LENGTH / 2), in_doubt))[:_USUAL_BEATS]
    nearest = nearest[~in_doubt[nearest]] if (~in_doubt).sum() >= _FEWEST_BEATS else nearest
    if beats.size < _FEWEST_BEATS or np.ptp(x) == 0:
        return None
    recorded = in_bands(x, QRS_BAND)[0]
    if not heart.is_holter and plain_beats(recorded[np.newaxis]):  # two clean leads disagree, and either may be right
        return None
    cycle, baseline = _usual_cycle(signal, usual[nearest])
    size, expected = float(np.ptp(cycle[_QRS])), in_bands(cycle, QRS_BAND)[0, _QRS]
    if size == 0:
        return None

    beats = _aligned(recorded, beats, expected)
    qrs = (beats[:, np.newaxis] + _CYCLE[_QRS]).clip(0, LENGTH - 1)
    most = np.ptp(recorded[qrs], axis=1) / np.ptp(expected)
    gains = np.minimum(recorded[qrs] @ expected / (expected @ expected), most).clip(0, _LARGEST_GAIN)
    artefact = (x - _laid_out(cycle, beats, gains) - baseline) / size
    shown = np.interp(np.arange(LENGTH), beats, most.clip(max=1))
    harm = swamped(_laid_out(cycle, beats, np.ones(beats.size)) / size, artefact)
    holds_beats = not (heart.ventricular[within] == 0).all() or _is_in_step(artefact, beats)
    is_pure = not holds_beats and (harm > 0.5 or shown.min() < VANISHED)
    harm = np.nan if holds_beats and harm > 0.1 else harm
    found = Artefact(artefact.astype(np.float32), shown.astype(np.float32))
    return Witnessed(heart, lead, segment, size, found, harm, is_pure)


def _aligned(signal: Doubles | Floats, beats: Indices, qrs: Doubles) -> Indices:
    """Move each beat to where it matches best, since a QRS is centred a little differently in every lead."""
    places = (beats[:, np.newaxis, np.newaxis] + _SHIFTS[:, np.newaxis] + _CYCLE[_QRS]).clip(0, signal.size - 1)
    return np.asarray(beats + _SHIFTS[(signal[places] @ (qrs - qrs.mean())).argmax(axis=1)])


def _usual_cycle(signal: Floats, beats: Indices) -> tuple[Doubles, float]:
    """Return the median cycle, levelled at its ends, and the baseline that the cycles lie on."""
    cycles = signal[
        _aligned(signal, beats, np.median(signal[beats[:, np.newaxis] + _CYCLE[_QRS]], axis=0))[:, None] + _CYCLE
    ]
    cycle = np.median(cycles - np.median(cycles, axis=1, keepdims=True), axis=0)
    return cycle - np.linspace(cycle[:5].mean(), cycle[-5:].mean(), cycle.size), float(np.median(cycles))


def _laid_out(cycle: Doubles, beats: Indices, gains: Doubles) -> Doubles:
    """Lay a cycle at each beat. Each sample takes its value from the one beat whose cycle it lies in."""
    owner = np.searchsorted(beats[:-1] + 0.65 * np.diff(beats), np.arange(LENGTH))
    return np.asarray(gains[owner] * np.interp(np.arange(LENGTH) - beats[owner], _CYCLE, cycle, 0, 0))


def _is_in_step(artefact: Doubles, beats: Indices) -> bool:
    peaks = ndimage.maximum_filter1d(np.abs(in_bands(artefact, QRS_BAND)[0]), int(_QRS.sum()))
    # The quietest beats are where a remainder would show.
    at, between = (np.quantile(peaks.take(each, mode="clip"), 0.3) for each in (beats, (beats[1:] + beats[:-1]) // 2))
    return bool(at > _IN_STEP * between + _LEFT_OVER)
