"""Fit the network of normal beats, and choose its threshold on subjects that are left out in turn."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import torch

from holterqc.array_types import Mask
from holterqc.grading.ectopic_runs import call_normal
from holterqc.grading.normal_beats import VENTRICULAR_COLUMN, NormalBeatModel
from holterqc.grading.perceptron import Network
from holterqc.variables import TRUSTED
from holterqc_model_building.normal_beats.examples import Example
from holterqc_model_building.normal_beats.figures import IntervalFigures, interval_figures
from holterqc_model_building.perceptron_fitting import Shape, fit_classifier

_FOLDS = 3
_THRESHOLDS = np.arange(-1, 3.1, 0.25).tolist()
_AS_GOOD, _ENOUGH = 0.02, 0.93
_FIBRILLATION_ODDS = 0.3
"""No beat of atrial fibrillation is normal, but many look so, and each therefore counts for less."""
_DEEP_IN_A_RUN = 4


@dataclass(frozen=True)
class Settings:
    members: int = 1
    hidden: tuple[int, ...] = (32, 16)
    input_noise: float = 0.15
    batch: int = 512
    steps: int = 3000
    seed: int = 0


def fit_normal_beat_model(examples: Sequence[Example], settings: Settings) -> NormalBeatModel:
    """Fit the model, and choose its threshold.

    That is the strictest that offers enough, and at which RMSSD is about as often right as at the best.
    """
    judged, weighed = [], []
    for training, held_out in split_by_subject(examples):
        model = NormalBeatModel(_fit_network(training, settings), 0.0)
        judged += (sinus := [each for each in held_out if each.sinus])
        weighed += [model.weigh(each.evidence, each.confidence) for each in sinus]

    def figures_at(threshold: float) -> IntervalFigures:
        called = []
        for each, own in zip(judged, map(np.copy, weighed), strict=True):
            own["beyond_threshold"] -= threshold
            called.append(call_normal(each.beat_s, own))
        return interval_figures(judged, called)

    figures = {threshold: figures_at(threshold) for threshold in _THRESHOLDS}
    least = max(each.rmssd_within_a_tenth for each in figures.values()) - _AS_GOOD
    threshold = max(
        (
            at
            for at, each in figures.items()
            if each.rmssd_within_a_tenth >= least and each.normal_that_are_offered >= _ENOUGH
        ),
        default=_THRESHOLDS[0],
    )
    made_from = {"records": sorted({each.record for each in examples}), "settings": asdict(settings)}
    return NormalBeatModel(_fit_network(examples, settings), threshold, json.dumps(made_from))


def split_by_subject(examples: Sequence[Example]) -> Iterator[tuple[list[Example], list[Example]]]:
    """Give for each fold the examples of all other subjects, and its own."""
    subjects = np.random.default_rng(0).permutation(sorted({each.subject for each in examples})).tolist()
    for fold in range(_FOLDS):
        own = set(subjects[fold::_FOLDS])
        yield [each for each in examples if each.subject not in own], [each for each in examples if each.subject in own]


def call_example(model: NormalBeatModel, example: Example) -> Mask:
    return call_normal(example.beat_s, model.weigh(example.evidence, example.confidence))


def _fit_network(examples: Sequence[Example], settings: Settings) -> Network:
    evidence, normal, odds = [], [], []
    for each in examples:
        # Deep in a narrow run a beat looks normal. Learning from it would only teach that fast hearts are not.
        in_run = np.convolve(~each.normal, np.ones(_DEEP_IN_A_RUN))[: each.normal.size] == _DEEP_IN_A_RUN
        in_run &= each.evidence[:, VENTRICULAR_COLUMN] < 0
        used = each.taught & ~in_run & (each.confidence >= TRUSTED)
        fibrillating, ectopic = each.fibrillating[used], (~each.normal & ~each.fibrillating)[used]
        evidence.append(each.evidence[used])
        normal.append(np.asarray(~fibrillating & ~ectopic, np.float32))
        # A subject's few ectopic beats count for more each than another's many.
        of_ectopic = np.sqrt((ectopic.size + 50) / (ectopic.sum() + 50))
        odds.append(each.leads * np.select([fibrillating, ectopic], [_FIBRILLATION_ODDS, of_ectopic], 1))
    torch.set_num_threads(1)  # with more, sums round differently from run to run
    shape = Shape(settings.members, settings.hidden, settings.input_noise, settings.batch)
    rng = np.random.default_rng(settings.seed)
    return fit_classifier(
        shape, np.concatenate(evidence), np.concatenate(normal), np.concatenate(odds), settings.steps, rng
    )
