"""Fit the line between fair and unusable, which is the one number in a recalibration."""

import math

import numpy as np

from holterqc.array_types import Doubles, Mask
from holterqc.grading.perceptron import probability

FURTHEST = 8.0
"""No labels move the line further than these log-odds."""
_PRIOR_SD = 4.0
"""The line has this standard deviation before any label is seen."""
_MISLABELLED = 0.02
"""This share of labels is taken to be slips of the hand, so that one cannot drag the line far."""
_RAREST = 0.1
"""Noise that is rarer than this share counts as this common.

Otherwise a clean archive would lose much readable ECG for each unusable segment.
"""
_CERTAIN = 0.95
_LINES = np.linspace(-FURTHEST, FURTHEST, 161)


def fit_line(log_odds: Doubles, unusable: Mask, unselected: Doubles) -> float:
    """Fit the line to labelled segments.

    `unselected` are the log-odds of segments drawn at random, since the labelled ones may have been picked as hard.

    Where unusable segments are rare, a line at even odds misses many of them. Both classes weigh the same at the odds
    of the classes themselves. Labels that plainly ask for leniency never end in a line stricter than the default.
    """
    posterior = _posterior_of_even_odds(log_odds, unusable)
    even = float(_LINES @ posterior)
    share = float(np.clip(probability(unselected - even).mean(), _RAREST, 0.5))
    return max(even + math.log(share / (1 - share)), 0.0 if posterior[_LINES > 0].sum() > _CERTAIN else -FURTHEST)


def _posterior_of_even_odds(log_odds: Doubles, unusable: Mask) -> Doubles:
    """Give the chance that each of _LINES is where a person would be in two minds, under a logistic likelihood."""
    margins = np.where(unusable, 1, -1) * (log_odds - _LINES[:, np.newaxis])
    log_posterior = (
        np.log(_MISLABELLED + (1 - 2 * _MISLABELLED) * probability(margins)).sum(axis=1) - (_LINES / _PRIOR_SD) ** 2 / 2
    )
    posterior = np.exp(log_posterior - log_posterior.max())
    return np.asarray(posterior / posterior.sum())
