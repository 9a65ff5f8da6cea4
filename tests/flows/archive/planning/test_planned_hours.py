"""The hours that were ordered, from the settings and the manifest to the rows and pages. The ECG is synthetic."""

import datetime as dt
import time

import pytest

from holterqc.summarising.triage import Triage
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.summary.planned_hours import read_planned_h
from holterqc_flows.pages.concerns import is_still_worn
from holterqc_flows.station.catalogue import Catalogue
from holterqc_flows.station.page_data import triage_data
from holterqc_flows.station.publisher import publish
from holterqc_storage.errors import InputError
from support.archives import column, command, contents, put, quality, screen, stamps, summary
from support.scripted import HOUR
from support.station import decide, key_of
from support.wfdb_records import clock, ecg, flat, put_parts, put_record


def manifest(tmp_path, *rows):
    return str(put(tmp_path / "manifest.csv", "\n".join(["file;planned_h", *rows]).encode()))


def test_the_manifest_wins_and_other_hours_or_a_persons_grade_change_the_answer_without_grading(tmp_path, out):
    put_record(tmp_path / "in/own", ecg(180), start=clock(0))
    put_record(tmp_path / "in/off", ecg(180)[:22500], flat(90), start=clock(0))
    listed = manifest(tmp_path, "own;0,05", "off;")
    screen(tmp_path / "in", out, manifest=listed, planned_h=0.1, min_share=0.8)
    figures = {
        name: [row[c] for c in ("planned_h", "planned_share", "wear_end_s")] for name, row in summary(out).items()
    }
    assert figures == {"own": ["0.05", "1.0", "180.0"], "off": ["0.1", "0.25", "90.0"]}
    assert [quality(out, "off").attrs[c] for c in ("planned_h", "planned_share", "wear_end_s")] == [0.1, 0.25, 90]
    assert column(out, "protocol_met") == {"own": "yes", "off": "no"}
    assert "25% of 0.1\xa0h planned" in (out / "index.html").read_text()
    before, stores = contents(out / "recordings"), stamps(out / "recordings/own/quality.zarr")

    assert (
        screen(
            tmp_path / "in", out, remarks := [], manifest=manifest(tmp_path, "own;24 h", "off;"), min_share=0.8
        ).up_to_date
        == 2
    )
    assert column(out, "protocol_reason") == {"own": "too little: 0.2% of the planned 24 h, under 80%", "off": ""}
    assert remarks == ["Recordings without planned hours, which --min-share cannot judge: 1."]
    assert "0.2% of the planned 24 h can be analysed" in (out / "recordings/own/report.html").read_text()
    assert "planned" not in (out / "recordings/off/report.html").read_text()
    screen(tmp_path / "in", out, manifest=manifest(tmp_path, "own;0,05", "off;"), planned_h=0.1, min_share=0.8)
    assert contents(out / "recordings") == before

    decide(out, "own", "grade", start_s=0, stop_s=90, leads=["II", "V5"], grade=2)
    publish(OutputFolder(str(out)), print)
    assert (column(out, "planned_share")["own"], column(out, "protocol_met")["own"]) == ("0.5", "no")
    assert "50% of the planned 0.05 h can be analysed" in (out / "recordings/own/report.html").read_text()
    assert (stamps(out / "recordings/own/quality.zarr"), command("verify", out).exit_code) == (stores, 0)


def test_rows_alone_serve_a_joined_wear_and_one_that_is_still_worn(tmp_path, out):
    put_parts(tmp_path / "in/ended", ecg(180), (0, 60), (120, 180))
    put_record(
        tmp_path / "in/worn/part1", ecg(180), start=f"{dt.datetime.now() - dt.timedelta(hours=1):%H:%M:%S %d/%m/%Y}"
    )
    listed = manifest(tmp_path, "ended;1", "worn;24")
    screen(tmp_path / "in", out, manifest=listed, join_by="folder", summary_only=True, min_share=0.8)
    assert column(out, "protocol_reason") == {
        "ended": "too little: 3% of the planned 1 h, under 80%",
        "worn": "enough so far",
    }
    assert column(out, "wear_end_s") == {"ended": "180.0", "worn": "180.0"}


@pytest.mark.parametrize(
    ("began_h_ago", "planned_h", "worn_h", "grew", "expected"),
    [
        (31, 168, 30, False, True),
        (31, 168, 20, False, False),
        (40, 36, 30, False, False),
        (100, 168, 30, False, False),
        (-100, 168, 30, False, False),
        (None, 168, 30, False, False),
        (9000, 168, 30, True, True),
    ],
)
def test_only_a_recent_file_that_was_worn_to_its_end_is_still_worn(began_h_ago, planned_h, worn_h, grew, expected):
    start = began_h_ago and (dt.datetime.now() - dt.timedelta(hours=began_h_ago)).isoformat(timespec="seconds")
    row = {"start": start, "duration_s": 30 * HOUR, "wear_s": worn_h * HOUR, "wear_end_s": worn_h * HOUR}
    assert is_still_worn(row, {"arrived": time.time(), "grew": grew}, planned_h) == expected


@pytest.mark.parametrize("cells", [{"planned h": "24,0"}, {"planned (h)": "2.4E+01"}, {"planned_hours": "24 H"}])
def test_hours_are_read_as_people_and_spreadsheets_write_them(cells):
    assert read_planned_h(cells) == 24


@pytest.mark.parametrize("cell", ["7 days", "0", "-24", "1,080", "24:00", "inf", "1e9"])
def test_hours_that_cannot_be_read_are_refused_by_their_line(archive, out, tmp_path, cell):
    assert read_planned_h({"planned_h": cell}) is None
    with pytest.raises(InputError, match=r"manifest\.csv, line 3: planned_h must be a number of hours"):
        screen(archive, out, manifest=manifest(tmp_path, "a;N/A", f"b;{cell}"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--min-share", 0.8), "needs planned hours"),
        (("--min-share", 80), "from 0 to 1"),
        (("--planned-h", 0), "above 0"),
    ],
)
def test_a_slip_in_the_flags_is_a_wrong_command(archive, out, flags, cause):
    error = command("screen", archive, "--out", out, *flags).exception
    assert isinstance(error, InputError)
    assert cause in str(error)


def test_the_station_gives_the_same_answer_as_the_row(archive, out):
    screen(archive, out, planned_h=0.1, min_share=0.8)
    opened = Catalogue(str(out)).open(key_of(out, "a"))
    shown = triage_data(opened, Triage((), opened.timeline), "Ann")
    assert shown["protocol"] == column(out, "protocol_reason")["a"] == "too little: 11% of the planned 0.1 h, under 80%"
    assert shown["planned"] == "11% of the planned 0.1 h can be analysed."
