"""Kernels fill rows of measurements by name. A name that was not declared does not compile."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Fields = Mapping[str, tuple[float, ...]]
"""Fields map each name to the shares that it is measured at, such as quantiles, or to none for a single figure."""
Row = Any
"""A row is a NumPy record of float32 fields. A field with shares is an array with a value for each."""


def single(*names: str) -> Fields:
    return dict.fromkeys(names, ())


def row_type(fields: Fields) -> np.dtype[np.void]:
    return np.dtype([(name, np.float32, (len(shares),) if shares else ()) for name, shares in fields.items()])


def column_names(fields: Fields) -> tuple[str, ...]:
    """Name the columns of a record that is seen as a plain row of floats."""
    return tuple(
        column
        for name, shares in fields.items()
        for column in [f"{name}_{100 * share:g}" for share in shares] or [name]
    )
