"""Sum up the beat network's output for a segment, and measure what is left once the beats' repetition is removed."""

import math

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Indices
from holterqc.jit import kernel_of_steps, step
from holterqc.measuring.kernels.arrays import TINY, extremes_of, height, mean, quantile, quantile_levels, sort_into
from holterqc.measuring.kernels.columns import Fields, Row, single
from holterqc.measuring.kernels.grid import FRAME_RATE, RATE, TICK_RATE, TICKS, WAVE

_LIKELY, _SURE = 0.5, 0.9
_POSSIBLE = 0.08
_SECOND_SHARES = (0.0, 0.3, 0.5, 0.65, 0.8, 1.0)
_BEAT_SHARES = (0.1, 0.5, 0.75, 1.0)
_QRS = round(0.08 * RATE)
_LONGEST_REST = 48
"""At most this many samples, at half the rate, are compared after each QRS."""
_NEIGHBOURS = 3

FIELDS: Fields = {
    "predicted_noise": _SECOND_SHARES,
    "doubt": _SECOND_SHARES,
    "residue": _BEAT_SHARES,
    **single(
        "likely_beats",
        "confidence",
        "longest_silence",
        "longest_unsure_s",
        "ventricular_share",
        "run_share",
        "run_peak",
    ),
}
FACTS = single("qrs_span")
"""The span is the median over the beats, in the signal's own unit, or 0 without any."""


@step
def _find_beats(mass: Floats, least: float, ticks: Indices, offsets: Floats, confidence: Floats) -> int:
    count = 0
    for i in range(mass.size):
        here = mass[i]
        if here < least / 3:
            continue
        before, after = mass[i - 1] if i else np.float32(0), mass[i + 1] if i + 1 < mass.size else np.float32(0)
        if (
            before >= here
            or after > here
            or (i > 1 and mass[i - 2] >= here)
            or (i + 2 < mass.size and mass[i + 2] > here)
        ):
            continue
        total = float(before) + float(here) + float(after)
        if total >= least:
            ticks[count], offsets[count], confidence[count] = i, 0.5 + (after - before) / total, min(total, 1.0)
            count += 1
    return count


@kernel_of_steps
def find_beats(mass: Floats, least: float) -> tuple[Indices, Floats, Floats]:
    """Find the peaks of `mass` that reach `least` with their two neighbours.

    Return each one's tick, how far into the tick it lies, and that sum.
    """
    most = mass.size // 3 + 1
    ticks, offsets, confidence = np.empty(most, np.int64), np.empty(most, np.float32), np.empty(most, np.float32)
    count = _find_beats(mass, least, ticks, offsets, confidence)
    return ticks[:count], offsets[:count], confidence[:count]


