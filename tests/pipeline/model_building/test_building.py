import copy
import os
from dataclasses import replace

import numpy as np
import pytest

from holterqc.measuring.beat_network import BeatNetwork
from holterqc.measuring.kernels.network_input import without_baseline
from holterqc.models import SHIPPED
from holterqc_model_building import datasets
from holterqc_model_building.assessing import assess_record
from holterqc_model_building.beat_examples import BeatExamples
from holterqc_model_building.evaluation.crossvalidation import assign_folds, without_fold
from holterqc_model_building.examples.hearts import found_heart
from holterqc_model_building.examples.noises import TRAINING_MINUTES
from holterqc_model_building.examples.waves import RATE
from holterqc_model_building.model_folder import RECORDS, load_models, save_models
from holterqc_model_building.sources import Sources
from support.ecg import real, simulated

TRAINING_SETS = {
    "afpdb",
    "aftdb",
    "cinc2011",
    "cinc2015",
    "cinc2017",
    "cudb",
    "ludb",
    "mitdb",
    "monitored",
    "ptbxl100",
    "qtdb",
    "svdb",
    "vfdb",
}


@pytest.fixture(scope="module")
def torch():
    if not os.environ.get("CI"):
        pytest.importorskip("torch", reason="install the `models` extra to test the building of models")


@pytest.fixture(scope="module")
def few(public):
    subset = copy.copy(public)
    wanted = ("mitdb/203", "mitdb/208", "mitdb/100", "svdb/800")
    vars(subset).update(
        holter=[r for r in public.holter if r.name in wanted],
        ventricular=public.ventricular[-4:],
        handheld=public.handheld[:30] + [r for r in public.handheld if r.label == "~"][:4],
        twelve_lead=public.twelve_lead[::20],
        alarms=public.alarms[::12],
        before_alarms=public.before_alarms[::12],
        fibrillating=public.fibrillating[:4],
        unmarked_holter=public.unmarked_holter[:1],
        clean_excerpts=public.clean_excerpts[11:13],
        resting=list(datasets.unlabelled(public.folder, "ludb"))[:10],
    )
    return Sources(subset)


def test_examples_are_seeded(few):
    first, again = (BeatExamples(few.ecgs, few.noises, 60, np.random.default_rng(1)).batch(30) for _ in range(2))
    np.testing.assert_equal(first, again)


def test_a_brief_build_resumes_and_saves_models_that_find_an_unseen_subjects_beats(torch, few, tmp_path):
    from holterqc_model_building.build import Effort, build_models

    brief, made = Effort(800, 250, 500, 200, 60, 150, 50, 4), []
    built = build_models(few, brief, tmp_path / "stages")
    assert build_models(few, brief, tmp_path / "stages", made.append).identity == built.identity
    assert made == []
    build_models(few, replace(brief, run_steps=60), tmp_path / "stages", made.append)
    assert made[::2] == ["Making the run classifier.", "Making the verdict model."]
    save_models(tmp_path, built, few.data)
    unseen = real(few.data.folder, "mitdb/112")
    quality = assess_record(unseen, load_models(tmp_path))
    assert quality.sizes["beat"] == pytest.approx(unseen.beats.size, rel=0.02)
    assert quality["acceptable"].mean() > 0.9
    assert "mitdb: 100 203 208\n" in (tmp_path / RECORDS).read_text()


def test_eight_bits_predict_what_floats_do(torch, few):
    from holterqc_model_building.beat_export import in_eight_bits, in_floats
    from holterqc_model_building.beat_fitting import fit_beat_network

    examples = BeatExamples(few.ecgs, few.noises, 200, np.random.default_rng(0))
    parameters = fit_beat_network(examples, 200, 0)
    wave = without_baseline(np.float32(simulated(30, 128)[0]).reshape(3, -1))
    exact = BeatNetwork(in_floats(parameters).SerializeToString()).predict(wave)
    assert exact.beat.std() > 0.05
    rounded = in_eight_bits(parameters, examples.batch(64).inputs).predict(wave)
    np.testing.assert_allclose(rounded.beat, exact.beat, atol=0.08)


def test_beats_found_by_rule_are_the_annotators_beats(public):
    agreeing = []
    for record in public.holter[::8]:
        found = found_heart(record).beats / RATE
        agreeing += (np.abs(found[:, np.newaxis] - record.beats / record.fs).min(axis=1) < 0.075).tolist()
    assert len(agreeing) > 10_000
    assert np.mean(agreeing) > 0.99


def test_no_test_only_set_is_trained_on():
    assert {line.partition(":")[0] for line in (SHIPPED / RECORDS).read_text().splitlines()} == TRAINING_SETS


def test_a_fold_holds_out_whole_people(public):
    subjects = {record.name: record.subject for record in public.holter + public.unmarked_holter}
    assert subjects["mitdb/201"] == subjects["mitdb/202"]
    assert subjects["afpdb/n03"] == subjects["afpdb/n04"] != subjects["afpdb/n13"]
    assert real(public.folder, "nstdb/118e00").subject == subjects["mitdb/118"]
    assert [each.subject for each in public.before_alarms] == [each.subject for each in public.alarms]
    assert len({each.subject for each in public.fibrillating}) == 1
    folds = assign_folds(public)
    training = without_fold(public.folder, folds, folds["mitdb/201"])
    names = {record.name for record in training.holter}
    assert len(names) == pytest.approx(2 / 3 * len(public.holter), abs=3)
    assert not {"mitdb/201", "mitdb/202"} & names
    assert not training.patch


def test_training_noise_is_apart_from_the_noise_stress_test(public):
    stressed, clean = (datasets.read_annotated(public.folder / name) for name in ("nstdb/118e00", "mitdb/118"))
    added, noise = (
        np.diff(stressed.signal[0] - clean.signal[0]),
        np.diff(datasets.noise_record(public.folder, "em").signal[0]),
    )
    minute = 60 * 360
    assert np.corrcoef(added[9 * minute : 11 * minute - 9], noise[9 * minute : 11 * minute - 9])[0, 1] > 0.99
    for start, stop in TRAINING_MINUTES:
        assert np.abs(added[start * minute + 9 : stop * minute - 9]).max() < 1e-6
