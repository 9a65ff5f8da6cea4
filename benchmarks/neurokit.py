"""NeuroKit2's quality check, as the yardstick for accuracy and speed."""

import warnings

import neurokit2
import numpy as np
from numpy.typing import NDArray

_RANKS = {"Excellent": 0, "Barely acceptable": 1, "Unacceptable": 2}
UNACCEPTABLE = _RANKS["Unacceptable"]


def rank_segment(x: NDArray[np.float64], fs: int) -> int:
    """0 to 2. A segment that it raises an error on counts as unacceptable."""
    try:
        with warnings.catch_warnings(action="ignore"):
            cleaned = neurokit2.ecg_clean(x, sampling_rate=fs)
            return _RANKS[neurokit2.ecg_quality(cleaned, sampling_rate=fs, method="zhao2018")]
    except Exception:
        return UNACCEPTABLE
