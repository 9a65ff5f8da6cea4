"""Turn one lead into a continuous wave without its baseline, and that wave into the beat network's input."""

import numpy as np

from holterqc.array_types import Floats, Indices
from holterqc.jit import kernel_of_steps, step
from holterqc.measuring.kernels.arrays import extremes_of, height, quantile, sort_into
from holterqc.measuring.kernels.bands import smooth_octaves
from holterqc.measuring.kernels.grid import FRAMES, PAD, PIECES, WAVE

_PIECE = WAVE // PIECES
_NEARBY = 4
"""This many pieces on either side set the scale. A pause or a burst of noise under 10 s then leaves it alone."""
_MOST_OVER_SCALE = 2
"""A rhythm that begins after a silence sets its own scale, or it would be squeezed beyond recognition."""
_KNEE = 0.75
PHASES = 8
"""This many successive samples enter the network side by side."""


@kernel_of_steps
def split_off_baseline(wave: Floats) -> tuple[Floats, Floats]:
    """Return (segment, sample) high-passed at 0.7 Hz, and as (segment, frame) what was taken off.

    A segment that starts with NaN was not recorded, and becomes zeros.
    """
    out, work = np.empty(wave.shape, np.float32), np.empty((3, WAVE + 2 * PAD), np.float32)
    taken_off = np.zeros((len(wave), FRAMES), np.float32)
    padded, baseline, spare = work[0], work[1], work[2]
    for k in range(len(wave)):
        if np.isnan(wave[k, 0]):
            for i in range(WAVE):
                out[k, i] = 0
            continue
        before, after = k > 0 and not np.isnan(wave[k - 1, 0]), k + 1 < len(wave) and not np.isnan(wave[k + 1, 0])
        offset = wave[k, 0]
        for i in range(WAVE):
            padded[PAD + i] = wave[k, i] - offset
        for i in range(PAD):
            padded[i] = (wave[k - 1, WAVE - PAD + i] if before else wave[k, PAD - i]) - offset
            padded[PAD + WAVE + i] = (wave[k + 1, i] if after else wave[k, WAVE - 2 - i]) - offset
        smooth_octaves(padded, 0, 5, baseline, spare)
        for i in range(WAVE):
            out[k, i] = padded[PAD + i] - baseline[PAD + i]
        for frame in range(FRAMES):
            centre = frame * (WAVE // FRAMES) + WAVE // FRAMES // 2
            taken_off[k, frame] = wave[k, centre] - out[k, centre]
    return out, taken_off


@step
def _median_span(spans: Floats, piece: int, reach: int, scratch: Floats) -> float:
    """Return the median of the spans near a piece, leaving out those that are zero."""
    first, count = max(min(piece - reach, spans.size - 2 * reach - 1), 0), 0
    for span in spans[first : first + 2 * reach + 1]:
        if span > 1e-30:
            scratch[0, count] = span
            count += 1
    return quantile(sort_into(scratch[0, :count], scratch[1]), 0.5)


@step
def _scale(x: Floats, spans: Floats, gains: Floats, scratch: Floats) -> None:
    """Scale a wave in place by its size nearby.

    Large waves are squeezed to within 1, so that eight bits are enough for small ones.
    """
    for piece in range(spans.size):
        low, high = extremes_of(x[piece * _PIECE :], _PIECE)
        spans[piece] = high - low
    for piece in range(spans.size):
        span = _median_span(spans, piece, _NEARBY, scratch)
        if height(spans[max(piece - _NEARBY, 0) : piece + _NEARBY + 1]) > _MOST_OVER_SCALE * span:  # which is rare
            span = max(span, _median_span(spans, piece, PIECES // 2, scratch) / _MOST_OVER_SCALE)
        gains[piece] = 1 / span if span else 0.0
    for piece in range(spans.size):
        start = min(gains[max(piece - 1, 0)], gains[piece])
        change = (min(gains[min(piece + 1, gains.size - 1)], gains[piece]) - start) / np.float32(_PIECE)
        part = x[piece * _PIECE : (piece + 1) * _PIECE]
        for i in range(_PIECE):
            value = part[i] * (start + change * np.float32(np.int32(i)))
            part[i] = value / (np.float32(_KNEE) + abs(value))


def network_input(wave: Floats) -> Floats:
    """Return as (step, 2 * PHASES) the wave and its slope, each over its nearby size."""
    steps = _scaled_wave_and_slope(wave).view(f"V{4 * PHASES}")  # so that NumPy moves a step's phases at once
    return np.ascontiguousarray(steps.T).view(np.float32)


@kernel_of_steps
def _scaled_wave_and_slope(wave: Floats) -> Floats:
    """Return the scaled wave and its slope as two rows. The slope shows a QRS on a large swing."""
    out = np.empty((2, wave.size), np.float32)
    level, slope, later = out[0], out[1, 1:], wave[1:]
    for i in range(wave.size):
        level[i] = wave[i]
    for i in range(later.size):
        slope[i] = later[i] - wave[i]
    out[1, 0] = 0
    spans, gains = np.empty(wave.size // _PIECE, np.float32), np.empty(wave.size // _PIECE, np.float32)
    scratch = np.empty((2, 2 * _NEARBY + 1), np.float32)
    for row in range(2):
        _scale(out[row], spans, gains, scratch)
    return out


@kernel_of_steps
def cut_upright(values: Floats, windows: Indices, out: Floats) -> None:
    """Cut windows from the flattened `network_input` into the rows of `out`.

    Each starts at step `windows[k, 0]`, and is turned to skew upwards from `windows[k, 1]` to `windows[k, 2]`.
    """
    width = 2 * PHASES
    for k in range(len(out)):
        judged, moment = values[windows[k, 1] * width : windows[k, 2] * width], np.float32(0)
        for i in range(judged.size):
            moment += judged[i] * judged[i] * judged[i] * np.float32(i & PHASES == 0)  # the wave, not its slope
        source, target, sign = values[windows[k, 0] * width :], out[k], np.float32(-1 if moment < 0 else 1)
        for i in range(target.size):
            target[i] = sign * source[i]
