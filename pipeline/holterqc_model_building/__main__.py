"""Rebuild the shipped models, seeded, from the public records."""

import argparse
from functools import partial
from pathlib import Path

from holterqc.analysis.options import Options
from holterqc_model_building.band.fitting import build_band_model
from holterqc_model_building.build import Effort, build_models
from holterqc_model_building.electrodes import Settings, collect_beats, fit_swap_model
from holterqc_model_building.model_folder import save_models
from holterqc_model_building.normal_beats import fitting as normal_beats
from holterqc_model_building.normal_beats.examples import collect_examples
from holterqc_model_building.public_data import PublicData
from holterqc_model_building.sources import Sources
from holterqc_storage.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m holterqc_model_building", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public records")
    parser.add_argument("out", type=Path, help="where to write the models")
    parser.add_argument(
        "--only-electrodes", action="store_true", help="build only the model of swapped cables, on the shipped grader"
    )
    parser.add_argument("--cache", type=Path, default=Path("build/stages"), help="where each stage's result is kept")
    arguments = parser.parse_args()
    data = PublicData(arguments.data)
    try:
        options = Options()
        if not arguments.only_electrodes:
            options = build_models(Sources(data), Effort(), arguments.cache, partial(print, flush=True))
            save_models(arguments.out, options, data)
            print(f"Wrote {options.grading_model.identity} and {options.verdict_classifier.identity}.")
            print("Fitting the model of normal beats.", flush=True)
            examples = list(collect_examples(data, options.grading_model))
            normal_beats.fit_normal_beat_model(examples, normal_beats.Settings()).save(arguments.out)
            print("Fitting the model of bands.", flush=True)
            build_band_model(data, options.grading_model).save(arguments.out)
        print("Fitting the model of swapped cables.", flush=True)
        model = fit_swap_model(collect_beats(data, options.grading_model), Settings())
    except InputError as error:
        parser.error(str(error))
    arguments.out.mkdir(parents=True, exist_ok=True)
    model.save(arguments.out)
    print(f"Wrote {model.identity} to {arguments.out}.")


if __name__ == "__main__":
    main()
