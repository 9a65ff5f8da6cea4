"""A candidate is a possible ventricular run or pause, with the evidence that its classifier weighs."""

from typing import NamedTuple

from holterqc.array_types import Mask
from holterqc.measuring.kernels.grid import FRAMES
from holterqc.variables import Suspicion


class Candidate(NamedTuple):
    reason: Suspicion
    first: int
    stop: int
    """`first` and `stop` count frames from the start of what was measured."""
    showing: Mask
    """This flags the leads, or the segments and leads, that show the rhythm and may be kept readable for its sake."""
    evidence: tuple[float, ...] | None = None
    """The evidence is None if another lead rules the candidate out. `showing` then flags the leads with artefact."""
    stake: float = 0.0
    """The stake is added to the log-odds, because the longer an episode is, the more it costs to miss it."""
    beats: int = 0
    """The number of beats is 0 where they cannot be counted."""
    per_minute: float = float("nan")
    covered_s: float = 0.0
    """For this long, noise or lost data could hide a beat in a pause."""
    log_odds: float = float("-inf")
    """These are the classifier's log-odds plus the stake, less the threshold.

    The candidate is marked if they exceed 0.
    """

    @property
    def segments(self) -> slice:
        return slice(self.first // FRAMES, -(-self.stop // FRAMES))
