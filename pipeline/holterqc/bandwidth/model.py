"""This model estimates the two edges of a lead's band."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from holterqc.array_types import Doubles, Floats
from holterqc.bandwidth.edges import MONITOR_HZ
from holterqc.grading.perceptron import Network
from holterqc.models import SHIPPED

FILE = "band.npz"


@dataclass(frozen=True)
class BandModel:
    network: Network
    """The network gives the logarithms of the low and the high edge."""
    narrow_from_hz: tuple[float, float]
    """A band is narrow if its low edge reaches the first of these, or its high edge falls to the second."""
    provenance: str = ""
    """This JSON names the settings and the records of the fit."""

    def estimate(self, features: Floats) -> Doubles:
        """Estimate the low and the high edge in Hz for each row of features."""
        return np.clip(np.exp(self.network.log_odds(features).astype(np.float64)), *MONITOR_HZ)

    def is_narrow(self, low_hz: float, high_hz: float) -> bool:
        return bool(low_hz >= self.narrow_from_hz[0] or high_hz <= self.narrow_from_hz[1])

    def save(self, folder: Path) -> None:
        arrays = {"narrow_from_hz": np.array(self.narrow_from_hz), "provenance": np.array(self.provenance.encode())}
        np.savez_compressed(folder / FILE, allow_pickle=False, **arrays, **self.network.to_arrays("network"))

    @classmethod
    def load(cls, folder: Path) -> "BandModel":
        with np.load(folder / FILE, allow_pickle=False) as arrays:
            low_hz, high_hz = arrays["narrow_from_hz"].tolist()
            return cls(Network.from_arrays(arrays, "network"), (low_hz, high_hz), arrays["provenance"].item().decode())


@cache
def shipped_model() -> BandModel:
    return BandModel.load(SHIPPED)
