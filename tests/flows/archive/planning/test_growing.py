"""While a recorder is still worn, only what is new is analysed and stored."""

import numpy as np
import pytest
import xarray as xr

from holterqc_flows.archive.work import worker_tasks
from holterqc_flows.demo.simulate import Event, Simulation
from support.archives import HOUR_S, command, contents, edf_bytes, put, quality, screen
from support.wfdb_records import FS, clock, ecg, put_record


@pytest.fixture
def analysed(monkeypatch):
    """The hours."""
    hours, original = [], worker_tasks.analyse_block

    def analyse(recording, block, *rest):
        hours.append(block.start_s // HOUR_S)
        return original(recording, block, *rest)

    monkeypatch.setattr(worker_tasks, "analyse_block", analyse)
    return hours


def assert_as_if_screened_afresh(source, out, name, **settings):
    screen(source, fresh := out.with_name("fresh"), **settings)
    xr.testing.assert_identical(quality(out, name), quality(fresh, name))
    ours, theirs = (contents(folder / "recordings" / name) for folder in (out, fresh))
    assert [path for path in theirs if ours[path] != theirs[path] and path != "blocks.npz"] == []
    assert command("verify", out).exit_code == 0


@pytest.mark.parametrize("results_only", [False, True])
def test_a_file_that_grows(tmp_path, out, analysed, results_only):
    screen(source := put(tmp_path / "a.edf", edf_bytes(7400)), out, results_only=results_only)
    chunk = out / "recordings/a/signal.zarr/counts/c.0.1"
    before = results_only or chunk.stat().st_ino
    analysed.clear()
    screen(put(source, edf_bytes(7800)), out, results_only=results_only)
    assert (analysed, results_only or chunk.stat().st_ino) == ([2], before)
    assert_as_if_screened_afresh(source, out, "a", results_only=results_only)


def test_a_preallocated_file_is_analysed_again_where_its_zeros_are_filled(tmp_path, out, analysed):
    whole = edf_bytes(7400)
    screen(source := put(tmp_path / "a.edf", whole[: len(whole) * 3 // 4].ljust(len(whole), b"\0")), out)
    analysed.clear()
    screen(put(source, whole), out)
    assert sorted(analysed) == [1, 2]
    assert_as_if_screened_afresh(source, out, "a")


def test_a_part_that_fills_a_gap(tmp_path, out, analysed):
    folder = tmp_path / "in"
    for number, start_s in enumerate((0, 2 * HOUR_S + 600)):
        put_record(folder / f"part{number}", ecg(), start=clock(start_s))
    screen(folder, out, join_by="folder")
    analysed.clear()
    put_record(folder / "late", ecg(seed=1)[: 100 * FS], start=clock(HOUR_S + 900))
    screen(folder, out, join_by="folder")
    assert analysed == [1]
    assert_as_if_screened_afresh(folder, out, "in", join_by="folder")


def test_a_new_diary_analyses_nothing_and_a_damaged_record_of_blocks_is_not_used(tmp_path, out, analysed):
    screen(source := put(tmp_path / "a.edf", edf_bytes(3900)), out)
    analysed.clear()
    diary = str(put(tmp_path / "diary.csv", b"file,time,text\na,09:45,dizzy"))
    assert (screen(source, out, diary=diary).rows[0]["patient_events"], analysed) == (1, [])
    kept = out / "recordings/a/blocks.npz"
    kept.write_bytes(bytes(kept.stat().st_size))
    screen(put(source, edf_bytes(4000)), out)
    assert sorted(analysed) == [0, 1]
    assert_as_if_screened_afresh(source, out, "a", diary=diary)


def test_a_run_that_began_in_a_reused_hour_goes_on_in_the_new_ones(tmp_path, out, analysed):
    run = Simulation(40, FS, events=(Event("tachycardia", 0, 40),)).signal().T[: round(100 * 0.31 * FS)]
    counts = np.concatenate([*[ecg()] * 19, *[np.rint(200 * run).astype("<i2")] * 30, ecg()])
    screen(source := put_record(tmp_path / "a", counts[: 3900 * FS]), out)
    analysed.clear()
    screen(put_record(tmp_path / "a", counts), out)
    assert analysed == [1]
    assert quality(out, "a")["episode_start_s"].item() == pytest.approx(3420, abs=1)
    assert quality(out, "a")["episode_duration_s"].item() == pytest.approx(930, abs=2)
    assert_as_if_screened_afresh(source, out, "a")
