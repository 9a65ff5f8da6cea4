"""One lead of one block, as the kernels take it."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class LeadSignal:
    name: str
    fs: Fraction
    calibrated: bool
    values: Floats
    """In mV if calibrated, NaN where missing, with the block's margins where the recording has them."""
    first_sample: int
    """Position of `values[0]` in the recording."""
    start_s: int
    """Start of the first segment, from the start of the recording."""
    bounds: Indices
    """Segment k is `values[bounds[k] : bounds[k + 1]]`. The recording's last one can be short or empty."""
