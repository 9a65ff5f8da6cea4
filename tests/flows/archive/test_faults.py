import errno
import io
import itertools
import os
import shutil
import threading

import numpy as np
import pytest
import wfdb

from holterqc_flows import time_limit
from holterqc_flows.archive import run
from holterqc_flows.archive.folder import locked_folder
from holterqc_flows.archive.work import worker_tasks
from holterqc_flows.archive.work.worker_tasks import RecordingSummary
from holterqc_flows.settings import Settings
from holterqc_storage import files, logs
from holterqc_storage.errors import HolterQCError, StoreError
from holterqc_storage.readers.wfdb import samples
from holterqc_storage.stores import replacing
from support.archives import (
    Killed,
    assert_same_results,
    column,
    command,
    contents,
    edf_bytes,
    grown,
    put,
    quality,
    screen,
    summary,
)
from support.station import key_of


@pytest.fixture(autouse=True)
def _no_delays(monkeypatch):
    monkeypatch.setattr(run, "RETRY_DELAYS_S", (0,) * 10)
    monkeypatch.setattr(files, "_REPLACE_PAUSES_S", (0,) * len(files._REPLACE_PAUSES_S))


def before(monkeypatch, owner, name, action):
    """Call `action` with the number of the call before each call of `owner.name`. Returns the calls."""
    original, calls = getattr(owner, name), []

    def wrapper(*arguments, **options):
        calls.append(arguments)
        action(len(calls))
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, wrapper)
    return calls


def fail(error, times=10**6):
    def action(call):
        if call <= times:
            raise error

    return action


def test_a_bad_file_fails_alone_and_is_not_tried_again(tmp_path, monkeypatch):
    archive, out = tmp_path / "in", tmp_path / "out"
    bad = {"empty": b"", "cut": edf_bytes()[:300], "noise": bytes(range(256)) * 20}
    for name, content in {**bad, "good": edf_bytes()}.items():
        put(archive / f"{name}.edf", content)
    sources = contents(archive)
    opened = before(monkeypatch, worker_tasks, "open_samples", lambda _: None)
    for _ in range(2):
        assert {row["recording"] for row in screen(archive, out).failed} == set(bad)
        assert len(opened) == 4
    assert all(summary(out)[name]["message"].startswith(f"{name}.edf") for name in bad)
    assert os.listdir(out / "recordings") == ["good"]
    assert contents(archive) == sources
    put(archive / "cut.edf")
    assert len(screen(archive, out).failed) == 2


def test_a_file_without_ecg_is_skipped(tmp_path):
    source = put(tmp_path / "sleep.edf", edf_bytes().replace(b"ECG1", b"EEG1").replace(b"ECG2", b"EEG2"))
    assert not screen(source, tmp_path / "out").failed
    assert summary(tmp_path / "out")["sleep"]["status"] == "skipped"


@pytest.mark.parametrize(
    ("error", "attempts", "status"),
    [
        (OSError(errno.EIO, "I/O error"), 3, "ok"),
        (PermissionError(13, "denied"), 1, "failed"),
        (KeyError(), 1, "failed"),
    ],
)
def test_only_passing_faults_are_retried_but_the_next_run_tries_all(tmp_path, monkeypatch, error, attempts, status):
    source, out = put(tmp_path / "a.edf"), tmp_path / "out"
    with monkeypatch.context() as patch:
        calls = before(patch, worker_tasks, "analyse_block", fail(error, times=2))
        screen(source, out)
    assert (len(calls), summary(out)["a"]["status"]) == (attempts, status)
    assert not screen(source, out).failed


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    source, out = put(tmp_path / "a.edf"), tmp_path / "out"
    screen(source, out)
    earlier = contents(out / "recordings")
    put(source, grown(edf_bytes()))
    with monkeypatch.context() as patch:
        before(patch, worker_tasks, "write_quality", fail(OSError(errno.ENOSPC, "No space left on device")))
        assert "No space left" in screen(source, out).failed[0]["message"]
    assert contents(out / "recordings") == earlier
    assert not (out / ".holterqc/staging").exists()
    screen(source, out)
    assert summary(out)["a"]["duration_s"] == "90.0"


