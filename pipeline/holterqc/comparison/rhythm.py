"""Choose the beats that an alignment may rest on, and search two recordings for matching rhythm."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.variables import SEGMENT_S

_GRID_HZ = 4
_PROBE = 300 * _GRID_HZ
_MOST_PROBES = 64
_LONGEST_INTERVAL_S = 3
_TYPICAL_DEVIATION_S = 0.03


@dataclass(frozen=True)
class Rhythm:
    beats_s: Doubles
    """Only the beats in readable segments are kept, since the others are guesses."""
    readable: Mask
    """This says whether each segment can be read."""

    @classmethod
    def where_readable(cls, beats_s: Doubles, readable: Mask) -> Self:
        return cls(beats_s[_at(readable, beats_s)], readable)

    def readable_at(self, times_s: Doubles) -> Mask:
        return _at(self.readable, times_s)

    @cached_property
    def intervals_s(self) -> Doubles:
        """Give the time from each beat to the next, with NaN across what cannot be read and after the last."""
        intervals = np.diff(self.beats_s, append=np.inf)
        return np.where(intervals <= _LONGEST_INTERVAL_S, intervals, np.nan)

    def rr_deviation(self) -> Floats:
        """Measure how each interval departs from those around it, from -1 to 1, on a grid of time.

        Along time, a missed beat spoils one moment; along the count of beats it would shift all that follow.
        """
        known = np.isfinite(self.intervals_s)
        departure = np.zeros(len(known) + 1, np.float32)
        intervals = self.intervals_s[known]
        departure[1:][known] = np.tanh((intervals - ndimage.median_filter(intervals, 9)) / _TYPICAL_DEVIATION_S)
        edges = np.ceil(self.beats_s * _GRID_HZ).astype(np.int64)
        return np.repeat(departure, np.diff(edges, prepend=0, append=edges[-1]))


def _at(segments: Mask, times_s: Doubles) -> Mask:
    inside = (times_s >= 0) & (times_s < len(segments) * SEGMENT_S)
    return inside & segments.take((times_s / SEGMENT_S).astype(np.int64), mode="clip")


def matching_moments(recording: Rhythm, reference: Rhythm) -> Iterator[tuple[float, float]]:
    """Guess times at which the recording and the reference show one moment, once for each probe of the shorter."""
    own, other = recording.rr_deviation(), reference.rr_deviation()
    if len(own) <= len(other):
        yield from _best_fits(own, other)
    else:
        yield from ((there, here) for here, there in _best_fits(other, own))


def _best_fits(short: Floats, long: Floats) -> Iterator[tuple[float, float]]:
    width = min(_PROBE, len(short))
    step = max(width // 4, 1)
    probes = sliding_window_view(short, width)[::step]
    energy = np.einsum("ij,ij->i", probes, probes)
    parts = np.array_split(np.arange(len(probes)), min(len(probes), _MOST_PROBES))
    most_varied = sorted((part[energy[part].argmax()] for part in parts), key=lambda k: -energy[k])
    long = np.pad(long, width // 2)  # a probe may hang over either end
    power = ndimage.uniform_filter1d(np.square(long), width)[width // 2 :][: len(long) - width + 1]
    weight = 1 / np.sqrt(power + 0.01)  # or any fibrillation would outweigh the true place
    for k in most_varied:
        fit = signal.oaconvolve(long, probes[k, ::-1], "valid") * weight
        yield float((k * step + width / 2) / _GRID_HZ), float(fit.argmax() / _GRID_HZ)
