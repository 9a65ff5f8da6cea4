import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from holterqc.analysis.options import Options
from holterqc.measuring.beat_network import BeatNetwork
from holterqc.measuring.kernels.network_input import split_off_baseline
from holterqc.models import SHIPPED
from holterqc_model_building import datasets
from holterqc_model_building.assessing import assess_record
from holterqc_model_building.beat_examples import BeatExamples
from holterqc_model_building.examples.hearts import found_heart
from holterqc_model_building.examples.noises import TRAINING_MINUTES
from holterqc_model_building.examples.waves import RATE
from holterqc_model_building.model_folder import RECORDS, load_models
from holterqc_model_building.public_data import PublicData
from holterqc_model_building.sources import Sources
from support.ecg import real, simulated
from support.opened_files import opened_files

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
RECORDED_NOISE = {"nstdb/bw", "nstdb/em", "nstdb/ma"}
"""The other records of nstdb are for testing only."""
BRIEF = (800, 250, 500, 200, 60, 150, 50, 4)


@pytest.fixture(scope="module")
def torch():
    if not os.environ.get("CI"):
        pytest.importorskip("torch", reason="install the `models` extra to test the building of models")


@pytest.fixture(scope="module")
def few(data, tmp_path_factory):
    """A folder with a few records of each training set, and the whole of every other set for a build to stray into."""
    folder = tmp_path_factory.mktemp("few")
    names = {name: sorted(path.stem for path in (data / name).glob("*.hea")) for name in TRAINING_SETS}
    handheld = (data / "cinc2017/REFERENCE-v3.csv").read_text().splitlines()
    tables = {
        "cinc2017/REFERENCE-v3.csv": handheld[:30] + [line for line in handheld[30:] if line.endswith("~")][:4],
        **{f"cinc2011/{path.name}": path.read_text().split()[::20] for path in data.glob("cinc2011/RECORDS-*")},
    }
    wanted = {
        "afpdb": names["afpdb"][:1],
        "aftdb": names["aftdb"][:4],
        "cinc2011": names["cinc2011"],
        "cinc2015": names["cinc2015"][::12],
        "cinc2017": [line.partition(",")[0] for line in tables["cinc2017/REFERENCE-v3.csv"]],
        "cudb": names["cudb"][-4:],
        "ludb": names["ludb"][:10],
        "mitdb": ["100", "203", "208"],
        "monitored": names["monitored"][::12],
        "ptbxl100": names["ptbxl100"][:15],
        "qtdb": names["qtdb"][11:13],
        "svdb": ["800"],
        "vfdb": names["vfdb"][:1],
    }
    for whole in data.iterdir():
        if whole.name not in wanted:
            (folder / whole.name).symlink_to(whole.absolute())
            continue
        (folder / whole.name).mkdir()
        for path in whole.iterdir():
            if path.stem in wanted[whole.name]:
                (folder / whole.name / path.name).symlink_to(path.absolute())
    for name, lines in tables.items():
        (folder / name).write_text("\n".join(lines))
    return Sources(PublicData(folder))


class Build(NamedTuple):
    folder: Path
    options: Options
    opened: set[Path]


@pytest.fixture(scope="module")
def build(torch, few, tmp_path_factory):
    """Run the command of `make models`, with less effort for each model."""
    from holterqc_model_building import __main__ as command
    from holterqc_model_building.band import fitting as band

    folder, built, build_models = tmp_path_factory.mktemp("models"), [], command.build_models
    brief_band = band.Settings(steps=10, long_examples=8, short_examples=1, folds=2)
    with pytest.MonkeyPatch.context() as patch, opened_files() as opened:
        patch.setattr(sys, "argv", ["build", str(few.data.folder), str(folder), "--cache", str(folder / "stages")])
        patch.setattr(command, "build_models", lambda *given: built.append(build_models(*given)) or built[0])
        patch.setattr(command, "Effort", partial(command.Effort, *BRIEF))
        patch.setattr(command, "Settings", partial(command.Settings, steps=10, variants=1, folds=2))
        patch.setattr(command, "build_band_model", partial(command.build_band_model, settings=brief_band))
        patch.setattr(command.normal_beats, "Settings", partial(command.normal_beats.Settings, steps=10))
        command.main()
    return Build(folder, *built, opened)