def test_a_source_that_vanishes_fails_alone_and_is_done_when_back(tmp_path, monkeypatch):
    source, out = put(tmp_path / "in/a.edf", edf_bytes(3 * 3600)), tmp_path / "out"
    hidden = tmp_path / "hidden"
    with monkeypatch.context() as patch:
        before(patch, worker_tasks, "analyse_block", lambda call: call == 1 and source.rename(hidden))
        assert "No such file" in screen(source.parent, out, workers=1).failed[0]["message"]
    assert not (out / "recordings").exists()
    hidden.rename(source)
    screen(source.parent, out)
    screen(source.parent, tmp_path / "undisturbed")
    assert_same_results(out, tmp_path / "undisturbed")


def test_a_source_that_changes_during_its_run_gives_no_result(tmp_path, monkeypatch):
    source, out = put(tmp_path / "a.edf"), tmp_path / "out"
    before(monkeypatch, worker_tasks, "analyse_block", lambda _: put(source, edf_bytes(seed=1)))
    assert [row["status"] for row in screen(source, out).rows] == ["skipped"]
    assert not (out / "recordings").exists()


def test_a_commit_cut_off_at_any_step_is_completed_by_the_next_run(tmp_path, monkeypatch):
    source, earlier = put(tmp_path / "a.edf"), tmp_path / "earlier"
    screen(source, earlier)
    screen(put(source, grown(edf_bytes())), tmp_path / "undisturbed")
    for step in itertools.count(1):
        out = shutil.copytree(earlier, tmp_path / f"cut-{step}")
        with monkeypatch.context() as patch:

            def arm(_, step=step, patch=patch):
                before(patch, os, "replace", lambda call: call >= step and fail(Killed())(call))

            before(patch, locked_folder.LockedFolder, "commit", arm)
            try:
                screen(source, out)
                break
            except Killed:
                pass
        if step == 1:
            assert contents(out / "recordings") == contents(earlier / "recordings")
        try:
            assert quality(out, "a").attrs["duration_s"] in (60, 90)
        except StoreError:  # between two renames
            assert not files.exists(str(out / "recordings/a/quality.zarr"))
        assert screen(source, out).up_to_date == (step > 1)
        assert contents(out / "recordings") == contents(tmp_path / "undisturbed/recordings")
        assert summary(out) == summary(tmp_path / "undisturbed")
    assert step > 8


def refuse(monkeypatch, owner, name, part):
    """Calls that name a path with `part` in it are denied. Modes would do, but not for root."""
    original = getattr(owner, name)

    def guarded(*arguments, **options):
        if paths := [each for each in arguments if isinstance(each, str) and part in each]:
            raise PermissionError(errno.EACCES, "Permission denied", paths[0])
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, guarded)


@pytest.mark.parametrize("change", ["model", "results_only"])
def test_an_unwritable_recording_fails_alone_night_after_night(archive, out, other_model, monkeypatch, change):
    screen(archive, out)
    settings = {"verdict_model": other_model} if change == "model" else {"results_only": True}
    with monkeypatch.context() as patch:
        refuse(patch, os, "replace", os.path.join("recordings", "a", ""))
        for seed in (2, 3):
            put(archive / f"new-{seed}.edf", edf_bytes(seed=seed))
            (failed,) = screen(archive, out, **settings).failed
            assert (failed["recording"], failed["message"][:17]) == ("a", "Permission denied")
            assert summary(out)[f"new-{seed}"]["status"] == "ok"
    assert not screen(archive, out, **settings).failed


def test_a_journal_whose_staged_files_are_gone_does_not_pass_the_old_result_off_as_new(
    archive, out, other_model, monkeypatch
):
    screen(archive / "a.edf", out)
    with monkeypatch.context() as patch:
        before(patch, replacing, "put_in_place", fail(Killed()))
        with pytest.raises(Killed):
            screen(archive / "a.edf", out, verdict_model=other_model)
    (staged,) = [path for path in (out / ".holterqc/staging").iterdir() if path.is_dir()]
    shutil.rmtree(staged)
    assert not screen(archive, out, verdict_model=other_model).failed
    assert quality(out, "a").attrs["verdict_model"].startswith("site@")


def test_a_locked_summary_does_not_hold_the_worklist_back(archive, out, monkeypatch):
    screen(archive / "a.edf", out)
    refuse(monkeypatch, os, "replace", "summary.csv")
    with pytest.raises(HolterQCError, match=r"Permission denied: .*summary\.csv"):
        screen(archive, out)
    assert "recordings/b/report.html" in (out / "index.html").read_text()


