import json
import os
import shutil
import threading
import time

import numpy as np
import pytest
import xarray as xr

import holterqc
from holterqc.scheduling.local_threads import LocalThreads
from holterqc_flows.archive.observer import Observer
from holterqc_flows.archive.run import run_screen
from holterqc_flows.settings import Settings
from holterqc_storage.errors import InputError
from holterqc_storage.readers import open_recording
from holterqc_storage.sources import snapshot
from support.archives import assert_same_results, contents, edf_bytes, grown, put, quality, screen, stamps, summary
from support.processes import wait_for


def test_results_are_those_of_assess_for_any_number_of_workers(tmp_path):
    source = put(tmp_path / "long.edf", edf_bytes(2 * 3600 + 65))
    screen(source, tmp_path / "one", workers=1)
    screen(source, tmp_path / "three", workers=3)
    assert_same_results(tmp_path / "three", tmp_path / "one")
    reader = open_recording(str(source))
    scale = reader.recording.leads[0].calibrations[0]
    signal = np.stack([trace.counts for trace in reader.read(0, 10**5)]) * scale.gain + scale.offset
    direct, stored = holterqc.assess(signal, 128), quality(tmp_path / "one", "long")
    for name in ("grade", "reasons", "acceptable", "review"):
        np.testing.assert_array_equal(stored[name], direct[name])
    np.testing.assert_allclose(stored["noise"], direct["noise"], atol=1e-4)


def test_a_second_run_does_only_what_is_new_or_changed(archive, out, opened, tmp_path):
    screen(archive, out)
    untouched = stamps(out / "recordings/a")
    put(archive / "b.edf", grown(edf_bytes(seed=1)))
    put(archive / "c.edf")
    opened.clear()
    assert screen(archive, out).up_to_date == 1
    assert sorted(opened) == ["b.edf", "c.edf"]
    assert stamps(out / "recordings/a") == untouched
    screen(archive, tmp_path / "fresh")
    assert_same_results(out, tmp_path / "fresh")


def test_a_changed_model_recomputes_from_the_stored_signal(archive, out, opened, other_model, tmp_path):
    screen(archive, out)
    signal = stamps(out / "recordings/a/signal.zarr")
    opened.clear()
    assert screen(archive, out, verdict_model=other_model).up_to_date == 0
    assert opened == []
    assert stamps(out / "recordings/a/signal.zarr") == signal
    assert quality(out, "a").attrs["verdict_model"].startswith("site@")
    screen(archive, tmp_path / "fresh", verdict_model=other_model)
    assert contents(out / "recordings") == contents(tmp_path / "fresh/recordings")


def test_a_damaged_stored_signal_is_ingested_again(archive, out, opened, other_model):
    screen(archive, out)
    next(path for path in (out / "recordings/a/signal.zarr/counts").iterdir() if path.name != "zarr.json").unlink()
    opened.clear()
    assert not screen(archive, out, verdict_model=other_model).failed
    assert opened == ["a.edf"]


def test_other_leads_are_read_from_the_source_and_recorded(archive, out):
    screen(archive, out)
    screen(archive, out, leads=("ECG2",))
    assert summary(out)["a"]["n_leads"] == "1"
    attrs = quality(out, "a").attrs
    assert json.loads(attrs["settings"]) == {"leads": ["ECG2"], "fs": None, "unit": None, "event_text": False}
    assert attrs["holterqc_version"] == holterqc.__version__


@pytest.mark.parametrize("lost", ["recordings/a/report.html", "recordings/a/quality.zarr/zarr.json", "index.html"])
def test_what_was_deleted_is_made_again(archive, out, lost):
    screen(archive, out)
    (out / lost).unlink()
    screen(archive, out)
    assert (out / lost).exists()


