"""Find the patient's usual beat on each lead, from the likely beats of the surrounding 70 s."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Floats, Indices
from holterqc.grading.leads import Leads
from holterqc.measuring.kernels.grid import FRAMES, TICKS
from holterqc.measuring.kernels.usual_beat import match_usual_beat, usual_beats

_EXAMPLE = 0.8
"""A beat helps to make the usual one from this confidence of the network's."""
_TIMING_ERROR = 3
"""The network's timing of a beat can be off by this many samples."""


class Match(NamedTuple):
    """A match compares the wave with the usual beat. Each array is (lead, moment), and is 1 for a usual beat."""

    amount: Floats
    """This says how much of the usual beat is there, by a matched filter."""
    fit: Floats
    """This is the correlation with the usual beat, whatever the size."""
    steepness: Floats
    size: Floats
    """`steepness` is the span of the slopes and `size` that of the wave, whatever the shape."""


@dataclass(frozen=True)
class UsualBeat:
    """Hold the usual beat of each lead and segment, in arrays that are (lead, segment) first."""

    wave: Floats
    shapes: Floats
    spans: Floats
    support: Floats
    """The usual beat rests on about this many clean beats, and is unknown where this is 0."""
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
        """Find the best match with the usual beat within `reach` of each of these samples."""
        leads = zip(self.wave, self.shapes, self.spans, strict=True)
        return Match(*np.stack([match_usual_beat(wave, samples, reach, *usual) for wave, *usual in leads], axis=1))
