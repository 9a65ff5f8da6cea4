"""These statistics work along the last axis, and give NaN without a warning where they are undefined."""

import numpy as np

from holterqc.array_types import Doubles


def ratio(numerator: Doubles, denominator: Doubles) -> Doubles:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def standard_moment(x: Doubles, order: int) -> Doubles:
    """Return the skewness for order 3, or the kurtosis for order 4, which is 3 for Gaussian noise."""
    centred = x - x.mean(axis=-1, keepdims=True)
    squares = centred * centred
    moment = (squares * {3: centred, 4: squares}[order]).mean(axis=-1)
    return ratio(moment, squares.mean(axis=-1) ** (order / 2))