def test_a_damaged_state_is_redone_and_a_later_one_refused(archive, out):
    screen(archive, out)
    state = out / ".holterqc/state/a.json"
    state.write_text("{")
    assert screen(archive, out).up_to_date == 1
    assert set(summary(out)) == {"a", "b"}
    state.write_text('{"format_version": 5}')
    with pytest.raises(InputError, match="later release"):
        screen(archive, out)


def test_the_summary_covers_the_whole_folder_and_ids_stay(archive, out, tmp_path):
    screen(archive, out)
    shutil.rmtree(archive)
    report = screen(put(tmp_path / "aa/a.edf", edf_bytes(70)), out)
    assert [row["recording"] for row in report.rows] == ["aa-a"]
    assert {name: row["duration_s"] for name, row in summary(out).items()} == {"a": "60.0", "aa-a": "70.0", "b": "60.0"}
    assert all(f"recordings/{name}/report.html" in (out / "index.html").read_text() for name in summary(out))


def test_a_moved_or_linked_archive_is_recognised(archive, out, tmp_path):
    screen(archive, out)
    moved = archive.rename(tmp_path / "moved")
    assert screen(moved, out).up_to_date == 2
    (tmp_path / "link").symlink_to(moved)
    assert screen(tmp_path / "link", out).up_to_date == 2
    assert [row["source"] for row in summary(out).values()] == [str(moved / "a.edf"), str(moved / "b.edf")]


@pytest.mark.parametrize("folder", ["first", "second"])
def test_another_patients_file_of_the_same_name_size_and_time_is_screened(tmp_path, out, folder):
    first = put(tmp_path / "first/ecg.edf")
    os.utime(first, (0, 0))
    screen(first, out)
    first.unlink()
    second = put(tmp_path / folder / "ecg.edf", edf_bytes(seed=1))
    os.utime(second, (0, 0))
    assert screen(second, out).up_to_date == 0


def test_a_bad_file_that_is_removed_leaves_the_summary(archive, out):
    bad = put(archive / "bad.edf", b"")
    screen(archive, out)
    screen(archive / "a.edf", out)
    assert set(summary(out)) == {"a", "b", "bad"}
    bad.unlink()
    screen(archive, out)
    assert set(summary(out)) == {"a", "b"}


def test_results_only_drops_the_signal_and_changes_no_result(archive, out, tmp_path):
    screen(archive, tmp_path / "lean", results_only=True)
    screen(archive, out)
    assert_same_results(tmp_path / "lean", out)
    assert xr.open_zarr(out / "recordings/a/signal.zarr", consolidated=False)["counts"].shape == (2, 60 * 128)
    assert screen(archive, out, results_only=True).up_to_date == 2
    assert contents(out / "recordings") == contents(tmp_path / "lean/recordings")
    screen(archive, out)
    assert (out / "recordings/a/signal.zarr").exists()


def test_a_growing_file_is_left_for_the_next_run(archive, out):
    whole, growing, stop = edf_bytes(600), archive / "c.edf", threading.Event()

    def copy_slowly():
        with growing.open("wb", buffering=0) as file:
            for start in range(0, len(whole), 1000):
                file.write(whole[start : start + 1000])
                stop.wait(0.3)

    copier = threading.Thread(target=copy_slowly)
    copier.start()
    try:
        time.sleep(0.1)
        report = screen(archive, out)
    finally:
        stop.set()
        copier.join()
    assert not report.failed
    assert (summary(out)["c"]["status"], summary(out)["a"]["status"]) == ("skipped", "ok")
    assert "still being copied" in summary(out)["c"]["message"]
    assert not (out / "recordings/c").exists()
    screen(archive, out)  # the file is new, and no longer changing
    assert summary(out)["c"]["duration_s"] == "600.0"


def test_a_file_cut_short_is_read_with_a_note_and_again_when_whole(tmp_path, out):
    source = put(tmp_path / "cut.edf", edf_bytes()[:-5000])
    screen(source, out)
    assert summary(out)["cut"]["status"] == "ok"
    assert summary(out)["cut"]["message"] == " ".join(quality(out, "cut").attrs["notes"]) != ""
    screen(put(source), out)
    assert (summary(out)["cut"]["duration_s"], summary(out)["cut"]["message"]) == ("60.0", "")


