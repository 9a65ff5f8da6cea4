import copy
import json
import os

import pytest

from holterqc.grading.default_model import shipped_grader
from holterqc.grading.normal_beats import NormalBeatModel, shipped_normal_beat_model
from holterqc_model_building.normal_beats.examples import collect_examples
from holterqc_model_building.normal_beats.figures import interval_figures
from support.ecg import real


def test_the_shipped_model_learnt_from_training_sets_only():
    records = json.loads(shipped_normal_beat_model().made_from)["records"]
    assert {name.partition("/")[0] for name in records} == {"mitdb", "qtdb", "svdb"}


def test_a_brief_fit_is_saved_and_finds_an_unseen_subjects_normal_intervals(public, tmp_path):
    if not os.environ.get("CI"):
        pytest.importorskip("torch", reason="install the `models` extra to test the building of models")
    from holterqc_model_building.normal_beats.fitting import Settings, call_example, fit_normal_beat_model

    few = copy.copy(public)
    names = ("mitdb/100", "mitdb/209", "mitdb/215", "svdb/800", "mitdb/208")
    vars(few).update(holter=[real(public.folder, name) for name in names], clean_excerpts=[])
    examples = list(collect_examples(few, shipped_grader()))
    fitted = fit_normal_beat_model(examples[:-3], Settings(steps=300))
    fitted.save(tmp_path)
    model, unseen = NormalBeatModel.load(tmp_path), examples[-3]
    assert model.identity == fitted.identity != shipped_normal_beat_model().identity
    everything, called = (
        interval_figures([unseen], [each]) for each in (unseen.confidence > 0, call_example(model, unseen))
    )
    assert everything.offered_that_are_normal < 0.3 < 0.7 < called.offered_that_are_normal
    assert called.normal_that_are_offered > 0.3
