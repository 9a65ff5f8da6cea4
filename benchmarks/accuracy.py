"""Print the accuracy of the default models on subjects that they never saw, beside NeuroKit2's.

    python benchmarks/accuracy.py DATA [--cache FOLDER] [--quick] [--folds N ...]

The models are rebuilt three times, each time without a third of the subjects, and judge only that third.
The sets that no model is trained on are judged by the shipped models. A run that was stopped goes on from the
stages that it had finished.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from holterqc.variables import SEGMENT_S
from holterqc_model_building.datasets import Record
from holterqc_model_building.evaluation import grade_figures, heart_figures, one_lead_figures, scene_figures
from holterqc_model_building.evaluation.crossvalidation import FOLDS, assign_folds, judge_by, without_fold
from holterqc_model_building.evaluation.figure import Figure, Outcome
from holterqc_model_building.model_folder import load_models, save_models
from holterqc_model_building.public_data import PublicData
from holterqc_model_building.sources import Sources
from neurokit import UNACCEPTABLE, rank_segment


def by_neurokit(record: Record) -> Outcome:
    """Twelve leads are acceptable when at least half of them are."""
    fs = round(record.fs)
    segments = record.signal[:, : record.whole_segments * fs * SEGMENT_S].reshape(len(record.leads), -1, fs * SEGMENT_S)
    ranks = np.array([[rank_segment(x, fs) for x in lead] for lead in segments], np.float32).T
    return Outcome(ranks == UNACCEPTABLE, ranks, (ranks < UNACCEPTABLE).mean(axis=1) >= 0.5)


def cell(figure: Figure) -> str:
    if "a day" in figure.name:
        shown = "{:.1f}"
    elif figure.statistic is np.mean and "accuracy" not in figure.name:
        shown = "{:.2%}"
    else:
        shown = "{:.4f}" if "Beat" in figure.name else "{:.3f}"
    interval = figure.interval()
    return shown.format(figure.value) + (f" ({' to '.join(map(shown.format, interval))})" if interval else "")


def build_fold(data: Path, folds: dict[str, int], cache: Path, quick: bool, fold: int) -> Path:
    from holterqc_model_building.build import Effort, build_models  # PyTorch is loaded in the workers only

    training, folder = without_fold(data, folds, fold), cache / f"fold-{fold}"
    effort = Effort(beat_examples=40_000, beat_steps=8_000) if quick else Effort()
    save_models(folder, build_models(Sources(training), effort, cache), training)
    return folder


def judged_data(folder: Path, folds: dict[str, int], chosen: list[int]) -> PublicData:
    return PublicData(folder, lambda subject: subject not in folds or folds[subject] in chosen)


def neurokit_column(folder: Path, folds: dict[str, int], chosen: list[int]) -> dict[str, str]:
    data = judged_data(folder, folds, chosen)
    with threadpool_limits(1):
        figures = [figure for check in grade_figures.CHECKS_OF_ANY_METHOD for figure in check(data, by_neurokit)]
    return {figure.name: cell(figure) for figure in figures if figure.rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--cache", "--keep", type=Path, default=Path("build/stages"), help="where each stage's result is kept"
    )
    parser.add_argument(
        "--quick", action="store_true", help="beat networks get half the examples, a third of the steps"
    )
    parser.add_argument(
        "--folds", type=int, nargs="+", choices=range(FOLDS), default=[*range(FOLDS)], help="only these"
    )
    arguments = parser.parse_args()
    folds, chosen = assign_folds(PublicData(arguments.data)), arguments.folds
    data = judged_data(arguments.data, folds, chosen)
    with ProcessPoolExecutor(2) as pool:
        built = pool.map(partial(build_fold, arguments.data, folds, arguments.cache, arguments.quick), chosen)
        theirs = pool.submit(neurokit_column, arguments.data, folds, chosen)
        judge = judge_by(dict(zip(chosen, map(load_models, built), strict=True)), folds)
        checks = one_lead_figures.CHECKS + heart_figures.CHECKS + scene_figures.CHECKS + grade_figures.CHECKS
        figures = [figure for check in checks for figure in check(data, judge)]
        print("| figure | cases | holterqc (95% interval) | NeuroKit2 |\n| --- | ---: | --- | --- |")
        for figure in figures:
            print(f"| {figure.name} | {figure.count:,} | {cell(figure)} | {theirs.result().get(figure.name, '')} |")


if __name__ == "__main__":
    main()
