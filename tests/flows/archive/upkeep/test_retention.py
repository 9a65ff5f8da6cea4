import os
import shutil
import time

import pytest

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from support.archives import Killed, column, command, contents, edf_bytes, grown, put, screen, summary


def test_forget_leaves_no_trace_and_holds_until_it_is_undone(archive, out, tmp_path):
    source = put(archive / "Zygmunt.edf", edf_bytes(seed=2))
    rows = b"file,device,subject\na.edf,gel,A\nb.edf,dry,B\nZygmunt.edf,,zygmunt-1\n"
    screen(archive, out, manifest=str(put(tmp_path / "manifest.csv", rows)))
    assert command("compare", out, "--by", "device").exit_code == 0
    assert (out / "comparison-plots/subjects.svg").exists()
    assert b"Zygmunt" in (out / "comparison.html").read_bytes()
    assert command("forget", out, "Zygmunt").exit_code == 1
    assert "Did you mean 'Zygmunt'" in str(command("forget", out, "a", "Zigmunt", "--yes").exception)
    assert set(summary(out)) == {"a", "b", "Zygmunt"}

    assert command("forget", out, "Zygmunt", "--yes").exit_code == 0
    assert not (out / "comparison-plots").exists()
    screen(archive, out)
    source.unlink()
    source = put(archive / "done/Zygmunt-2.edf", grown(edf_bytes(seed=2)))
    assert len(screen(archive, out).rows) == 2
    assert not [name for name, content in contents(out).items() if b"zygmunt" in (name.encode() + content).lower()]
    assert sorted(os.listdir(out / "recordings")) == ["a", "b"]

    assert command("forget", out, source, "--undo").exit_code == 0
    assert len(screen(archive, out).rows) == 3


def test_an_interrupted_erasure_is_finished_and_spares_files_of_others(archive, out, monkeypatch):
    screen(archive, out)
    put(out / "recordings/a/letter.txt", b"mine")

    def die(*_):
        raise Killed

    with monkeypatch.context() as patch:
        patch.setattr(LockedFolder, "erase", die)
        with pytest.raises(Killed):
            command("forget", out, "a", "--yes")
    screen(archive, out)
    assert set(summary(out)) == {"b"}
    assert contents(out / "recordings/a") == {"letter.txt": b"mine"}


def test_prune_first_shows_then_drops_old_signals_for_good(archive, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            "holterqc_flows.archive.identity.identification.time",
            type("Clock", (), {"time": lambda: time.time() - 4e6}),
        )
        screen(archive / "a.edf", out)
    screen(archive, out)
    before, prune = contents(out / "recordings"), ("prune", out, "--signals", "--older-than", 30)
    assert [line[:2] for line in command(*prune).output.splitlines()] == ["a:", "Si", "No"]
    assert contents(out / "recordings") == before
    assert command(*prune, "--yes").exit_code == 0
    assert screen(archive, out).up_to_date == 2
    assert contents(out / "recordings") == {name: file for name, file in before.items() if "a/signal" not in name}
    assert command("prune", out, "--recordings", "--older-than", 30, "--yes").exit_code == 0
    screen(archive, out)
    assert set(summary(out)) == {"b"}


def test_prune_drops_what_lost_its_source_but_not_a_whole_unmounted_archive(archive, out, tmp_path):
    screen(archive, out)
    prune = ("prune", out, "--recordings", "--missing-source", "--yes")
    away = archive.rename(tmp_path / "away")
    assert "mounted" in str(command(*prune).exception)
    archive.mkdir()
    shutil.move(away / "b.edf", archive)
    assert command(*prune).exit_code == 0
    assert column(out, "status") == {"b": "ok"}
    shutil.move(away / "a.edf", archive)
    assert len(screen(archive, out).rows) == 2


@pytest.mark.parametrize("arguments", [("verify",), ("forget", "a"), ("prune", "--signals", "--missing-source")])
def test_another_folder_is_refused_and_left_as_it_is(archive, arguments):
    assert "not an output folder" in str(command(arguments[0], archive, *arguments[1:]).exception)
    assert sorted(os.listdir(archive)) == ["a.edf", "b.edf"]


def test_a_new_output_folder_is_closed_to_others(archive, out):
    screen(archive / "a.edf", out)
    assert not out.stat().st_mode & 0o007
