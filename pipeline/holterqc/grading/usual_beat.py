"""The patient's usual beat on each lead, from the likely beats of the surrounding 70 s."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Floats, Indices
from holterqc.grading.leads import Leads
from holterqc.measuring.kernels.grid import FRAMES, TICKS
from holterqc.measuring.kernels.usual_beat import match_usual_beat, usual_beats

_EXAMPLE = 0.8
"""The network's confidence from which a beat helps to make the usual one."""
_TIMING_ERROR = 3
"""In samples, of the network."""


class Match(NamedTuple):
    """Each is (lead, moment), and 1 for a usual beat."""

    amount: Floats
    """How much of the usual beat is there, by a matched filter."""
    fit: Floats
    """The correlation with it, whatever the size."""
    steepness: Floats
    size: Floats
    """The span of the slopes and of the wave, whatever the shape."""


@dataclass(frozen=True)
class UsualBeat:
    """Arrays are (lead, segment) first."""

    wave: Floats
    shapes: Floats
    spans: Floats
    support: Floats
    """About how many clean beats it rests on; 0 where it is unknown."""
    possible: Indices
    """These are the samples of the possible beats."""

    @classmethod
    def of(cls, leads: Leads) -> "UsualBeat":
        beats = leads.beats.where(leads.beats.confidence >= _EXAMPLE)
        weights = leads.weights.take(beats.frame, 1) * (leads.run.take(beats.frame, 1) < 0.5)
        samples, bounds = beats.samples, beats.tick.searchsorted(TICKS * np.arange(leads.frames // FRAMES + 1))
        each = (usual_beats(wave, samples, weight, bounds) for wave, weight in zip(leads.wave, weights, strict=True))
        shapes, spans, support = map(np.stack, zip(*each, strict=True))
        return cls(leads.wave, shapes, spans, support, leads.possible_beats.samples)

    @cached_property
    def at_possible_beats(self) -> Match:
        return self.match(self.possible, _TIMING_ERROR)

    def match(self, samples: Indices, reach: int) -> Match:
        """The best match within `reach` samples of each."""
        leads = zip(self.wave, self.shapes, self.spans, strict=True)
        return Match(*np.stack([match_usual_beat(wave, samples, reach, *usual) for wave, *usual in leads], axis=1))
