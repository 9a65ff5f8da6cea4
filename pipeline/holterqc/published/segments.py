"""Cut leads into the stand-alone 10 s records that the published methods were made for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.measuring.blocks import LeadSignal
from holterqc.variables import SEGMENT_S

SHORTEST_S = 3
"""A last segment shorter than this is not judged."""
MOST_MISSING = 0.1
"""Up to this share of a segment is bridged by straight lines; a lead that lacks more is not judged."""
_BATCH_SAMPLES = 1 << 17  # a lead's working arrays stay in the processor's cache


@dataclass(frozen=True)
class Batch:
    """A batch holds segments of equal length."""

    rows: Indices
    """These are the segments' positions in the block."""
    samples: Doubles
    """The samples are (segment, lead, sample). They hold no NaN, and are all zero where not `complete`."""
    complete: Mask
    """This flags, as (segment, lead), where enough samples were recorded to judge."""


def segment_count(lead: LeadSignal) -> int:
    return len(lead.bounds) - 1


def batches(leads: Sequence[LeadSignal], fs: Fraction) -> Iterator[Batch]:
    """Yield in batches every segment that is long enough to judge, with all of `leads` at the rate `fs`."""
    lengths = np.stack([np.diff(lead.bounds) for lead in leads], axis=1)
    step = max(1, int(_BATCH_SAMPLES / (SEGMENT_S * max(fs, *(lead.fs for lead in leads)))))
    for shape in np.unique(lengths, axis=0):
        seconds = max(int(length) / lead.fs for length, lead in zip(shape, leads, strict=True))
        if seconds < SHORTEST_S:
            continue
        alike = np.flatnonzero((lengths == shape).all(axis=1))
        size = _common_size(leads, shape, seconds, fs)
        for start in range(0, len(alike), step):
            rows = alike[start : start + step]
            samples = np.empty((len(rows), len(leads), size))
            complete = np.empty((len(rows), len(leads)), np.bool_)
            for k, lead in enumerate(leads):
                own, complete[:, k] = _cut(lead, rows, int(shape[k]), math.floor(seconds * lead.fs))
                samples[:, k] = _fit(_resample(own, fs / lead.fs), size)
            yield Batch(rows, samples, complete)


def _common_size(leads: Sequence[LeadSignal], lengths: Indices, seconds: Fraction, fs: Fraction) -> int:
    if all(lead.fs == fs for lead in leads):
        return int(lengths.max())
    # At a fractional rate, whole segments differ by a sample.
    whole = any(length >= math.floor(SEGMENT_S * lead.fs) for length, lead in zip(lengths, leads, strict=True))
    return round((SEGMENT_S if whole else seconds) * fs)


def _cut(lead: LeadSignal, rows: Indices, length: int, expected: int) -> tuple[Doubles, Mask]:
    """Cut out one lead's segments with their gaps bridged, and flag the complete ones.

    A lead that ends before the others lacks the rest of its `expected` samples.
    """
    samples = np.full((len(rows), max(length, expected)), np.nan)
    for row, start in zip(samples, lead.bounds[rows], strict=True):
        row[:length] = lead.values[start : start + length]
    present = np.isfinite(samples)
    counts = np.count_nonzero(present, axis=1)
    complete: Mask = counts >= (1 - MOST_MISSING) * samples.shape[1]
    samples[~complete] = 0
    for k in np.flatnonzero(complete & (counts < samples.shape[1])):
        known = np.flatnonzero(present[k])
        samples[k] = np.interp(np.arange(samples.shape[1]), known, samples[k, known])
    return samples, complete


def _resample(samples: Doubles, ratio: Fraction) -> Doubles:
    ratio = ratio.limit_denominator(1000)
    if ratio == 1:
        return samples
    from scipy.signal import resample_poly  # slow to import, and `eigen` seldom needs it

    # The filter's phases differ slightly in gain, which would turn an offset into a tone.
    offset = samples.mean(axis=1, keepdims=True)
    up, down = ratio.as_integer_ratio()
    return np.asarray(resample_poly(samples - offset, up, down, axis=1, padtype="edge") + offset)


def _fit(samples: Doubles, size: int) -> Doubles:
    lacking = size - samples.shape[1]
    return np.pad(samples, ((0, 0), (0, lacking)), mode="edge") if lacking > 0 else samples[:, :size]
