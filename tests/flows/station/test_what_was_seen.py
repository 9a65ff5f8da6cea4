"""A decision never covers what its maker did not see."""

import os
import time

import pytest

from holterqc.variables import Suspicion
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.station.catalogue import Catalogue
from holterqc_flows.station.publisher import publish
from holterqc_flows.station.submissions import ConflictError
from holterqc_storage.tables.result_tables import read_csv
from support.archives import command, edf_bytes, put, screen, summary
from support.scripted import Script
from support.station import decide, key_of, put_result
from support.wfdb_records import ecg, put_record


def cells(out, name, *columns):
    publish(OutputFolder(str(out)), print)
    return [summary(out)[name][column] for column in columns]


def spans(out, name):
    timeline = Catalogue(str(out)).open(key_of(out, name)).timeline
    return [[round(each.start_s, 3), round(each.stop_s, 3), each.reason] for each in timeline.review_episodes]


def labelled_leads(out):
    command("labels", out, "--out", out.parent / "labels.csv", "--overwrite")
    return [row["lead"] for row in read_csv(str(out.parent / "labels.csv"))]


STANDING = ("triage_state", "triage_reopened", "episodes_artefact")
DISMISSED, REOPENED = ["accepted", "", "1"], ["in_progress", "yes", "0"]


@pytest.mark.parametrize(
    ("header", "settings", "standing", "labels"),
    [
        ({"fs": 252}, {"leads": ("II",)}, REOPENED, []),
        ({"gain": 100}, {"leads": ("II",)}, REOPENED, []),
        ({"leads": ("V5", "II")}, {"leads": ("II",)}, REOPENED, []),
        ({}, {}, REOPENED, ["II"]),
        ({}, {"leads": ("II",), "methods": ("cascade",)}, DISMISSED, ["II"]),
    ],
)
def test_other_samples_or_leads_are_not_dismissed_until_the_first_are_back(
    tmp_path, header, settings, standing, labels
):
    out, record = tmp_path / "real", tmp_path / "in/r"
    screen(put_record(record, ecg(vt_at=90)), out, leads=("II",))
    decide(out, "r", "call", call="artefact", spans=spans(out, "r"))
    decide(out, "r", "grade", start_s=20, stop_s=40, leads=["II"], grade=2)
    decide(out, "r", "state", state="accepted")
    screen(put_record(record, ecg(vt_at=90), **header), out, **settings)
    assert (cells(out, "r", *STANDING), labelled_leads(out)) == (standing, labels)
    row = summary(out)["r"]
    assert (abs(float(row["analysable_corrected_s"]) - float(row["analysable_s"])) < 0.01) == (standing == REOPENED)
    screen(put_record(record, ecg(vt_at=90)), out, leads=("II",))
    assert (cells(out, "r", *STANDING), labelled_leads(out)) == (DISMISSED, ["II"])


def test_growth_keeps_the_calls_and_a_confirmation_outlasts_a_new_rate(tmp_path):
    out, record = tmp_path / "real", tmp_path / "in/r"
    screen(put_record(record, ecg(vt_at=90)), out)
    decide(out, "r", "call", call="confirmed", spans=spans(out, "r"))
    screen(put_record(record, ecg(vt_at=90), ecg(60)), out)
    assert cells(out, "r", "episodes_confirmed", "episodes_open") == ["1", "0"]
    screen(put_record(record, ecg(vt_at=90), ecg(60), fs=252), out)
    assert cells(out, "r", "episodes_confirmed", "episodes_open") == ["1", "1"]
    assert "before the samples or leads changed" in (out / "recordings/r/report.html").read_text()


@pytest.mark.parametrize("later", [(110, 115.4), (100.5, 127)])
def test_what_was_confirmed_stays_as_it_was_confirmed(out, later):
    put_result(out, "faint", Script(300).mark(100, 126, Suspicion.PAUSE, priority=0.9))
    decide(out, "faint", "call", call="confirmed", spans=[[100, 126, 2]])
    put_result(out, "faint", Script(300).mark(*later, Suspicion.PAUSE, priority=0.4), model="newer")
    assert cells(out, "faint", "episodes_confirmed", "episodes_open") == ["1", "0"]
    assert "26.0\xa0s by an earlier model" in (out / "recordings/faint/report.html").read_text()
    assert "26.0\xa0s" in (out / "index.html").read_text()
    decide(out, "faint", "call", call="open", spans=[[100, 126, 2]])
    assert cells(out, "faint", "episodes_confirmed", "episodes_open") == ["0", "1"]


@pytest.mark.parametrize("content", [b"", edf_bytes()[:768]])
def test_the_next_patients_empty_file_inherits_nothing(tmp_path, content):
    out, source = tmp_path / "real", put(tmp_path / "in/HOLTER.edf", content)
    screen(source, out)
    decide(out, "HOLTER", "note", text="Mr A's card is empty")
    decide(out, "HOLTER", "state", state="repeat")
    screen(source, out)
    assert cells(out, "HOLTER", "triage_state") == ["repeat"]
    os.utime(source, (time.time() - 30,) * 2)
    screen(source, out)
    assert cells(out, "HOLTER", "triage_state", "triage_note") == ["new", ""]


def test_an_accepted_recording_that_grows_and_then_fails_waits_again(tmp_path):
    out, record = tmp_path / "real", tmp_path / "in/r"
    screen(put_record(record, ecg(60)), out)
    decide(out, "r", "state", state="accepted")
    publish(OutputFolder(str(out)), print)
    for pieces in (2, 3):
        screen(put_record(record, *[ecg(60)] * pieces, fs=1), out)
        assert cells(out, "r", "status", "triage_state", "triage_reopened") == ["failed", "in_progress", "yes"]
        decide(out, "r", "state", state="repeat")
        assert cells(out, "r", "triage_state") == ["repeat"]


def test_a_page_that_has_not_seen_a_colleagues_call_cannot_finish(out):
    decide(out, "marked", "grade", start_s=0, stop_s=10, leads=["ECG1"], grade=0, purpose="teach", who="Bo")
    decide(out, "marked", "state", state="accepted", seen=0)
    decide(out, "marked", "call", call="confirmed", spans=[[200, 203, 1]], who="Bo")
    with pytest.raises(ConflictError, match="Bo has just decided"):
        decide(out, "marked", "state", state="accepted", seen=2)
