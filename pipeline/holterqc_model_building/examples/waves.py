"""These simple operations work on ten seconds of one lead, at the rate that training examples are made at."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import fft
from scipy import signal as dsp

from holterqc.array_types import Doubles, Floats
from holterqc.variables import SEGMENT_S

RATE = 250
LENGTH = SEGMENT_S * RATE
TIME = np.arange(LENGTH) / RATE

Random = np.random.Generator


def log_uniform(rng: Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def choose(rng: Random, odds: Mapping[str, float]) -> str:
    limits = np.cumsum([*odds.values()])
    return [*odds][int(np.searchsorted(limits, rng.random() * limits[-1]))]


def to_rate(x: Doubles, fs: float) -> Doubles:
    ratio = Fraction(RATE) / Fraction(fs)
    return np.asarray(dsp.resample_poly(x, ratio.numerator, ratio.denominator, axis=-1, padtype="line"))


def stretch(x: Doubles | Floats, length: int = LENGTH) -> Doubles:
    return np.asarray(np.interp(np.arange(length) * (x.size / length), np.arange(x.size), x))


@cache
def _band_gain(low: float, high: float, size: int) -> Doubles:
    hz = np.arange(size) / (2 * size / RATE)
    return np.asarray(hz**4 / (hz**4 + low**4) / (1 + (hz / high) ** 4))


def in_bands(x: Doubles, *bands: tuple[float, float]) -> Doubles:
    """Band-pass a signal without phase shift, between each pair of limits in Hz, and return (band, sample)."""
    spectrum = fft.dct(x)  # the cosine transform mirrors the ends instead of joining them
    return np.asarray(fft.idct(spectrum * np.array([_band_gain(*band, x.size) for band in bands])))


def joined(piece: Callable[[], Doubles], length: int) -> Doubles:
    """Join pieces of 10 s in a row, each fading into the next."""
    overlap = RATE // 2
    fade, out = (
        np.minimum(np.arange(LENGTH), np.arange(LENGTH)[::-1]).clip(max=overlap) / overlap,
        np.zeros(length + 2 * LENGTH),
    )
    for start in range(0, length + overlap, LENGTH - overlap):
        out[start : start + LENGTH] += fade * piece()
    return out[overlap : overlap + length]


def qrs_span(x: Doubles) -> float:
    """Return the median peak-to-peak size over two seconds."""
    return float(np.median(np.ptp(in_bands(x, (1, 40)).reshape(5, -1), axis=1)))


def window(rng: Random, seconds: float) -> Doubles:
    """Return a mask that is 1 for about that long somewhere in the segment, with soft edges, and 0 elsewhere."""
    start, edge = rng.uniform(-0.5, SEGMENT_S - seconds + 0.5), log_uniform(rng, 0.03, 0.6)
    return np.asarray(np.clip((TIME - start) / edge + 0.5, 0, 1) * np.clip((start + seconds - TIME) / edge + 0.5, 0, 1))
