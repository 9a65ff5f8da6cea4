"""Compare predictions with labels. As in the papers, the positive class is the good one: usable, or clean."""

import math
from dataclasses import dataclass

import numpy as np

from holterqc.array_types import Mask

METRICS = ("accuracy", "balanced_accuracy", "sensitivity", "specificity", "precision", "f1")


def _share(part: int, whole: int) -> float:
    return part / whole if whole else math.nan


@dataclass(frozen=True)
class Confusion:
    good_kept: int
    good_rejected: int
    bad_kept: int
    bad_rejected: int

    @classmethod
    def of(cls, bad: Mask, rejected: Mask) -> "Confusion":
        return cls(*map(int, np.bincount(2 * bad.astype(np.int64) + rejected, minlength=4)))

    @property
    def total(self) -> int:
        return self.good_kept + self.good_rejected + self.bad_kept + self.bad_rejected

    @property
    def accuracy(self) -> float:
        return _share(self.good_kept + self.bad_rejected, self.total)

    @property
    def sensitivity(self) -> float:
        return _share(self.good_kept, self.good_kept + self.good_rejected)

    @property
    def specificity(self) -> float:
        return _share(self.bad_rejected, self.bad_rejected + self.bad_kept)

    @property
    def balanced_accuracy(self) -> float:
        return (self.sensitivity + self.specificity) / 2

    @property
    def precision(self) -> float:
        return _share(self.good_kept, self.good_kept + self.bad_kept)

    @property
    def f1(self) -> float:
        return _share(2 * self.good_kept, 2 * self.good_kept + self.good_rejected + self.bad_kept)

    @property
    def metrics(self) -> dict[str, float]:
        """Give every metric by name, with NaN where a class is empty."""
        return {name: getattr(self, name) for name in METRICS}