def sets_among(opened, *folders):
    """Name the sets to which the files belong. In nstdb, each record counts as a set."""
    inside = [
        path.relative_to(folder)
        for folder in map(Path.absolute, folders)
        for path in opened
        if path.is_relative_to(folder)
    ]
    return {f"nstdb/{path.stem}" if path.parts[0] == "nstdb" else path.parts[0] for path in inside}


def test_examples_are_seeded(few):
    first, again = (BeatExamples(few.ecgs, few.noises, 60, np.random.default_rng(1)).batch(30) for _ in range(2))
    np.testing.assert_equal(first, again)


def test_a_brief_build_resumes_and_saves_models_that_find_an_unseen_subjects_beats(build, few, data):
    from holterqc_model_building.build import Effort, build_models

    brief, made = Effort(*BRIEF), []
    assert build_models(few, brief, build.folder / "stages", made.append).identity == build.options.identity
    assert made == []
    build_models(few, replace(brief, run_steps=60), build.folder / "stages", made.append)
    assert made[::2] == ["Making the run classifier.", "Making the verdict model."]
    unseen = real(data, "mitdb/112")
    quality = assess_record(unseen, load_models(build.folder))
    assert quality.sizes["beat"] == pytest.approx(unseen.beats.size, rel=0.02)
    assert quality["acceptable"].mean() > 0.9
    assert "mitdb: 100 203 208\n" in (build.folder / RECORDS).read_text()


def test_the_build_of_every_model_opens_no_test_only_set(build, few, data):
    shipped = {path.name for path in SHIPPED.iterdir() if not path.name.startswith("__")}
    assert shipped == {path.name for path in build.folder.iterdir() if path.is_file()}
    assert sets_among(build.opened, few.data.folder, data) == TRAINING_SETS | RECORDED_NOISE


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("icentia", lambda folder: next(datasets.annotated(folder, "icentia"))),
        ("zio", lambda folder: next(datasets.zio(folder))),
        ("ctu", lambda folder: next(datasets.ctu(folder))),
        ("nstdb/118e00", lambda folder: np.fromfile(folder / "nstdb/118e00.dat", count=1)),
    ],
)
def test_a_build_that_opened_a_test_only_set_would_be_caught(few, data, name, read):
    for folder in (few.data.folder, data):
        with opened_files() as opened:
            read(folder)
        assert sets_among(opened, few.data.folder, data) - TRAINING_SETS - RECORDED_NOISE == {name}


def test_eight_bits_predict_what_floats_do(torch, few):
    from holterqc_model_building.beat_export import in_eight_bits, in_floats
    from holterqc_model_building.beat_fitting import fit_beat_network

    examples = BeatExamples(few.ecgs, few.noises, 200, np.random.default_rng(0))
    parameters = fit_beat_network(examples, 200, 0)
    wave, _ = split_off_baseline(np.float32(simulated(30, 128)[0]).reshape(3, -1))
    exact = BeatNetwork(in_floats(parameters).SerializeToString()).predict(wave)
    assert exact.beat.std() > 0.05
    rounded = in_eight_bits(parameters, examples.batch(64).inputs).predict(wave)
    np.testing.assert_allclose(rounded.beat, exact.beat, atol=0.08)


def test_beats_found_by_rule_are_the_annotators_beats(data):
    agreeing = []
    for path in [*sorted(data.glob("mitdb/*.atr")), *sorted(data.glob("svdb/*.atr"))][::8]:
        record = datasets.read_annotated(path.with_suffix(""))
        found = found_heart(record).beats / RATE
        agreeing += (np.abs(found[:, np.newaxis] - record.beats / record.fs).min(axis=1) < 0.075).tolist()
    assert len(agreeing) > 10_000
    assert np.mean(agreeing) > 0.99


def test_the_shipped_models_list_no_test_only_set():
    assert {line.partition(":")[0] for line in (SHIPPED / RECORDS).read_text().splitlines()} == TRAINING_SETS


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