@pytest.mark.parametrize("fault", ["header", "samples", "decoder"])
def test_a_passing_fault_in_a_flac_record_is_not_held_against_it(tmp_path, out, monkeypatch, fault):
    counts = np.random.default_rng(0).integers(-200, 200, (60_000, 1))
    fields = {"fmt": ["516"], "adc_gain": [200], "baseline": [0], "write_dir": str(tmp_path)}
    wfdb.wrsamp("r", 250, ["mV"], ["II"], d_signal=counts, **fields)
    for name in ("r.hea", "r.dat"):
        put(tmp_path / name, (tmp_path / name).read_bytes())

    class FailingDisk(io.FileIO):
        def read(self, size):
            if self.tell() >= (0 if fault == "header" else 30_000):
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    with monkeypatch.context() as patch:
        if fault == "decoder":
            before(patch, samples.codec, "_rd_dat_signals", fail(TypeError("unexpected keyword")))
        else:
            opener = files.open_binary

            def open_binary(path, read_ahead=False):
                return FailingDisk(path) if read_ahead and path.endswith(".dat") else opener(path)

            patch.setattr(files, "open_binary", open_binary)
        (failed,) = screen(tmp_path / "r.hea", out).failed
    assert ("wfdb library" if fault == "decoder" else "Input/output error") in failed["message"]
    assert not screen(tmp_path / "r.hea", out).failed


def test_a_source_that_cannot_be_opened_fails_and_its_episodes_stay_in_sight(archive, out, monkeypatch):
    def marked(*arguments):
        made = finish(*arguments)
        return RecordingSummary({**made.figures, "review_segments": 3}, {"review_episodes": 2})

    finish = worker_tasks.finish_recording
    monkeypatch.setattr(worker_tasks, "finish_recording", marked)
    source = put(archive / "locked/known.rec", edf_bytes(seed=2))
    screen(source, out)
    put(archive / "locked/new.bin", edf_bytes(seed=3))
    with monkeypatch.context() as patch:
        refuse(patch, files, "open_binary", os.path.join("locked", ""))
        assert [row["recording"] for row in screen(archive / "locked", out).failed] == ["known", "new"]
    assert column(out, "review_segments") == {"known": "3", "new": ""}
    assert 'href="recordings/known/report.html#review"' in (out / "index.html").read_text()
    screen(archive / "locked", out)
    assert column(out, "status") == {"known": "ok", "new": "ok"}


def test_a_stopped_run_says_so_and_the_next_does_the_rest(archive, out, monkeypatch):
    monkeypatch.setenv(time_limit.TIME_LIMIT_VARIABLE, "0")
    monkeypatch.setattr(time_limit, "_GRACE_S", None)  # or it would end the tests
    stopped = threading.Event()
    with run.Run(Settings(paths=(str(archive),), out=str(out))) as begun:
        with time_limit.time_limit(lambda: (begun.stop(), stopped.set())):
            assert stopped.wait(60)
        with pytest.raises(HolterQCError, match="stopped"):
            begun.work(begun.attempt_with_retries)
    assert screen(archive, out).up_to_date == 0


def test_the_log_says_why_things_happened_and_what_was_tolerated_without_a_name(tmp_path, out, monkeypatch, caplog):
    source = put(tmp_path / "Zygmunt/Zygmunt.edf")
    put(tmp_path / "Zygmunt/Zygmunt-bad.edf", b"")
    diary = put(tmp_path / "Zygmunt.csv", b"file,time,text\nZygmunt.edf,09:30,Zygmunt fainted\nZygmunt-2,09:30,")
    monkeypatch.setattr(logs.log, "handlers", [])
    monkeypatch.setattr(logs.log, "level", logs.log.level)
    refuse(monkeypatch, os, "replace", "holder.json")
    quiet, loud = (
        command("screen", source.parent, "--out", out / str(len(flags)), "--diary", diary, *flags)
        for flags in ((), ["--verbose"])
    )
    assert ("needs work" in quiet.output, "needs work" in loud.output) == (False, True)
    assert f"Recording {key_of(out / '1', 'Zygmunt')} needs work, since it has no result." in caplog.text
    assert "the holder of the lock is not on record: PermissionError EACCES in test_faults.py" in caplog.text
    assert "since the file is not a readable recording: RecordingError" in caplog.text
    assert "Zygmunt" not in repr([vars(record) for record in caplog.records])
