"""A state machine: an archive changes in every way between runs, and some of the runs are killed.

Each person's samples begin flat, and then give their number. The analysis is replaced by one that marks one episode,
and by a report that states whose samples it read, and how. `fs` stands in for a corrected header.
"""

import contextlib
import functools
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

from holterqc.scheduling import dispatch
from holterqc.summarising.timeline import Timeline
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.summary import results
from holterqc_flows.archive.upkeep.verification import verify_recording
from holterqc_flows.archive.work import worker_tasks
from holterqc_storage import files
from holterqc_storage.stores.signal_store import check_signal, scales_of
from support.archives import Killed, command, edf_bytes, grown, put, screen, summary
from support.scripted import Script
from support.station import decide

PATHS = st.sampled_from(["HOLTER.edf", "ecg.edf", "done/HOLTER.edf", "done/other.edf"])
MANIFESTS = st.sampled_from(["current", "stale", "none"])
PICKS = st.integers(0, 11)
HEADER_BYTES, FLAT_S, BYTES_PER_S = 768, 5, 512
FLAT_END = HEADER_BYTES + FLAT_S * BYTES_PER_S
EPISODE = [10, 14, 1]


def recording_of(person):
    template = edf_bytes(40)
    samples = np.random.default_rng(person).integers(-200, 200, (len(template) - HEADER_BYTES) // 2).astype("<i2")
    samples[: FLAT_S * BYTES_PER_S // 2] = 0
    samples[FLAT_S * BYTES_PER_S // 2 :][:129:128] = person  # on both leads
    return template[:HEADER_BYTES] + samples.tobytes()


def person_in(path):
    return int.from_bytes(path.read_bytes()[FLAT_END : FLAT_END + 2], "little")


def report_the_person(request, opened, outputs):
    source = opened.source
    opened.writer.finish([output.made[0] for output in outputs])
    person = sum(source.read(FLAT_S, FLAT_S + 1)[0].counts[:1].tolist())
    leads, fs = "+".join(lead.name for lead in source.recording.leads), int(request.reading.fs or 128)
    duration_s = float(source.recording.duration_s)
    for described in opened.parts[0].leads.values():
        described[0] = f"{fs} Hz"
    report = f'{person} {leads} {fs} {duration_s} <div class="answers">'
    files.write_bytes(files.join(request.staging, "report.html"), report.encode())
    files.write_bytes(files.join(request.staging, "quality.zarr", "read"), report.encode())
    figures = {"verdict": "clean", "duration_s": duration_s, "wear_s": person and duration_s, "review_segments": 1}
    figures["start"] = source.recording.clock.local_text
    return worker_tasks.RecordingSummary(figures, {"review_episodes": 1}, [part.key for part in opened.parts if person])


@functools.cache
def scripted_timeline(leads, fs, duration_s):
    script = Script(float(duration_s) * 128 / int(fs), leads.split("+"), fs=int(fs)).mark(*EPISODE)
    return Timeline.from_quality(script.quality().assign_attrs(scales=scales_of(script.recording)))


def open_scripted(path):
    return scripted_timeline(*Path(path, "read").read_text().split()[1:4])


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
        self.reading, self.false_starts = {}, 0
        self.dismissed, self.accepted, self.confirmed = set(), set(), set()
        self.backup, self.decided, self.lost = None, [], set()  # the person of each entry; those who lost some
        self.patch = pytest.MonkeyPatch()
        self.patch.setattr(results, "open_timeline", open_scripted)
        self.patch.setattr(worker_tasks, "analyse_block", lambda *_: {})
        self.patch.setattr(worker_tasks, "finish_recording", report_the_person)
        self.patch.setattr(dispatch, "_MAX_IN_FLIGHT", 1)  # so that a kill falls at the same step each time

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
        self.lost.discard(person)
        self.owners = {name: owner for name, owner in self.owners.items() if owner != person}

    @rule(path=PATHS, then=st.sampled_from(["forget", "keep"]))
    def false_start(self, path, then):
        """It is the beginning of everyone's recording, and the next patient's takes its place."""
        source = put(self.archive / path, grown(recording_of(0), FLAT_S - 40)[:FLAT_END])
        row = screen(source, self.out, workers=1, **self.reading).rows[0]  # a damaged recording can follow it
        decide(self.out, row["recording"], "note", text="0")
        self.false_starts += 1
        if then == "forget":
            assert command("forget", self.out, row["recording"], "--yes").exit_code == 0
        self.add_or_replace(path)
        self.run("current")

    @rule(leads=st.sampled_from([(), ("ECG1",), ("ECG2",)]), fs=st.sampled_from([None, 64.0, 256.0]))
    def read_otherwise(self, leads, fs):
        self.reading = {"leads": leads, "fs": fs}
        self.run("none")

    @precondition(lambda self: self.owners)
    @rule(number=PICKS, call=st.sampled_from(["artefact", "confirmed"]))
    def review(self, number, call):
        self.run("none")
        name = pick(self.owners, number)
        if not (seen := self.seen_in(name)):
            return
        person = self.owners[name]
        decide(self.out, name, "call", call=call, spans=[EPISODE])
        decide(self.out, name, "note", text=str(person))
        decide(self.out, name, "state", state="accepted")
        self.decided.append(person)
        self.accepted.add(seen)
        if call == "confirmed":
            self.confirmed.add(person)
        else:
            self.dismissed.add(seen[:3])
            self.confirmed.discard(person)
        self.run("none")

    @precondition(lambda self: self.decided and not self.lost)
    @rule()
    def back_up(self):
        self.backup = (self.out / "decisions.sqlite").read_bytes(), len(self.decided)

    @precondition(lambda self: self.decided)
    @rule()
    def restore(self):
        content, entries = self.backup or (b"", 0)
        (self.out / "decisions.sqlite").write_bytes(content)
        self.lost = set(self.decided[entries:]) - self.forgotten
        self.run("none")

    @precondition(lambda self: self.lost)
    @rule(accept=st.booleans())
    def end_the_loss(self, accept):
        if accept:
            command("verify", self.out, "--accept-loss", "--user", "Ida")
            self.confirmed -= self.lost
            self.backup = (self.out / "decisions.sqlite").read_bytes(), len(self.decided)
        else:
            shutil.copy(self.out / "published.sqlite", self.out / "decisions.sqlite")
        self.lost = set()
        self.run("none")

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
                screen(self.archive, self.out, workers=1, **self.reading)
            for thread in set(threading.enumerate()) - threads:
                if thread.name.startswith("holterqc-worker"):
                    thread.join()

    @rule(manifest=MANIFESTS)
    def run(self, manifest):
        if manifest == "current":
            rows = [f"{path},{person}" for path, person in self.sources().items() if person not in self.forgotten]
            self.manifest.write_text("\n".join(["file,subject", *rows]))
        listed = None if manifest == "none" else str(self.manifest)
        loss = screen(self.archive, self.out, workers=1, manifest=listed, **self.reading).loss
        rows = {name: row for name, row in summary(self.out).items() if self.reported(name) != 0}
        owners = {name: self.reported(name) or self.owners.get(name) for name in rows}
        self.check_nothing_is_lost(owners)
        self.check_every_row_is_its_own(rows, owners, manifest)
        self.check_all_is_mended(rows, owners)
        self.check_decisions(rows, owners, loss)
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

    def check_decisions(self, rows, owners, loss):
        assert bool(self.lost) <= bool(loss) <= bool(self.lost or self.false_starts)
        for name, row in rows.items():
            assert row["triage_note"] in ("", str(owners[name]))
            if seen := self.seen_in(name):
                assert row["episodes_artefact"] == "0" or seen[:3] in self.dismissed
                assert row["triage_state"] != "accepted" or seen in self.accepted
        confirmed = {owners[name] for name, row in rows.items() if row["episodes_confirmed"] == "1"}
        assert self.confirmed - self.forgotten <= confirmed

    def seen_in(self, name):
        """Whose samples the report shows, their leads and rate, and how many."""
        path = self.out / "recordings" / name / "report.html"
        return tuple(path.read_text().split()[:4]) if path.exists() and path.stat().st_size else None

    def reported(self, name):
        return int(seen[0]) if (seen := self.seen_in(name)) else None

    def ids_with_report_of(self, person):
        names = {*self.owners, *(path.name for path in self.out.glob("recordings/*"))}
        return [name for name in names if (self.reported(name) or self.owners.get(name)) == person]


TestYearsOfUse = pytest.mark.slow(YearsOfUse.TestCase)
TestYearsOfUse.settings = settings(
    max_examples=40,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # shrinking a failure takes many minutes
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
