"""Decisions through runs, moves, merges, damage and erasure."""

import contextlib
import sqlite3
from unittest.mock import Mock

import pytest

from holterqc.variables import Suspicion
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.station.publisher import publish
from holterqc_storage.errors import InputError, StoreError
from support.archives import Killed, column, command, contents, edf_bytes, put, screen, summary
from support.scripted import Script
from support.station import decide, logged, put_result

PAUSE, RUN = [100, 104, 2], [200, 203, 1]


def cells(out, *names):
    publish(OutputFolder(str(out)), print)
    return [summary(out)["marked"][name] for name in names]


def report(out):
    return (out / "recordings/marked/report.html").read_text()


@pytest.fixture
def screened(tmp_path):
    put(tmp_path / "in/a.edf")
    put(tmp_path / "in/b.edf", edf_bytes(seed=1))
    screen(tmp_path / "in", tmp_path / "real")
    return tmp_path / "in", tmp_path / "real"


def test_they_reach_the_table_and_the_pages_beside_the_models_result_and_nothing_looks_damaged(out):
    before, plain = contents(out / "recordings"), report(out)
    decide(out, "marked", "call", call="confirmed", spans=[PAUSE])
    decide(out, "marked", "grade", start_s=295, stop_s=325.5, leads=["ECG2"], grade=1)
    decide(out, "marked", "grade", start_s=700, stop_s=704, leads=["ECG1"], grade=2)
    decide(out, "marked", "note", text="=1+1 <b>loose</b>")
    decide(out, "marked", "state", state="repeat", who="Bo")
    assert cells(out, "analysable_s", "analysable_corrected_s") == ["840.0", str(840 + 25.5 - 4)]
    assert cells(out, "triage_state", "triage_by", "episodes_confirmed", "episodes_open") == ["repeat", "Bo", "1", "3"]
    assert b"'=1+1" in (out / "summary.csv").read_bytes()
    for page in (report(out), (out / "index.html").read_text()):
        assert "o be repeated" in page
        assert "&lt;b&gt;loose" in page
    changed = [name for name, content in contents(out / "recordings").items() if content != before[name]]
    assert changed == ["marked/report.html"]
    assert command("verify", out).exit_code == 0

    for entry in range(1, 6):
        decide(out, "marked", "undo", entry=entry)
    assert cells(out, "triage_state", "analysable_corrected_s") == ["new", "840.0"]
    assert report(out) == plain
    assert len(logged(out, "marked")) == 10


def test_a_new_model_keeps_the_calls_and_only_a_new_mark_reopens(out):
    decide(out, "marked", "call", call="confirmed", spans=[PAUSE])
    decide(out, "marked", "call", call="artefact", spans=[RUN])
    decide(out, "marked", "state", state="accepted")
    figures = "triage_state", "triage_reopened", "episodes_confirmed", "episodes_artefact", "episodes_open"

    put_result(out, "marked", Script(900).mark(199.6, 203.5), model="shifted, and blind to the pause")
    assert cells(out, *figures) == ["accepted", "", "1", "1", "0"]
    assert "by an earlier model" in report(out)
    for script in (Script(900).mark(200, 215), Script(900).mark(200, 203, Suspicion.PAUSE), Script(900).mark(50, 53)):
        put_result(out, "marked", script, model=str(script.episodes))
        assert cells(out, *figures) == ["in_progress", "yes", "1", "0", "1"]
    decide(out, "marked", "state", state="accepted")
    assert cells(out, "triage_state") == ["accepted"]
    put_result(out, "marked", Script(1000).mark(50, 53))
    assert cells(out, "triage_reopened") == ["yes"]


def test_a_decision_during_a_run_is_published_by_that_run(screened, monkeypatch):
    archive, out = screened
    commit = LockedFolder.commit

    def decide_meanwhile(*arguments, **named):
        if not logged(out, "a"):
            decide(out, "a", "state", state="accepted")
            with pytest.raises(InputError, match="already using"):
                publish(OutputFolder(str(out)), print)
        commit(*arguments, **named)

    monkeypatch.setattr(LockedFolder, "commit", decide_meanwhile)
    put(archive / "c.edf", edf_bytes(seed=2))
    screen(archive, out)
    assert column(out, "triage_state") == {"a": "accepted", "b": "new", "c": "new"}
    assert screen(archive, out).up_to_date == 3


