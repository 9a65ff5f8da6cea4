"""Each kind of export is opened with the program that it is for."""

import re
from pathlib import Path

import dask.dataframe
import loky
import mne
import numpy as np
import pandas as pd
import pdfplumber
import pyedflib
import pytest

from holterqc.scheduling.local_threads import LocalThreads
from holterqc.summarising.protocol import Requirement
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.folder.run_facts import save_requirement
from support.archives import command
from support.station import decide

MM = 72 / 25.4


def export(out: Path, to: Path, kind: str) -> None:
    done = command("export", out, "--to", to, "--as", kind)
    assert done.exit_code == 0, (done.output, done.exception)


def pdf_text(path: Path) -> str:
    with pdfplumber.open(path) as pdf:
        return "\n".join(page.extract_text() for page in pdf.pages)


def test_the_pdf_names_the_patient_the_reviewer_every_symptom_and_what_was_not_dismissed(out: Path, to: Path) -> None:
    export(out, to, "pdf")
    text = pdf_text(to / "marked.pdf")
    for words in (
        *("name: Łucja Żółć <b>&amp;", "ward: Ψυχάρης Щербакова", "With care: noisy", "Review: accepted"),
        *("09:34:10 Diary: zawroty głowy <i>", "Not placed, teatime: ζάλη", "not a certified medical device"),
        *("09:31:40 Possible pause, 4.0 s · Undecided", "6 beats, 150/min · Confirmed by Ann"),
    ):
        assert words in text
    assert re.search(r"Reviewed by Søren, \d{4}-\d\d-\d\d \d\d:\d\d UTC", text)
    assert "170/min" not in text
    assert "007" not in text
    assert "Nobody has reviewed" in pdf_text(to / "quiet.pdf")

    save_requirement(OutputFolder(str(out)), Requirement(min_analysable_h=1))
    export(out, to, "pdf")
    assert "Too little: 0.22 h of 1" in (text := pdf_text(to / "marked.pdf"))
    assert "With care: noisy" not in text


def test_strips_are_at_25_mm_a_second_and_10_mm_a_millivolt(out: Path, to: Path) -> None:
    export(out, to, "pdf")
    with pdfplumber.open(to / "marked.pdf") as pdf:
        traces = [np.array(each["pts"]) / MM for each in pdf.curves if len(each["pts"]) > 1000]
        grid = np.unique([round(each["x0"] / MM, 2) for each in pdf.pages[-1].lines if each["height"] > 15 * MM])
    assert len(traces) == 3  # two leads of the confirmed run, and one of the symptom
    for x, y in (each.T for each in traces):
        assert np.ptp(y) == pytest.approx(10, abs=0.02)
        assert np.diff(x[1:][abs(np.diff(y)) > 5]) == pytest.approx([25] * 8, abs=0.02)
    assert np.diff(grid) == pytest.approx([1] * 260, abs=0.02)


def test_mne_skips_what_is_unreadable_by_peoples_grades_and_never_an_episode(out: Path, to: Path) -> None:
    decide(out, "marked", "grade", start_s=490, stop_s=520, leads=["ECG1", "ECG2"], grade=2)
    export(out, to, "edf")
    raw = mne.io.read_raw_edf(to / "marked.edf", verbose="error")
    assert (raw.ch_names, raw.n_times, f"{raw.info['meas_date']:%F %R}") == (
        ["ECG1", "ECG2"],
        225_000,
        "2025-03-03 09:30",
    )
    found = [(each["onset"], each["onset"] + each["duration"], each["description"]) for each in raw.annotations]
    assert [(round(a), round(b), text) for a, b, text in found if text.startswith("BAD_")] == [
        *((300, 320, "BAD_unusable"), (330, 360, "BAD_unusable"), (402, 406, "BAD_gap")),
        *((490, 500, "BAD_unusable"), (510, 520, "BAD_unusable"), (620, 640, "BAD_unusable")),
        (800, 815, "BAD_unusable"),
    ]
    assert {
        *((322, 325, "CONFIRMED: ventricular 6 beats 150/min"), (100, 104, "REVIEW: pause")),
        *((250, 250, "PATIENT: diary, readable"), (700, 720, "UNREADABLE: ECG2"), (402, 406, "GAP: ECG1")),
    } <= set(found)
    kept = raw.get_data(reject_by_annotation="NaN", verbose="error")[0]
    assert np.isnan(kept[300 * 250 : 320 * 250]).all()
    assert np.isfinite(kept[[*range(322 * 250, 325 * 250), *range(500 * 250, 503 * 250)]]).all()
    with pyedflib.EdfReader(str(to / "marked.edf")) as reader:
        texts, counts = " ".join(reader.readAnnotations()[2]), reader.readSignal(1, digital=True)
    expected = np.tile(np.repeat([0, 200], 250), 450)
    expected[402 * 250 : 406 * 250] = 0
    assert np.array_equal(counts, expected)
    assert "not a certified medical device" in texts
    assert "no time in this recording: 1" in texts
    assert not re.search("170/min|zawroty|Łucja", texts)


def test_a_worker_process_writes_the_same_cohort(out: Path, to: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    export(out, to, "parquet")
    with loky.ProcessPoolExecutor(1) as pool:
        monkeypatch.setattr(LocalThreads, "fan_out", lambda _, tasks, *__: [pool.submit(t).result() for t in tasks])
        export(out, other := to.with_name("other"), "parquet")
    for name in ("days", "segments", "intervals"):
        pd.testing.assert_frame_equal(pd.read_parquet(to / name), pd.read_parquet(other / name))
    assert (to / "methods.md").read_text() == (other / "methods.md").read_text()


def test_pandas_and_dask_read_a_cohort_with_peoples_decisions(out: Path, to: Path) -> None:
    export(out, to, "parquet")
    marked = pd.read_parquet(to / "recordings").set_index("recording").loc["marked"]
    assert [*marked[["subject", "triage_by", "episodes_confirmed", "excluded"]]] == ["007", "Søren", 1, ""]
    days = pd.read_parquet(to / "days").set_index("recording")
    assert [*days.loc["marked", ["analysable_s", "model_analysable_s", "episodes"]]] == [805, 800, 2]
    segments = dask.dataframe.read_parquet(to / "segments").compute().set_index(["recording", "lead", "elapsed_s"])
    assert (len(segments), segments.index.is_unique) == (2 * 90 + 6, True)
    first = segments.sort_index().loc["marked", "ECG1"]
    assert first[first.corrected].grade.to_dict() == {600: "fair", 610: "fair", 800: "unusable", 810: "unusable"}
    assert [*first.loc[600, ["model_grade", "reasons", "readable"]]] == ["unusable", "motion", True]
    intervals = pd.read_parquet(to / "intervals", filters=[("recording", "==", "marked")])
    reasons = [{*intervals[intervals.start_s.between(at_s, at_s + 2)].excluded} for at_s in (20, 322, 605, 805)]
    assert reasons == [{""}, {"episode"}, {""}, {"noise"}]
    methods = (to / "methods.md").read_text()
    for words in ("2 files, which made 2 recordings", "0.24 h were kept", "confirmed 1, dismissed 1", "medical device"):
        assert words in methods
