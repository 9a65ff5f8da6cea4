"""Class `activity` as rest, light or vigorous movement. docs/reference/movement.md says what the limits rest on.

`activity` is the mean amplitude deviation (MAD) of a segment: how far the length of the acceleration vector lies from
its own mean, on average, in g. Gravity is in that mean, and so drops out.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

LIGHT_FROM_G = 0.04773
"""Walking begins here, for an ECG patch on the chest (Luckhurst, Hughes and Shelley, 2024)."""
VIGOROUS_FROM_G = 0.414
"""This is 6 MET in walking and running, measured at the hip (Vähä-Ypyä et al., 2015)."""


class Movement(IntEnum):
    UNKNOWN = -1
    REST = 0
    LIGHT = 1
    VIGOROUS = 2


def classify_movement(activity: ArrayLike) -> NDArray[np.int8]:
    """Return the Movement of each value, which is UNKNOWN for NaN."""
    values = np.asarray(activity, np.float32)
    classes = np.digitize(values, np.array([LIGHT_FROM_G, VIGOROUS_FROM_G], np.float32))
    return np.where(np.isnan(values), Movement.UNKNOWN, classes).astype(np.int8)
