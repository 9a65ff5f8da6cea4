"""Judge every record by models that were built without its subject."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from holterqc.analysis.options import Options
from holterqc_model_building.assessing import outcome
from holterqc_model_building.datasets import Record
from holterqc_model_building.evaluation.figure import Judge, Outcome
from holterqc_model_building.public_data import PublicData

FOLDS = 3


def assign_folds(data: PublicData) -> dict[str, int]:
    """Map each subject to a fold, dealt out evenly within each training set.

    A subject of two sets keeps its first fold.
    """
    rng = np.random.default_rng(0)
    folds: dict[str, int] = {}
    for records in data.training_sets:
        subjects = rng.permutation(sorted({record.subject for record in records})).tolist()
        folds = {subject: position % FOLDS for position, subject in enumerate(subjects)} | folds
    return folds


def without_fold(folder: Path, folds: dict[str, int], held_out: int) -> PublicData:
    return PublicData(folder, lambda subject: folds.get(subject, held_out) != held_out)


def judge_by(models: Mapping[int, Options] | None = None, folds: dict[str, int] | None = None) -> Judge:
    """Return a judge that uses each subject's own fold.

    A subject without one was never trained on, and is judged by the shipped models.
    """
    outcomes: dict[str, Outcome] = {}

    def judge(record: Record) -> Outcome:
        if record.name not in outcomes:
            fold = (folds or {}).get(record.subject)
            outcomes[record.name] = outcome(record, Options() if fold is None else (models or {})[fold])
        return outcomes[record.name]

    return judge
