"""Writes the other files in this folder. Only release 0.3.0 can run it: see README.md."""

import contextlib
import csv
import datetime as dt
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import wfdb
import xarray as xr
from typer.testing import CliRunner

import holterqc
from holterqc.grading.block import DEFAULT_LOG_ODDS
from holterqc.grading.site_model.model import load_segment_model
from holterqc.summarising.verdict import VerdictModel
from holterqc.summarising.verdict_features import DEFAULT_FEATURES, PUBLISHED_FEATURES
from holterqc.training.classifiers import CLASSIFIERS
from holterqc_flows.cli import app
from holterqc_flows.demo.recorder import Bout, Recorder
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_storage.stores.signal_store import open_signal
from support import digests, interface, served

HERE = Path(__file__).resolve().parent
SOURCES_MODIFIED = 1_741_000_000
MANIFEST = """file,device,subject,remark
pause.edf,gel,S01,"first, with a comma"
motion.edf,dry,S01,
gap.hea,gel,S02,électrode décollée
loose-lead.edf,dry,S02,007
broken.edf,dry,S03,cut off while copied
runs.edf,,S04,
pruned.edf,,S05,
withdrawn.edf,,S06,
"""
SCREEN = "screen archive --out quality --manifest manifest.csv --method cascade --workers 1"
SEGMENT_MODELS = {
    "kernel-gaussian-indices": ("medium Gaussian SVM", "indices", "none"),
    "kernel-cubic-features43": ("cubic SVM", "features43", "hybrid"),
    "neighbours-weighted-indices": ("weighted KNN", "indices", "nca"),
    "neighbours-cubic-indices": ("cubic KNN", "indices", "hybrid"),
    "neighbours-subspace-indices": ("subspace KNN", "indices", "none"),
    "neighbours-cosine-features43": ("cosine KNN", "features43", "none"),
    "forest-boosted-indices": ("boosted trees", "indices", "none"),
    "forest-bagged-features43": ("bagged trees", "features43", "none"),
}
START = dt.datetime(2025, 3, 3, 9, 30)
WARD = """file,wear,device,subject
lee-a.edf,lee,gel,S11
lee-b.edf,lee,gel,S11
growing.edf,,dry,S12
"""
DIARY = """file,time,text
smith,2025-03-03 09:31,Woke up dizzy
smith,Mon 10.30,"Herzrasen, ""très"" fort"
smith,day 1 10:42am,Tired
jones,09:31,Palpitations
lee,09:31,Short of breath
growing.edf,10:00,Climbed the stairs
rest-pause.edf,09:30,Felt faint
"""
SHARED_SETTINGS = """out = "quality"
diary = "diary.csv"
time_zone = "Europe/Berlin"
min_analysable_h = 0.5
min_daily_h = 18
workers = 1
"""
SETTINGS = {
    "patches": 'join_by = "folder"\n',
    "ward": 'join_by = "wear"\nmanifest = "ward.csv"\nevent_text = true\n',
    "resting": "summary_only = true\n",
}


def run(command_line, status=0):
    assert (app(command_line.split(), standalone_mode=False) or 0) == status


