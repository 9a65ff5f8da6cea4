"""Lists what the installed release offers its users: python -m support.interface SCRATCH OUT.json

Every later release runs this script too, so it uses only what the manual and deploy/ name. It holds no grade or score.
"""

import contextlib
import csv
import dataclasses
import datetime as dt
import inspect
import io
import json
import os
import pkgutil
import re
import shutil
import sqlite3
import struct
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pyedflib
import typer
import xarray as xr
from typer.testing import CliRunner

import holterqc
from holterqc_flows import flows
from holterqc_flows.cli import app, main
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_flows.settings import load_settings
from holterqc_flows.time_limit import TIME_LIMIT_VARIABLE
from holterqc_storage import reader_api
from support import served

SIMULATION = "holterqc_flows.demo.simulate:Simulation"
READER_API = "holterqc_storage.reader_api"
CALLABLES = (
    *("holterqc:assess", "holterqc:open_quality", "holterqc_flows.demo.simulate:Event"),
    *(SIMULATION, f"{SIMULATION}.signal", f"{SIMULATION}.write_edf"),
    *("holterqc_flows.batch:run_batch", "holterqc_flows.settings:load_settings"),
    *("holterqc_flows.cli.run_display:RunDisplay", "holterqc_flows.cli.run_display:print_report"),
    *("holterqc:assess_file", "holterqc:open_signal", "holterqc_flows.cli.console:exit_at_once"),
    *(f"{READER_API}:{name}" for name in ("Group", "Interleaved", "ReadOptions", "StoredChannel", "open_groups")),
    *(f"{READER_API}:{name}" for name in ("open_binary", "read_bytes", "stat")),
    *(f"{READER_API}:Format.{name}" for name in ("recognises", "open", "holds_signal")),
    *(f"{READER_API}:Format.{name}" for name in ("record_files", "recordings_in", "patient_id")),
    *("holterqc_flows.cli.console:warn", "holterqc_flows.cli.screen:run_and_report", "holterqc_flows.notify:Notifier"),
)
CLASSES = (
    *("holterqc_flows.archive.observer:Observer", "holterqc_flows.archive.run:RunResult"),
    "holterqc_flows.settings:Settings",
)
ERRORS = (
    *("holterqc:HolterQCError", "holterqc_storage.errors:HolterQCError"),
    *(f"{READER_API}:RecordingError", f"{READER_API}:NoEcgError"),
)
FORMAT_MEMBERS = (
    *("suffixes", "shares_suffixes", "likely_suffixes", "side_file_marks"),
    *("header_suffix", "index_name", "length_fields"),
)
TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
METHODS = ("eigen", "cascade", "rules16", "features43")
COMMAND_LINES = (
    "--version",
    "screen good --out out --manifest manifest.csv",
    "screen broken.edf --out out",
    "screen missing --out out",
    "screen good",
    "screen good --out out --no-such-flag",
    "screen good --out out --method no-such-method",
    "screen --config misspelt.toml",
    "compare out --by device",
    "compare out --by no-such-column",
    "evaluate good --labels labels.csv --out evaluation.csv",
    "train verdict good --labels labels.csv --out models",
    "inspect good/a.edf",
    "inspect added.acme",
    "compile",
    "compare out --by device --pair-by person --reference gel --margin 10 --workers 1",
    "compare out --by device --margin 10",
    "train segments good --labels labels.csv --out models --recalibrate",
    "train segments good --labels labels.csv --out models --recalibrate --overwrite --features features43",
    "serve good --no-browser",
    "serve out --no-browser --proxy-secret-file secret",
    "screen patches --out joined --join-by folder --diary diary.csv --time-zone Europe/Berlin --min-daily-h 18",
    "screen events.edf --out joined --event-text --min-analysable-h 1",
    "screen good --out overlapping --manifest manifest.csv --join-by person",
    "screen good --out refused --manifest manifest.csv --join-by no-such-column",
    "screen good --out refused --diary missing.csv",
    "screen good --out refused --time-zone No/Such_Zone",
    "screen good --out refused --min-daily-h 25",
    "screen good --out rows --manifest manifest.csv --summary-only",
    "compare rows --by device",
)
AFTER_DECISIONS = (
    "labels out --out train.csv",
    "labels out --out train.csv --test",
    "labels out --out train.csv --overwrite",
    "labels out --out test.csv --test",
    "evaluate out --labels train.csv --segment-model models/segment-model.skops",
    "verify out",
    "verify good",
    "audit out",
    "audit out a",
    "audit out no-such-id",
    "audit good",
)
AFTER_A_LOSS = ("verify lost", "screen good --out lost", "verify lost --accept-loss --user Ann")
REMOVALS = (
    "verify damaged",
    "forget damaged a",
    "forget damaged no-such-id --yes",
    "forget damaged a --yes",
    "forget damaged --undo good/a.edf",
    "prune damaged --signals",
    "prune damaged --older-than 0",
    "prune damaged --signals --older-than 0",
    "prune damaged --signals --older-than 0 --yes",
    "prune damaged --recordings --missing-source --yes",
    "prune damaged --recordings --older-than 0 --yes",
)
PAGES = (
    *("/", "/summary.csv", "/teach", "/teach/offers?purpose=teach", "/teach/offers?purpose=test&words=gel"),
    *("{recording}", "{recording}/next", "{recording}/report", "{recording}/decisions"),
    "{recording}/ecg?start=0&seconds=10&leads=0,1&points=2000&filter=true",
    *("{recording}/ecg?start=600&seconds=10&leads=0&points=2000", "/recordings/no-such-key"),
    "/?every_row",
)
QUERIES = {"/search": {"tag": "", "words": "gel"}, "/teach/offers": {"purpose": "teach", "words": "gel"}}
_STRETCH = {"kind": "grade", "start_s": 0, "stop_s": 10, "leads": ["ECG1"], "grade": 1}
DECISIONS = {
    "note": {"kind": "note", "text": "Seen."},
    "undo": {"kind": "undo", "entry": 1},
    "grade": _STRETCH,
    "grade to teach": {**_STRETCH, "start_s": 20, "stop_s": 30, "grade": 2, "purpose": "teach"},
    "grade to test": {**_STRETCH, "leads": ["ECG2"], "purpose": "test"},
    **{f"state {state}": {"kind": "state", "state": state} for state in ("new", "in_progress", "repeat", "accepted")},
    # Which episodes there are depends on the model. A call that is understood, but fits none, is a conflict.
    **{
        f"call {call} on no episode": {"kind": "call", "call": call, "spans": [[600, 605, 1]]}
        for call in ("confirmed", "artefact", "unsure", "open")
    },
    "unknown kind": {"kind": "no-such-kind"},
}


