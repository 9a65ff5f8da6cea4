"""Fit the network of normal beats, and choose its threshold on subjects that are left out in turn."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import torch

from holterqc.array_types import Mask
from holterqc.grading.ectopic_runs import without_ectopic_runs
from holterqc.grading.normal_beats import VENTRICULAR_COLUMN, NormalBeatModel
from holterqc.grading.perceptron import Network
from holterqc.variables import TRUSTED
from holterqc_model_building.normal_beats.examples import Example
from holterqc_model_building.normal_beats.figures import interval_figures
from holterqc_model_building.perceptron_fitting import Shape, fit_classifier

_FOLDS = 3
_THRESHOLDS = np.arange(-1, 3.1, 0.25).tolist()
_AS_GOOD = 0.01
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
    """The threshold is the strictest at which RMSSD is about as often right as at the best one."""
    judged, log_odds = [], []
    for training, held_out in split_by_subject(examples):
        network, sinus = _fit_network(training, settings), [each for each in held_out if each.sinus]
        judged += sinus
        log_odds += [np.where(each.confidence >= TRUSTED, network.log_odds(each.evidence)[:, 0], -99) for each in sinus]

    def agreement(threshold: float) -> float:
        pairs = zip(judged, log_odds, strict=True)
        called = [without_ectopic_runs(each.beat_s, own >= threshold) for each, own in pairs]
        return interval_figures(judged, called).rmssd_within_a_tenth

    agreements = {threshold: agreement(threshold) for threshold in _THRESHOLDS}
    threshold = max(each for each, value in agreements.items() if value >= max(agreements.values()) - _AS_GOOD)
    made_from = {"records": sorted({each.record for each in examples}), "settings": asdict(settings)}
    return NormalBeatModel(_fit_network(examples, settings), threshold, json.dumps(made_from))


def split_by_subject(examples: Sequence[Example]) -> Iterator[tuple[list[Example], list[Example]]]:
    """Give for each fold the examples of all other subjects, and its own."""
    subjects = np.random.default_rng(0).permutation(sorted({each.subject for each in examples})).tolist()
    for fold in range(_FOLDS):
        own = set(subjects[fold::_FOLDS])
        yield [each for each in examples if each.subject not in own], [each for each in examples if each.subject in own]


def call_normal(model: NormalBeatModel, example: Example) -> Mask:
    return without_ectopic_runs(example.beat_s, model.is_normal(example.evidence, example.confidence))


def _fit_network(examples: Sequence[Example], settings: Settings) -> Network:
    evidence, normal, odds = [], [], []
    for each in examples:
        # Deep in a narrow run a beat looks normal. Learning from it would only teach that fast hearts are not.
        in_run = np.convolve(~each.normal, np.ones(_DEEP_IN_A_RUN))[: each.normal.size] == _DEEP_IN_A_RUN
        in_run &= each.evidence[:, VENTRICULAR_COLUMN] < 0
        used = each.taught & ~each.fibrillating & ~in_run & (each.confidence >= TRUSTED)
        own = each.normal[used]
        evidence.append(each.evidence[used])
        normal.append(own.astype(np.float32))
        # A subject's few ectopic beats count for more each than another's many.
        odds.append(each.leads * np.where(own, 1, np.sqrt((own.size + 50) / ((~own).sum() + 50))))
    torch.set_num_threads(1)  # with more, sums round differently from run to run
    shape = Shape(settings.members, settings.hidden, settings.input_noise, settings.batch)
    rng = np.random.default_rng(settings.seed)
    return fit_classifier(
        shape, np.concatenate(evidence), np.concatenate(normal), np.concatenate(odds), settings.steps, rng
    )
