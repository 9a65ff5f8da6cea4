"""Fit the models that judge whole records, which are the acceptance of 12 leads and the verdict."""

import json
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
from sklearn.linear_model import LogisticRegression

from holterqc.analysis.options import Options
from holterqc.grading.default_model import Grader
from holterqc.grading.grades import grade_leads
from holterqc.grading.perceptron import Network, standardise
from holterqc.grading.twelve_leads import describe, has_every_lead
from holterqc.measuring.measurements import Measurements
from holterqc.summarising.verdict import VerdictModel, fit_verdict
from holterqc.summarising.verdict_features import DEFAULT_FEATURES, MINUTE_THRESHOLDS
from holterqc_model_building.assessing import assess_record
from holterqc_model_building.datasets import Record
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.recordings import cut_minutes, with_noise
from holterqc_model_building.examples.waves import RATE, Random
from holterqc_model_building.segment_examples import measure_leads
from holterqc_model_building.sources import Sources
from holterqc_model_building.stages import Row

_SEGMENTS = 60
_MILD, _HEAVY = (0.05, 0.075), (0.3, 1.0)
"""Mild noise leaves the rhythm readable, and heavy noise does not. Both are a root mean square over the QRS's span."""
_UNDECIDED = VerdictModel(
    "undecided", "default", MINUTE_THRESHOLDS, [[0.0] * len(DEFAULT_FEATURES)] * 2, [[1.0] * len(DEFAULT_FEATURES)] * 2
)


def make_twelve_lead_model(sources: Sources, grader: Grader) -> Iterator[Row]:
    records = sources.data.twelve_lead
    of_records = (measure_leads(record.signal, record.fs, grader.beats) for record in records)
    measured = Measurements(*map(np.concatenate, zip(*of_records, strict=True)))
    log_odds, calibrated = grader.segment_log_odds(measured.features), np.ones(12, bool)
    complete = has_every_lead(grade_leads(measured, log_odds, calibrated))
    features = describe(measured, log_odds, calibrated)[complete]
    centre, spread = features.mean(axis=0), features.std(axis=0) + np.float32(1e-6)
    unacceptable = np.array([record.label != "acceptable" for record in records])[complete]
    model = LogisticRegression(C=0.1).fit(standardise(features, centre, spread), unacceptable)
    weights, biases = model.coef_.T[np.newaxis], model.intercept_[np.newaxis]
    yield Network(centre, spread, (weights.astype(np.float32),), (biases.astype(np.float32),)).to_arrays("network")


def make_verdict_model(sources: Sources, grader: Grader, made: int, seed: int) -> Iterator[Row]:
    options, examples = (
        Options(grader=grader, verdict_model=_UNDECIDED),
        _examples(sources, made, np.random.default_rng(seed)),
    )
    results, noisy = zip(*((assess_record(record, options), label) for record, label in examples), strict=True)
    yield {"fields": np.array(json.dumps(asdict(fit_verdict(results, noisy, thresholds="roc", name="default"))))}


def verdict_from_row(row: Row) -> VerdictModel:
    return VerdictModel(**json.loads(str(row["fields"])))


def _shares(rng: Random, noisy: bool) -> tuple[float, float]:
    """Draw the shares of mild and of heavy noise.

    Anyone who moves has some of the first, and a little of the second leaves doubt.
    """
    if not noisy:
        return rng.uniform(0, 0.3), rng.uniform(0, 0.015)
    return (
        (rng.uniform(0.35, 0.7), rng.uniform(0, 0.03))
        if rng.random() < 0.5
        else (rng.uniform(0, 0.3), rng.uniform(0.06, 0.2))
    )


def _examples(sources: Sources, made: int, rng: Random) -> Iterator[tuple[Record, bool]]:
    """Give the annotated Holter records, and real ECG with real noise for known shares of the time."""
    data, ecgs = sources.data, sources.ecgs
    library = NoiseLibrary(data.folder)  # only steady noise, whose level tells its harm
    yield from ((record, record.is_noisy) for record in data.holter if record.is_noisy is not None)
    hearts = [heart for heart in ecgs.holter if heart.noisy.mean() < 0.005]
    for number in range(made):
        noisy, heart = number % 2 == 1, hearts[rng.integers(len(hearts))]
        mild, heavy = (round(share * _SEGMENTS) for share in _shares(rng, noisy))
        levels = np.concatenate(
            [rng.uniform(*_MILD, mild), rng.uniform(*_HEAVY, heavy), np.zeros(_SEGMENTS - mild - heavy)]
        )
        signal = cut_minutes(rng, heart, _SEGMENTS)
        for lead in rng.permutation(2)[: rng.integers(1, 3)]:
            signal[lead] = with_noise(rng, signal[lead], rng.permutation(levels), "recorded", library)
        yield Record(f"made/{number}", heart.subject, signal, RATE, ["ECG1", "ECG2"], "mV"), noisy
