"""Nothing that a person decided under an earlier release is lost, whatever a later model marks."""

import contextlib
import sqlite3

import pytest

from holterqc_storage.tables.result_tables import read_csv
from support.archives import command, other_verdict_model, quality, screen, summary
from support.releases import FOLDERS, broken_promises, calls_over, numbered, recorded_by, spans, standings, station
from support.served import submit

FINISHED = ("accepted", "repeat")


@pytest.fixture(params=[release for release in FOLDERS if "decisions" in recorded_by(release)])
def release(request):
    return request.param


@pytest.fixture
def decided(recorded):
    return recorded["decisions"]


def assert_entries_are_kept(then, now):
    assert now["note"] == then["note"]
    for part in ("history", "corrections"):
        assert broken_promises(numbered(then[part]), numbered(now[part]), part) == []


def assert_labels_are_kept(site, recorded):
    for name, flags in (("train", []), ("test", ["--test"])):
        path = site / f"{name}.csv"
        assert command("labels", site / "quality", "--out", path, *flags).exit_code == 0
        rows = [
            {**row, "file": row["file"].replace(site.as_posix(), recorded["made_in"])} for row in read_csv(str(path))
        ]
        assert broken_promises(numbered(recorded["decisions"]["labels"][name]), numbered(rows)) == []


def test_the_folder_holds_every_kind_of_decision(decided):
    history = [entry for each in decided["standings"].values() for entry in each["history"]]
    assert sorted(entry["id"] for entry in history) == [row[0] for row in decided["entries"]]
    assert {row[4] for row in decided["entries"]} == {"call", "grade", "state", "note", "undo"}
    for field, values in {
        "call": {"confirmed", "artefact", "unsure", "open"},
        "state": {"new", "in_progress", *FINISHED},
        "purpose": {"correction", "teach", "test"},
        "grade": {0, 1, 2, 3},
    }.items():
        assert {entry[field] for entry in history if field in entry} == values


def test_the_station_shows_every_entry_and_each_recording_stands_as_it_stood(site, decided):
    for name, now in standings(site / "quality", decided).items():
        then = decided["standings"][name]
        assert_entries_are_kept(then, now)
        assert (now["state"], now["reopened"]) == (then["state"], then["reopened"])
        assert broken_promises(numbered(then["episodes"]), numbered(now["episodes"])) == []


def test_labels_exports_the_grades_that_it_exported(site, recorded):
    assert_labels_are_kept(site, recorded)


def test_verify_finds_the_decisions_sound_until_one_is_altered(site):
    out = site / "quality"
    assert command("verify", out).exit_code == 0
    log = out / "decisions.sqlite"
    log.write_bytes(log.read_bytes().replace(b"Ask for the card", b"Ask for the cart"))
    done = command("verify", out)
    assert done.exit_code == 1
    assert "fails its checksum" in " ".join(done.output.split())


def test_results_made_again_lose_no_decision(site, recorded, decided):
    out = site / "quality"
    screen(site / "archive", out, verdict_model=other_verdict_model(site))
    assert quality(out, "runs").attrs["verdict_model"].startswith("site@")
    rows = summary(out)
    for name, now in standings(out, decided).items():
        then, cells, row = decided["standings"][name], decided["cells"][name], rows[name]
        assert_entries_are_kept(then, now)
        for episode in then["episodes"]:
            if episode["call"] in ("confirmed", "unsure") or episode["span"] in spans(now):
                assert (episode["call"], episode["who"]) in calls_over(now, episode["span"])
        if now["reopened"]:  # only a new mark does that
            assert (then["state"] in FINISHED, now["state"]) == (True, "in_progress")
            assert any(span not in spans(then) for span in spans(now))
        else:
            assert now["state"] == then["state"]
            assert (row["triage_by"], row["triage_at"]) == (cells["triage_by"], cells["triage_at"])
        assert (row["triage_state"], row["triage_note"]) == (now["state"], cells["triage_note"])
        for count in ("episodes_confirmed", "episodes_unsure"):
            assert int(row[count] or 0) >= int(cells[count] or 0)
    assert "rappeler" in (out / "recordings/runs/report.html").read_text(encoding="utf-8")
    assert_labels_are_kept(site, recorded)
    assert command("verify", out).exit_code == 0


def test_an_earlier_entry_can_be_undone_and_the_log_only_grows(site, decided):
    out, then = site / "quality", decided["standings"]["runs"]
    latest, earlier = (entry for entry in then["history"] if entry["kind"] == "note")
    with station(out) as session:
        now = submit(session, decided["addresses"]["runs"], kind="undo", entry=latest["id"]).raise_for_status().json()
    assert now["note"] == earlier["text"]
    with contextlib.closing(sqlite3.connect(out / "decisions.sqlite")) as database:
        *kept, added = database.execute("SELECT id, key, who, at, kind, what, checksum FROM entries ORDER BY id")
    assert [*map(list, kept)] == decided["entries"]
    assert (added[2], added[4]) == ("Cy", "undo")


def test_what_was_forgotten_or_pruned_stays_so_until_that_is_undone(site):
    out, archive = site / "quality", site / "archive"
    source = (archive / "withdrawn.edf").rename(archive / "renamed.edf")
    ids = set(summary(out))
    screen(archive, out, methods=("cascade",))
    assert set(summary(out)) == ids
    assert not (out / "recordings/pruned/signal.zarr").exists()
    assert command("forget", out, "--undo", source).exit_code == 0
    screen(source, out)
    row = summary(out)["renamed"]
    assert (row["status"], row["triage_state"], row["triage_note"]) == ("ok", "new", "")


@pytest.mark.parametrize("upgraded_first", [False, True])
def test_earlier_entries_dismiss_nothing_on_other_leads(site, upgraded_first):
    archive, out = site / "archive", site / "quality"
    if upgraded_first:
        screen(archive, out)
    sources = [archive / "runs.edf", archive / "pause.edf"]
    screen(sources, out, leads=("II",))
    rows = summary(out)
    assert [rows["runs"][f"episodes_{call}"] for call in ("confirmed", "artefact")] == ["1", "0"]
    assert (rows["pause"]["triage_state"], rows["pause"]["triage_reopened"]) == ("in_progress", "yes")
    screen(sources, out)
    assert (summary(out)["runs"]["episodes_artefact"], summary(out)["pause"]["triage_state"]) == ("1", "accepted")
