"""The trained part of the default grades, and the files that it ships in."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from holterqc.array_types import Floats
from holterqc.grading.perceptron import Network
from holterqc.measuring.beat_network import BeatNetwork
from holterqc.measuring.measurements import COLUMNS
from holterqc.models import SHIPPED

_FORMAT_VERSION = 3
_BEATS, _PERCEPTRONS = "beats.onnx", "grader.npz"
_MOST_UNSURE_S = 6
_NAMES = ("segments", "heartbeats", "runs", "pauses", "twelve_leads")


class SegmentLogOdds(NamedTuple):
    """The log-odds that the segment network gives."""

    degraded: Floats
    unusable: Floats
    ventricular: Floats
    heartbeat: Floats
    """There is an ECG, however noisy."""
    muscle: Floats
    motion: Floats
    wander: Floats
    """These three: that kind of noise is what spoils the signal."""


class Line(NamedTuple):
    """Added to the log-odds of unusable. The segment model goes by the noise's size; people, by the beats they see."""

    offset: float
    per_second: float
    """Of the longest time without a beat that the network is sure of."""

    def moved(self, log_odds: SegmentLogOdds, features: Floats) -> SegmentLogOdds:
        unsure_s = np.minimum(features[..., COLUMNS["longest_unsure_s"]], _MOST_UNSURE_S)
        # A clean pause and fibrillation have no sure beats either.
        noisy = (log_odds.degraded > 0) & (log_odds.ventricular < 0)
        shift = (self.offset + self.per_second * unsure_s) * noisy
        return log_odds._replace(unusable=np.asarray(log_odds.unusable + shift, np.float32))


@dataclass(frozen=True)
class Grader:
    beats: BeatNetwork
    segments: Network
    heartbeats: Network
    runs: Network
    pauses: Network
    """These three give the log-odds that a candidate is real."""
    twelve_leads: Network
    """Log-odds that a 12-lead segment is not of diagnostic quality."""
    line: Line

    def segment_log_odds(self, features: Floats) -> SegmentLogOdds:
        """From features along the last axis."""
        log_odds = self.segments.log_odds(features.reshape(-1, features.shape[-1]))
        named = SegmentLogOdds(*log_odds.T.reshape(len(SegmentLogOdds._fields), *features.shape[:-1]))
        return self.line.moved(named, features)

    @cached_property
    def identity(self) -> str:
        digest = hashlib.sha256(b"".join([self.beats.onnx, *(array.tobytes() for array in self._arrays().values())]))
        return f"default@{digest.hexdigest()[:12]}"

    def _arrays(self) -> dict[str, Any]:
        networks = {key: array for name in _NAMES for key, array in getattr(self, name).to_arrays(name).items()}
        return networks | {"line": np.array(self.line)}

    def save(self, folder: Path) -> None:
        (folder / _BEATS).write_bytes(self.beats.onnx)
        np.savez(folder / _PERCEPTRONS, format_version=_FORMAT_VERSION, **self._arrays())

    @classmethod
    def load(cls, folder: Path) -> "Grader":
        with np.load(folder / _PERCEPTRONS, allow_pickle=False) as arrays:
            networks = {name: Network.from_arrays(arrays, name) for name in _NAMES}
            return cls(BeatNetwork((folder / _BEATS).read_bytes()), **networks, line=Line(*arrays["line"].tolist()))


@cache
def shipped_grader() -> Grader:
    return Grader.load(SHIPPED)
