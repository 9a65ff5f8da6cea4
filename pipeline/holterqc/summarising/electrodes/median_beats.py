"""Find the median beat of each readable minute of a block, with what it says of the cables."""

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Indices, Mask
from holterqc.grading.block import GradedBlock
from holterqc.grading.leads import along_time
from holterqc.measuring.blocks import Block
from holterqc.measuring.kernels.grid import RATE, WAVE
from holterqc.summarising.electrodes.model import BEAT_SAMPLES, SwapModel
from holterqc.summarising.electrodes.swaps import HOOKUPS, LEADS, limb_sizes
from holterqc.variables import MINUTE_S, TRUSTED, Grade

MEDIAN_BEAT = np.dtype(
    [
        ("start_s", np.int64),
        ("beat", np.float16, (len(LEADS), len(BEAT_SAMPLES))),  # over the height of the chest leads
        ("neutral", bool),
        ("log_odds", np.float32, len(HOOKUPS)),  # against the right hookup
    ]
)
MedianBeats = NDArray[np.void]

_FEWEST_BEATS, _MOST_BEATS = 4, 15
_CLEAR = 5
"""An unreadable lead's median beat must be this many times its beats' usual distance from it. Noise reaches 3."""
_FLAT = 0.08
"""A limb lead is flat under this share of the largest. The smallest in the training data's resting ECGs is 0.1."""
_MIRRORED = 0.2
"""The other limb leads mirror each other if I + III - II is under this share of the largest."""


def find_median_beats(
    wave: Floats, graded: GradedBlock, positions: list[int], block: Block, origin_s: int, model: SwapModel
) -> MedianBeats:
    """Find the median beat of each readable minute.

    `wave` and `graded` begin at `origin_s`, and `positions` are from `lead_positions`.
    """
    readable = graded.by_segment["grade"][:, positions[: len(LEADS)]] <= Grade.FAIR
    # One lead may be unreadable: it may be flat from a swap, or clear in the median.
    leads, samples = along_time(wave), _trusted_beats(graded, (~readable).sum(axis=1) <= 1)
    found = []
    for start_s in range(block.start_s, block.stop_s, MINUTE_S):
        within = samples[samples // (MINUTE_S * RATE) == (start_s - origin_s) // MINUTE_S]
        if len(within) < _FEWEST_BEATS:
            continue
        chosen = within[:: -(-len(within) // _MOST_BEATS)]
        beats = leads[np.reshape(positions, (-1, 1, 1)), chosen[:, np.newaxis] + BEAT_SAMPLES]
        median = np.median(beats, axis=1)
        heights, neutral = np.ptp(median, axis=1), _is_neutral(median)
        clear = readable[chosen // WAVE].all(axis=0)
        for lead in np.flatnonzero(~clear):
            clear[lead] = heights[lead] > _CLEAR * np.median(np.abs(beats[lead] - median[lead]))
        chest = heights[2 : len(LEADS)]
        separate = len(set(chest)) == len(chest)  # a copy of another channel would pass for a swap
        if separate and clear[2:].all() and (clear[:2].any() if neutral else clear[:2].all()):
            found.append((start_s, median[: len(LEADS)] / chest.max(), neutral, 0))
    minutes = np.array(found, MEDIAN_BEAT)
    if (judged := ~minutes["neutral"]).any():
        minutes["log_odds"][judged] = model.log_odds(minutes["beat"][judged].astype(np.float32))
    return minutes


def _trusted_beats(graded: GradedBlock, segments: Mask) -> Indices:
    """Return the samples of the trusted beats in `segments`, outside marked episodes."""
    samples, frames = graded.beats.samples, graded.beats.frame
    kept = (graded.beats.confidence >= TRUSTED) & segments.take(samples // WAVE, mode="clip")
    kept &= (samples + BEAT_SAMPLES[0] >= 0) & (samples + BEAT_SAMPLES[-1] < len(segments) * WAVE)
    for episode in (each for each in graded.episodes if each.log_odds > 0):
        kept &= (frames < episode.first) | (frames >= episode.stop)
    return np.asarray(samples[kept])


def _is_neutral(median: Floats) -> bool:
    """Tell whether an arm's cable is on the right leg.

    One limb lead then lies between the legs, and the others mirror each other.
    """
    if limb_sizes(median).min() >= _FLAT:
        return False
    heights = np.ptp(median[:2], axis=1)
    if len(median) == len(LEADS):  # without a recorded III, only its stillness tells a dead channel
        return bool(heights.all())
    return bool(np.ptp(median[0] + median[-1] - median[1]) < _MIRRORED * heights.max())
