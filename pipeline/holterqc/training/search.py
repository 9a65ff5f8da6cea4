"""Find the best classifier for labelled segments, and test it once on subjects that were set aside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.metrics import auc, roc_curve

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.grading.site_model.model import SegmentModel, feature_names
from holterqc.grading.site_model.predictors import Scaling, score_segments
from holterqc.training.classifiers import CLASSIFIERS
from holterqc.training.folds import Fold, has_both, hold_out, trainable_folds
from holterqc.training.hybrid import select_hybrid
from holterqc.training.metrics import Confusion
from holterqc.training.nca import select_nca
from holterqc.training.progress import Progress, no_progress
from holterqc_storage.errors import InputError
from holterqc_storage.version import __version__

FEWEST_SEGMENTS, FEWEST_SUBJECTS = 10, 3
"""Each class needs this many segments and subjects."""

SELECTORS: dict[str, Callable[[Doubles, Mask, Indices, int], Indices]] = {
    "hybrid": select_hybrid,
    "nca": select_nca,
    "none": lambda x, unusable, subjects, seed: np.arange(x.shape[1]),
}


@dataclass(frozen=True)
class Examples:
    """Examples have one row for each labelled segment and lead."""

    feature_set: str
    features: Doubles
    unusable: Mask
    subjects: Indices

    def take(self, rows: Indices) -> "Examples":
        return Examples(self.feature_set, self.features[rows], self.unusable[rows], self.subjects[rows])

    @property
    def n_subjects(self) -> int:
        return len(np.unique(self.subjects))


@dataclass(frozen=True)
class Entry:
    """An entry scores one classifier's predictions on the folds that it was not fitted to."""

    classifier: str
    pooled: Confusion
    by_fold: tuple[float, ...]
    """Each fold has its balanced accuracy, or NaN if it holds one class."""


@dataclass(frozen=True)
class Outcome:
    model: SegmentModel
    leaderboard: list[Entry]
    """The best classifier comes first."""
    times_selected: dict[str, int]
    """This counts the folds in which each feature was chosen."""
    training: Examples
    test: Examples
    test_scores: Doubles

    @property
    def test_confusion(self) -> Confusion:
        return Confusion.of(self.test.unusable, self.test_scores >= 0.5)

    @property
    def roc(self) -> tuple[Doubles, Doubles, float]:
        """Give the ROC curve as 1 - specificity and sensitivity, and the area under it."""
        bad_kept, good_kept, _ = roc_curve(~self.test.unusable, -self.test_scores)
        return bad_kept, good_kept, float(auc(bad_kept, good_kept))


def check_enough(unusable: Mask, subjects: Indices) -> None:
    counts = {"usable": int((~unusable).sum()), "unusable": int(unusable.sum())}
    found = f"The labels give {counts['usable']} usable and {counts['unusable']} unusable segments"
    if len(unusable) and not has_both(unusable):
        raise InputError(f"{found}. Training needs both classes.")
    if min(counts.values()) < FEWEST_SEGMENTS:
        raise InputError(f"{found}: too few. Training needs at least {FEWEST_SEGMENTS} of each.")
    for name, rows in (("usable", ~unusable), ("unusable", unusable)):
        if (count := len(np.unique(subjects[rows]))) < FEWEST_SUBJECTS:
            raise InputError(
                f"The {name} segments come from too few subjects ({count}). Training needs at least "
                f"{FEWEST_SUBJECTS} for each class, since a model is tested on subjects that it has not seen."
            )


def train_segments(
    examples: Examples,
    *,
    selection: str = "hybrid",
    name: str = "site",
    seed: int = 0,
    split: Fold | None = None,
    progress: Progress = no_progress,
) -> Outcome:
    """Choose a classifier by cross-validation, and test it on subjects that were set aside.

    The model returned is the one that was tested, and is not fitted again with those subjects.
    """
    check_enough(examples.unusable, examples.subjects)
    training, test = map(examples.take, split or hold_out(examples.unusable, examples.subjects, seed))
    folds = trainable_folds(training.unusable, training.subjects, seed)
    names = feature_names(examples.feature_set)
    steps = len(CLASSIFIERS) + 1
    total = len(folds) * steps + 2

    rejected = {classifier: np.zeros(len(training.unusable), np.bool_) for classifier in CLASSIFIERS}
    times_selected = np.zeros(len(names), np.int64)
    for k, (fitted, held) in enumerate(folds):
        progress(f"Fold {k + 1}: selecting features", k * steps, total)
        columns, scaling, x, unusable = _prepare(training.take(fitted), selection, seed)
        times_selected[columns] += 1
        for done, (classifier, fit) in enumerate(CLASSIFIERS.items(), k * steps + 1):
            progress(f"Fold {k + 1}: {classifier}", done, total)
            scores = score_segments(scaling, fit(x, unusable, seed), training.features[held][:, columns])
            rejected[classifier][held] = scores >= 0.5
    leaderboard = _rank(rejected, training.unusable, folds)

    winner = leaderboard[0].classifier
    progress(f"Fitting the winner: {winner}", total - 2, total)
    columns, scaling, x, unusable = _prepare(training, selection, seed)
    record: dict[str, str | int | float] = {
        "holterqc_version": __version__,
        "classifier": winner,
        "selection": selection,
        "seed": seed,
        "segments": len(training.unusable),
        "subjects": training.n_subjects,
    }
    chosen = tuple(names[column] for column in columns)
    model = SegmentModel(name, examples.feature_set, chosen, scaling, CLASSIFIERS[winner](x, unusable, seed), record)
    counts = dict(zip(names, map(int, times_selected), strict=True))
    return Outcome(model, leaderboard, counts, training, test, model.score(test.features[:, columns]))


def _prepare(examples: Examples, selection: str, seed: int) -> tuple[Indices, Scaling, Doubles, Mask]:
    """Fit the scaling and the selection, and return the chosen columns, their scaling, and what to fit to."""
    measured = examples.take(np.flatnonzero(np.isfinite(examples.features).any(axis=1)))
    if not has_both(measured.unusable):
        raise InputError("Nearly all segments of one class are flat or missing. Label some that hold a signal.")
    scaling = Scaling.fit(measured.features, measured.unusable)
    varying = np.flatnonzero(scaling.high > scaling.low)
    if not len(varying):
        raise InputError("All labelled segments have the same features, so there is nothing to learn from.")
    x = scaling.apply(measured.features)
    columns = varying[SELECTORS[selection](x[:, varying], measured.unusable, measured.subjects, seed)]
    return columns, scaling.take(columns), np.ascontiguousarray(x[:, columns]), measured.unusable


def _rank(rejected: dict[str, Mask], unusable: Mask, folds: list[Fold]) -> list[Entry]:
    entries = [
        Entry(
            classifier,
            Confusion.of(unusable, predictions),
            tuple(Confusion.of(unusable[held], predictions[held]).balanced_accuracy for _, held in folds),
        )
        for classifier, predictions in rejected.items()
    ]
    return sorted(entries, key=lambda entry: -entry.pooled.balanced_accuracy)