def test_they_survive_a_merge_a_move_and_the_loss_of_the_state(screened):
    archive, out = screened
    put(archive / "copy.edf")
    screen(archive, out)
    decide(out, "a", "note", text="on the first")
    decide(out, "copy", "state", state="repeat")
    (archive / "a.edf").unlink()
    for _ in range(2):
        screen(archive, out)
        assert (column(out, "triage_state"), column(out, "triage_note")["a"]) == (
            {"a": "repeat", "b": "new"},
            "on the first",
        )
        for kind in ("state", "state-spare"):
            (out / f".holterqc/{kind}/a.json").unlink()
    assert command("forget", out, "a", "--yes").exit_code == 0
    assert b"on the first" not in (out / "decisions.sqlite").read_bytes()


@pytest.mark.parametrize("interrupted", [False, True])
def test_forget_leaves_no_trace_and_the_id_passes_on_without_them(screened, monkeypatch, interrupted):
    archive, out = screened
    for _ in range(8):
        decide(out, "a", "note", text="Zygmunt " * 250, who="Zygmunt's nurse")
        decide(out, "b", "note", text="stays")
    screen(archive, out)
    with monkeypatch.context() as patch, contextlib.suppress(Killed):
        if interrupted:
            patch.setattr("holterqc_storage.stores.decision_log.DecisionLog.erase", Mock(side_effect=Killed))
        assert "decisions on it go too" in command("forget", out, "a", "--yes").output
    if interrupted:
        put(archive / "a.edf", edf_bytes(seed=2))
        screen(archive, out)
        assert logged(out, "a") == []
    assert not [name for name, content in contents(out).items() if b"Zygmunt" in content]
    assert len(logged(out, "b")) == 8


@pytest.mark.parametrize("how", [("forget", "broken"), ("prune", "--recordings", "--missing-source")])
def test_a_note_on_a_file_that_lost_its_row_can_be_erased(screened, how):
    archive, out = screened
    broken = put(archive / "broken.edf", edf_bytes()[:300])
    screen(archive, out)
    decide(out, "broken", "note", text="Zygmunt")
    broken.unlink()
    screen(archive, out)
    assert "Nothing to prune" in command("prune", out, "--recordings", "--older-than", 1, "--yes").output
    assert command(how[0], out, *how[1:], "--yes").exit_code == 0
    assert not [name for name, content in contents(out).items() if b"Zygmunt" in content]


def test_verify_finds_a_changed_a_cut_and_a_lost_log_and_the_summary_keeps_what_it_had(out):
    decide(out, "marked", "note", text="as written")
    publish(OutputFolder(str(out)), print)
    log = out / "decisions.sqlite"
    sound = log.read_bytes()
    for content, words in ((sound.replace(b"as written", b"as altered"), "checksum"), (b"", "has lost decisions")):
        log.write_bytes(content)
        done = command("verify", out)
        assert (done.exit_code, words in done.output) == (1, True)
    log.write_bytes(sound[:5000])
    assert command("verify", out).exit_code == 1
    (out / "summary.csv").unlink()
    with pytest.raises(StoreError, match=r"decisions\.sqlite"):
        publish(OutputFolder(str(out)), print)
    assert column(out, "triage_note")["marked"] == "as written"


def test_a_damaged_report_is_not_put_on_record_as_sound(out):
    path = out / "recordings/marked/report.html"
    path.write_bytes(path.read_bytes().replace(b"Timeline", b"Tymeline"))
    decide(out, "marked", "state", state="accepted")
    assert cells(out, "triage_state") == ["accepted"]
    assert "report.html fails its checksum" in command("verify", out).output


def test_the_log_only_grows_and_a_later_format_is_refused(out):
    decide(out, "marked", "note", text="kept")
    with contextlib.closing(sqlite3.connect(out / "decisions.sqlite", isolation_level=None)) as database:
        for statement in ("UPDATE entries SET who = 'Bo'", "DELETE FROM entries"):
            with pytest.raises(sqlite3.IntegrityError, match="only grows"):
                database.execute(statement)
        database.execute("PRAGMA user_version = 4")
    with pytest.raises(StoreError, match="later release"):
        decide(out, "marked", "note", text="refused")
