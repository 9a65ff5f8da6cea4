"""A state machine: patients' parts come and go through shared folders, with diaries, notes and erasures between runs.

It has two oracles. Each patient's word must never be shown with another patient's samples alone, nor be anywhere after
their erasure. And a result must equal that of a fresh screening of the same samples.
"""

import functools
import itertools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from support.archives import put, quality, screen, summary
from support.patients import FS, MOST_PARTS, PART_S, Patient, Site
from support.station import decide

FOLDERS = st.sampled_from(["dock", "ward"])
PICKS = st.integers(0, 11)
OF_THE_SAMPLES = ("grade", "noise", "reasons", "beat_s", "episode_start_s", "episode_duration_s", "peak_count")
HEADER_BYTES, TELLING_BYTES = 512, 4 * FS


def pick(items, number):
    return list(items)[number % len(items)]


@functools.cache
def screened_afresh(contents):
    with tempfile.TemporaryDirectory() as folder:
        for number, content in enumerate(contents):
            put(Path(folder, "in", f"{number}.edf"), content)
        screen(Path(folder, "in"), Path(folder, "out"), join_by="folder", workers=1)
        return quality(Path(folder, "out"), "in")


class YearsOfWears(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.site = Site(Path(tempfile.mkdtemp()).resolve())
        self.numbers = itertools.count(1)
        self.wearing, self.parts_sent = {}, {}  # the patient of each folder; the number of each patient's parts
        self.written = {}  # by its first samples, the patient of each part and every content that its file has had
        self.rows, self.waiting_rows, self.unfinished, self.misfiled = [], [], {}, {}
        self.erased = set()

    def teardown(self):
        shutil.rmtree(self.site.root)

    def files(self):
        return sorted(self.site.inbox.glob("*/*.edf"))

    def write(self, path, patient, content):
        self.written.setdefault(content[HEADER_BYTES:][:TELLING_BYTES], (patient, []))[1].append(content)
        put(path, content)

    @initialize(named=st.booleans())
    def begin(self, named):
        for folder in ("dock", "ward"):
            self.next_patient(folder, named, "emptied")
        self.run(True)

    @rule(folder=FOLDERS, named=st.booleans(), then=st.sampled_from(["emptied", "left", "archived"]))
    def next_patient(self, folder, named, then):
        """Each comes a day after the last, and their parts are numbered from 1."""
        place = self.site.inbox / folder
        if place.exists():
            self.finish_and_refile()
            self.run(True)
            if then == "archived":
                place.rename(self.site.inbox / f"done{self.wearing[folder].number}")
                self.run(True)
            for path in place.glob("*") if then == "emptied" else ():
                path.unlink()
        number = next(self.numbers)
        self.wearing[folder] = Patient(number, day=number, is_named=named)
        self.send_part(folder, "whole")

    @rule(folder=FOLDERS, how=st.sampled_from(["whole", "cut", "preallocated", "header cut"]))
    def send_part(self, folder, how):
        patient = self.wearing[folder]
        if (number := self.parts_sent.get(patient, 0) + 1) <= MOST_PARTS:
            self.parts_sent[patient], whole = number, patient.part(number)
            path, half = self.site.inbox / folder / f"{number}.edf", whole[: HEADER_BYTES + PART_S * FS]
            begun = {
                "whole": whole,
                "cut": half,
                "preallocated": half.ljust(len(whole), b"\0"),
                "header cut": whole[:99],
            }
            self.write(path, patient, begun[how])
            self.unfinished |= {} if how == "whole" else {path: (patient, whole)}

    @rule(folder=FOLDERS)
    def misfile_a_part(self, folder):
        """It is joined to the other patient's wear unless their headers differ. Someone moves it later."""
        patient, other = self.wearing[folder], "ward" if folder == "dock" else "dock"
        if (number := self.parts_sent[patient] + 1) <= MOST_PARTS:
            self.run(True)
            self.parts_sent[patient], path = number, self.site.inbox / other / f"misfiled{number}.edf"
            self.write(path, patient, patient.part(number))
            self.misfiled[path] = self.site.inbox / folder / f"{number}.edf"

    @rule()
    def finish_and_refile(self):
        for path, (patient, whole) in self.unfinished.items():
            self.write(path, patient, whole)
        for path, right in self.misfiled.items():
            path.replace(right)
        self.unfinished, self.misfiled = {}, {}

    @rule(folder=FOLDERS)
    def empty_once_screened(self, folder):
        self.finish_and_refile()
        self.run(True)
        if len(self.files()) > len(paths := [*(self.site.inbox / folder).glob("*")]):
            for path in paths:
                path.unlink()

    @rule(folder=FOLDERS, dated=st.booleans(), by_part=st.booleans(), late=st.booleans())
    def write_in_the_diary(self, folder, dated, by_part, late):
        """A late entry is typed in only after the next run, when the folder may be the next patient's."""
        patient = self.wearing[folder]
        time = f"{patient.date} 09:00:0{len(self.rows) % 10}" if dated else f"09:00:{len(self.rows) % 30:02}"
        row = f"{folder}/1.edf" if by_part else folder, time, patient
        if patient not in self.erased:
            (self.waiting_rows if late else self.rows).append(row)

    @rule()
    def type_in_late_entries(self):
        # Once a patient is erased or their folder is renamed, nothing is left that could cast doubt on such a row.
        self.rows += [row for row in self.waiting_rows if row[2] not in self.erased and " " in row[1]]
        self.rows += [row for row in self.waiting_rows if " " not in row[1] and self.is_in_its_folder(row)]
        self.waiting_rows = []

    def is_in_its_folder(self, row):
        folder = self.site.inbox / row[0].partition("/")[0]
        return row[2] not in self.erased and not (self.site.inbox / f"done{row[2].number}").exists() and folder.exists()

    @rule(zone=st.sampled_from([None, "Europe/Berlin", "America/New_York"]))
    def set_the_time_zone(self, zone):
        self.site.settings["time_zone"] = zone

    @rule(number=PICKS, joined=st.booleans())
    def write_a_note(self, number, joined):
        self.run(joined)
        # A nurse takes a wear for that of its first patient, whatever has been misfiled into it.
        if whose := {name: patients for name, patients in self.patients().items() if len(patients) == 1}:
            name, (patient,) = pick(whose.items(), number)
            if not self.misfiled:
                decide(self.site.out, name, "note", text=patient.word)

    @precondition(lambda self: len(self.erased) < 2)
    @rule(number=PICKS, joined=st.booleans())
    def forget(self, number, joined):
        self.finish_and_refile()
        self.run(True)
        self.run(joined)
        patient = pick(sorted({each for own in self.patients().values() for each in own}, key=repr), number)
        self.site.forget(*(name for name, patients in self.patients().items() if patient in patients))
        self.erased.add(patient)
        self.parts_sent[patient] = MOST_PARTS
        assert self.site.holds(patient.word) == []

    @rule(joined=st.sampled_from([True, True, True, False]))
    def run(self, joined):
        self.site.diary(*(f"{name},{time},{patient.word}" for name, time, patient in self.rows))
        self.site.run(join_by="folder" if joined else None)
        patients = self.patients()
        for patient in self.parts_sent:
            if patient in self.erased:
                assert self.site.holds(patient.word) == []
                assert all(patient not in own for own in patients.values())
            for name in self.site.shown_under(patient.word):
                assert patient in patients.get(name, {patient}), f"{patient.word} is under {name}"
        if not self.misfiled:
            assert all(len(own) == 1 for own in patients.values()), "two patients are in one recording"
            self.check_results(joined)

    def parts_of(self, name):
        """The patient and the content of each part, as the stored samples tell."""
        counts = xr.open_zarr(self.site.out / "recordings" / name / "signal.zarr")["counts"].values[0]
        found = []
        for first in range(0, len(counts), PART_S * FS):
            stored = counts[first:][: PART_S * FS].astype("<i2").tobytes()
            if stored[:TELLING_BYTES].strip(b"\0"):
                patient, contents = self.written[stored[:TELLING_BYTES]]
                alike = [each for each in contents if stored.rstrip(b"\0") == each[HEADER_BYTES:].rstrip(b"\0")]
                found.append((patient, alike[-1] if alike else None))
        return found

    def patients(self):
        stored = (name for name in summary(self.site.out) if (self.site.out / "recordings" / name).exists())
        return {name: {patient for patient, _ in self.parts_of(name)} for name in stored}

    def check_results(self, joined):
        rows, screened = summary(self.site.out), set()
        for name in self.patients():
            contents = tuple(content for _, content in self.parts_of(name))
            screened.update(contents)
            assert rows[name]["status"] == "ok", rows[name]["message"]
            ours, fresh = quality(self.site.out, name), screened_afresh(contents)
            for variable in OF_THE_SAMPLES:
                np.testing.assert_array_equal(ours[variable], fresh[variable])
        for content in map(Path.read_bytes, self.files()):
            if (
                len(content) > HEADER_BYTES
                and self.written[content[HEADER_BYTES:][:TELLING_BYTES]][0] not in self.erased
            ):
                assert content in screened, "a part is in no result"


TestYearsOfWears = pytest.mark.slow(YearsOfWears.TestCase)
TestYearsOfWears.settings = settings(
    max_examples=12,
    stateful_step_count=20,
    derandomize=True,
    database=None,
    phases=[Phase.generate],  # shrinking a failure takes many minutes
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
