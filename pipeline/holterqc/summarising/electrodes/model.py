"""Load, save and run the model that names swaps.

A network scores how much a median beat looks like a rightly recorded one. Each swap is undone in turn, and its
log-odds are what the score gains by that.
"""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from holterqc.array_types import Floats
from holterqc.grading.perceptron import Network
from holterqc.models import SHIPPED
from holterqc.summarising.electrodes.swaps import HOOKUPS, MATRICES, with_third_lead

BEAT_SAMPLES = np.arange(-36, 60)
"""A median beat has these samples at 128 Hz, counted from the QRS."""

_FILE = "electrodes.npz"
_TINY = np.float32(1e-6)
_RIDGE = 3e-4
"""Differences between leads under this share of a beat's power are noise."""
_NEIGHBOURS = np.vstack([np.diff(np.eye(6, dtype=np.float32), order, axis=0) for order in (1, 2)])
"""These rows take the first and second differences along the chest."""


@dataclass(frozen=True)
class SwapModel:
    network: Network
    lines: Floats
    """Each hookup is named above its own log-odds."""
    made_from: str = ""
    """This JSON names the training records and settings."""

    def log_odds(self, beats: Floats) -> Floats:
        """Return the log-odds of each hookup against the right one, as (beat, hookup)."""
        features = describe(beats)
        scores = self.network.log_odds(features.reshape(-1, features.shape[-1])).reshape(-1, len(HOOKUPS))
        return np.asarray(scores - scores[:, :1])

    @cached_property
    def identity(self) -> str:
        digest = hashlib.sha256(b"".join(array.tobytes() for array in self._arrays().values()))
        return f"default@{digest.hexdigest()[:12]}"

    def _arrays(self) -> dict[str, Any]:
        return {**self.network.to_arrays("network"), "lines": self.lines}

    def save(self, folder: Path) -> None:
        np.savez_compressed(folder / _FILE, made_from=self.made_from, **self._arrays())

    @classmethod
    def load(cls, folder: Path) -> "SwapModel":
        with np.load(folder / _FILE, allow_pickle=False) as arrays:
            return cls(Network.from_arrays(arrays, "network"), arrays["lines"], str(arrays["made_from"]))


@cache
def shipped_swap_model() -> SwapModel:
    return SwapModel.load(SHIPPED)


def describe(beats: Floats) -> Floats:
    """Describe each beat with each hookup undone, as (beat, hookup, feature)."""
    undone = MATRICES @ beats[:, np.newaxis]
    leads = with_third_lead(undone)
    p, t, before_qrs = _part(leads, -32, -10), _part(leads, 14, 52), _level(leads, -11)
    waves = [
        p - (_level(leads, -32) + _level(leads, -13)) / 2,
        *(_part(leads, first, stop) - before_qrs for first, stop in ((-8, 9), (-8, 0), (0, 9))),
        t - _level(leads, 49),
    ]
    qrs = waves[1] / _usual(_norm(waves[1]))[..., np.newaxis]
    features = [feature for wave in waves for feature in _describe_wave(wave)]
    features += [qrs.max(axis=-1), qrs.min(axis=-1), *_describe_dependence(_part(undone, -32, 54))]
    return np.concatenate(features, axis=-1, dtype=np.float32)


def _describe_wave(wave: Floats) -> list[Floats]:
    """Describe how alike the leads are, their sizes, and how smoothly they change along the chest."""
    sizes = _norm(wave)
    usual = _usual(sizes)
    return [
        _correlations(wave @ wave.swapaxes(-1, -2), sizes),
        np.log(sizes / usual + 0.05),
        np.log(_norm(_NEIGHBOURS @ wave[..., 3:, :]) / usual[..., -1:] + 0.02),
    ]


def _describe_dependence(beats: Floats) -> list[Floats]:
    """Return the leads' partial correlations. Given all other leads, a chest lead depends on its true neighbours."""
    centred = beats - beats.mean(axis=-1, keepdims=True)
    products = centred @ centred.swapaxes(-1, -2)
    power = np.trace(products, axis1=-2, axis2=-1)[..., np.newaxis, np.newaxis]
    precision = np.linalg.inv(products / power + _RIDGE * np.eye(products.shape[-1]))
    sizes = np.sqrt(np.diagonal(precision, axis1=-2, axis2=-1))
    return [_correlations(precision, sizes), np.log(sizes)]


def _part(beats: Floats, first: int, stop: int) -> Floats:
    return beats[..., first - BEAT_SAMPLES[0] : stop - BEAT_SAMPLES[0]]


def _level(beats: Floats, first: int) -> Floats:
    return np.asarray(_part(beats, first, first + 3).mean(axis=-1, keepdims=True))


def _norm(waves: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i", waves, waves)) + _TINY)


def _usual(sizes: Floats) -> Floats:
    """Give each lead the root mean square of the sizes of its kind, be that the limb leads or the chest leads."""
    usual = np.stack([_norm(sizes[..., :3]) / 3**0.5, _norm(sizes[..., 3:]) / 6**0.5], axis=-1)
    return usual.repeat((3, 6), axis=-1)


def _correlations(products: Floats, sizes: Floats) -> Floats:
    a, b = _pairs(sizes.shape[-1])
    return np.asarray(products[..., a, b] / (sizes[..., a] * sizes[..., b]))


@cache
def _pairs(leads: int) -> tuple[Any, ...]:
    return np.triu_indices(leads, 1)
