"""Compute an accuracy figure from what a method says, with its interval from resampling the subjects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from holterqc.array_types import Floats, Mask
from holterqc.variables import Grade
from holterqc_model_building.datasets import Record

Column = NDArray[Any]

_RESAMPLES = 400


class Outcome(NamedTuple):
    """An outcome holds what a method says about a record's whole segments."""

    rejected: Mask
    noise: Floats
    """`rejected` and `noise` are both (segment, lead)."""
    acceptable: Mask
    quality: xr.Dataset | None = None
    """Only holterqc itself gives its whole result."""

    def values(self, name: str) -> Column:
        assert self.quality is not None
        return np.asarray(self.quality.variables[name].values)

    @property
    def good(self) -> Mask:
        return np.asarray(self.values("grade")[: len(self.rejected)] == Grade.GOOD)

    @property
    def noisy(self) -> bool:
        return self.quality is not None and self.quality.attrs["verdict"] == "noisy"

    @property
    def rejected_on_every_lead(self) -> Mask:
        return np.asarray(self.rejected.all(axis=1))


Judge = Callable[[Record], Outcome]


@dataclass(frozen=True)
class Figure:
    name: str
    statistic: Callable[..., float]
    rows: Sequence[tuple[Any, ...]]
    """Each record has a row with its subject, then one array or value for each argument of the statistic."""

    def _columns(self) -> list[Column]:
        return [np.concatenate([np.ravel(part) for part in parts]) for parts in list(zip(*self.rows, strict=True))[1:]]

    @property
    def value(self) -> float:
        return float(self.statistic(*self._columns()))

    @property
    def count(self) -> int:
        return len(self._columns()[0])

    def interval(self) -> tuple[float, float] | None:
        """Give the 95% interval, or None with a single subject."""
        subjects, owner = np.unique(
            np.concatenate([[row[0]] * np.size(row[1]) for row in self.rows]), return_inverse=True
        )
        if subjects.size < 2:
            return None
        rng, columns, values = np.random.default_rng(0), self._columns(), []
        for _ in range(_RESAMPLES):
            times = rng.multinomial(subjects.size, np.full(subjects.size, 1 / subjects.size))[owner]
            resampled = [np.repeat(column, times) for column in columns]
            if len(columns) == 1 or np.unique(resampled[0]).size > 1:
                values.append(self.statistic(*resampled))
        low, high = np.quantile(values, [0.025, 0.975])
        return float(low), float(high)
