"""An `Ecg` is one example before noise is added, with all that is known about it."""

from dataclasses import dataclass, replace

import numpy as np

from holterqc.array_types import Doubles, Floats, Mask
from holterqc_model_building.examples.witness import Artefact

Labels = dict[str, float]
"""Labels go by the names in SegmentLogOdds. What is left out is unknown."""

READABLE = {"unusable": 0.0, "ventricular": 0.0, "heartbeat": 1.0}
_SUSTAINED_SHARE = 0.45  # an episode of 10 s fills at least half of some segment


@dataclass(frozen=True)
class Ecg:
    """An Ecg holds the arrays of a Heart, for one lead and 10 s."""

    signal: Doubles
    size: float
    """The size is the span of the QRS."""
    beat_s: Doubles
    ventricular: Floats
    beats_known: Mask
    run: Floats
    noisy: Floats
    mild_noise_known: bool
    holds_a_run: bool = False
    """There is a run somewhere, though `run` does not say where."""
    artefact: Artefact | None = None
    """This artefact spoils `signal` already, where that is known."""

    def under(self, artefact: Artefact) -> "Ecg":
        """Return this heart as a lead with that artefact would record it."""
        signal = artefact.shown * (self.signal - np.median(self.signal)) + self.size * artefact.wave
        return replace(self, signal=signal, artefact=artefact)

    @property
    def labels(self) -> Labels:
        return segment_labels(self.run, self.noisy, self.mild_noise_known)

    @property
    def longest_interval_s(self) -> float:
        return float(np.diff(np.clip([0, *self.beat_s, 10], 0, 10)).max())


def segment_labels(run: Floats, noisy: Floats, mild_noise_known: bool) -> Labels:
    """Derive one segment's labels from its frames. A share is NaN, and so fails every test, if any frame is unknown."""
    labels, noisy_share, sustained = {}, noisy.mean(), (run == 1).mean() >= _SUSTAINED_SHARE
    if sustained or run.mean() == 0:
        labels["ventricular"] = float(sustained)
    if noisy_share == 0:
        labels |= {"unusable": 0.0, "heartbeat": 1.0}
        if mild_noise_known or sustained:
            labels["degraded"] = 0.0
    elif mild_noise_known and noisy_share >= 0.15:  # mostly still readable, but the marks do not say
        labels |= {"degraded": min(0.3 + 1.4 * float(noisy_share), 1.0), "heartbeat": 1.0}
    return labels
