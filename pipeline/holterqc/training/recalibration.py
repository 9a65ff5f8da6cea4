"""Move the default model's line between fair and unusable to where a site's labels draw it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holterqc.array_types import Indices, Mask
from holterqc.grading.block import DEFAULT_LOG_ODDS
from holterqc.grading.default_model import shipped_grader
from holterqc.grading.site_model.model import Recalibration
from holterqc.training.examples import collect_examples, unselected_log_odds
from holterqc.training.folds import has_both, subject_folds
from holterqc.training.labels import LabelledRecording
from holterqc.training.metrics import Confusion
from holterqc.training.progress import Progress, no_progress
from holterqc.training.recalibration_line import fit_line
from holterqc_storage.errors import InputError
from holterqc_storage.version import __version__

FEWEST_SEGMENTS = 3
"""Each class needs this many segments."""


@dataclass(frozen=True)
class Recalibrated:
    model: Recalibration
    results: dict[str, Confusion]
    """These score the default and, with subjects enough, lines that were drawn without the subjects that they judge."""

    @property
    def sentence(self) -> str:
        line, segments = self.model.line, self.model.training["segments"]
        effect = "stricter" if line < 0 else "more lenient" if line > 0 else "as the default"
        return (
            f"The line between fair and unusable moves by {line:+.2f} in log-odds, from {segments} segments: {effect}."
        )


def recalibrate(
    recordings: Sequence[LabelledRecording], most: int, name: str, seed: int, progress: Progress = no_progress
) -> Recalibrated:
    examples, _ = collect_examples(recordings, DEFAULT_LOG_ODDS, most, seed, progress, _check_enough)
    # Segments that a rule rejects say nothing about the line.
    examples = examples.take(np.flatnonzero(np.isfinite(examples.features[:, 0])))
    log_odds, unusable = examples.features[:, 0], examples.unusable
    _check_enough(unusable, examples.subjects)
    unselected = unselected_log_odds([each.source for each in recordings], seed)
    unselected = unselected if unselected.size else log_odds
    results = {"default": Confusion.of(unusable, log_odds > 0)}
    folds = subject_folds(unusable, examples.subjects, seed)
    if all(has_both(unusable[fitted]) for fitted, _ in folds):
        rejected = np.zeros(len(unusable), np.bool_)
        for fitted, held in folds:
            rejected[held] = log_odds[held] > fit_line(log_odds[fitted], unusable[fitted], unselected)
        results["recalibrated"] = Confusion.of(unusable, rejected)
    record: dict[str, str | int | float] = {
        "holterqc_version": __version__,
        "segments": len(unusable),
        "subjects": examples.n_subjects,
    }
    line = fit_line(log_odds, unusable, unselected)
    return Recalibrated(Recalibration(name, line, shipped_grader().identity, record), results)


def _check_enough(unusable: Mask, subjects: Indices) -> None:
    if min((~unusable).sum(), unusable.sum()) < FEWEST_SEGMENTS:
        raise InputError(
            f"The labels give {(~unusable).sum()} usable and {unusable.sum()} unusable segments. Recalibration needs "
            f"at least {FEWEST_SEGMENTS} of each, not counting flat or missing ones."
        )