class Acme(reader_api.Format):
    """The manual's example of a reader in another package."""

    HEADER = struct.Struct("<4sHH")
    names = ("Acme",)
    suffixes = (".acme",)

    def recognises(self, path, head):
        return head.startswith(b"ACME")

    def open(self, path, options):
        _, fs, n_leads = self.HEADER.unpack(reader_api.read_bytes(path, 0, self.HEADER.size))
        channels = [reader_api.StoredChannel(f"ECG{k + 1}", "uV", gain=2.5) for k in range(n_leads)]
        n_samples = (reader_api.stat(path).size - self.HEADER.size) // (2 * n_leads)
        samples = reader_api.Interleaved(path, self.HEADER.size, "<i2", n_leads)
        return reader_api.open_groups("Acme", [reader_api.Group(channels, fs, n_samples, samples)], options)


def present(names):
    return dict.fromkeys(map(str, names), True)


def choices(annotation):
    return get_args(annotation) if get_origin(annotation) is Literal else ()


def commands(command, name="holterqc"):
    """An option is listed under each of its flags, an argument under its position."""
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    parameters = {
        flag: {
            "takes_a_value": not getattr(each, "is_flag", False),
            "repeats": each.multiple or each.nargs == -1,
            "default": each.default,
            "choices": present(choices(each.type_descriptor.annotation)),
        }
        for each in command.params
        for flag in ([f"argument {arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts)
    }
    required = [each.opts[0] if each not in arguments else "argument" for each in command.params if each.required]
    listing = {name: {"parameters": parameters, "required": sorted(required)}}
    for child_name, child in getattr(command, "commands", {}).items():
        listing |= commands(child, f"{name} {child_name}")
    return listing


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return {
        "parameters": {
            each.name: {
                "kind": each.kind.name,
                "position": position if each.kind <= each.POSITIONAL_OR_KEYWORD else None,
                **({} if each.default is each.empty else {"default": repr(each.default)}),
            }
            for position, each in enumerate(parameters)
        },
        "required": [
            each.name
            for each in parameters
            if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        ],
    }


def dataset(data):
    def variable(values):
        numbers = values.attrs.get("flag_values", values.attrs.get("flag_masks", ()))
        return {
            "dims": values.dims,
            "kind": "text" if values.dtype.kind in "OUT" else values.dtype.kind,
            "units": values.attrs.get("units"),
            "attributes": present(values.attrs),
            "flags": dict(zip(values.attrs.get("flag_meanings", "").split(), map(int, numbers), strict=True)),
        }

    return {
        "variables": {name: variable(values) for name, values in data.variables.items()},
        "coordinates": present(data.coords),
        "attributes": present(data.attrs),
    }


def exit_status(command_line):
    sys.argv = ["holterqc", *command_line.split()]
    try:
        main()
    except SystemExit as stop:
        return stop.code
    return 0


def columns(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return present(next(csv.reader(file)))


def names_in(folder):
    return present(sorted(os.listdir(folder)))


def answer(response):
    kind = response.headers.get("content-type", "").partition(";")[0]
    fields = {"fields": present(response.json())} if kind == "application/json" else {}
    return {"status": response.status_code, "type": kind, **fields}


def station():
    """Leaves decisions in the folder."""
    with served.by_link("out", "Ann") as session:
        recording = served.addresses(session)["a"]
        listing = {f"GET {page}": answer(session.get(page.format(recording=recording))) for page in PAGES}
        listing |= {f"POST {page}": answer(session.post(page, json=query)) for page, query in QUERIES.items()}
        listing["GET /assets/{script}"] = answer(session.get(re.search(r"/assets/\w+\.js", session.get("/").text)[0]))
        for name, decision in DECISIONS.items():
            listing[f"POST {{recording}}/decisions: {name}"] = answer(served.submit(session, recording, **decision))
        session.cookies.clear()
        listing["GET / without the cookie"] = answer(session.get("/"))
    with served.by_proxy("out") as session:
        listing["GET / by proxy"] = answer(session.get("/", headers={"X-Forwarded-User": "Bo"}))
        listing["GET / by proxy without a user"] = answer(session.get("/"))
    return listing


def database(path, tables=("entries", "recordings")):
    with contextlib.closing(sqlite3.connect(path)) as opened:
        return {
            table: present(column[0] for column in opened.execute(f"SELECT * FROM {table}").description)
            for table in tables
        }


def added_reader():
    signal = holterqc.open_signal("added.acme")
    return {
        "needs": sorted(reader_api.Format.__abstractmethods__),
        "members": present(name for name in FORMAT_MEMBERS if hasattr(reader_api.Format, name)),
        "reads": {"format": signal.source_format, "fs": signal.fs, "shape": signal.shape},
    }


def install_reader():
    package = Path("packages/acme_reader-1.0.dist-info")
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-reader\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(f"[holterqc.formats]\nacme = {__name__}:Acme\n")
    sys.path.append(str(package.parent.resolve()))
    counts = np.rint(400 * Simulation(30, 128).signal().T).astype("<i2")
    Path("added.acme").write_bytes(Acme.HEADER.pack(b"ACME", 128, 2) + counts.tobytes())


def write_with_accelerometer(path):
    labels = ("ECG1", *(f"Accelerometer_{axis}" for axis in "XYZ"))
    headers = [
        pyedflib.highlevel.make_signal_header(label, "mV" if label == "ECG1" else "g", 128, -6, 6) for label in labels
    ]
    ecg = Simulation(30, 128).signal()[0].astype(float)
    pyedflib.highlevel.write_edf(path, [ecg, 0 * ecg, 0 * ecg, 1 + ecg / 10], headers)


def write_with_events(path):
    """It has a button press, a symptom and a notice of the recorder's own."""
    header = pyedflib.highlevel.make_header(startdate=Simulation.start)
    header["annotations"] = [[10, -1, "Patient button"], [30, -1, "Dizzy"], [50, -1, "Battery low"]]
    lead = pyedflib.highlevel.make_signal_header("ECG1", "mV", 128, -6, 6)
    pyedflib.highlevel.write_edf(path, Simulation(60, 128, seed=7).signal()[:1].astype(float), [lead], header)


def write_swapped(path):
    """It has twelve leads, with the cables of the arms swapped."""
    signal = Simulation(10, 250, TWELVE_LEADS).signal().astype(float)[[0, 2, 1, 4, 3, *range(5, 12)]]
    signal[0] *= -1
    leads = [pyedflib.highlevel.make_signal_header(f"ECG {name}", "mV", 250, -6, 6) for name in TWELVE_LEADS]
    pyedflib.highlevel.write_edf(path, signal, leads, pyedflib.highlevel.make_header(startdate=Simulation.start))


def write_inputs():
    install_reader()
    write_with_accelerometer("moving.edf")
    write_with_events("events.edf")
    write_swapped("swapped.edf")
    Path("patches/smith").mkdir(parents=True)
    for k in range(2):
        start = Simulation.start + dt.timedelta(minutes=k)
        Simulation(60, 128, seed=k, start=start).write_edf(f"patches/smith/{k}.edf")
    Path("diary.csv").write_text("file,date,time,text\nsmith,2025-03-03,09:31,Dizzy\n")
    Path("good").mkdir()
    for seed, name in enumerate("ab"):
        Simulation(60, 128, events=(Event("motion", 20, 40, 1.5),), seed=seed).write_edf(f"good/{name}.edf")
    Path("broken.edf").write_bytes(Path("good/a.edf").read_bytes()[:300])
    Path("manifest.csv").write_text("file,device,person\na.edf,gel,P1\nb.edf,dry,P1\n")
    Path("labels.csv").write_text("file,start_s,stop_s,label\na.edf,0,20,usable\na.edf,20,40,unusable\n")
    Path("misspelt.toml").write_text('path = "good"\n')
    for path in Path().rglob("*.edf"):
        os.utime(path, (0, 0))  # a run waits for a file that has just been written


def describe():
    write_inputs()
    statuses = {line: exit_status(line) for line in COMMAND_LINES}
    routes = station()
    statuses |= {line: exit_status(line) for line in AFTER_DECISIONS}
    os.truncate(shutil.copytree("out", Path("damaged")) / "recordings/a/episodes.csv", 9)
    statuses |= {line: exit_status(line) for line in REMOVALS}
    os.remove(shutil.copytree("out", Path("lost")) / "decisions.sqlite")
    statuses |= {line: exit_status(line) for line in AFTER_A_LOSS}
    Path("audit.csv").write_bytes(CliRunner().invoke(app, ["audit", "out"]).stdout_bytes)
    recording, joined = Path("out/recordings/a"), Path("joined/recordings/smith")
    tables = (
        *map(Path, ("out/summary.csv", "out/comparison.csv", "out/alignment.csv", "evaluation.csv", "train.csv")),
        *(recording / name for name in ("episodes.csv", "review_episodes.csv")),
        *(joined / "events.csv", Path("audit.csv")),
    )
    twelve = holterqc.assess(Simulation(60, 250, TWELVE_LEADS).signal(), 250, leads=TWELVE_LEADS, methods=METHODS)
    return {
        "commands": commands(typer.main.get_command(app)),
        "exit_statuses": statuses,
        "settings": {key: {"default": value} for key, value in dataclasses.asdict(load_settings()).items()},
        "output_folder": {
            "top": names_in("out"),
            "recording": names_in(recording),
            "models": names_in("models"),
            "decisions.sqlite": database("out/decisions.sqlite"),
            "published.sqlite": database("out/published.sqlite"),
            "access.sqlite": database("out/access.sqlite", ["accesses"]),
            "joined recording": names_in(joined),
            "top with --summary-only": names_in("rows"),
        },
        "station": routes,
        "added_reader": added_reader(),
        "tables": {path.name: columns(path) for path in tables},
        "datasets": {
            "assess": dataset(twelve),
            "assess_file": dataset(holterqc.assess_file("moving.edf")),
            "open_signal": dataset(holterqc.open_signal("good/a.edf").to_dataset(name="signal", promote_attrs=True)),
            **{name: dataset(xr.open_zarr(recording / name)) for name in ("quality.zarr", "signal.zarr")},
            **{f"joined {name}": dataset(xr.open_zarr(joined / name)) for name in ("quality.zarr", "signal.zarr")},
            "with events": dataset(holterqc.open_quality("joined/recordings/events/quality.zarr")),
            "with swapped cables": dataset(holterqc.assess_file("swapped.edf")),
        },
        "flows": {
            name: {"name": getattr(flows, name).name, **signature(getattr(flows, name).fn)} for name in flows.__all__
        },
        "imports": {
            "holterqc": present(name for name in holterqc.__all__ if hasattr(holterqc, name)),
            READER_API: present(name for name in reader_api.__all__ if hasattr(reader_api, name)),
            "holterqc_flows.time_limit:TIME_LIMIT_VARIABLE": TIME_LIMIT_VARIABLE,
            **{name: signature(pkgutil.resolve_name(name)) for name in CALLABLES},
            **{name: issubclass(pkgutil.resolve_name(name), Exception) for name in ERRORS},
            **{name: inspect.isclass(pkgutil.resolve_name(name)) for name in CLASSES},
        },
    }


if __name__ == "__main__":
    scratch, out = sys.argv[1:]
    sys.stdin = io.StringIO()  # in a terminal, `forget` and `prune` would ask
    with contextlib.chdir(scratch):
        listing = describe()
    Path(out).write_text(json.dumps(listing, indent=1) + "\n")
