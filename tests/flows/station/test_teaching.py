"""From grades at the station to a recalibrated model."""

import dataclasses

import numpy as np
import pytest

import holterqc
from holterqc.grading.site_model.model import load_segment_model
from holterqc.training.active_learning import most_instructive
from holterqc.training.recalibration_line import fit_line
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_flows.station.catalogue import Catalogue
from holterqc_flows.station.teaching import offer_segments
from holterqc_storage.tables.result_tables import read_csv
from support.archives import command, edf_bytes, put, screen
from support.station import decide


@pytest.mark.parametrize("line", [-3, 0, 2.5])
def test_the_line_is_found_from_fifty_labels_in_spite_of_a_slip(line):
    log_odds = np.random.default_rng(0).uniform(-9, 9, 50)
    unusable = log_odds > line
    unusable[log_odds.argmin()] = True
    assert fit_line(log_odds, unusable, unselected=log_odds + line + 3) == pytest.approx(line, abs=0.8)


@pytest.mark.parametrize(("labelled", "fitted"), [(-3, -3 + np.log(0.1 / 0.9)), (1.5, 0), (5, 5 + np.log(0.1 / 0.9))])
def test_rare_noise_makes_the_line_stricter_but_never_reverses_leniency(labelled, fitted):
    log_odds, everyday = np.linspace(-9, 9, 400), np.repeat([-30.0, 30.0], [99, 1])
    assert fit_line(log_odds, log_odds > labelled, everyday) == pytest.approx(fitted, abs=0.15)


def test_offers_follow_the_line_that_the_labels_draw():
    rng, noise = np.random.default_rng(0), np.linspace(0, 1, 200)
    for line in (0.4, 0.8):
        chosen = most_instructive(noise, noise[::4], noise[::4] > line, rng)
        assert len(set(chosen)) == 8
        assert noise[chosen].mean() == pytest.approx(line, abs=0.1)


def test_nothing_graded_or_absent_is_offered(out):
    decide(out, "marked", "grade", start_s=0, stop_s=691, leads=["ECG1", "ECG2"], grade=0)
    decide(out, "marked", "grade", start_s=720, stop_s=900, leads=["ECG1", "ECG2"], grade=0)
    offers = offer_segments(Catalogue(str(out)), "test", "marked", np.random.default_rng(0))["offers"]
    assert sorted((offer["start_s"], offer["lead_name"]) for offer in offers) == [(700, "ECG1"), (710, "ECG1")]


def test_the_export_has_the_latest_grade_of_each_moment_and_replaces_no_other_file(out, tmp_path):
    table = tmp_path / "labels.csv"
    decide(out, "marked", "grade", start_s=0, stop_s=30, leads=["ECG1"], grade=2)
    decide(out, "marked", "grade", start_s=10, stop_s=20, leads=["ECG1"], grade=0)
    decide(out, "marked", "grade", start_s=20, stop_s=30, leads=["ECG1"], grade=1, purpose="test")
    assert command("labels", out, "--out", table).exit_code == 0
    rows = [(row["start_s"], row["stop_s"], row["label"]) for row in read_csv(str(table))]
    assert rows == [("0.0", "10.0", "unusable"), ("10.0", "20.0", "good")]
    assert "--overwrite" in str(command("labels", out, "--out", table).exception)
    assert "not a table" in str(command("labels", out, "--out", out / "summary.csv", "--overwrite").exception)


def test_corrections_train_a_recalibration_after_the_source_is_overwritten_and_the_folder_moved(tmp_path):
    source, out, table = put(tmp_path / "in/a.edf", edf_bytes(120)), tmp_path / "real", tmp_path / "labels.csv"
    screen(source, out)
    leads = list(Simulation(1).leads)
    decide(out, "a", "grade", start_s=0, stop_s=120, leads=leads, grade=0)
    train = ("train", "segments", tmp_path / "moved", "--labels", table, "--out", tmp_path / "model", "--recalibrate")
    decide(out, "a", "grade", start_s=20, stop_s=40, leads=leads, grade=2)
    assert command("labels", out, "--out", table).exit_code == 0
    put(source, edf_bytes(30, seed=1))
    out.rename(tmp_path / "moved")
    done = command(*train)
    assert "from 24 segments" in done.output, done.exception
    path = str(tmp_path / "model/segment-model.skops")
    model = load_segment_model(path)
    assert model.identity in command("evaluate", tmp_path / "moved", "--labels", table, "--segment-model", path).output

    events = [Event("motion", 10 * k, 10 * k + 10, level=0.25 * k) for k in range(12)]
    signal = Simulation(180, 128, ("II",), events=(*events, Event("tachycardia", 145, 165))).signal()
    grades = {}
    for line in (-8, 0, 8):
        dataclasses.replace(model, line=line).save(path)
        grades[line] = holterqc.assess(signal, 128, segment_model=path)["grade"].values[:, 0]
    np.testing.assert_array_equal(grades[0], holterqc.assess(signal, 128)["grade"].values[:, 0])
    assert (grades[-8] == 2).sum() > (grades[8] == 2).sum()
    assert grades[-8][14:].max() <= 1

    dataclasses.replace(model, default_model="default@another").save(path)
    assert "another release" in holterqc.assess(signal, 128, segment_model=path).attrs["notes"][-1]
