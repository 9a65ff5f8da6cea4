"""Measure how well the beats that are called normal serve an analysis of heart rate variability."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Mask
from holterqc_model_building.normal_beats.examples import Example

_WINDOW_S = 300
_LEAST_NORMAL = 0.7
"""A window with a smaller share of normal intervals has no RMSSD worth comparing."""


class IntervalFigures(NamedTuple):
    """An interval is offered if both its beats are called normal."""

    offered_that_are_normal: float
    normal_that_are_offered: float
    rmssd_within_a_tenth: float


def interval_figures(examples: Sequence[Example], called: Sequence[Mask]) -> IntervalFigures:
    """Pool the examples, for each of which `called` says which beats are called normal."""
    offered = [each[1:] & each[:-1] for each in called]
    normal = [each.normal[1:] & each.normal[:-1] & (np.diff(each.nearest) == 1) for each in examples]
    close = [window for record in zip(examples, offered, normal, strict=True) for window in _windows_agree(*record)]
    all_offered, all_normal = np.concatenate(offered), np.concatenate(normal)
    both = int((all_offered & all_normal).sum())
    agreement = sum(close) / len(close) if close else np.nan
    return IntervalFigures(both / max(all_offered.sum(), 1), both / all_normal.sum(), agreement)


def _windows_agree(example: Example, offered: Mask, normal: Mask) -> Iterator[bool]:
    squares, window = np.diff(example.beat_s, 2) ** 2, example.beat_s[1:] // _WINDOW_S
    for whole in range(int(window.max(initial=0))):
        if (inside := window == whole).any() and normal[inside].mean() >= _LEAST_NORMAL:
            found, true = (squares[inside[1:] & used[1:] & used[:-1]] for used in (offered, normal))
            yield bool(found.size and abs(np.sqrt(found.mean() / true.mean()) - 1) <= 0.1)