def test_manifest_columns_are_added_kept_and_never_overwrite_ours(archive, out, tmp_path):
    remarks = []
    observer = Observer()
    observer.remark = remarks.append
    manifest = tmp_path / "manifest.csv"
    manifest.write_text("File,Device,Verdict\na.edf,patch,fine\nlost.edf,patch,\n")
    run_screen(Settings(paths=(str(archive),), out=str(out), manifest=str(manifest)), observer)
    assert ["lost.edf" in remarks[0], "b.edf" in remarks[1]] == [True, True]
    manifest.write_text("file,device\nb.edf,holter\n")
    assert screen(archive, out, manifest=str(manifest)).up_to_date == 2
    screen(archive, out)
    a, b = summary(out).values()
    assert (a["device"], a["manifest_verdict"], b["device"]) == ("patch", "fine", "holter")
    assert a["verdict"] == quality(out, "a").attrs["verdict"]


def test_only_our_own_files_are_replaced(archive, out):
    screen(archive, out)
    theirs = [put(out / name, b"mine") for name in ("notes.txt", "recordings/a/notes.txt", "recordings/x/.y.partial")]
    put(archive / "a.edf", grown(edf_bytes()))
    screen(archive, out, results_only=True)
    assert [path.read_bytes() for path in theirs] == [b"mine"] * 3


@pytest.mark.parametrize("name", ["index.html", "summary.csv"])
def test_a_page_of_someone_else_is_not_overwritten(archive, out, name):
    put(out / name, b"mine")
    with pytest.raises(InputError, match="not written by holterqc"):
        screen(archive, out)
    assert contents(out) == {name: b"mine"}


def test_the_output_folder_may_be_the_archive_itself(tmp_path):
    put(tmp_path / "recordings/a/a.edf")
    screen(tmp_path, tmp_path)
    assert screen(tmp_path, tmp_path).up_to_date == 1
    assert set(summary(tmp_path)) == {"a-a"}


def test_worker_processes_give_the_results_of_threads(archive, out, tmp_path, monkeypatch):
    put(archive / "long.edf", edf_bytes(3700))
    put(archive / "bad.edf", b"no recording")
    screen(archive, tmp_path / "threads", workers=1)
    expect = LocalThreads.expect_many_small_tasks

    def expect_and_wait(cluster, prepare):
        expect(cluster, prepare)
        wait_for(lambda: cluster.run(os.getpid) != os.getpid(), "a process")

    monkeypatch.setattr(LocalThreads, "expect_many_small_tasks", expect_and_wait)
    monkeypatch.setattr("holterqc_flows.archive.run._MANY_RECORDINGS", 2)
    monkeypatch.setattr("holterqc_flows.archive.work.worker_tasks.open_samples", None)  # in this process alone
    screen(archive, out, workers=2)
    assert_same_results(out, tmp_path / "threads")


def test_an_untouched_source_is_not_sampled_again_but_one_rewritten_with_its_old_time_is(archive, out, monkeypatch):
    time.sleep(0.1)  # a stamp is not trusted within a tick of the last change
    screen(archive, out)
    sampled, sample = [], snapshot._sample
    monkeypatch.setattr(snapshot, "_sample", lambda path, size: sampled.append(path[-5:]) or sample(path, size))
    assert (screen(archive, out).up_to_date, sampled) == (2, [])
    before = (archive / "a.edf").stat()
    os.utime(put(archive / "a.edf", edf_bytes(seed=2)), ns=(before.st_atime_ns, before.st_mtime_ns))
    time.sleep(0.1)
    assert (screen(archive, out).up_to_date, set(sampled), set(summary(out))) == (1, {"a.edf"}, {"a", "a-2", "b"})
