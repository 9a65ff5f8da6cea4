"""`train` and `evaluate` as a user runs them, on simulated recordings."""

import json
import re
import sys
import zipfile

import numpy as np
import pytest

import holterqc
from holterqc_flows.cli import main
from holterqc_flows.demo.simulate import COUNTS_PER_MV, Event, Simulation
from holterqc_storage.tables.result_tables import read_csv

PEOPLE = 10


def simulation(k):
    """All have 40 s of motion; the odd ones have muscle noise for most of the rest."""
    events = [Event("motion", 40, 80, level=1.5), *[Event("muscle", 80, 590, level=0.25)] * (k % 2)]
    return Simulation(600, fs=128, heart_rate=60 + 3 * k, events=tuple(events), seed=k)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    intervals, verdicts = ["file,start_s,stop_s,label,subject"], ["file,label"]
    for k in range(PEOPLE):
        simulation(k).write_edf(site / f"Smith{k}.edf")
        intervals += [f"Smith{k},0,40,usable,MRN{k}", f"Smith{k},40,80,unusable,MRN{k}"]
        verdicts.append(f"Smith{k},{'noisy' if k % 2 else 'clean'}")
    reversed_verdicts = ["file,label", *(f"Smith{k},{'clean' if k % 2 else 'noisy'}" for k in range(PEOPLE))]
    for name, lines in {
        "reversed": reversed_verdicts,
        "intervals": intervals,
        "verdicts": verdicts,
        "few": verdicts[:5],
    }.items():
        (site / f"{name}.csv").write_text("\n".join(lines))
    return site


@pytest.fixture
def run(site, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, labels, status=0):
        monkeypatch.setattr(sys, "argv", ["holterqc", *command.split(), str(site), "--labels", f"{site}/{labels}.csv"])
        with pytest.raises(SystemExit) as stop:
            main()
        output = "".join(capsys.readouterr())
        assert stop.value.code == status, output
        return output

    return run


def test_a_segment_model_from_labels_to_results(run, tmp_path):
    output = run("train segments --out m --features features43 --name ward-3", "intervals")
    assert "8 for training, 2 for the test" in output
    report = (tmp_path / "m/segment-report.html").read_text()
    for part in ("Leaderboard", "19. ", "RUSBoosted trees", "Selected features", "ROC curve", "Specificity", "F1"):
        assert part in report
    with zipfile.ZipFile(tmp_path / "m/segment-model.skops") as model:
        stored = b"".join(map(model.read, model.namelist())).decode("latin-1")
    assert not any(
        private in text
        for private in ("Smith", "MRN", "http")
        for text in (re.sub(r"base64,[^\"]*", "", report), stored)
    )

    output = run(
        "evaluate --method rules16,cascade --method eigen --segment-model m/segment-model.skops --out e.csv",
        "intervals",
    )
    assert "The eigen method was not run" in output
    rows = {row["method"]: row for row in read_csv("e.csv")}
    own = list(rows)[-1]
    assert list(rows) == ["default", "rules16", "cascade", own]
    assert {row["n"] for row in rows.values()} == {"80"}
    assert float(rows[own]["balanced_accuracy"]) >= 0.9
    assert own.startswith("ward-3@")
    assert own in report
    assert "pass --overwrite" in run("train segments --out m", "intervals", status=2)


@pytest.mark.parametrize(("features", "thresholds"), [("published", "roc"), ("default", "published")])
def test_a_verdict_model_from_labels_to_results(run, tmp_path, features, thresholds):
    output = run(f"train verdict --out m --features {features} --thresholds {thresholds}", "verdicts")
    assert "fill in the subject column" in output
    assert "Do not rely" not in output
    report, model = ((tmp_path / "m" / name).read_text() for name in ("verdict-report.html", "verdict-model.json"))
    assert all(row in text for row in ("Fold 1", "Fold 5", "Average") for text in (report, output))
    assert "Smith" not in report + model
    assert json.loads(model)["features"] == features
    for k, verdict in ((4, "clean"), (5, "noisy")):
        quality = holterqc.assess(
            np.round(simulation(k).signal() * COUNTS_PER_MV) / COUNTS_PER_MV, 128, verdict_model="m/verdict-model.json"
        )
        assert quality.attrs["verdict"] == verdict
    run("evaluate --verdict-model m/verdict-model.json --out e.csv", "verdicts")
    default, own = read_csv("e.csv")
    assert (default["n"], own["method"], own["accuracy"]) == ("10", quality.attrs["verdict_model"], "1.0")


@pytest.mark.parametrize(
    ("command", "labels", "message"),
    [
        ("train verdict --out m", "few", "labels 2 recordings clean and 2 noisy. Training needs at least 5"),
        ("train verdict --out m", "intervals", "clean or noisy"),
        ("train segments --out m", "few", "too few subjects"),
        ("train segments --out m --name <b>", "intervals", "A model's name"),
        ("train segments --out m", "absent", "cannot be read"),
        ("evaluate --method features43", "intervals", "train segments --features features43"),
        ("evaluate --method eigne", "intervals", "Unknown method"),
        ("evaluate --segment-model nowhere.skops", "intervals", "nowhere.skops"),
    ],
)
def test_wrong_use_gets_one_clear_line(run, command, labels, message):
    assert message in run(command, labels, status=2)


def test_a_model_that_learns_nothing_says_so(run, tmp_path):
    output = run("train verdict --out m", "reversed")
    assert "Do not rely on this model" in output
    assert "Do not rely on this model" in (tmp_path / "m/verdict-report.html").read_text()


def test_evaluate_does_not_write_over_another_file(run, tmp_path):
    (tmp_path / "mine.csv").write_text("file,label")
    assert "not an earlier evaluation" in run("evaluate --out mine.csv", "intervals", status=2)
    assert (tmp_path / "mine.csv").read_text() == "file,label"
