"""Synthetic archives, and ways to screen them and compare what comes out."""

import dataclasses
import functools
import os
import tempfile
import time
from pathlib import Path

import xarray as xr
from typer.testing import CliRunner

from holterqc.summarising.verdict import shipped_verdict_model
from holterqc_flows.archive.observer import Observer
from holterqc_flows.archive.run import run_screen
from holterqc_flows.cli import app
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_flows.settings import Settings
from holterqc_storage import files
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.tables.result_tables import read_csv

HOUR_S = 3600
_EDF_HEADER_BYTES = 768
_EDF_RECORD_COUNT = slice(236, 244)


class Killed(BaseException):
    """Stands for the death of the process: no `except Exception` tidies up after it."""


@functools.cache
def edf_bytes(seconds=60, seed=0):
    """Two leads at 128 Hz with a burst of motion. Beyond an hour, the first hour repeats."""
    if seconds > HOUR_S:
        hour = edf_bytes(HOUR_S, seed)
        header = bytearray(hour[:_EDF_HEADER_BYTES])
        header[_EDF_RECORD_COUNT] = b"%-8d" % seconds
        return bytes(header) + (hour[_EDF_HEADER_BYTES:] * (seconds // HOUR_S + 1))[: seconds * 2 * 128 * 2]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.edf")
        Simulation(seconds, fs=128, events=(Event("motion", 20, 40, level=1.5),), seed=seed).write_edf(path)
        return path.read_bytes()


def grown(content, seconds=30):
    """What `edf_bytes` gave, after its recorder has gone on for a while and counted the new records."""
    longer = bytearray(content + content[_EDF_HEADER_BYTES:][: seconds * 2 * 128 * 2])
    longer[_EDF_RECORD_COUNT] = b"%-8d" % (int(content[_EDF_RECORD_COUNT]) + seconds)
    return bytes(longer)


def put(path, content=None):
    """Write a source file that was last changed a while ago."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(edf_bytes() if content is None else content)
    os.utime(path, (time.time() - 60,) * 2)
    return path


def screen(paths, out, remarks=None, **settings):
    """`remarks` is a list to which the run's are added."""
    paths, observer = paths if isinstance(paths, list) else [paths], Observer()
    if remarks is not None:
        observer.remark = remarks.append
    return run_screen(Settings(paths=tuple(map(str, paths)), out=str(out), **settings), observer)


def command(*arguments):
    """Run holterqc in this process. An error that it would print is in `exception`."""
    return CliRunner().invoke(app, list(map(str, arguments)))


def other_verdict_model(folder):
    path = str(folder / "verdict.json")
    dataclasses.replace(shipped_verdict_model(), name="site").save(path)
    return path


def column(out, name):
    return {recording: row.get(name, "") for recording, row in summary(out).items()}


def summary(out):
    return {row["recording"]: row for row in read_csv(files.join(str(out), "summary.csv"))}


def quality(out, recording):
    return open_quality(files.join(str(out), "recordings", recording, "quality.zarr"))


def assert_same_results(out, reference, ignore=()):
    def cells(folder):
        return {name: {**row, **dict.fromkeys(ignore)} for name, row in summary(folder).items()}

    assert cells(out) == cells(reference)
    for name, row in summary(reference).items():
        if row["status"] == "ok":
            xr.testing.assert_identical(quality(out, name), quality(reference, name))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def stamps(folder):
    """Differs if any file was written again."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def staged_chunks(out):
    return sum(len(names) for folder, _, names in os.walk(out / ".holterqc/staging") if folder.endswith("counts"))
