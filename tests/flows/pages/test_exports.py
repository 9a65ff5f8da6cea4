import csv
import datetime as dt
import re
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import edfio
import numpy as np
import pyedflib
import pytest
import wfdb
import xarray as xr
from matplotlib.figure import Figure

from holterqc.variables import Grade, Reason, Suspicion
from holterqc_flows.pages.recording import write_recording_outputs
from holterqc_storage import files
from holterqc_storage.exports import WFDB_NOISE, write_edf_annotations, write_wfdb_annotations, write_wfdb_beats
from holterqc_storage.stores.quality_store import write_quality
from support.scripted import DAY, HOUR, TWELVE_LEADS, Script

GRADES = ("good", "fair", "unusable", "absent")


def example(**recording):
    script = Script(125.5, **recording).spoil(10, 30, Grade.FAIR, Reason.MAINS, lead=1).spoil(50, 60)
    script.spoil(60, 70, reasons=Reason.MUSCLE_NOISE).spoil(120, 130, Grade.FAIR, Reason.MAINS, lead=0)
    return script.mark(90, 100, Suspicion.PAUSE)


def episodes(folder):
    with (folder / "episodes.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def edf_annotations(folder):
    with pyedflib.EdfReader(str(folder / "annotations.edf")) as reader:
        return reader.getStartdatetime(), list(zip(*reader.readAnnotations(), strict=True))


def test_episodes_csv(outputs):
    assert (outputs(example()) / "episodes.csv").read_text().splitlines() == [
        "start,end,lead,grade,reasons,review,start_time,end_time",
        "10,30,ECG2,fair,mains,,2025-03-03T09:30:10,2025-03-03T09:30:30",
        "50,70,ECG1,unusable,muscle_noise motion,,2025-03-03T09:30:50,2025-03-03T09:31:10",
        "50,70,ECG2,unusable,muscle_noise motion,,2025-03-03T09:30:50,2025-03-03T09:31:10",
        "90,100,ECG1,good,,pause,2025-03-03T09:31:30,2025-03-03T09:31:40",
        "90,100,ECG2,good,,pause,2025-03-03T09:31:30,2025-03-03T09:31:40",
        "120,125.5,ECG1,fair,mains,,2025-03-03T09:32:00,2025-03-03T09:32:05",
    ]


def test_edf_annotations(outputs):
    folder = outputs(example())
    expected = [
        (0, 125.5, f"holterqc verdict: {example().quality().verdict}"),
        (10, 20, "fair ECG2: mains"),
        (50, 20, "unusable ECG1: muscle_noise motion"),
        (50, 20, "unusable ECG2: muscle_noise motion"),
        (90, 10, "REVIEW: pause"),
        (120, 5.5, "fair ECG1: mains"),
    ]
    assert edf_annotations(folder) == (dt.datetime(2025, 3, 3, 9, 30), expected)
    assert list(edfio.read_edf(folder / "annotations.edf").annotations) == expected


def test_wfdb_annotations(outputs):
    marks = wfdb.rdann(str(outputs(example()) / "annotations"), "noise")
    assert marks.fs == 250
    assert list(zip(marks.sample / 250, marks.symbol, marks.subtype, marks.aux_note, strict=True)) == [
        (0, "~", 0, "gg"),
        (10, "~", 2, "gf"),
        (30, "~", 0, "gg"),
        (50, "~", -1, "uu"),
        (70, "~", 0, "gg"),
        (90, '"', 0, "REVIEW: pause (10 s)"),
        (120, "~", 1, "fg"),
    ]


def two_episodes():
    return Script(60).mark(0, 2.1, beats=6, rate=171.43, priority=0.7).mark(7.248, 10.5, Suspicion.PAUSE, priority=0.25)


def test_review_marks_are_exact_in_every_export(outputs):
    folder = outputs(two_episodes())
    assert (folder / "review_episodes.csv").read_text().splitlines() == [
        "start,end,duration,review,beats,rate,priority,start_time,end_time,movement,covered",
        "0,2.1,2.1,ventricular,6,171.4,0.7,2025-03-03T09:30:00,2025-03-03T09:30:02,,",
        "7.248,10.5,3.252,pause,,,0.25,2025-03-03T09:30:07,2025-03-03T09:30:10,,0",
    ]
    assert edf_annotations(folder)[1][1:] == [
        (0, 2.1, "REVIEW: ventricular 6 beats 171/min"),
        (7.248, 3.252, "REVIEW: pause"),
    ]
    marks = wfdb.rdann(str(folder / "annotations"), "noise")
    assert list(zip(marks.sample, marks.aux_note, strict=True))[1:] == [
        (1, "REVIEW: ventricular 6 beats 171/min (2.1 s)"),
        (1812, "REVIEW: pause (3.3 s)"),
    ]
    assert [(row["end"], row["review"]) for row in episodes(folder)[::2]] == [
        ("10", "ventricular pause"),
        ("20", "pause"),
    ]


def test_the_report_links_to_every_export(outputs):
    folder = outputs(example())
    linked = set(re.findall(r'href="(\w+\.\w+)"', (folder / "report.html").read_text()))
    assert linked == {path.name for path in folder.iterdir()} - {"report.html"}


@pytest.mark.parametrize("fs", [128, 1000.5])
def test_beats_are_read_back_to_the_sample(outputs, fs):
    script = Script(HOUR, fs=fs)
    samples = np.cumsum(np.random.default_rng(0).integers(fs // 4, 2 * fs, 1500))
    script.beats_s = samples / fs
    beats = wfdb.rdann(str(outputs(script) / "annotations"), "qrs")
    assert (beats.sample.tolist(), set(beats.symbol), beats.fs) == (samples.tolist(), {"N"}, fs)


@pytest.mark.parametrize("steps", [[], [0, 1023, 1024, 65_536, 1], [2**31 - 1, 5, 2**32 + 7, 2000]])
def test_beats_any_distance_apart(tmp_path, steps):
    samples = np.cumsum(steps, dtype=np.int64)
    write_wfdb_beats(str(tmp_path / "a.qrs"), samples, samples % 2 == 1, Fraction(250))
    beats = wfdb.rdann(str(tmp_path / "a"), "qrs")
    assert (beats.sample.tolist(), beats.symbol) == (samples.tolist(), ["NQ"[sample % 2] for sample in samples])


def test_doubtful_beats_are_told_from_trusted_ones(outputs):
    script = Script(60)
    script.doubtful = [3, 40]
    symbols = wfdb.rdann(str(outputs(script) / "annotations"), "qrs").symbol
    assert symbols == ["Q" if k in (3, 40) else "N" for k in range(len(script.beats_s))]


def test_beats_out_of_order_are_refused(tmp_path):
    with pytest.raises(ValueError, match="time order"):
        write_wfdb_beats(str(tmp_path / "a.qrs"), np.array([9, 8]), np.zeros(2, bool), Fraction(250))


def test_wfdb_marks_say_all_unreadable_only_when_it_is_so(outputs):
    script = Script(30, TWELVE_LEADS).spoil(0, 10, lead=1).spoil(10, 20, lead=slice(4)).spoil(20, 30)
    assert wfdb.rdann(str(outputs(script) / "annotations"), "noise").subtype.tolist() == [0x22, 0x0F, -1]


def test_wfdb_samples_beyond_32_bits(tmp_path):
    samples = [5, 1028, 1029, 2**32 + 7]
    write_wfdb_annotations(str(tmp_path / "a.noise"), [(s, WFDB_NOISE, 1, "f") for s in samples], Fraction(2001, 2))
    marks = wfdb.rdann(str(tmp_path / "a"), "noise")
    assert (marks.sample.tolist(), marks.fs) == (samples, 1000.5)


def test_every_grade_can_be_rebuilt_from_each_export(outputs):
    script = Script(3 * HOUR, TWELVE_LEADS).scramble()
    folder, grade = outputs(script), script.quality()["grade"].values
    from_csv, from_edf, from_wfdb = np.zeros((3, *grade.shape), int)
    review = np.zeros(len(grade), bool)
    for row in episodes(folder):
        during = slice(int(row["start"]) // 10, int(row["end"]) // 10)
        from_csv[during, TWELVE_LEADS.index(row["lead"])] = GRADES.index(row["grade"])
        review[during] |= bool(row["review"])
    for onset, duration, text in edf_annotations(folder)[1][1:]:
        if not text.startswith("REVIEW"):
            name, lead = text.split(":")[0].split()
            from_edf[int(onset) // 10 : int(onset + duration) // 10, TWELVE_LEADS.index(lead)] = GRADES.index(name)
    marks = wfdb.rdann(str(folder / "annotations"), "noise")
    for sample, symbol, note in zip(marks.sample, marks.symbol, marks.aux_note, strict=True):
        if symbol == "~":
            from_wfdb[sample // 2500 :] = ["gfua".index(letter) for letter in note]
    assert len(episodes(folder)) > 4096  # more than are handled at once
    for rebuilt in (from_csv, from_edf, from_wfdb):
        np.testing.assert_array_equal(rebuilt, grade)
    np.testing.assert_array_equal(review, script.suspicion > 0)


@pytest.mark.parametrize(
    ("date", "time", "in_csv", "in_edf"),
    [
        ("", "", "", "1985-01-01 00:00:00"),
        ("2025-03-03", "", "", "2025-03-03 00:00:00"),
        ("", "23:59:55", "00:00:05", "1985-01-01 23:59:55"),
        ("2704-05-04", "10:44:18", "2704-05-04T10:44:28", "1985-01-01 10:44:18"),
        ("2025-03-03", "09:30:00.250", "2025-03-03T09:30:10", "2025-03-03 09:30:00.250000"),
    ],
)
def test_unknown_and_odd_starts(outputs, date, time, in_csv, in_edf):
    folder = outputs(example(date=date, time=time))
    assert episodes(folder)[0]["start_time"] == in_csv
    edf = edfio.read_edf(folder / "annotations.edf")
    assert (str(edf.startdatetime), edf.annotations[1].onset) == (in_edf, 10)


def test_a_flawless_recording_gives_valid_exports(outputs):
    folder = outputs(Script(3))
    assert episodes(folder) == []
    assert edf_annotations(folder)[1] == [(0, 3, "holterqc verdict: clean")]
    assert wfdb.rdann(str(folder / "annotations"), "noise").aux_note == ["gg"]


def test_lead_names_stay_text_and_what_does_not_fit_is_marked(outputs):
    names = ('=HYPERLINK("x"),\n', "a\x14b", "é" * 30, "Ableitung Ü")
    folder = outputs(Script(20, names).spoil(0, 10, reasons=Reason.MUSCLE_NOISE | Reason.MOTION | Reason.MAINS))
    assert [row["lead"] for row in episodes(folder)] == [f"'{names[0]}", *names[1:]]
    assert [text for *_, text in edf_annotations(folder)[1][1:]] == [
        *(f"unusable lead {number}: muscle_noise motion +" for number in (1, 2, 3)),
        "unusable Ableitung Ü: muscle_noise +",
    ]


def test_text_too_long_for_edf_is_refused_and_not_cut(tmp_path):
    with pytest.raises(ValueError, match="40 bytes"):
        write_edf_annotations(str(tmp_path / "a.edf"), [(0, 1, "x" * 41)], None, None)
    assert list(tmp_path.iterdir()) == []


def test_many_threads_and_urls_give_the_same_bytes(outputs):
    script = Script(600).scramble()
    folder, quality, source = outputs(script), script.quality(), script.source()
    urls = [f"memory://exports/{number}" for number in range(70)]  # pyedflib holds 64 files at most
    with ThreadPoolExecutor(len(urls)) as pool:
        list(pool.map(lambda url: write_recording_outputs(url, "holter", quality, source), urls))
    for path in folder.iterdir():
        assert {files.read_bytes(files.join(url, path.name)) for url in urls} == {path.read_bytes()}
    files.remove("memory://exports")


def test_the_stored_quality_plots_on_clock_time_in_plain_xarray(tmp_path):
    write_quality(str(tmp_path / "quality.zarr"), Script(DAY).spoil(HOUR, 2 * HOUR).quality())
    quality = xr.open_zarr(tmp_path / "quality.zarr")
    first, _ = quality["noise"].plot.line(x="time", ax=Figure().subplots())
    assert first.get_xdata()[first.get_ydata().argmax()] == np.datetime64("2025-03-03T10:30")
