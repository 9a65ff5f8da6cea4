"""Cut minutes of real ECG, and add noise for a known share of the time."""

import numpy as np

from holterqc.array_types import Doubles
from holterqc_model_building.examples.hearts import Heart
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.waves import LENGTH, RATE, Random, in_bands, qrs_span


def cut_minutes(rng: Random, heart: Heart, segments: int) -> Doubles:
    start = int(rng.integers(heart.signal.shape[1] - segments * LENGTH + 1))
    return heart.signal[:, start : start + segments * LENGTH].astype(np.float64)


def with_noise(rng: Random, x: Doubles, levels: Doubles, kind: str, library: NoiseLibrary) -> Doubles:
    """Add noise to a lead. `levels` give its root mean square over the span of the QRS, for each segment."""
    segments = x.reshape(-1, LENGTH).copy()
    span = np.median([qrs_span(part) for part in segments[:: len(segments) // 5 + 1]])
    fade = np.minimum(np.arange(LENGTH), np.arange(LENGTH)[::-1]).clip(max=RATE // 10) / (RATE // 10)
    for k in np.flatnonzero(levels):
        noise = getattr(library, kind)(rng)
        segments[k] += fade * (noise - noise.mean()) * levels[k] * span / (in_bands(noise, (1, 40)).std() + 1e-9)
    return segments.ravel()
