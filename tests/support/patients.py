"""Synthetic patients who each have a word of their own, and a site that screens their wears."""

import datetime as dt
import functools
import html
from dataclasses import dataclass

import numpy as np

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_flows.station.publisher import publish
from support.archives import command, contents, put, screen, summary
from support.station import decide

FS, PART_S, MOST_PARTS = 128, 30, 6
MORNING = dt.datetime(2025, 3, 3, 9, 0)


@functools.cache
def _counts(seed):
    events = (Event("tachycardia", 40, 48),)
    return np.rint(200 * Simulation(PART_S * MOST_PARTS, FS, ("II",), events=events, seed=seed).signal()[0]).astype(
        "<i2"
    )


def edf(counts, start, patient="X X X X", fs=FS):
    """One lead, in records of a second."""
    fields = [
        ("0", 8),
        (patient, 80),
        (f"Startdate {start:%d-%b-%Y} X X X".upper().replace("STARTDATE", "Startdate"), 80),
    ]
    fields += [(f"{start:%d.%m.%y%H.%M.%S}", 16), (512, 8), ("", 44), (len(counts) // fs, 8), (1, 8), (1, 4)]
    fields += [
        ("ECG II", 16),
        ("", 80),
        ("mV", 8),
        (-163.84, 8),
        (163.835, 8),
        (-32768, 8),
        (32767, 8),
        ("", 80),
        (fs, 8),
    ]
    return b"".join(str(text).encode().ljust(width) for text, width in [*fields, ("", 32)]) + counts.tobytes()


@dataclass(frozen=True)
class Patient:
    """Each wears the recorder from nine o'clock on their own day. The second part has a ventricular run."""

    number: int
    day: int = 0
    is_named: bool = False

    @property
    def word(self):
        return f"word{self.number}word"

    @property
    def date(self):
        return (MORNING + dt.timedelta(self.day)).date()

    def part(self, number, later_s=0):
        start = MORNING + dt.timedelta(self.day, (number - 1) * PART_S + later_s)
        header = f"X F 0{self.number % 9 + 1}-MAY-1951 Name_{self.number}" if self.is_named else "X X X X"
        return edf(_counts(self.number)[(number - 1) * PART_S * FS :][: PART_S * FS], start, header)

    def put(self, folder, *numbers, name="{}.edf", later_s=0):
        for number in numbers:
            put(folder / name.format(number), self.part(number, later_s))
        return folder


ANN, BO = Patient(1), Patient(2, day=1)
NAMED_ANN, NAMED_BO = Patient(1, is_named=True), Patient(2, day=1, is_named=True)


def empty(folder):
    for path in folder.iterdir():
        path.unlink()


class Site:
    def __init__(self, root):
        self.root, self.inbox, self.out, self.remarks = root, root / "in", root / "out", []
        self.settings = {"join_by": "folder", "workers": 1}

    def diary(self, *rows):
        self.settings["diary"] = str(put(self.root / "diary.csv", "\n".join(["file,time,text", *rows]).encode()))

    def manifest(self, *rows, columns="file,subject"):
        self.settings["manifest"] = str(put(self.root / "manifest.csv", "\n".join([columns, *rows]).encode()))

    def run(self, **settings):
        self.remarks = []
        return screen(self.inbox, self.out, self.remarks, **self.settings | settings)

    def decide(self, name, kind, **what):
        decide(self.out, name, kind, **what)
        publish(OutputFolder(str(self.out)), print)

    def forget(self, *names):
        done = command("forget", self.out, *names, "--yes")
        assert done.exit_code == 0, done.exception

    def column(self, name):
        return {recording: row.get(name, "") for recording, row in summary(self.out).items()}

    def shown_under(self, word):
        """The ids in whose row or folder the word stands."""
        return {
            name
            for name, row in summary(self.out).items()
            if word in " ".join(row.values())
            or any(word.encode() in content for content in contents(self.out / "recordings" / name).values())
        }

    def holds(self, word):
        """The files in which it stands."""
        return [name for name, content in contents(self.out).items() if word.encode() in content]

    @property
    def unassigned(self):
        """What the worklist says has no recording."""
        page = (self.out / "index.html").read_text()
        return html.unescape(page.partition('<details id="unassigned"')[2].partition("</details>")[0])
