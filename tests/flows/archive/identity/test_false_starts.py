"""Equal bytes that do not show whose recording it is."""

import json
import shutil

import pytest

from holterqc_flows.archive.planning.plan import Scope
from holterqc_flows.archive.run import Run
from holterqc_flows.settings import Settings
from holterqc_storage.stores.json_files import read_json, write_json
from support.archives import column, command, put, screen, summary
from support.station import decide
from support.wfdb_records import ecg, flat, put_record


def forget_as_release_0_2_0(out, name):
    """It kept the digests of any content, and none of the start."""
    state = read_json(str(out / f".holterqc/state/{name}.json"))
    (source,) = state["sources"]
    command("forget", out, name, "--yes")
    tombstone = {"fingerprints": [source["fingerprint"]], "content": source["content"], "former_rows": []}
    write_json(str(out / f".holterqc/forgotten/{state['opaque_id']}.json"), tombstone)


ENDINGS = {
    "deleted": lambda out: None,
    "forgotten": lambda out: command("forget", out, "first", "--yes"),
    "pruned": lambda out: command("prune", out, "--recordings", "--older-than", 0, "--yes"),
    "forgotten by 0.2.0": lambda out: forget_as_release_0_2_0(out, "first"),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_next_patient_who_also_begins_flat_is_screened_as_themselves(tmp_path, out, ending):
    listed = put(tmp_path / "manifest.csv", b"file,subject\nfirst.hea,A")
    screen(put_record(tmp_path / "in/first", flat()), out, manifest=str(listed))
    decide(out, "first", "note", text="false start")
    ENDINGS[ending](out)
    shutil.rmtree(tmp_path / "in")
    (row,) = screen(put_record(tmp_path / "in/second", flat(), ecg(vt_at=90)), out).rows
    assert (row["recording"], row.get("subject"), row["triage_state"], row["episodes_open"]) == (
        "second",
        None,
        "new",
        1,
    )


@pytest.mark.parametrize(("before", "ids"), [(flat(), {"r", "r-2"}), (ecg(60), {"r"})])
def test_a_signal_that_was_stored_and_never_analysed_is_searched_for_a_heartbeat(tmp_path, out, before, ids):
    source = put_record(tmp_path / "in/r", before)
    with Run(Settings((str(source),), str(out)), scope=Scope.INGEST) as run:
        run.work(run.attempt)
    screen(put_record(tmp_path / "in/r", before, ecg()), out)
    assert set(summary(out)) == ids


def test_two_flat_files_are_no_duplicates_and_are_never_merged(tmp_path, out):
    first, _ = put_record(tmp_path / "in/a", flat()), put_record(tmp_path / "in/b", flat())
    screen(tmp_path / "in", out)
    first.unlink()
    screen(tmp_path / "in", out)
    assert column(out, "duplicate_of") == {"a": "", "b": ""}


@pytest.mark.parametrize("forgotten", [False, True])
def test_another_start_time_is_another_recording(tmp_path, out, forgotten):
    screen(put_record(tmp_path / "in/r", ecg(60), start="09:00:00 01/03/2025"), out)
    if forgotten:
        command("forget", out, "r", "--yes")
    screen(put_record(tmp_path / "in/r", ecg(60), ecg(), start="09:00:00 08/03/2025"), out)
    starts = {"2025-03-08T09:00:00", *["2025-03-01T09:00:00"] * (not forgotten)}
    assert set(column(out, "start").values()) == starts


@pytest.mark.parametrize("forget", [ENDINGS["forgotten"], ENDINGS["forgotten by 0.2.0"]])
def test_a_forgotten_heart_stays_forgotten_as_it_grows_and_a_run_can_name_it(tmp_path, out, forget):
    screen(put_record(tmp_path / "in/first", flat(), ecg(60)), out)
    forget(out)
    source, remarks = put_record(tmp_path / "in/first", flat(), ecg(60), ecg()), []
    assert screen(source, out, remarks).rows == []
    assert "first" not in json.dumps(remarks)
    assert str(source) in command("screen", source, "--out", out, "--list-forgotten").output