@step
def _cut_rest(wave: Floats, near: int, out: Floats) -> tuple[float, float]:
    """Cut out what follows a QRS, aligned to the centre of its slopes. Return that centre, and the span of the QRS."""
    first = min(max(near - _QRS, 0), WAVE - 2 * _QRS - 1)
    qrs, weight, moment = wave[first : first + 2 * _QRS + 1], TINY, 0.0
    low, high = extremes_of(qrs, 2 * _QRS + 1)
    gain = 1 / (high - low + 1e-30)
    for i in range(2 * _QRS):
        energy = ((qrs[i + 1] - qrs[i]) * gain) ** 2
        weight, moment = weight + energy, moment + energy * (i + 0.5)
    centre = first + moment / weight
    late = np.float32(centre % 1)
    rest = wave[int(centre) + _QRS :]
    inside = min(rest.size // 2, _LONGEST_REST)
    for i in range(inside):
        out[i] = rest[2 * i] + late * (rest[2 * i + 1] - rest[2 * i])
    for i in range(inside, _LONGEST_REST):
        out[i] = wave[-2] + late * (wave[-1] - wave[-2])
    return centre, high - low


@step
def _describe_residue(wave: Floats, times: Floats, rests: Floats, scratch: Floats, out: Row) -> None:
    """Measure how far the wave between each QRS and the next is from that after the most similar neighbour."""
    centres, spans, residues = scratch[0], scratch[1, : times.size], scratch[2, : times.size]
    for i in range(times.size):
        centres[i], spans[i] = _cut_rest(wave, int(times[i] * RATE), rests[i])
        residues[i] = 1
    centres[times.size] = WAVE + _QRS
    out.qrs_span = quantile(sort_into(spans, scratch[3]), 0.5)
    gain, count = np.float32(1 / (out.qrs_span + 1e-30)), 0
    for i in range(times.size):
        for j in range(max(i - _NEIGHBOURS, 0), i):
            length = min(int(min(centres[i + 1] - centres[i], centres[j + 1] - centres[j]) / 2) - _QRS, _LONGEST_REST)
            total = square = np.float32(0)
            for k in range(_LONGEST_REST):
                difference = (rests[i, k] - rests[j, k]) * gain * np.float32(np.int32(k) < np.int32(length))
                total, square = total + difference, square + difference * difference
            if length >= 5:
                distance = math.sqrt(max(float(square / length - (total / length) ** 2), 0.0))
                residues[i], residues[j] = min(residues[i], distance), min(residues[j], distance)
    for residue in residues:
        if residue < 1:
            scratch[0, count] = residue
            count += 1
    scratch[0, count] = 1
    quantile_levels(sort_into(scratch[0, : max(count, 1)], scratch[3]), _BEAT_SHARES, 1.0, out.residue)


@kernel_of_steps
def describe_network_output(
    wave: Floats, beat: Floats, ventricular: Floats, run: Floats, noise: Floats, rows: NDArray[np.void]
) -> None:
    """Fill FIELDS and FACTS. Every array is segment first."""
    most = TICKS // 3 + 2
    ticks, found = np.empty(most, np.int64), np.empty((3, most), np.float32)
    offsets, confidence, times = found[0], found[1], found[2]
    rests, scratch = np.empty((most, _LONGEST_REST), np.float32), np.empty((4, most), np.float32)
    for k in range(len(rows)):
        out: Row = rows[k]
        seconds = scratch[0, :10]
        for second in range(10):
            seconds[second] = mean(noise[k, second * FRAME_RATE : (second + 1) * FRAME_RATE])
        ordered = sort_into(seconds, scratch[1])
        for i, share in enumerate(_SECOND_SHARES):
            out.predicted_noise[i] = quantile(ordered, share)

        count, sure, wide, last, silence = _find_beats(beat[k], _POSSIBLE, ticks, offsets, confidence), 0, 0.0, 0.0, 0.0
        for second in range(10):
            seconds[second] = 0.01
        last_sure, unsure = 0, 0
        for i in range(count):
            if confidence[i] >= _SURE:
                last_sure, unsure = ticks[i], max(unsure, ticks[i] - last_sure)
            seconds[ticks[i] // TICK_RATE] += confidence[i] * (1 - confidence[i])
            if confidence[i] >= _LIKELY:
                times[sure] = (ticks[i] + offsets[i]) / TICK_RATE
                sure, wide = sure + 1, wide + ventricular[k, ticks[i] // 2]
                last, silence = times[sure - 1], max(silence, times[sure - 1] - last)
        quantile_levels(sort_into(seconds, scratch[1]), _SECOND_SHARES, 1.0, out.doubt)
        out.likely_beats, out.confidence = math.log1p(sure), mean(confidence[:count])
        out.longest_silence, out.ventricular_share = math.log(max(silence, 10 - last)), wide / max(sure, 1)
        out.longest_unsure_s = max(unsure, TICKS - last_sure) / TICK_RATE
        out.run_share, out.run_peak = mean(run[k]), height(run[k])
        _describe_residue(wave[k], times[:sure], rests, scratch, out)
