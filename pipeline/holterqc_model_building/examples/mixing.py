"""Add noise to an ECG, pass both through a random recorder, and derive labels from the known noise."""

from typing import NamedTuple

import numpy as np
from scipy import signal as dsp

from holterqc.array_types import Doubles, Floats
from holterqc.variables import SEGMENT_S
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.severity import ECG_BAND, QRS_BAND, SWAMPED, lasts, severity, unreadable
from holterqc_model_building.examples.waves import (
    LENGTH,
    RATE,
    TIME,
    Random,
    in_bands,
    log_uniform,
    qrs_span,
    stretch,
    window,
)

_DROWNED = 5.0
"""From this share of the QRS on, nothing shows any more that there is an ECG."""
_DISTURBED = 0.045
"""Waves cannot be measured when the noise's root mean square reaches this share of the QRS."""
_WANDERING = 2.0
"""Waves cannot be measured either when the baseline ranges over this many times the QRS."""
_LOST = 0.15
"""A second cannot be read when noise holds the amplifier at its rails for this share of it."""
_RATES = (100, 125, 128, 200, 250, 250, 256, 360, 500)


class Mixture(NamedTuple):
    signal: Doubles
    degraded: float
    unusable: float
    heartbeat: float
    muscle: float
    motion: float
    wander: float
    """Labels are probabilities, so that a level near a limit teaches doubt. NaN is no label."""


def coverage(rng: Random) -> Doubles:
    if rng.random() < 0.45:
        return np.ones(LENGTH)
    bursts = [window(rng, rng.uniform(0.3, 7) / count) for count in [rng.integers(1, 4)] for _ in range(count)]
    return np.asarray(np.max(bursts, axis=0))


def _saturate(rng: Random, ecg: Doubles, noise: Doubles) -> tuple[Doubles, Doubles]:
    """Return the sum through an amplifier with little headroom, and the share of each second that this costs."""
    span, ecg = qrs_span(ecg), ecg - np.median(ecg)
    low, high = -span * log_uniform(rng, 0.5, 2.5), span * log_uniform(rng, 0.5, 2.5)
    lost = (np.clip(ecg + noise, low, high) != ecg + noise) & (np.clip(ecg, low, high) == ecg)
    hiss = span * log_uniform(rng, 0.0005, 0.01) * rng.normal(size=LENGTH)
    return np.clip(ecg + noise, low, high) + hiss, lost.reshape(SEGMENT_S, RATE).mean(axis=1)


def add_noise(rng: Random, ecg: Doubles, library: NoiseLibrary, strongest: float = 8.0) -> Mixture:
    ecg_bands = in_bands(ecg, QRS_BAND, ECG_BAND)
    parts = {"muscle": np.zeros(LENGTH), "motion": np.zeros(LENGTH)}
    for kind in rng.permutation(list(parts))[: rng.choice(3, p=[0.1, 0.65, 0.25])]:
        noise, covered = getattr(library, kind)(rng), coverage(rng)
        level = (
            log_uniform(rng, 0.06, min(strongest, 2.5))
            if rng.random() < 0.85
            else log_uniform(rng, strongest / 4, 3 * strongest)
        )
        parts[kind] = noise * covered * level / np.quantile(severity(ecg_bands, noise)[0], 0.6)
    parts["wander"] = np.zeros(LENGTH)
    if rng.random() < 0.35 or not (parts["muscle"].any() or parts["motion"].any()):
        wander = library.wander(rng)
        parts["wander"] = wander / np.ptp(wander) * qrs_span(ecg) * log_uniform(rng, 0.2, 1.5 * strongest)
    total = parts["muscle"] + parts["motion"] + parts["wander"]
    peaks, levels = severity(ecg_bands, total)
    mixed = ecg + total
    if strongest > 1 and rng.random() < 0.2:
        mixed, lost = _saturate(rng, ecg, total)
        peaks = np.maximum(peaks, SWAMPED * lost / _LOST)
    harm = {
        kind: np.quantile(severity(ecg_bands, x)[1], 0.85) / _DISTURBED if x.any() else 0 for kind, x in parts.items()
    }
    harm["wander"] = max(harm["wander"], np.ptp(parts["wander"]) / qrs_span(ecg) / _WANDERING)
    # A cause is named if it matters by itself and does about as much harm as any other.
    most = max(*harm.values(), 1)
    named = {kind: 1.0 if each > 0.7 * most else 0.0 if each < 0.45 * most else np.nan for kind, each in harm.items()}
    unusable = unreadable(peaks)
    heartbeat = 1.0 if np.quantile(peaks, 0.3) < _DROWNED else np.nan
    return Mixture(mixed, max(lasts(levels, _DISTURBED, 0.2), unusable), unusable, heartbeat, **named)


def clip(rng: Random, x: Doubles) -> Doubles:
    """Cut off the tips of the largest waves."""
    low, high = np.quantile(x, [log_uniform(rng, 0.001, 0.05), 1 - log_uniform(rng, 0.001, 0.05)])
    return np.asarray(np.clip(x, low if rng.random() < 0.6 else None, high))


def overdrive(rng: Random, x: Doubles, size: float) -> Doubles:
    """Pass a signal through an amplifier that a usual QRS of this span only just fits, or does not."""
    x = in_bands(x, (0.5, 100))[0]
    return np.asarray(np.clip(x, *(size * log_uniform(rng, 0.1, 1) * np.exp(rng.normal(0, 0.15, 2)) * (-1, 1))))


def bandwidth(rng: Random, x: Doubles) -> Doubles:
    """Pass a signal through a random recorder's filters."""
    x = x - x[0]
    if rng.random() < 0.4:
        leak = np.exp(-2 * np.pi * log_uniform(rng, 0.1, 2.5) / RATE)
        x = dsp.lfilter([1, -1], [1, -leak], x)
    if rng.random() < 0.3:
        x = in_bands(x, (0.001, float(rng.choice([22, 26, 30, 35, 40, 50]))))[0]
    return x


def through_recorder(rng: Random, x: Doubles) -> tuple[Floats, float]:
    """Return the samples and their rate, after a random bandwidth, hum, rate and resolution."""
    x, span = bandwidth(rng, x), qrs_span(x)
    fs = float(rng.choice(_RATES))
    if fs < RATE:
        x = in_bands(x, (0.001, 0.45 * fs))[0]
    if rng.random() < 0.1 and fs >= RATE:
        x = x + span * log_uniform(rng, 0.05, 2) * np.sin(
            2 * np.pi * (rng.choice([50, 60]) + rng.normal(0, 0.1)) * TIME
        )
    x = stretch(x, round(fs * SEGMENT_S))
    if rng.random() < 0.3 and span > 0:
        resolution = span / log_uniform(rng, 20, 300)
        x = np.round(x / resolution) * resolution
    kept = round(x.size * rng.uniform(0.8, 1)) if rng.random() < 0.03 else x.size
    return x[:kept].astype(np.float32), fs
