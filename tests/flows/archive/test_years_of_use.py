"""A state machine: an archive changes in every way between runs, and some of the runs are killed.

Each person's samples begin with their number. The analysis is replaced by a report that states it.
"""

import contextlib
import itertools
import os
import shutil
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.upkeep.verification import verify_recording
from holterqc_flows.archive.work import dispatch, worker_tasks
from holterqc_storage import files
from holterqc_storage.stores.signal_store import check_signal
from support.archives import Killed, command, edf_bytes, grown, put, screen, summary

PATHS = st.sampled_from(["HOLTER.edf", "ecg.edf", "done/HOLTER.edf", "done/other.edf"])
MANIFESTS = st.sampled_from(["current", "stale", "none"])
PICKS = st.integers(0, 11)
HEADER_BYTES = 768


def recording_of(person):
    template = edf_bytes(40)
    samples = np.random.default_rng(person).integers(-200, 200, (len(template) - HEADER_BYTES) // 2).astype("<i2")
    samples[0] = person
    return template[:HEADER_BYTES] + samples.tobytes()


def person_in(path):
    return int.from_bytes(path.read_bytes()[HEADER_BYTES : HEADER_BYTES + 2], "little")


def report_the_person(request, source, writer, blocks, outputs):
    if writer:
        writer.finish([receipt for receipt, _ in outputs])
    files.write_bytes(files.join(request.staging, "report.html"), b"person %d" % source.read(0, 1)[0].counts[0])
    figures = {"verdict": "clean", "duration_s": float(source.recording.duration_s), "review_segments": 1}
    return worker_tasks.RecordingSummary(figures, {"review_episodes": 1})


def pick(items, number):
    return sorted(items)[number % len(items)]


class YearsOfUse(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp()).resolve()
        self.archive, self.out, self.manifest = self.root / "in", self.root / "out", self.root / "manifest.csv"
        self.people = itertools.count(1)
        self.owners = {}  # the person of each id, after the last whole run
        self.forgotten, self.signal_damaged = set(), set()
        self.patch = pytest.MonkeyPatch()
        self.patch.setattr(worker_tasks, "analyse_block", lambda *_: {})
        self.patch.setattr(worker_tasks, "finish_recording", report_the_person)
        self.patch.setattr(dispatch, "_MAX_IN_FLIGHT", 1)  # so that a kill falls at the same step each time
        self.patch.setattr(os, "fsync", lambda _: None)

    def teardown(self):
        self.patch.undo()
        shutil.rmtree(self.root)

    def sources(self):
        return {path: person_in(path) for path in self.archive.rglob("*.edf")}

    @initialize(path=PATHS)
    def begin(self, path):
        self.add_or_replace(path)
        self.run("current")

    @rule(path=PATHS)
    def add_or_replace(self, path):
        put(self.archive / path, recording_of(next(self.people)))

    @rule(number=PICKS)
    def grow(self, number):
        path = pick(self.sources(), number)
        # A copy that stays behind is another, shorter recording.
        person, recordings = person_in(path), list(self.sources().values())
        if recordings.count(person) == 1 and len(self.ids_with_report_of(person)) <= 1:
            put(path, grown(path.read_bytes(), 5))

    @rule(number=PICKS, to=PATHS, how=st.sampled_from(["rename", "copy", "copy and delete"]))
    def move(self, number, to, how):
        path, target = pick(self.sources(), number), self.archive / to
        target.parent.mkdir(exist_ok=True)
        if how == "rename":
            path.replace(target)
        elif len(path.read_bytes()) == len(recording_of(0)) or how != "copy":
            put(target, path.read_bytes())
            if how != "copy" and target != path:
                path.unlink()

    @rule(number=PICKS, to=PATHS, manifest=MANIFESTS)
    def copy_tonight_and_delete_tomorrow(self, number, to, manifest):
        path = pick(self.sources(), number)
        self.move(number, to, "copy")
        self.run(manifest)
        if len(self.sources()) > 1:
            path.unlink()

    @precondition(lambda self: len(self.sources()) > 1)
    @rule(number=PICKS)
    def delete(self, number):
        pick(self.sources(), number).unlink()

    @precondition(lambda self: self.owners)
    @rule(number=PICKS, what=st.sampled_from(["state", "report.html", "signal.zarr/counts/c.0.0"]), cut=st.booleans())
    def damage(self, number, what, cut):
        name = pick(self.owners, number)
        path = self.out / (f".holterqc/state/{name}.json" if what == "state" else f"recordings/{name}/{what}")
        if path.exists():
            os.truncate(path, 0) if cut else path.unlink()
            if what.startswith("signal"):
                self.signal_damaged.add(self.owners[name])

    @precondition(lambda self: self.owners)
    @rule(number=PICKS)
    def forget(self, number):
        self.run("none")
        person = pick(self.owners.values(), number)
        ids = [name for name, owner in self.owners.items() if owner == person]
        assert command("forget", self.out, *ids, "--yes").exit_code == 0
        self.forgotten.add(person)
        self.owners = {name: owner for name, owner in self.owners.items() if owner != person}

    @rule(steps=st.integers(0, 30))
    def killed_run(self, steps):
        left, threads = itertools.count(steps, -1), set(threading.enumerate())

        def mortal(function):
            def call(*arguments):
                if next(left) <= 0:
                    raise Killed
                return function(*arguments)

            return call

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "replace", mortal(os.replace))
            patch.setattr(files, "remove", mortal(files.remove))
            with contextlib.suppress(Killed):
                screen(self.archive, self.out, workers=1)
            for thread in set(threading.enumerate()) - threads:
                if thread.name.startswith("holterqc-worker"):
                    thread.join()

    @rule(manifest=MANIFESTS)
    def run(self, manifest):
        if manifest == "current":
            rows = [f"{path},{person}" for path, person in self.sources().items() if person not in self.forgotten]
            self.manifest.write_text("\n".join(["file,subject", *rows]))
        screen(self.archive, self.out, workers=1, manifest=None if manifest == "none" else str(self.manifest))
        rows = summary(self.out)
        owners = {name: self.reported(name) or self.owners.get(name) for name in rows}
        self.check_nothing_is_lost(owners)
        self.check_every_row_is_its_own(rows, owners, manifest)
        self.check_all_is_mended(rows, owners)
        self.owners = owners

    @invariant()
    def no_id_changes_hands(self):
        for name, person in self.owners.items():
            # The id of a duplicate is free again once the two rows have become one.
            if list(self.owners.values()).count(person) == 1:
                assert self.reported(name) in (person, None)

    def check_nothing_is_lost(self, owners):
        for person in set(self.owners.values()):
            assert any(owners.get(name) == person for name, owner in self.owners.items() if owner == person)
        assert self.forgotten.isdisjoint(owners.values())

    def check_every_row_is_its_own(self, rows, owners, manifest):
        present = {Path(row["source"]): owners[name] for name, row in rows.items() if row["source_status"] == "present"}
        assert present == {path: person for path, person in self.sources().items() if person not in self.forgotten}
        for name, row in rows.items():
            required = manifest == "current" and row["source_status"] == "present"
            assert row.get("subject", "") in ([str(owners[name])] if required else [str(owners[name]), ""])
            if owners[name] in present.values():
                assert row["source_status"] == "present"
                assert bool(row["duplicate_of"]) == (list(present.values()).count(owners[name]) > 1)

    def check_all_is_mended(self, rows, owners):
        for name, row in rows.items():
            assert row["review_segments"] == "1"
            if row["source_status"] == "present":
                assert float(row["duration_s"]) == (Path(row["source"]).stat().st_size - HEADER_BYTES) / 512
            if row["source_status"] == "present" or owners[name] not in self.signal_damaged:
                assert (row["status"], verify_recording(OutputFolder(str(self.out)), name)) == ("ok", [])
                assert self.reported(name)
                check_signal(str(self.out / "recordings" / name / "signal.zarr"))

    def reported(self, name):
        path = self.out / "recordings" / name / "report.html"
        return int(path.read_text().split()[1]) if path.exists() and path.stat().st_size else None

    def ids_with_report_of(self, person):
        names = {*self.owners, *(path.name for path in self.out.glob("recordings/*"))}
        return [name for name in names if (self.reported(name) or self.owners.get(name)) == person]


TestYearsOfUse = YearsOfUse.TestCase
TestYearsOfUse.settings = settings(
    max_examples=40,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # shrinking a failure takes many minutes
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
