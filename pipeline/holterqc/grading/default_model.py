"""Load and save the trained networks behind the default grades."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from holterqc.array_types import Floats
from holterqc.grading.perceptron import Network
from holterqc.measuring.beat_network import BeatNetwork
from holterqc.models import SHIPPED

_FORMAT_VERSION = 4
_BEATS, _PERCEPTRONS = "beats.onnx", "grader.npz"
_NAMES = ("segments", "heartbeats", "runs", "pauses", "twelve_leads")


class SegmentLogOdds(NamedTuple):
    """The segment network gives these log-odds for each segment and lead."""

    degraded: Floats
    unusable: Floats
    ventricular: Floats
    heartbeat: Floats
    """These log-odds say that there is an ECG, however noisy."""
    muscle: Floats
    motion: Floats
    wander: Floats
    """`muscle`, `motion` and `wander` say that this kind of noise is what spoils the signal."""
    blocked: Floats
    lead_off: Floats
    calibration: Floats
    """`blocked`, `lead_off` and `calibration` say why the heart's signal is lost."""


@dataclass(frozen=True)
class Grader:
    beats: BeatNetwork
    segments: Network
    heartbeats: Network
    runs: Network
    pauses: Network
    """`heartbeats`, `runs` and `pauses` give the log-odds that a candidate is real."""
    twelve_leads: Network
    """This network gives the log-odds that a 12-lead segment is not of diagnostic quality."""

    def segment_log_odds(self, features: Floats) -> SegmentLogOdds:
        """Run the segment network on features that lie along the last axis."""
        log_odds = self.segments.log_odds(features.reshape(-1, features.shape[-1]))
        return SegmentLogOdds(*log_odds.T.reshape(len(SegmentLogOdds._fields), *features.shape[:-1]))

    @cached_property
    def identity(self) -> str:
        digest = hashlib.sha256(b"".join([self.beats.onnx, *(array.tobytes() for array in self._arrays().values())]))
        return f"default@{digest.hexdigest()[:12]}"

    def _arrays(self) -> dict[str, Any]:
        return {key: array for name in _NAMES for key, array in getattr(self, name).to_arrays(name).items()}

    def save(self, folder: Path) -> None:
        (folder / _BEATS).write_bytes(self.beats.onnx)
        np.savez(folder / _PERCEPTRONS, format_version=_FORMAT_VERSION, **self._arrays())

    @classmethod
    def load(cls, folder: Path) -> "Grader":
        with np.load(folder / _PERCEPTRONS, allow_pickle=False) as arrays:
            networks = {name: Network.from_arrays(arrays, name) for name in _NAMES}
            return cls(BeatNetwork((folder / _BEATS).read_bytes()), **networks)


@cache
def shipped_grader() -> Grader:
    return Grader.load(SHIPPED)
