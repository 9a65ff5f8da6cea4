"""Save and load a folder of default models, such as the one that ships."""

from itertools import groupby
from operator import itemgetter
from pathlib import Path

from holterqc.analysis.options import Options
from holterqc.grading.default_model import Grader
from holterqc.summarising.verdict import VerdictModel
from holterqc_model_building.public_data import PublicData

_VERDICT, RECORDS = "verdict.json", "records.txt"


def save_models(folder: Path, options: Options, trained_on: PublicData) -> None:
    """Write the grader and the verdict model, and last the list of the records that they were trained on."""
    folder.mkdir(parents=True, exist_ok=True)
    options.grading_model.save(folder)
    options.verdict_classifier.save(str(folder / _VERDICT))
    names = sorted(record.name.split("/") for records in trained_on.training_sets for record in records)
    lines = (f"{name}: {' '.join(map(itemgetter(1), records))}\n" for name, records in groupby(names, itemgetter(0)))
    (folder / RECORDS).write_text("".join(lines))


def load_models(folder: Path) -> Options:
    return Options(grader=Grader.load(folder), verdict_model=VerdictModel.load(str(folder / _VERDICT)))
