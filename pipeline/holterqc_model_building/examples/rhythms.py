"""Stitch rhythms that the public sets have too few of from beats, and draw waves to lay over a rhythm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from holterqc.array_types import Doubles, Floats
from holterqc_model_building.examples.waves import LENGTH, RATE, TIME, Random, log_uniform

_OFFSETS = np.arange(round(-0.28 * RATE), round(0.52 * RATE) + 1)
CYCLE_TIME = _OFFSETS / RATE
"""This gives the seconds from the QRS, for each sample of a cycle."""
_QRS_END = 0.08
_WITH_P_WAVE, _WITHOUT_P_WAVE = -0.28, -0.13


class Beat(NamedTuple):
    time: float
    cycle: Doubles
    ventricular: float = 0.0
    p_wave: bool = True
    conducted: bool = True
    """A beat that is not conducted has the P wave and nothing else."""


def cut_cycle(lead: Floats, at: int, widened: float = 1.0) -> Doubles:
    x = np.interp(_OFFSETS / widened, _OFFSETS, lead[at + _OFFSETS])
    return np.asarray(x - np.linspace(x[:5].mean(), x[-5:].mean(), x.size))


def _bump(centre: float, rise: float, fall: float | None = None) -> Doubles:
    return np.exp(-0.5 * ((CYCLE_TIME - centre) / np.where(centre > CYCLE_TIME, rise, fall or rise)) ** 2)


def drawn_cycle(rng: Random) -> Doubles:
    """Draw a wholly synthetic cycle, with a bell for each of P, Q, R, S and T."""
    width, t_width = rng.uniform(0.007, 0.018), rng.uniform(0.03, 0.07)
    x = _bump(0, width) - log_uniform(rng, 0.03, 0.3) * _bump(-2.4 * width, width)
    x -= log_uniform(rng, 0.05, 1.2) * _bump(2.4 * width, width * rng.uniform(0.8, 1.5))
    x += rng.uniform(0, 0.25) * _bump(-rng.uniform(0.13, 0.21), rng.uniform(0.015, 0.03))
    return x + rng.uniform(-0.5, 1.1) * _bump(rng.uniform(0.21, 0.35), t_width, t_width * rng.uniform(0.6, 1))


def bench_cycle(rng: Random) -> Doubles:
    """Draw what a patient simulator sends: a QRS of straight lines, often without a P or a T wave."""
    corners = rng.uniform(0.06, 0.125) * np.array(
        [-0.5, rng.uniform(-0.45, -0.3), rng.uniform(-0.1, 0.1), rng.uniform(0.2, 0.42), 0.5]
    )
    dips = -rng.uniform(0, 0.35, 2) * (rng.random(2) < 0.6)
    x = np.interp(CYCLE_TIME, corners, (0, dips[0], 1, dips[1], 0))
    return np.asarray(x + (rng.random() < 0.35) * rng.uniform(0.1, 0.8) * _bump(rng.uniform(0.2, 0.3), 0.045))


def drawn_ventricular_cycle(rng: Random) -> Doubles:
    """Draw a wholly synthetic cycle with a broad, perhaps notched complex, and a T wave that points the other way."""
    x = _bump(0, rng.uniform(0.018, 0.05), rng.uniform(0.018, 0.045))
    for _ in range(rng.integers(3)):
        x += rng.uniform(-0.7, 0.5) * _bump(rng.uniform(-0.07, 0.07), rng.uniform(0.01, 0.03))
    return x - rng.uniform(0.15, 0.7) * _bump(rng.uniform(0.18, 0.3), rng.uniform(0.05, 0.09), rng.uniform(0.04, 0.07))


def drawn_p_wave(rng: Random) -> Doubles:
    """Draw a wholly synthetic P wave as a cycle. It is peaked, notched or biphasic."""
    width = log_uniform(rng, 0.012, 0.03)
    second = rng.uniform(-1, 0.8) * (rng.random() < 0.5) * _bump(-0.19 + rng.uniform(1.5, 2.5) * width, width)
    return np.asarray((_bump(-0.19, width) + second) * rng.choice([-1, 1, 1]))


def stitch(rng: Random, beats: Sequence[Beat], length: int = LENGTH, unevenness: float = 0.04) -> Doubles:
    """Lay the cycles one after another. What follows the QRS is shortened as the rate rises."""
    out = np.zeros(length + 8 * RATE)
    intervals = np.diff([beat.time for beat in beats], append=beats[-1].time + 1)
    intervals = np.minimum(intervals, 1.2 * np.append(intervals[0], intervals[:-1]))
    for beat, squeeze in zip(beats, np.clip(intervals / rng.uniform(0.6, 0.95), 0.2, 1), strict=True):
        if not -1 < beat.time < length / RATE + 1:
            continue
        place = (beat.time + 4) * RATE
        time = CYCLE_TIME - place % 1 / RATE
        taken = np.where(time > _QRS_END, _QRS_END + (time - _QRS_END) / squeeze, time)
        start, end = _WITH_P_WAVE if beat.p_wave else _WITHOUT_P_WAVE, CYCLE_TIME[-1] if beat.conducted else -0.07
        fade = np.minimum((taken - start) / 0.04, (end - taken) / 0.04).clip(0, 1)
        out[int(place) + _OFFSETS] += np.interp(taken, CYCLE_TIME, beat.cycle) * fade * rng.normal(1, unevenness)
    return out[4 * RATE : 4 * RATE + length]


def repeated_wave(rng: Random, times: Doubles, centre_s: Doubles | float, width_s: float) -> Doubles:
    """Draw a bell of height 1 at a fixed delay from each beat, which makes a taller T or P wave."""
    distance = (TIME - (times + centre_s)[:, np.newaxis]) / width_s
    distance *= np.where(distance > 0, rng.uniform(1, 1.6), 1)
    return np.asarray(np.exp(-0.5 * np.minimum(distance**2, 40)).sum(axis=0))


def flutter_waves(rng: Random, time: Doubles = TIME) -> Doubles:
    """Draw the waves of atrial flutter, from nearly a sine to a sawtooth, with a span of 1."""
    phase = 2 * np.pi * (rng.uniform(3.5, 5.8) * time + rng.random())
    decay, skew = rng.uniform(0.1, 1), rng.normal(0, 0.7)
    x = sum(decay ** (k - 1) / k * np.sin(k * phase + skew) for k in range(1, 6))
    return np.asarray(x / np.ptp(x) * rng.choice([-1, 1]))


def atrial_waves(rng: Random) -> Doubles:
    """Draw the waves of atrial flutter or fibrillation, with a span of about 1."""
    if rng.random() < 0.5:
        return flutter_waves(rng)
    waves = fibrillation(rng, rng.uniform(5, 8))
    return np.asarray(waves / waves.std() / 3.5)


def pacing_spikes(rng: Random, times: Doubles) -> Doubles:
    """Draw pacing spikes of height about 1, as recorders blur them.

    They are a few milliseconds wide, and some have an overshoot or a slow tail.
    """
    x, at = np.zeros(LENGTH), np.round(times * RATE).astype(int)
    at = at[(at >= 0) & (at < LENGTH)]
    x[at] = rng.uniform(rng.uniform(0.4, 1), 1, at.size)
    shape = np.zeros(40)
    shape[: rng.integers(1, 4)] = 1
    if rng.random() < 0.3:
        shape[np.count_nonzero(shape)] = -rng.uniform(0.2, 1)
    elif rng.random() < 0.25:  # a monitor's notch filter rings
        shape += rng.uniform(0.1, 0.6) * np.cos(np.arange(40) * rng.uniform(1.1, 1.6)) * np.exp(-np.arange(40) / 8)
    if rng.random() < 0.4:
        shape[1:] -= rng.uniform(0, 0.2) * np.exp(-np.arange(39) / rng.uniform(2, 10))
    return np.asarray(np.convolve(x, shape)[:LENGTH] * rng.choice([-1, 1]))


def ventricular_flutter(rng: Random, time: Doubles = TIME) -> Doubles:
    """Draw VT so broad that it has no baseline: one wave with a few harmonics, at a nearly even pace and size."""
    knots = np.arange(0, time[-1] + 1, 0.5)
    pace, size, shape = CubicSpline(knots, rng.normal(size=(knots.size, 3)))(time).T
    phase = 2 * np.pi * np.cumsum(log_uniform(rng, 2.3, 5) * (1 + log_uniform(rng, 0.003, 0.04) * pace)) / RATE
    x, sharpness = np.sin(phase), log_uniform(rng, 0.05, 0.7)
    for k in range(2, 6):
        x += sharpness * rng.random() / (k - 1) * np.sin(k * phase + 2 * np.pi * rng.random() + 0.2 * shape)
    return np.asarray(
        x * np.exp(rng.uniform(0.02, 0.2) * size) + log_uniform(rng, 0.003, 0.12) * rng.normal(size=time.size)
    )


def fibrillation(rng: Random, hertz: float) -> Doubles:
    """Draw wholly synthetic fibrillation: one wave with a few harmonics, whose rate, size and shape keep drifting."""
    disorder, turns = rng.uniform(0.3, 1), round(hertz * rng.uniform(2, 8))
    drifts = iter(CubicSpline(np.linspace(0, 10, turns + 1), rng.normal(size=(turns + 1, 9)))(TIME).T)
    phase = 2 * np.pi * np.cumsum(hertz * np.exp(0.22 * disorder * next(drifts))) / RATE
    x = np.zeros(LENGTH)
    for harmonic, size in enumerate((1, rng.uniform(0.1, 0.6), rng.uniform(0, 0.25), rng.uniform(0, 0.08)), start=1):
        shift = 2 * np.pi * rng.random() + (harmonic > 1) * disorder * next(drifts)
        x += size * np.exp(0.4 * disorder * next(drifts)) * np.sin(harmonic * phase + shift)
    return np.asarray(x + log_uniform(rng, 0.003, 0.08) * rng.normal(size=LENGTH))
