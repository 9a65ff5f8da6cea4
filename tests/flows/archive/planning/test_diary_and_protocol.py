import datetime as dt

import openpyxl
import pytest

from holterqc.summarising.timeline import open_timeline
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.station.publisher import publish
from holterqc_storage.tables.result_tables import read_csv
from support.archives import column, command, contents, edf_bytes, put, quality, screen, stamps, summary
from support.station import decide
from support.wfdb_records import clock, ecg, put_parts, put_record


def diary(tmp_path, *rows):
    return str(put(tmp_path / "diary.csv", "\n".join(["File;Time;Text", *rows]).encode()))


def test_entries_reach_the_row_the_report_and_the_exports_and_stay_without_the_diary(archive, out, tmp_path):
    listed, remarks = diary(tmp_path, "a.edf;9.30;=<b>dizzy", "a;18:00;late", "c;9:30;whose?"), []
    screen(archive, out, remarks, diary=listed)
    assert remarks == [f"{listed}, line 4: c matches no recording"]
    assert screen(archive, out).up_to_date == 2
    assert column(out, "patient_events") == {"a": "1", "b": "0"}
    assert "'18:00' is not placed: it lies outside the recording" in summary(out)["a"]["message"]
    (event,) = read_csv(str(out / "recordings/a/events.csv"))
    assert [*event.values()] == ["0", "2025-03-03T09:30:00", "diary", "no", "=<b>dizzy"]  # motion from 20 s
    assert "Diary: =&lt;b&gt;dizzy" in (out / "recordings/a/report.html").read_text()
    for name in ("annotations.edf", "annotations.noise"):
        assert b"PATIENT: diary, not readable" in (out / "recordings/a" / name).read_bytes()


@pytest.mark.parametrize("zone", ["Z", "+00:00"])
def test_a_start_in_utc_is_known_to_the_diary(tmp_path, out, zone):
    start = dt.datetime(2025, 3, 3, 8, 30)
    rows = [f"{start + dt.timedelta(seconds=k / 125):%FT%T.%f}{zone},{k % 125}" for k in range(90 * 125)]
    source = put(tmp_path / "a.csv", "\n".join(["time,ECG", *rows]).encode())
    screen(source, out, diary=diary(tmp_path, "a;9:31;dizzy"), time_zone="Europe/Berlin")
    assert quality(out, "a")["event_s"].values.tolist() == [60]


def test_a_diary_without_words_or_for_a_recording_that_is_gone_is_remarked_on(archive, out, tmp_path):
    screen(archive, out, results_only=True)
    (archive / "a.edf").unlink()
    screen(archive, out, remarks := [], results_only=True, diary=str(put(tmp_path / "d.csv", b"file,time\na,9:30")))
    assert "has no column `text`" in remarks[0]
    assert "a: its diary's changes are not shown" in remarks[1]


def test_a_workbook_names_a_joined_folder_a_part_or_an_id(tmp_path, out):
    put_parts(tmp_path / "in/J.Smith", ecg(), (0, 60), (60, 180))
    book = openpyxl.Workbook()
    for row in (
        ["file", "date", "time", "text"],
        ["in\\J.Smith", dt.date(2025, 3, 3), dt.time(9, 31), "one"],
        ["part1", None, dt.datetime(2025, 3, 3, 9, 32, 10), "two"],
    ):
        book.active.append(row)
    book.save(tmp_path / "diary.xlsx")
    screen(tmp_path / "in", out, join_by="folder", diary=str(tmp_path / "diary.xlsx"))
    assert quality(out, "J.Smith")["event_s"].values.tolist() == [60, 130]


@pytest.mark.parametrize("forgotten", [False, True])
def test_an_entry_never_passes_to_the_next_patient_of_that_file_name(tmp_path, out, forgotten):
    source, listed, remarks = put(tmp_path / "in/HOLTER.edf"), diary(tmp_path, "HOLTER.edf;09:30;dizzy"), []
    screen(source, out, diary=listed)
    if forgotten:
        command("forget", out, "HOLTER", "--yes")
    (row,) = screen(put(source, edf_bytes(seed=1)), out, remarks, diary=listed).rows
    assert (row["patient_events"], "described an earlier recording" in remarks[-1]) == (0, True)


