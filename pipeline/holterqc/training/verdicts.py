"""Fit the Bayes verdict to recordings labelled clean or noisy, and cross-validate it as its paper does."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.array_types import Indices, Mask
from holterqc.summarising.verdict import FeatureSet, VerdictModel, fit_verdict
from holterqc.training.folds import FOLDS, trainable_folds
from holterqc.training.labels import Labels
from holterqc.training.metrics import Confusion
from holterqc.training.progress import Progress, no_progress
from holterqc.variables import MINUTE_FEATURES, MINUTE_S
from holterqc_storage.errors import InputError

_METRICS = ("sensitivity", "specificity", "accuracy")
_KEPT = ("grade", "worn", *(variable.name for variable in MINUTE_FEATURES))


@dataclass(frozen=True)
class VerdictOutcome:
    model: VerdictModel
    """This model is fitted to all recordings."""
    folds: list[tuple[Confusion, Confusion]]
    """Each fold's model is scored on its training and on its test recordings."""
    n_clean: int
    n_noisy: int
    columns: ClassVar = tuple(f"{part} {metric}" for part in ("training", "test") for metric in _METRICS)

    @property
    def balanced_accuracy(self) -> float:
        """Give the balanced accuracy over the test recordings of all folds."""
        return Confusion(*np.sum([astuple(test) for _, test in self.folds], axis=0)).balanced_accuracy

    @property
    def table(self) -> list[tuple[str, list[float]]]:
        """Give the paper's table: sensitivity, specificity and accuracy in training and test, by fold and averaged."""
        rows = np.array([[part.metrics[name] for part in fold for name in _METRICS] for fold in self.folds])
        named = [(f"Fold {k + 1}", row.tolist()) for k, row in enumerate(rows)]
        return [*named, ("Average", np.nanmean(rows, axis=0).tolist())]


def assess_recordings(labels: Labels, options: Options, progress: Progress = no_progress) -> list[xr.Dataset]:
    """Assess each recording, and keep only what a verdict needs. An archive's indices would not fit in memory."""
    _check_enough(labels)
    datasets = []
    for done, each in enumerate(labels.recordings):
        progress("Analysing recordings", done, len(labels.recordings))
        datasets.append(assess_source(each.source, options)[list(_KEPT)].drop_vars("time", errors="ignore"))
    return datasets


def _check_enough(labels: Labels) -> None:
    noisy = labels.noisy()
    if min(noisy.sum(), (~noisy).sum()) < FOLDS:
        raise InputError(
            f"{labels.path} labels {(~noisy).sum()} recordings clean and {noisy.sum()} noisy. "
            f"Training needs at least {FOLDS} of each."
        )
    for each in labels.recordings:
        if each.source.recording.duration_s < MINUTE_S:
            raise InputError(f"{each.path} is shorter than a minute, and the verdict's features count whole minutes.")


def train_verdict(
    datasets: Sequence[xr.Dataset],
    noisy: Mask,
    subjects: Sequence[int],
    features: FeatureSet,
    thresholds: Literal["published", "roc"],
    name: str = "site",
    seed: int = 0,
    progress: Progress = no_progress,
) -> VerdictOutcome:
    """Cross-validate a verdict model, then fit it to all recordings.

    Thresholds by ROC are chosen again inside each fold.
    """

    def fit(rows: Indices) -> VerdictModel:
        chosen = [datasets[row] for row in rows]
        return fit_verdict(chosen, noisy[rows].tolist(), features=features, thresholds=thresholds, name=name)

    folds, results = trainable_folds(noisy, np.array(subjects), seed), []
    for done, (training, test) in enumerate(folds):
        progress("Cross-validating", done, len(folds) + 1)
        model = fit(training)
        called = np.array([model.p_noisy(quality) >= 0.5 for quality in datasets])
        results.append((Confusion.of(noisy[training], called[training]), Confusion.of(noisy[test], called[test])))
    return VerdictOutcome(fit(np.arange(len(noisy))), results, int((~noisy).sum()), int(noisy.sum()))
