"""Read the public annotated sets, with what their annotators said about each 10 s segment."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.variables import SEGMENT_S
from holterqc_storage.errors import InputError

_BEATS = tuple("NLRAaJSVFejE/fQ")
_ODD_BEATS = tuple("VFE/f")
_VENTRICULAR_RHYTHMS = ("(VT", "(VFL", "(VF", "(VFIB")
_OTHER_ARRHYTHMIAS = ("(AFIB", "(AFL", "(SVTA", "(B", "(T", "(IVR")
_SAME_SUBJECT = {"mitdb/202": "mitdb/201", "qtdb/sele0122": "qtdb/sele0121"}
_HOLTER_SETS = ("mitdb", "svdb")
_UNCALIBRATED_SETS = ("zio", "sport", "cpsc2019")
_REMARKED_NOISY = ("mitdb/105", "mitdb/108", "mitdb/200", "mitdb/203")
"""The notes of the database's analysts speak of considerable noise in these records."""
_READINGS = 7
_CTU_RATE = 500
_CTU_GRADES_PER_SEGMENT = 5


@dataclass(frozen=True)
class Record:
    name: str
    subject: str
    signal: Doubles
    """The signal is (lead, sample), with NaN where nothing was stored."""
    fs: float
    leads: list[str]
    unit: str | None

    @property
    def whole_segments(self) -> int:
        return int(self.signal.shape[1] / self.fs // SEGMENT_S)

    def share(self, mask: Mask) -> Doubles:
        """Return how much of each whole segment a mask over samples covers, segment first."""
        size = round(self.fs * SEGMENT_S)
        pieces = mask[..., : self.whole_segments * size].reshape((*mask.shape[:-1], self.whole_segments, size))
        return np.asarray(pieces.mean(axis=-1).T)


@dataclass(frozen=True)
class LabelledRecord(Record):
    """A labelled record has one label for the whole."""

    label: str


@dataclass(frozen=True)
class AnnotatedRecord(Record):
    """An annotated record has beats, and masks over its samples. `share` turns the masks into segments."""

    beats: Indices
    beat_symbols: NDArray[np.str_]
    noisy: Mask
    """This flags, as (lead, sample), what is marked noisy or unreadable, or was not stored."""
    unreadable: Mask
    ventricular: Mask
    """This flags ventricular tachycardia, flutter or fibrillation."""
    ventricular_runs: Mask
    """This flags three or more ventricular beats in a row, which svdb does not mark as a rhythm."""
    asystole: Mask
    arrhythmia: Mask
    """This flags any marked arrhythmia, ventricular or paced beat, or more than 2 s between beats."""

    @property
    def is_holter(self) -> bool:
        """Tell whether the record is of a Holter set. Only there is noise marked lead by lead, and however mild."""
        return self.name.startswith(_HOLTER_SETS)

    @property
    def has_classed_beats(self) -> bool:
        return self.is_holter or self.name.startswith("qtdb")

    @property
    def is_noisy(self) -> bool | None:
        """Tell whether the annotations make the record noisy.

        It is noisy with 20% of a lead marked so, or by the analysts' remark. It is clean up to 5%, and None between.
        """
        share = self.share(self.noisy).mean(axis=0).max()
        return True if share >= 0.2 or self.name in _REMARKED_NOISY else False if share <= 0.05 else None


@dataclass(frozen=True)
class PatchStrip(Record):
    readings: list[tuple[int, str, slice]]
    """Each reading has its reader, rhythm and samples. Reader 0 is a committee, the others are single cardiologists."""

    def seconds(self, rhythm: str) -> Doubles:
        """Return the seconds that were read as this rhythm, as (reader, segment)."""
        marked = np.zeros((_READINGS, self.signal.shape[1]), bool)
        for reader, read_as, samples in self.readings:
            marked[reader, samples] |= read_as == rhythm
        return self.share(marked).T * SEGMENT_S


@dataclass(frozen=True)
class AlarmRecord(Record):
    """An alarm record ends at a bedside alarm, whose cause began within about its last 10 s."""

    kind: str
    true: bool

    @property
    def is_ventricular(self) -> bool:
        return self.kind.startswith("Ventricular")


@dataclass(frozen=True)
class WearableRecord(Record):
    path: Path
    electrode: str
    activity: str
    grades: Indices
    """Each segment has five grades of 2 s: 1 is clean, 2 mild noise, 3 only the rhythm readable, and 4 unreadable."""


def _folder(data: Path, name: str) -> Path:
    if not (data / name).is_dir():
        raise InputError(f"{data / name}: no such folder; it should hold the public {name} records")
    return data / name


def _fields(path: Path) -> dict[str, Any]:
    record = wfdb.rdrecord(str(path))
    name = f"{path.parent.name}/{path.name}"
    # The noise stress records are MIT-BIH records with noise added.
    subject = f"mitdb/{path.name[:3]}" if path.parent.name == "nstdb" else _SAME_SUBJECT.get(name, name)
    if path.parent.name == "afpdb":  # records 2k-1 and 2k are one person's
        subject = f"afpdb/{path.name[0]}{(int(path.name[1:]) + 1) // 2}"
    elif path.parent.name == "icentia":
        subject = "icentia/" + path.name.partition("_")[0]
    elif path.parent.name == "monitored":  # the minutes before the alarm of the same name
        subject = f"cinc2015/{path.name}"
    elif path.parent.name == "aftdb":  # its subjects have several records each, and are not named
        subject = "aftdb"
    unit = None if path.parent.name in _UNCALIBRATED_SETS else "mV"
    signal = np.ascontiguousarray(record.p_signal.T)
    return {"name": name, "subject": subject, "signal": signal, "fs": record.fs, "leads": record.sig_name, "unit": unit}


def cinc2011(data: Path) -> Iterator[LabelledRecord]:
    """Read the records of 12 leads and 10 s, which are labelled "acceptable" or "unacceptable"."""
    folder = _folder(data, "cinc2011")
    for label in ("acceptable", "unacceptable"):
        for name in (folder / f"RECORDS-{label}").read_text().split():
            yield LabelledRecord(**_fields(folder / name), label=label)


def cinc2017(data: Path) -> Iterator[LabelledRecord]:
    """Read the hand-held records, labelled N (normal), A (atrial fibrillation), O (other) or ~ (too noisy)."""
    folder = _folder(data, "cinc2017")
    for name, label in csv.reader((folder / "REFERENCE-v3.csv").read_text().splitlines()):
        yield LabelledRecord(**_fields(folder / name), label=label)


def _paths(data: Path, database: str) -> list[Path]:
    return sorted(path.with_suffix("") for path in _folder(data, database).glob("*.hea"))


def unlabelled(data: Path, database: str) -> Iterator[Record]:
    return (Record(**_fields(path)) for path in _paths(data, database))


def cinc2015(data: Path) -> Iterator[AlarmRecord]:
    for path in _paths(data, "cinc2015"):
        kind, outcome = wfdb.rdheader(str(path)).comments
        yield AlarmRecord(**_fields(path), kind=kind, true=outcome.startswith("True"))


def zio(data: Path) -> Iterator[PatchStrip]:
    readings = defaultdict(list)
    for row in csv.DictReader((_folder(data, "zio") / "rhythms.csv").read_text().splitlines()):
        readings[row["record"]].append((int(row["reader"]), row["rhythm"], slice(int(row["first"]), int(row["stop"]))))
    return (PatchStrip(**_fields(data / "zio" / name), readings=rows) for name, rows in readings.items())


def annotated(data: Path, database: str) -> Iterator[AnnotatedRecord]:
    """Read the records of a set that have a file of reference annotations."""
    for path in sorted(_folder(data, database).glob("*.atr")):
        yield read_annotated(path.with_suffix(""))


def qtdb(data: Path) -> Iterator[Record]:
    """Read the QT database, whose excerpts were chosen for being clean. Most have reference beats."""
    for path in _paths(data, "qtdb"):
        yield read_annotated(path) if path.with_suffix(".atr").exists() else Record(**_fields(path))


def read_annotated(path: Path) -> AnnotatedRecord:
    fields = _fields(path)
    n_leads, n_samples = fields["signal"].shape
    marks = wfdb.rdann(str(path), "atr")
    at, symbol = np.minimum(marks.sample, n_samples - 1), np.array(marks.symbol)
    rhythm = np.array([note.strip("\0 ") for note in marks.aux_note])

    def held(changes: Mask, value: Mask) -> Mask:
        """Make a mask in which each mark's value lasts until the next mark of its kind."""
        lengths = np.diff([0, *at[changes], n_samples])
        return np.repeat(np.append(False, value[changes]), lengths)

    def in_rhythm(*names: str) -> Mask:
        return held(symbol == "+", np.isin(rhythm, names))

    unreadable = held(symbol == "~", marks.subtype == -1)
    noisy = np.array([held(symbol == "~", marks.subtype & (1 << lead) != 0) for lead in range(n_leads)])
    beats = at[np.isin(symbol, _BEATS)]
    arrhythmia = in_rhythm(*_OTHER_ARRHYTHMIAS, "(VT", "(VFL")
    arrhythmia[at[np.isin(symbol, _ODD_BEATS)]] = True
    arrhythmia[[after for before, after in pairwise(beats) if after - before > 2 * fields["fs"]]] = True
    runs = np.zeros(n_samples, bool)
    is_ventricular = symbol[np.isin(symbol, _BEATS)] == "V"
    for first in np.flatnonzero(is_ventricular[:-2] & is_ventricular[1:-1] & is_ventricular[2:]):
        runs[beats[first] : beats[first + 2]] = True
    return AnnotatedRecord(
        **fields,
        beats=beats,
        beat_symbols=symbol[np.isin(symbol, _BEATS)],
        noisy=noisy | in_rhythm("(NOISE") | np.isnan(fields["signal"]),
        unreadable=unreadable,
        ventricular=in_rhythm(*_VENTRICULAR_RHYTHMS) | held(np.isin(symbol, ("[", "]")), symbol == "["),
        ventricular_runs=runs,
        asystole=in_rhythm("(ASYS"),
        arrhythmia=arrhythmia,
    )


def stress_noise_on(record: Record) -> Mask:
    """Flag the noisy segments of an nstdb record. Noise is on for two minutes in every four, after the first five."""
    seconds = np.arange(record.whole_segments) * SEGMENT_S - 300
    return np.asarray((seconds >= 0) & (seconds % 240 < 120))


def noise_record(data: Path, name: str) -> Record:
    """Read nstdb's noise alone: "bw" (baseline wander), "em" (electrode motion) or "ma" (muscle)."""
    return Record(**_fields(_folder(data, "nstdb") / name))


def ctu(data: Path) -> Iterator[WearableRecord]:
    """Read a wearable's raw counts, cut to whole labelled segments. They are for testing only."""
    for path in sorted(_folder(data, "ctu").glob("*/*.csv")):
        subject, electrode, activity = path.stem.split("_")
        counts = np.loadtxt(path, delimiter=";", usecols=1)
        labels = path.parent / "labels" / f"{path.stem}_2.csv"
        grades = np.loadtxt(labels, delimiter=";", skiprows=1, usecols=3).astype(np.int64)
        segments = min(grades.size // _CTU_GRADES_PER_SEGMENT, counts.size // (_CTU_RATE * SEGMENT_S))
        yield WearableRecord(
            name=f"ctu/{path.stem}",
            subject=f"ctu/{subject}",
            signal=counts[np.newaxis, : segments * _CTU_RATE * SEGMENT_S],
            fs=_CTU_RATE,
            leads=["ECG"],
            unit=None,
            path=path,
            electrode=electrode,
            activity=activity,
            grades=grades[: segments * _CTU_GRADES_PER_SEGMENT].reshape(segments, -1),
        )
