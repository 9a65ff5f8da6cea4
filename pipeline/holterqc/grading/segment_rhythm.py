"""Describe the rate and the shape of each segment's beats, by which a run is followed beyond its block."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.grading.leads import Beats, Leads
from holterqc.measuring.kernels.grid import FRAMES, TICKS
from holterqc.measuring.kernels.usual_beat import mean_beats
from holterqc.measuring.measurements import Measurements

_MOSTLY_REPEATED = 0.8


def describe_rhythm(beats: Beats, leads: Leads, measured: Measurements) -> dict[str, NDArray[Any]]:
    """Return `beat_shape` as (segment, lead, sample), and the `repeating_rate` of each segment.

    A shape is the mean of the beats' slopes, and has the length 127 if they are all alike. The rate is a plain
    detector's, of peaks that repeat, and 0 without them. It shows a fast rhythm whose beats the network lost.
    """
    bounds = beats.tick.searchsorted(TICKS * np.arange(leads.frames // FRAMES + 1))
    samples = beats.samples
    shapes = np.stack([mean_beats(wave, samples, bounds) for wave in leads.wave], axis=1)
    rates = measured.column("heart_rate") * (measured.column("repeated_share") >= _MOSTLY_REPEATED)
    return {"beat_shape": np.round(127 * shapes).astype(np.int8), "repeating_rate": rates.max(axis=1)}
