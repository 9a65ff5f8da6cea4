"""A stretch that may be a dangerous rhythm."""

from typing import NamedTuple

from holterqc.array_types import Mask
from holterqc.measuring.kernels.grid import FRAMES
from holterqc.variables import Suspicion


class Suspect(NamedTuple):
    reason: Suspicion
    first: int
    stop: int
    """Frames from the start of what was measured."""
    likelihood: float
    showing: Mask
    """Per lead."""
    beats: int = 0
    """0 where they cannot be counted."""
    per_minute: float = float("nan")

    @property
    def segments(self) -> slice:
        return slice(self.first // FRAMES, -(-self.stop // FRAMES))

    @property
    def is_likely(self) -> bool:
        return self.likelihood > 0.75
