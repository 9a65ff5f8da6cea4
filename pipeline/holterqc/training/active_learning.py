"""Choose the segments that would teach most, judged by their stored noise scores."""

import numpy as np

from holterqc.array_types import Doubles, Indices, Mask

OFFERS, RECORDINGS, PER_RECORDING = 8, 16, 30
"""Segments are offered this many at a time, from this many recordings, which each put up this many at most."""

_DEFAULT_LINE = 2 / 3
"""Unusable begins here on the scale of the noise score."""
_WIDEST, _NARROWEST = 0.25, 0.08


def spread_over_scale(noise: Doubles) -> Indices:
    """Pick the first segment in each of some equal parts of the scale, so that rare levels of noise are kept."""
    return np.unique(np.minimum(noise * PER_RECORDING, PER_RECORDING - 1).astype(np.int64), return_index=True)[1]


def most_instructive(noise: Doubles, labelled_noise: Doubles, unusable: Mask, rng: np.random.Generator) -> Indices:
    """Pick segments around the line that the labels so far draw, widely at first and closer as the labels grow."""
    line, spread = _DEFAULT_LINE, max(_WIDEST / np.sqrt(1 + len(unusable) / 8), _NARROWEST)
    if len(unusable):
        lines = np.linspace(0, 1, 101)
        errors = ((labelled_noise >= lines[:, np.newaxis]) != unusable).sum(axis=1)
        line = float(np.median(lines[errors == errors.min()]))
    distances = np.abs(noise - rng.normal(line, spread, (min(OFFERS, len(noise)), 1)))
    chosen = np.zeros(len(distances), np.int64)
    for k, row in enumerate(distances):
        chosen[k] = row.argmin()
        distances[:, chosen[k]] = np.inf
    return chosen