def test_a_press_is_stored_with_the_signal_and_a_notice_is_not_the_patients(data, out, tmp_path):
    sources = [data / "exports/faros.edf", data / "containers/physio.acq"]
    screen(sources, out)
    screen(sources, out, methods=("cascade",))
    assert column(out, "patient_events") == {"faros": "1", "physio": "0"}
    assert quality(out, "faros")["event_s"].values == pytest.approx([1514], abs=1)
    assert not [name for name, content in contents(out).items() if b"Breathe" in content]
    screen(sources, out, event_text=True)
    assert quality(out, "physio")["notice_text"].values[1] == "Breathe In"


def test_a_requirement_leads_the_pages_counts_corrections_and_recomputes_nothing(tmp_path, out):
    for name, seconds in (("long", 180), ("short", 60)):
        put_record(tmp_path / f"in/{name}", ecg(seconds), start=clock(0))
    listed = str(put(tmp_path / "manifest.csv", b"file,device\nlong,gel\nshort,dry"))
    screen(tmp_path / "in", out, manifest=listed)
    plain, stores = contents(out / "recordings"), stamps(out / "recordings/long/quality.zarr")
    assert column(out, "protocol_met") == {"long": "", "short": ""}
    assert screen(tmp_path / "in", out, min_analysable_h=0.04).up_to_date == 2
    assert column(out, "protocol_reason") == {"long": "enough", "short": "too little: 0.01 h of 0.04"}
    assert "Too little: 0.01 h of 0.04" in (out / "recordings/short/report.html").read_text()
    assert command("compare", out, "--by", "device").exit_code == 0
    shares = {r["group"]: r["estimate"] for r in read_csv(str(out / "comparison.csv")) if "protocol" in r["measure"]}
    assert shares == {"dry": "0.0", "gel": "1.0"}

    decide(out, "long", "grade", start_s=0, stop_s=60, leads=["II", "V5"], grade=2)
    publish(OutputFolder(str(out)), print)
    assert column(out, "protocol_met") == {"long": "no", "short": "no"}
    assert "Too little: 0.03 h of 0.04" in (out / "recordings/long/report.html").read_text()
    screen(tmp_path / "in", out)
    assert contents(out / "recordings")["short/report.html"] == plain["short/report.html"]
    assert (stamps(out / "recordings/long/quality.zarr"), command("verify", out).exit_code) == (stores, 0)


@pytest.mark.parametrize(
    ("row", "is_shown"),
    [
        ("a;18:00", True),
        ("a;day 1 after lunch", True),
        ("a;after lunch", True),
        ("a;2025-03-04 09:30", False),
        ("a;2025-03-04 after lunch", False),
        ("a;day 30 09:30", True),
        ("a;2025-02-03 09:30", True),
        ("id:a;2025-03-04 09:30", True),
    ],
)
def test_an_unplaced_entry_shows_its_words_only_to_a_certain_owner(archive, out, tmp_path, row, is_shown):
    screen(archive, out, remarks := [], diary=diary(tmp_path, f"{row};Fainted"))
    (entry,) = open_timeline(str(out / "recordings/a/quality.zarr")).unplaced
    assert (entry.when, entry.text) == (row.partition(";")[2], "Fainted" if is_shown else "")
    report = (out / "recordings/a/report.html").read_text()
    assert ("Not known" in report, "Fainted" in report, "are withheld" in report) == (True, is_shown, not is_shown)
    assert "Fainted" not in f"{remarks} {summary(out)} {quality(out, 'a').attrs}"
    command("forget", out, "a", "--yes")
    assert not [name for name, content in contents(out).items() if b"Fainted" in content]


def test_a_missing_part_is_a_gap_in_the_report(tmp_path, out):
    put_parts(tmp_path / "in/ann", ecg(600), (0, 65), (495, 600))
    screen(tmp_path / "in", out, join_by="folder")
    timeline = open_timeline(str(out / "recordings/ann/quality.zarr"))
    assert timeline.gaps.tolist() == (~timeline.worn).tolist()
    assert "Nothing was recorded for 7" in (out / "recordings/ann/report.html").read_text()
    assert "not_worn" not in (out / "recordings/ann/episodes.csv").read_text()
