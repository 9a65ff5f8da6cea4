"""A row for each recording, and no folder."""

import os

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.station.publisher import publish
from holterqc_storage.tables.result_tables import read_csv
from support.archives import column, command, contents, edf_bytes, other_verdict_model, put, screen, summary
from support.station import client, decide, key_of, station_in_thread
from support.wfdb_records import ecg, put_parts, put_record

STRIP = {"start": 0, "seconds": 10, "leads": "0", "points": 100}


def test_it_keeps_the_same_row_in_two_files_and_a_later_run_fills_in_the_rest(archive, out, tmp_path):
    screen(archive, whole := tmp_path / "whole")
    screen(archive, out, summary_only=True)
    assert summary(out) == {name: row | {"summary_only": "yes"} for name, row in summary(whole).items()}
    assert sorted(name for name in contents(out) if "a.json" in name or "recordings" in name) == [
        ".holterqc/state-spare/a.json",
        ".holterqc/state/a.json",
    ]
    assert "report.html" not in (out / "index.html").read_text()
    assert (screen(archive, out, summary_only=True).up_to_date, command("verify", out).exit_code) == (2, 0)
    screen(archive, out)
    assert (summary(out), contents(out / "recordings")) == (summary(whole), contents(whole / "recordings"))
    screen(archive, out, summary_only=True, verdict_model=other_verdict_model(tmp_path))
    assert (out / "recordings/a/signal.zarr").exists()


def test_identity_and_forget_hold(archive, out):
    screen(archive, out, summary_only=True)
    (archive / "a.edf").rename(archive / "moved.edf")
    put(archive / "b.edf", edf_bytes(seed=2))
    assert screen(archive, out, summary_only=True).up_to_date == 1
    assert column(out, "source_status") == {"a": "present", "b": "replaced", "b-2": "present"}
    assert command("forget", out, "a", "--yes").exit_code == 0
    assert [row["recording"] for row in screen(archive, out, summary_only=True).rows] == ["b-2"]


def test_the_station_analyses_the_source_and_its_decisions_last(tmp_path, out):
    source, model = put_record(tmp_path / "in/r", ecg(vt_at=90)), other_verdict_model(tmp_path)
    screen(source, out, summary_only=True, verdict_model=model)
    here = f"/recordings/{key_of(out, 'r')}"
    with station_in_thread(out) as link, client(link) as session:
        (episode,) = session.get(f"{here}/decisions").json()["episodes"]
        assert [session.get(f"{here}/{what}", params=STRIP).status_code for what in ("ecg", "report")] == [200, 404]
    decide(out, "r", "call", call="artefact", spans=[episode["span"]])
    decide(out, "r", "state", state="accepted")
    publish(OutputFolder(str(out)), print)
    os.rename(source, away := tmp_path / "away")
    with station_in_thread(out) as link, client(link) as session:
        assert "is gone" in session.get(here).text
    publish(OutputFolder(str(out)), print)
    assert [summary(out)["r"][name] for name in ("triage_state", "episodes_artefact")] == ["accepted", "1"]
    os.rename(away, source)
    screen(source, out)
    assert [summary(out)["r"][name] for name in ("triage_state", "episodes_artefact")] == ["accepted", "1"]


def test_parts_are_joined_into_one_row(tmp_path, out):
    screen(folder := put_parts(tmp_path / "in", ecg(), (0, 60), (60, 180)), out, summary_only=True)
    screen(folder, out, summary_only=True, join_by="folder")
    assert (column(out, "parts"), contents(out / "recordings")) == ({"in": "2"}, {})


def test_compare_goes_as_far_as_rows_allow(archive, out, tmp_path):
    listed = str(put(tmp_path / "manifest.csv", b"file,device,subject\na,gel,A\nb,dry,A"))
    screen(archive / "a.edf", out, manifest=listed)
    screen(archive, out, manifest=listed, summary_only=True)
    done = command("compare", out, "--by", "device")
    assert (done.exit_code, "quality over time and causes of noise are lacking" in done.output) == (0, True)
    assert {row["measure"] for row in read_csv(str(out / "comparison.csv"))} == {
        "analysable_share",
        "wear_h",
        "noisy_share",
    }
    paired = command("compare", out, "--by", "device", "--pair-by", "subject", "--reference", "gel")
    assert "needs their beats" in str(paired.exception)
