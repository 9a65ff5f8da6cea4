"""A possible ventricular run or pause, with the evidence that its classifier weighs."""

from typing import NamedTuple

from holterqc.array_types import Mask
from holterqc.measuring.kernels.grid import FRAMES
from holterqc.variables import Suspicion


class Candidate(NamedTuple):
    reason: Suspicion
    first: int
    stop: int
    """Frames from the start of what was measured."""
    showing: Mask
    """Per lead, or per segment and lead: it shows the rhythm, and may be kept readable for its sake."""
    evidence: tuple[float, ...] | None = None
    """None if another lead rules it out. `showing` are then the leads with artefact."""
    stake: float = 0.0
    """Added to the log-odds: the longer an episode, the more it costs to miss it."""
    beats: int = 0
    """0 where they cannot be counted."""
    per_minute: float = float("nan")
    covered_s: float = 0.0
    """Of a pause: the time in which noise or lost data could hide a beat."""
    log_odds: float = float("-inf")
    """The classifier's, with the stake, against those from which it is marked."""

    @property
    def segments(self) -> slice:
        return slice(self.first // FRAMES, -(-self.stop // FRAMES))
