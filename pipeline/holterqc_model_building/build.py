"""Build the default models from the public data. Each is fitted to what those before it make of the examples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch
from threadpoolctl import threadpool_limits

from holterqc.analysis.options import Options
from holterqc.grading.default_model import Grader
from holterqc.grading.perceptron import Network
from holterqc.measuring.beat_network import BeatNetwork
from holterqc_model_building import classifier_examples as classifiers
from holterqc_model_building.beat_export import make_beat_network
from holterqc_model_building.measured_examples import measure_records, measure_scenes
from holterqc_model_building.segment_examples import make_corpus
from holterqc_model_building.segment_fitting import make_segment_model
from holterqc_model_building.sources import Sources
from holterqc_model_building.stages import Row, StageCache, stage_digest
from holterqc_model_building.whole_records import make_twelve_lead_model, make_verdict_model, verdict_from_row

SEED = 0


@dataclass(frozen=True)
class Effort:
    beat_examples: int = 80_000
    beat_steps: int = 24_000
    segment_examples: int = 60_000
    segment_steps: int = 6_000
    long_scenes: int = 14_000
    classifier_steps: int = 5_000
    run_steps: int = 2_500
    made_recordings: int = 80


class _Result(NamedTuple):
    """A stage's result is known by its digest, and is made or read only when a later stage needs its value."""

    digest: str
    value: Callable[[], Any]


def build_models(
    sources: Sources, effort: Effort, cache_folder: Path, report: Callable[[str], None] = lambda line: None
) -> Options:
    """Fit every parameter and threshold to `sources`. A stage that is in `cache_folder` is not made again."""
    stages, given = StageCache(cache_folder, report), _Result(sources.digest, lambda: sources)

    def stage(name: str, make: Callable[..., Iterable[Row]], *inputs: _Result | int) -> _Result:
        digest = stage_digest(make, *(each if isinstance(each, int) else each.digest for each in inputs))

        def rows() -> Iterable[Row]:
            return make(*(each if isinstance(each, int) else each.value() for each in inputs))

        return _Result(digest, cache(lambda: stages.rows(name, digest, rows)))

    onnx = stage("beat_network", make_beat_network, given, effort.beat_examples, effort.beat_steps, SEED)
    beats = _joined(lambda rows: BeatNetwork(rows[0]["onnx"].tobytes()), onnx)
    corpus = stage("segment_examples", make_corpus, given, beats, effort.segment_examples, SEED + 1)
    segments = stage("segment_model", make_segment_model, corpus, effort.segment_steps, SEED + 2)
    # Until a model is fitted, the segment model stands in its place.
    grader = _joined(lambda network, rows: Grader(network, *[_network(rows)] * 5), beats, segments)

    def having(grader: _Result, name: str, model: _Result) -> _Result:
        return _joined(lambda grader, rows: replace(grader, **{name: _network(rows)}), grader, model)

    records = stage("measured_records", measure_records, given, beats)
    scenes = stage("measured_scenes", measure_scenes, given, beats, effort.long_scenes, SEED + 3)
    measured = _joined(lambda *rows: [row for each in rows for row in each], records, scenes)
    twelve_leads = stage("twelve_lead_model", make_twelve_lead_model, given, grader)
    examples = stage("run_examples", classifiers.collect_runs, measured, grader)
    runs = stage("run_classifier", classifiers.fit_runs, examples, effort.run_steps, SEED + 4)
    examples = stage("beat_examples", classifiers.collect_beats, measured, grader)
    heartbeats = stage("beat_classifier", classifiers.fit_beats, examples, effort.classifier_steps, SEED + 5)
    grader = having(grader, "heartbeats", heartbeats)
    examples = stage("pause_examples", classifiers.collect_pauses, measured, grader)
    pauses = stage("pause_classifier", classifiers.fit_pauses, examples, effort.classifier_steps, SEED + 6)
    grader = having(having(having(grader, "runs", runs), "pauses", pauses), "twelve_leads", twelve_leads)
    verdict = stage("verdict_model", make_verdict_model, given, grader, effort.made_recordings, SEED + 7)

    with threadpool_limits(1):  # with more, sums round differently from run to run
        torch.set_num_threads(1)
        return Options(grader=grader.value(), verdict_model=verdict_from_row(verdict.value()[0]))


def _joined(join: Callable[..., object], *results: _Result) -> _Result:
    return _Result("+".join(each.digest for each in results), cache(lambda: join(*(each.value() for each in results))))


def _network(rows: list[Row]) -> Network:
    return Network.from_arrays(rows[0], "network")