def table(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def write_archive():
    """The sources of 0.2.0."""
    Path("archive").mkdir()
    events = {
        "pause": Event("pause", 62, 67),
        "motion": Event("motion", 20, 100, 1.5),
        "loose-lead": Event("flat", 0, 125, leads=("V5",)),
    }
    for seed, (name, event) in enumerate(events.items()):
        Simulation(125, 128, ("II", "V5"), events=(event,), seed=seed).write_edf(f"archive/{name}.edf")
    signal = Simulation(125, 128, ("II",), seed=3).signal().T.astype(float)
    signal[40 * 128 : 65 * 128] = np.nan
    wfdb.wrsamp("gap", 128, ["mV"], ["II"], signal, fmt=["16"], adc_gain=[400], baseline=[0], write_dir="archive")
    Path("archive/broken.edf").write_bytes(Path("archive/pause.edf").read_bytes()[:300])
    wfdb.wrsamp(
        "breathing", 128, ["l"], ["Resp"], np.sin(np.arange(1280) / 80)[:, None], fmt=["16"], write_dir="archive"
    )
    rhythms = (*(Event("tachycardia", at, at + 4) for at in (22, 62, 102)), Event("pause", 142, 147))
    heart = Simulation(170, events=rhythms, seed=4)
    Recorder(170, 128, ("II", "V5"), seed=4, heart=heart, bouts=(Bout(50, 80, 0.6),)).write_edf("archive/runs.edf")
    for seed, name in enumerate(("pruned", "withdrawn"), 5):
        Simulation(60, 128, ("II",), seed=seed).write_edf(f"archive/{name}.edf")
    for path in Path("archive").iterdir():
        os.utime(path, (SOURCES_MODIFIED,) * 2)
    Path("manifest.csv").write_text(MANIFEST, encoding="utf-8")


@contextlib.contextmanager
def station():
    """Yields a client that is Ann's at first, and the ways to look and to decide with it."""
    with served.by_proxy("quality") as session:
        session.headers["X-Forwarded-User"] = "Ann"
        pages = served.addresses(session)

        def look(name, page=""):
            session.get(pages[name] + page).raise_for_status()

        def save(name, kind, **what):
            return served.submit(session, pages[name], kind=kind, **what).raise_for_status().json()["seen"]

        def grade(name, start_s, stop_s, leads, grade, purpose="correction"):
            return save(name, "grade", start_s=start_s, stop_s=stop_s, leads=leads, grade=grade, purpose=purpose)

        def spans(name):
            return sorted(episode["span"] for episode in served.standing(session, pages[name])["episodes"])

        yield session, look, save, grade, spans


def decide():
    """Every kind of entry, with every call, grade, purpose and state, and every kind of access, by two people."""
    with station() as (session, look, save, grade, spans):
        for name in ("runs", "withdrawn", "second-copy"):
            look(name)
        look("motion", "/ecg?start=0&seconds=10&leads=0&points=2000")
        first, second, third, pause = spans("runs")
        save("runs", "call", call="unsure", spans=[first, second, third, pause])
        save("runs", "call", call="confirmed", spans=[first])
        save("runs", "call", call="artefact", spans=[second])
        save("runs", "call", call="open", spans=[pause])
        save("runs", "note", text="A first note, which the next replaces.")
        save("pause", "call", call="confirmed", spans=spans("pause"))
        save("pause", "state", state="accepted")
        grade("motion", 12.5, 47.25, ["II", "V5"], 2)
        grade("motion", 100, 110, ["II"], 0, "teach")
        grade("motion", 60, 70, ["V5"], 2, "test")
        grade("loose-lead", 0, 10, ["II"], 1, "teach")
        save("gap", "state", state="accepted")
        save("gap", "state", state="in_progress")
        mistake = grade("gap", 0, 30, ["II"], 3)
        save("broken", "state", state="new")
        save("broken", "note", text="Ask for the card again.")
        save("withdrawn", "note", text="Consent was withdrawn.")
        save("second-copy", "note", text="Written on the second copy.")

        session.headers["X-Forwarded-User"] = "Bo"
        look("runs", "/report")
        session.get("/summary.csv").raise_for_status()
        save("runs", "note", text='Salve à 22 s, "nette";\n<b>rappeler</b> le patient')
        grade("motion", 30, 40, ["II"], 1)
        save("motion", "state", state="repeat")
        save("gap", "undo", entry=mistake)
        save("gap", "undo", entry=save("gap", "undo", entry=grade("gap", 38, 66, ["II"], 3)))
        grade("pruned", 10, 20, ["II"], 1)
        save("pruned", "state", state="accepted")


def screen():
    run(SCREEN, status=1)
    shutil.copy2("archive/pause.edf", "archive/second-copy.edf")
    run(SCREEN, status=1)
    decide()
    os.remove("archive/second-copy.edf")  # the next run passes its note to the older row
    os.rename("archive/pruned.edf", "pruned.edf")
    run("prune quality --signals --missing-source --yes")
    os.rename("pruned.edf", "archive/pruned.edf")
    run("forget quality withdrawn --yes")
    run(SCREEN, status=1)
    run("verify quality")


def write_part(path, late_s, seconds, seed, *events):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    start = START + dt.timedelta(seconds=late_s)
    Simulation(seconds, 128, ("II",), events=events, seed=seed, start=start).write_edf(path)


def write_growing(path, minutes):
    """One minute repeats, so that an hour packs into little."""
    write_part(path, 0, 60, 30)
    content = bytearray(Path(path).read_bytes())
    content[236:244] = b"%-8d" % (60 * minutes)
    Path(path).write_bytes(content[:512] + content[512:] * minutes)


def write_wears():
    """The files in later/ are for the tests to add."""
    write_part("patches/smith/part-1.edf", 0, 120, 10, Event("tachycardia", 62, 66))
    write_part("patches/smith/part-2.edf", 3540, 150, 11, Event("pause", 22, 27), Event("tachycardia", 102, 106))
    write_part("patches/smith/part-3.edf", 4200, 60, 12, Event("motion", 20, 40, 1.5))
    write_part("later/patches/smith/part-4.edf", 4260, 120, 13)
    write_part("later/patches/jones/hour-0.edf", -60, 60, 14)
    write_part("patches/jones/hour-1.edf", 0, 60, 15)
    write_part("patches/jones/hour-2.edf", 60, 60, 16, Event("pause", 22, 27))
    write_part("patches/jones/hour-3.edf", 120, 60, 17)
    for k, letter in enumerate("ab"):
        write_part(f"patches/withdrawn/card-{letter}.edf", 30 * k, 30, 18 + k)
        write_part(f"ward/lee-{letter}.edf", 60 * k, 60, 20 + k)
    write_growing("ward/growing.edf", 63)
    write_growing("later/ward/growing.edf", 65)
    interface.write_with_events("ward/button.edf")
    interface.write_swapped("ward/swapped.edf")
    write_part("resting/rest-pause.edf", 0, 40, 22, Event("pause", 22, 27))
    for seed, name in enumerate(("rest-new", "rest-gone"), 23):
        write_part(f"resting/{name}.edf", 0, 10, seed)
    Path("resting/letter.pdf").write_bytes(b"%PDF-1.4\n")
    for path in Path().rglob("*"):
        os.utime(path, (SOURCES_MODIFIED,) * 2)
    Path("ward.csv").write_text(WARD)
    Path("diary.csv").write_text(DIARY, encoding="utf-8")
    for name, own in SETTINGS.items():
        Path(f"{name}.toml").write_text(f'paths = ["{name}"]\n{own}{SHARED_SETTINGS}')


def screen_wears():
    run("screen patches/jones --out quality --workers 1")
    with station() as (_, look, save, grade, spans):
        look("hour-2")
        save("hour-2", "call", call="confirmed", spans=spans("hour-2"))
        grade("hour-3", 10, 20, ["II"], 2)
    for name in SETTINGS:
        run(f"screen --config {name}.toml")
    with station() as (session, look, save, grade, spans):
        look("smith")
        look("withdrawn")
        look("rest-pause", "/ecg?start=0&seconds=10&leads=0&points=2000")
        first, pause, second = spans("smith")
        save("smith", "call", call="confirmed", spans=[first])
        save("smith", "call", call="unsure", spans=[pause])
        save("smith", "call", call="artefact", spans=[second])
        grade("smith", 3590, 3610, ["II"], 1)
        grade("smith", 4220, 4230, ["II"], 2, "teach")
        save("smith", "note", text="Dizzy during the first run.")
        save("smith", "state", state="accepted")
        save("withdrawn", "note", text="Consent was withdrawn.")
        grade("growing", 100, 130, ["II"], 1)
        save("growing", "state", state="accepted")
        save("rest-pause", "call", call="confirmed", spans=spans("rest-pause"))
        grade("rest-pause", 0, 10, ["II"], 1)
        save("rest-pause", "state", state="accepted")

        session.headers["X-Forwarded-User"] = "Bo"
        look("smith", "/report")
        session.get("/summary.csv").raise_for_status()
        grade("jones", 50, 70, ["II"], 1)
        save("jones", "state", state="accepted")
        save("lee", "undo", entry=grade("lee", 0, 10, ["II"], 3))
        save("lee", "state", state="repeat")
        save("rest-gone", "note", text="Only on paper now.")
        save("rest-gone", "state", state="repeat")
        backup = Path("quality/decisions.sqlite").read_bytes()
        save("button", "state", state="accepted")
    Path("quality/decisions.sqlite").write_bytes(backup)
    run("verify quality --accept-loss --user Bo")
    run("forget quality withdrawn --yes")
    os.remove("patches/jones/hour-1.edf")
    os.remove("resting/rest-gone.edf")
    for name in SETTINGS:
        run(f"screen --config {name}.toml")
    run("verify quality")


def read_wears():
    blocks = {path.parent.name: np.load(path) for path in sorted(Path("quality/recordings").glob("*/blocks.npz"))}
    assert {name: int(kept["format_version"]) for name, kept in blocks.items()} == {"growing": 1, "smith": 1}
    return {
        "summary": {row["recording"]: row for row in table("quality/summary.csv")},
        "events": {path.parent.name: table(path) for path in sorted(Path("quality/recordings").glob("*/events.csv"))},
    }


def read_audit(*recording):
    done = CliRunner().invoke(app, ["audit", "quality", *recording])
    assert done.exit_code == 0
    return list(csv.DictReader(done.stdout.removeprefix("\ufeff").splitlines(keepends=True)))


def read_stores():
    return {
        store.parent.name: {
            "open_quality": digests.digest_dataset(holterqc.open_quality(store.with_name("quality.zarr"))),
            "open_signal": digests.digest_source(open_signal(str(store))),
            "holterqc.open_signal": digests.digest_dataset(holterqc.open_signal(store).to_dataset(name="signal")),
            **{
                name: digests.digest_dataset(xr.open_zarr(store.with_name(name)))
                for name in ("quality.zarr", "signal.zarr")
            },
        }
        for store in sorted(Path("quality/recordings").glob("*/signal.zarr"))
    }


def read_decisions(passed_on):
    with served.by_link("quality", "Cy") as session:
        pages = served.addresses(session)
        standings = {name: served.standing(session, address) for name, address in sorted(pages.items())}
    kept = ("state", "reopened", "note", "corrections", "history")
    for standing in standings.values():
        standing["episodes"] = [{key: each[key] for key in ("span", "call", "who")} for each in standing["episodes"]]
    with contextlib.closing(sqlite3.connect("quality/decisions.sqlite")) as database:
        entries = database.execute("SELECT id, key, who, at, kind, what, checksum FROM entries ORDER BY id").fetchall()
        assert database.execute("SELECT count(*) FROM recordings WHERE key != owner").fetchone() == (passed_on,)
        assert database.execute("PRAGMA user_version").fetchone() == (2,)
    assert sum(len(standing["history"]) for standing in standings.values()) == len(entries)
    run("labels quality --out train.csv")
    run("labels quality --out test.csv --test")
    prefixes = ("triage_", "episodes_", "analysable_corrected_s")
    return {
        "entries": entries,
        "addresses": pages,
        "standings": {name: {key: each[key] for key in (*kept, "episodes")} for name, each in standings.items()},
        "labels": {name: table(f"{name}.csv") for name in ("train", "test")},
        "cells": {
            row["recording"]: {column: cell for column, cell in row.items() if column.startswith(prefixes)}
            for row in table("quality/summary.csv")
        },
    }


def read_folder(passed_on):
    records = [json.loads(path.read_text()) for path in Path("quality/.holterqc").glob("[!l]*/*.json")]
    assert {record["format_version"] for record in records} == {3}
    return {
        "made_in": os.getcwd(),
        "sources_modified": SOURCES_MODIFIED,
        "stores": read_stores(),
        "decisions": (decisions := read_decisions(passed_on)),
        "audit": {"all": read_audit(), "by_id": {name: read_audit(name) for name in decisions["addresses"]}},
    }


def pack(name, *tops):
    Path("quality/.holterqc/lock/holder.json").unlink(missing_ok=True)  # names the machine
    with zipfile.ZipFile(HERE / name, "w", zipfile.ZIP_DEFLATED) as packed:
        for path in sorted(path for top in map(Path, tops) for path in (top, *top.rglob("*"))):
            if path.is_file():
                packed.write(path)


def write_people():
    """Everyone has 40 s of motion, and slight motion on which the labels disagree. Every other has muscle noise."""
    Path("people").mkdir()
    intervals, verdicts = ["file,start_s,stop_s,label,subject"], ["file,label,subject"]
    for k in range(10):
        events = [Event("motion", 40, 80, 0.5 + k / 10), Event("motion", 20, 40, 0.15)]
        events += [Event("muscle", 80, 140 + 15 * k, 0.25)] * (k % 2)
        Simulation(300, 128, heart_rate=60 + 3 * k, events=tuple(events), seed=k).write_edf(f"people/{k}.edf")
        intervals += [f"{k}.edf,0,30,usable,P{k}", f"{k}.edf,30,60,unusable,P{k}"]
        verdicts.append(f"{k}.edf,{'noisy' if k % 2 else 'clean'},P{k}")
    Path("segments.csv").write_text("\n".join(intervals))
    Path("verdict.csv").write_text("\n".join(verdicts))


def train(kind, options, name):
    run(f"train {kind} people --labels {kind}.csv --out models/{name} --name ward {options}")
    (written,) = Path("models", name).glob("*-model.*")
    return str(shutil.copy(written, HERE / name))


def rounded(values):
    return [float(f"{value:.4g}") for value in values]


def segment_model(name, classifier, features, selection):
    """The search is given one candidate, so that this one wins. The inputs are scattered like its training data."""
    with mock.patch.dict(CLASSIFIERS, {classifier: CLASSIFIERS[classifier]}, clear=True):
        model = load_segment_model(train("segments", f"--features {features} --selection {selection}", name))
    assert model.training["classifier"] == classifier
    rng = np.random.default_rng(0)
    draws = model.scaling.mean + model.scaling.spread * rng.normal(size=(12, len(model.features)))
    inputs = {feature: rounded(column) for feature, column in zip(model.features, draws.T, strict=True)}
    inputs[model.features[0]][0] = None  # could not be measured
    scores = model.score(np.array([*inputs.values()], float).T)
    assert scores.min() < 0.5 < scores.max(), (name, scores)
    return {"identity": model.identity, "indices": inputs, "p_unusable": scores.tolist()}


def recalibration(name):
    model, log_odds = load_segment_model(train("segments", "--recalibrate", name)), np.arange(-8.0, 9, 2)
    assert abs(model.line) > 0.5
    scores = model.p_unusable(None, {DEFAULT_LOG_ODDS: log_odds})
    fitted = {"identity": model.identity, "default_model": model.default_model}
    return {**fitted, "log_odds": log_odds.tolist(), "p_unusable": scores.tolist()}


def verdict_model(name, features, thresholds):
    """On the way from the clean recordings' features to the noisy ones', so that the scores are not all 0 or 1."""
    model = VerdictModel.load(train("verdict", f"--features {features} --thresholds {thresholds}", name))
    names, power = (DEFAULT_FEATURES, 2) if features == "default" else (PUBLISHED_FEATURES, 1)
    between = np.linspace(*model.means, 9) ** power
    inputs = [{"analysable_s": 100.0, **dict(zip(names, rounded(row), strict=True))} for row in between]
    scores = [*map(model.p_noisy_from, inputs)]
    assert min(scores) < 0.5 < max(scores), (name, scores)
    return {"identity": model.identity, "thresholds": model.thresholds, "features": inputs, "p_noisy": scores}


def train_all():
    write_people()
    verdicts = {"verdict-default.json": ("default", "published"), "verdict-published.json": ("published", "roc")}
    return {
        "segment_models": {f"{n}.skops": segment_model(f"{n}.skops", *how) for n, how in SEGMENT_MODELS.items()},
        "recalibrations": {"recalibration.skops": recalibration("recalibration.skops")},
        "verdict_models": {name: verdict_model(name, *how) for name, how in verdicts.items()},
    }


if __name__ == "__main__":
    assert holterqc.__version__ == "0.3.0"
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    write_archive()
    screen()
    recorded = read_folder(passed_on=1)
    pack("screened.zip", "manifest.csv", "archive", "quality")
    os.mkdir("wears")
    with contextlib.chdir("wears"):
        write_wears()
        screen_wears()
        recorded["wears"] = read_folder(passed_on=0) | read_wears()
        pack("wears.zip", *SETTINGS, *Path().glob("*.toml"), "ward.csv", "diary.csv", "later", "quality")
    recorded |= train_all()
    (HERE / "recorded.json").write_text(json.dumps(recorded, indent=1) + "\n")
    os.mkdir("scratch")
    subprocess.run([sys.executable, "-m", "support.interface", "scratch", HERE / "interface.json"], check=True)
