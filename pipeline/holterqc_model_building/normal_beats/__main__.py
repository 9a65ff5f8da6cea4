"""Rebuild the model of normal beats on the shipped grader, and print its accuracy."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from holterqc.array_types import Mask
from holterqc.grading.default_model import shipped_grader
from holterqc_model_building.normal_beats.examples import Example, collect_examples
from holterqc_model_building.normal_beats.figures import interval_figures
from holterqc_model_building.normal_beats.fitting import Settings, call_example, fit_normal_beat_model, split_by_subject
from holterqc_model_building.public_data import PublicData
from holterqc_storage.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m holterqc_model_building.normal_beats", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public records")
    parser.add_argument("out", type=Path, help="where to write the model")
    parser.add_argument("--cross-validate", action="store_true", help="also judge models on subjects left out of them")
    arguments = parser.parse_args()
    try:
        examples = list(collect_examples(PublicData(arguments.data), shipped_grader()))
    except InputError as error:
        parser.error(str(error))
    model = fit_normal_beat_model(examples, Settings())
    arguments.out.mkdir(parents=True, exist_ok=True)
    model.save(arguments.out)
    print(f"Wrote {model.identity}, with the threshold {model.threshold}, to {arguments.out}.")
    print_figures("Subjects that were trained on", [(each, call_example(model, each)) for each in examples])
    if arguments.cross_validate:
        cross_validate(examples)


def cross_validate(examples: Sequence[Example]) -> None:
    calls = []
    for training, held_out in split_by_subject(examples):
        model = fit_normal_beat_model(training, Settings())
        calls += [(each, call_example(model, each)) for each in held_out]
    print_figures("Subjects that were left out", calls)


def print_figures(title: str, calls: Sequence[tuple[Example, Mask]]) -> None:
    for leads in (2, 1):
        holter = [(each, called) for each, called in calls if each.leads == leads and not each.record.startswith("qt")]
        sinus = [(each, called) for each, called in holter if each.sinus]
        figures = interval_figures([each for each, _ in sinus], [called for _, called in sinus])._asdict()
        in_fibrillation = [(called[1:] & called[:-1])[each.fibrillating[1:]] for each, called in holter]
        figures["offered_in_fibrillation"] = np.concatenate(in_fibrillation).mean()
        listed = ", ".join(f"{name.replace('_', ' ')} {value:.2%}" for name, value in figures.items())
        print(f"{title}, {len(sinus)} cases on {leads} of 2 leads: {listed}", flush=True)


if __name__ == "__main__":
    main()
