"""Read a block's leads along time and together, so that each counts for more the quieter it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.jit import kernel
from holterqc.measuring.kernels.grid import FRAMES, RATE, SLICES, TICK_RATE
from holterqc.measuring.kernels.network_features import find_beats
from holterqc.measuring.measurements import Measurements

LIKELY_BEAT, _DOUBTFUL_BEAT, _FAINT_BEAT = 0.4, 0.3, 0.1
"""A beat is likely, doubtful or faint from these confidences, by the network's output alone."""
_QUIET = np.float32(np.log(0.04))
"""Of two leads with less noise than this, neither is to be preferred."""


class Beats(NamedTuple):
    """A beat's time is kept as a tick and an offset, so that rounding does not depend on where the block starts."""

    tick: Indices
    offset: Floats
    confidence: Floats

    @classmethod
    def find(cls, mass: Floats, least: float) -> "Beats":
        return cls(*find_beats(np.ascontiguousarray(mass, np.float32), least))

    def where(self, chosen: Mask | Indices | slice) -> "Beats":
        return Beats(self.tick[chosen], self.offset[chosen], self.confidence[chosen])

    def between(self, first_frame: int, stop_frame: int) -> "Beats":
        return self.where(slice(*self.tick.searchsorted((2 * first_frame, 2 * stop_frame)).tolist()))

    def seconds(self, origin_frame: int = 0) -> Doubles:
        return np.asarray((self.tick - 2 * origin_frame + self.offset.astype(np.float64)) / TICK_RATE)

    @property
    def frame(self) -> Indices:
        return self.tick >> 1

    @property
    def intervals_s(self) -> Doubles:
        return _intervals_s(self.tick, self.offset)

    @property
    def samples(self) -> Indices:
        return _samples(self.tick, self.offset)


# The review asks for these thousands of times an hour, and a kernel is one call where NumPy makes five.
@kernel
def _intervals_s(tick: Indices, offset: Floats) -> Doubles:
    out = np.empty(max(tick.size - 1, 0))
    for k in range(out.size):
        out[k] = (tick[k + 1] - tick[k] + np.float64(offset[k + 1] - offset[k])) / TICK_RATE
    return out


@kernel
def _samples(tick: Indices, offset: Floats) -> Indices:
    out = np.empty(tick.size, np.int64)
    for k in range(out.size):
        out[k] = tick[k] * (RATE // TICK_RATE) + round(offset[k] * (RATE // TICK_RATE))
    return out


def along_time(values: NDArray[Any]) -> NDArray[Any]:
    """Reshape an array from (segment, lead, within) to (lead, time)."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


@dataclass(frozen=True)
class Leads:
    """Hold a block's leads along time. Arrays are (lead, frame), but `wave` has samples and `beat` has ticks."""

    wave: Floats
    baseline: Floats
    beat: Floats
    ventricular: Floats
    run: Floats
    noise: Floats
    lost: Mask
    """A frame is lost if it is missing, constant, a straight line or calibration pulses.

    A real baseline has noise in it.
    """
    live: Mask
    """A frame is live if it has a signal, however poor."""
    hum: Floats
    clipped: Floats
    """`hum` is the peak of the mains, and `clipped` the share of samples at the rails. Both are (lead, segment)."""

    @classmethod
    def of(cls, measured: Measurements, absent: Mask, calibration: Mask) -> "Leads":
        missing, still = (
            along_time(mask).repeat(FRAMES // SLICES, axis=1) for mask in (measured.missing, measured.still)
        )
        flat = (measured.column("flat_share") > 0).T.repeat(FRAMES, axis=1)
        output = (
            along_time(part)
            for part in (
                measured.wave,
                measured.baseline,
                measured.beat,
                measured.ventricular,
                measured.run,
                measured.noise,
            )
        )
        lost = missing | still | calibration.T.repeat(FRAMES, axis=1)
        return cls(
            *output,
            lost,
            ~(missing | (still & flat) | absent.T.repeat(FRAMES, axis=1)),
            measured.column("mains_peak").T,
            measured.column("clipped_share").T,
        )  # type: ignore[call-arg]

    @property
    def frames(self) -> int:
        return int(self.run.shape[1])

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(np.exp(-2 * np.maximum(self.noise - _QUIET, 0)) * self.live)

    @cached_property
    def joint_run(self) -> Floats:
        return _weighted(self.run, self.weights)

    @cached_property
    def possible_beats(self) -> Beats:
        # A lead that sees a ventricular run where another sees none is more often the one that is wrong.
        weights = self.weights * (np.float32(1.2) - self.run)
        halves = [_weighted(self.beat[:, half::2], weights) for half in range(2)]
        return Beats.find(np.stack(halves, axis=1).ravel(), _FAINT_BEAT)

    @cached_property
    def beats(self) -> Beats:
        """Give the likely beats by the network alone.

        The search for runs goes by these, since it looks for what breaks the rhythm.
        """
        return self.possible_beats.where(self.possible_beats.confidence >= LIKELY_BEAT)

    @cached_property
    def beats_by_lead(self) -> list[Beats]:
        """Give the beats that the network finds on each lead by itself, doubtful ones included."""
        found = (Beats.find(mass, _DOUBTFUL_BEAT) for mass in self.beat)
        return [beats.where(live[beats.frame]) for beats, live in zip(found, self.live, strict=True)]

    def own_beats(self, lead: int, first: int, stop: int, least: float = 0) -> Beats:
        """Give one lead's own beats within these frames, from the confidence `least` up."""
        beats = self.beats_by_lead[lead].between(first, stop)
        return beats.where(beats.confidence >= least) if least else beats


def _weighted(values: Floats, weights: Floats) -> Floats:
    return np.asarray((values * weights).sum(axis=0) / (weights.sum(axis=0) + np.float32(1e-30)))
