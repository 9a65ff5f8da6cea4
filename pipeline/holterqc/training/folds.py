"""Split examples with each subject on one side, since one person's segments are too alike to test each other."""

import warnings

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from holterqc.array_types import Indices, Mask
from holterqc_storage.errors import InputError

FOLDS = 5

Fold = tuple[Indices, Indices]
"""A fold holds the rows to train on, and the rows to test."""


def has_both(bad: Mask) -> bool:
    return bool(bad.any() and not bad.all())


def subject_folds(bad: Mask, subjects: Indices, seed: int) -> list[Fold]:
    """Make five folds with similar shares of each class, or fewer if there are fewer subjects or rows."""
    names = np.unique(subjects)
    if len(names) <= FOLDS:
        return [(np.flatnonzero(subjects != name), np.flatnonzero(subjects == name)) for name in names]
    count = min(FOLDS, max(bad.sum(), (~bad).sum()))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a class with fewer members than folds
        folds = StratifiedGroupKFold(count, shuffle=True, random_state=seed).split(bad, bad, subjects)
        return [(train, test) for train, test in folds if len(test)]


def trainable_folds(bad: Mask, subjects: Indices, seed: int) -> list[Fold]:
    folds = subject_folds(bad, subjects, seed)
    if not all(has_both(bad[train]) for train, _ in folds):
        raise InputError("One class comes from too few subjects to cross-validate. Label it in more of them.")
    return folds


def hold_out(bad: Mask, subjects: Indices, seed: int) -> Fold:
    """Set aside about a fifth of the rows for a test, with both classes on both sides."""
    folds = [fold for fold in subject_folds(bad, subjects, seed) if all(has_both(bad[rows]) for rows in fold)]
    if not folds:
        raise InputError("No group of subjects has both classes for a test. Label both classes in more subjects.")
    return folds[seed % len(folds)]


def tuning_folds(bad: Mask, subjects: Indices, seed: int) -> list[Fold]:
    """Make folds for choices inside one training set.

    With too few subjects to split again, choices rest on the training fit.
    """
    folds = [fold for fold in subject_folds(bad, subjects, seed) if has_both(bad[fold[0]])]
    if folds and has_both(np.concatenate([bad[test] for _, test in folds])):
        return folds
    return [(np.arange(len(bad)), np.arange(len(bad)))]
