"""A log of decisions that is restored from an old backup, caught in mid-write, or shared between accounts."""

import contextlib
import os
import shutil
import sqlite3
import stat

import pytest

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.station.publisher import publish
from holterqc_storage.errors import StoreError
from holterqc_storage.stores import database
from support.archives import command, contents, other_verdict_model, put, screen, summary
from support.station import client, decide, key_of, logged, station_in_thread
from support.wfdb_records import ecg, put_record


@pytest.fixture
def restored(tmp_path):
    """A folder whose log is from before a VT was confirmed, its source, and the log as it should be."""
    out, source = tmp_path / "real", put_record(tmp_path / "in/r", ecg(vt_at=90))
    screen(source, out)
    decide(out, "r", "state", state="accepted")
    publish(OutputFolder(str(out)), print)
    shutil.copytree(out, tmp_path / "backup")
    with station_in_thread(out) as link, client(link) as session:
        (episode,) = session.get(f"/recordings/{key_of(out, 'r')}/decisions").json()["episodes"]
    decide(out, "r", "call", call="confirmed", spans=[episode["span"]])
    publish(OutputFolder(str(out)), print)
    whole = (out / "decisions.sqlite").read_bytes()
    shutil.copy(tmp_path / "backup/decisions.sqlite", out)
    return out, source, whole


def statuses(out, source, *flags):
    return [command("screen", source, "--out", out, *flags).exit_code, command("verify", out).exit_code]


def pages(out):
    return [(out / name).read_text() for name in ("recordings/r/report.html", "index.html")]


@pytest.mark.parametrize("also", ["nothing", "the records", "a new decision", "the log is deleted"])
def test_a_loss_shows_everywhere_and_hides_no_decision_until_the_log_is_back(restored, tmp_path, also):
    out, source, whole = restored
    if also == "the records":
        shutil.copytree(tmp_path / "backup/.holterqc", out / ".holterqc", dirs_exist_ok=True)
    elif also == "a new decision":
        decide(out, "r", "note", text="as many entries as before")
    elif also == "the log is deleted":
        (out / "decisions.sqlite").unlink()
    for flags in ((), ("--verdict-model", other_verdict_model(tmp_path))):
        assert statuses(out, source, *flags) == [1, 1]
        assert summary(out)["r"]["episodes_confirmed"] == "1"
        assert "<b>Confirmed</b>" in pages(out)[0]
        assert all("has lost" in page for page in pages(out))
    with station_in_thread(out) as link, client(link) as session:
        for path in ("/", "/teach", f"/recordings/{key_of(out, 'r')}"):
            assert "has lost decisions on r." in session.get(path).text
    put(out / "decisions.sqlite", (out / "published.sqlite").read_bytes() if also == "a new decision" else whole)
    assert statuses(out, source) == [0, 0]
    assert summary(out)["r"]["episodes_confirmed"] == "1"
    assert not any("has lost" in page for page in pages(out))


def test_a_loss_that_is_accepted_is_on_record_and_the_recording_waits_again(restored):
    out, source, _ = restored
    assert command("verify", out, "--accept-loss", "--user", "Ida").exit_code == 0
    assert statuses(out, source) == [0, 0]
    assert [summary(out)["r"][name] for name in ("triage_state", "episodes_open")] == ["in_progress", "1"]
    assert "Ida,decided,r,entry 3: accepted the loss" in command("audit", out).output


def test_without_a_copy_as_under_release_0_2_0_the_reports_words_are_kept(restored, tmp_path):
    out, source, _ = restored
    (out / "published.sqlite").unlink()
    assert command("verify", out).exit_code == 1
    assert statuses(out, source, "--verdict-model", other_verdict_model(tmp_path)) == [1, 1]
    assert "Confirmed 0:01:" in summary(out)["r"]["triage_note"]


def test_a_damaged_copy_is_made_again(out):
    decide(out, "marked", "note", text="kept")
    put(out / "published.sqlite", b"no database" * 100)
    assert command("verify", out).exit_code == 1
    publish(OutputFolder(str(out)), print)
    assert command("verify", out).exit_code == 0


def test_a_read_only_copy_with_the_journal_of_a_dead_writer_is_sound(out, tmp_path, monkeypatch):
    decide(out, "marked", "note", text="kept")
    with contextlib.closing(sqlite3.connect(out / "decisions.sqlite", isolation_level=None)) as writer:
        writer.executescript("PRAGMA cache_size = 1; BEGIN; CREATE TABLE half AS SELECT randomblob(1000000)")
        copy = shutil.copytree(out, tmp_path / "copy")
    connect, before = sqlite3.connect, contents(copy)
    assert before["decisions.sqlite-journal"]

    def read_only(path, *arguments, **named):  # permissions would not stop root
        if path.startswith(str(copy)):
            return connect(f"file:{path}?mode=ro", *arguments, **named, uri=True)
        return connect(path, *arguments, **named)

    monkeypatch.setattr(database.sqlite3, "connect", read_only)
    assert command("verify", copy).exit_code == 0
    assert [what["text"] for _, _, what in logged(copy, "marked")] == ["kept"]
    assert contents(copy) == before


def test_under_umask_007_the_group_can_write_every_file(tmp_path):
    out, earlier = tmp_path / "real", os.umask(0o007)
    try:
        screen(put(tmp_path / "a.edf"), out)
        decide(out, "a", "note", text="shared")
        with station_in_thread(out) as link, client(link) as session:
            session.get("/summary.csv")
        publish(OutputFolder(str(out)), print)
    finally:
        os.umask(earlier)
    assert len(list(out.glob("*.sqlite"))) == 3
    assert [path.name for path in out.rglob("*") if not path.stat().st_mode & stat.S_IWGRP] == []


def test_forget_removes_nothing_while_it_cannot_erase_the_decisions(out, monkeypatch):
    decide(out, "marked", "note", text="Zygmunt")
    publish(OutputFolder(str(out)), print)
    connect, before = sqlite3.connect, summary(out)
    monkeypatch.setattr(sqlite3, "connect", lambda path, *a, **k: connect(f"file:{path}?mode=ro", *a, **k, uri=True))
    assert isinstance(command("forget", out, "marked", "--yes").exception, StoreError)
    assert summary(out) == before
    assert not (out / ".holterqc/forgotten").exists()
