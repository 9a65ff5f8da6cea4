"""Simulate one of several recorders on the same heart, with a clock of its own and perhaps an accelerometer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc_flows.demo.simulate import Array, Channel, Simulation

_ACCELEROMETER_HZ = 25
_COUNTS_PER_G, _RANGE_G = 1000, 4
_STEPS_HZ = 2.1


class Bout(NamedTuple):
    """A bout is a spell of walking or jogging."""

    start_s: float
    stop_s: float
    bounce_g: float


@dataclass(frozen=True, kw_only=True)
class Recorder(Simulation):
    """This simulates a recorder that is worn on `heart`. Its `start` is what its clock shows, right or wrong."""

    heart: Simulation
    late_s: float = 0
    """The recorder is switched on this long after the heart's start."""
    drift_ppm: float = 0
    bouts: tuple[Bout, ...] | None = None
    """With None, the recorder has no accelerometer."""

    def _beats(self, rng: np.random.Generator) -> tuple[Array, NDArray[np.bool_]]:
        beats, ventricular = self.heart._beats(np.random.default_rng(self.heart.seed))
        return (beats - self.late_s) * (1 + self.drift_ppm / 1e6), ventricular

    def _other_channels(self) -> list[Channel]:
        if self.bouts is None:
            return []
        t = np.arange(self.duration_s * _ACCELEROMETER_HZ) / _ACCELEROMETER_HZ
        bounce = np.zeros(len(t))
        for bout in self.bouts:
            bounce[slice(*t.searchsorted(bout[:2]))] = bout.bounce_g
        upright = np.array([0.1, 0.97, 0.22])
        g = np.outer(upright, 1 + bounce * np.sin(2 * np.pi * _STEPS_HZ * t))
        g += np.random.default_rng(self.seed).normal(0, 0.005, g.shape)
        top = _RANGE_G * _COUNTS_PER_G
        header = {
            "dimension": "g",
            "sample_frequency": _ACCELEROMETER_HZ,
            "physical_min": -_RANGE_G,
            "physical_max": _RANGE_G,
            "digital_min": -top,
            "digital_max": top,
        }
        counts = np.rint(g * _COUNTS_PER_G).astype(np.int16).reshape(3, self.duration_s, -1)
        return [({**header, "label": f"Accelerometer_{axis}"}, own) for axis, own in zip("XYZ", counts, strict=True)]
