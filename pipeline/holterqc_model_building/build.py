"""Build the default models from the public data. Each is fitted to what those before it make of the examples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from holterqc.analysis.options import Options
from holterqc.grading.default_model import Grader
from holterqc.grading.grades import grade_leads
from holterqc.grading.perceptron import Network, standardise
from holterqc.grading.twelve_leads import describe, has_every_lead
from holterqc.measuring.beat_network import BeatNetwork
from holterqc.measuring.measurements import Measurements
from holterqc.summarising.verdict import VerdictModel, fit_verdict
from holterqc.summarising.verdict_features import DEFAULT_FEATURES, MINUTE_THRESHOLDS
from holterqc_model_building.assessing import assess_record
from holterqc_model_building.beat_examples import BeatExamples
from holterqc_model_building.beat_export import in_eight_bits
from holterqc_model_building.beat_fitting import fit_beat_network
from holterqc_model_building.datasets import LabelledRecord
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.pause_examples import annotate, beat_table, pause_table
from holterqc_model_building.perceptron_fitting import BEATS, PAUSES, RUNS, fit_classifier, fit_segment_model
from holterqc_model_building.public_data import PublicData
from holterqc_model_building.run_examples import collect_run_examples, training_table
from holterqc_model_building.segment_examples import build_corpus, measure_leads
from holterqc_model_building.verdict_examples import verdict_examples

SEED = 0

_UNDECIDED = VerdictModel(
    "undecided", "default", MINUTE_THRESHOLDS, [[0.0] * len(DEFAULT_FEATURES)] * 2, [[1.0] * len(DEFAULT_FEATURES)] * 2
)


@dataclass(frozen=True)
class Effort:
    beat_examples: int = 70_000
    beat_steps: int = 18_000
    segment_examples: int = 70_000
    segment_steps: int = 6_000
    noisy_minutes: int = 3_000
    run_steps: int = 1_500
    made_recordings: int = 80
    long_scenes: int = 10_000
    classifier_steps: int = 5_000


def build_models(data: PublicData, effort: Effort, report: Callable[[str], None] = lambda line: None) -> Options:
    """Every parameter and threshold comes from the training sets of `data`."""
    with threadpool_limits(1):  # with more, sums round differently from run to run
        torch.set_num_threads(1)
        build = Build(data, EcgLibrary(data), NoiseLibrary(data.folder), effort)
        report("Fitting the beat network.")
        beats = build.beat_network(report)
        report("Fitting the segment model and the run classifier.")
        grader = build.segments_and_runs(beats)
        report("Fitting the beat and pause classifiers.")
        grader = build.beats_and_pauses(grader)
        report("Fitting the 12-lead model and the verdict.")
        return build.whole_records(grader)


@dataclass(frozen=True)
class Build:
    """The stages, each with random numbers of its own. A model that is not fitted yet has a stand-in."""

    data: PublicData
    ecgs: EcgLibrary
    library: NoiseLibrary
    effort: Effort

    def beat_network(self, report: Callable[[str], None]) -> BeatNetwork:
        examples = BeatExamples(self.ecgs, self.library, self.effort.beat_examples, np.random.default_rng(SEED))
        parameters = fit_beat_network(examples, self.effort.beat_steps, SEED, report)
        return in_eight_bits(parameters, examples.batch(512).inputs)

    def segments_and_runs(self, beats: BeatNetwork) -> Grader:
        sources, effort, rng = (self.data, self.ecgs, self.library), self.effort, np.random.default_rng(SEED + 1)
        corpus, scenes = build_corpus(*sources, beats, effort.segment_examples, rng)
        segments = fit_segment_model(corpus, effort.segment_steps, rng)
        grader = Grader(beats, segments, segments, segments, segments, segments)
        examples = collect_run_examples(*sources, scenes, grader, effort.noisy_minutes, rng)
        return replace(grader, runs=fit_classifier(RUNS, *training_table(examples, rng), effort.run_steps, rng))

    def beats_and_pauses(self, grader: Grader) -> Grader:
        effort, rng = self.effort, np.random.default_rng(SEED + 2)
        records = list(annotate(self.data, self.ecgs, self.library, grader, effort.long_scenes, rng))
        grader = replace(grader, heartbeats=fit_classifier(BEATS, *beat_table(records), effort.classifier_steps, rng))
        return replace(
            grader, pauses=fit_classifier(PAUSES, *pause_table(records, grader), effort.classifier_steps, rng)
        )

    def whole_records(self, grader: Grader) -> Options:
        grader = replace(grader, twelve_leads=fit_twelve_leads(self.data.twelve_lead, grader))
        options, rng = Options(grader=grader, verdict_model=_UNDECIDED), np.random.default_rng(SEED + 3)
        examples = verdict_examples(self.data, self.ecgs, self.library, self.effort.made_recordings, rng)
        results, noisy = zip(*((assess_record(record, options), label) for record, label in examples), strict=True)
        return Options(grader=grader, verdict_model=fit_verdict(results, noisy, thresholds="roc", name="default"))


def fit_twelve_leads(records: list[LabelledRecord], grader: Grader) -> Network:
    of_records = (measure_leads(record.signal, record.fs, grader.beats) for record in records)
    measured = Measurements(*map(np.concatenate, zip(*of_records, strict=True)))
    log_odds, calibrated = grader.segment_log_odds(measured.features), np.ones(12, bool)
    complete = has_every_lead(grade_leads(measured, log_odds, calibrated))
    features = describe(measured, log_odds, calibrated)[complete]
    centre, spread = features.mean(axis=0), features.std(axis=0) + np.float32(1e-6)
    unacceptable = np.array([record.label != "acceptable" for record in records])[complete]
    model = LogisticRegression(C=0.1).fit(standardise(features, centre, spread), unacceptable)
    weights, biases = model.coef_.T[np.newaxis], model.intercept_[np.newaxis]
    return Network(centre, spread, (weights.astype(np.float32),), (biases.astype(np.float32),))
