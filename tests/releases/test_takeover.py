"""The first run over a folder of each release. Release 0.1.0 knew no digests and kept no inventory."""

import os
import shutil

import pytest
import zarr

from support.archives import column, command, contents, edf_bytes, other_verdict_model, put, quality, screen, summary


def test_touched_renamed_replaced_and_missing_sources_are_told_apart_while_all_is_made_again(site):
    archive, out = site / "archive", site / "quality"
    subjects, signal = column(out, "subject"), contents(out / "recordings/pause/signal.zarr")
    for path in archive.iterdir():
        os.utime(path, (1e9, 1e9))
    (archive / "motion.edf").rename(archive / "renamed.edf")
    (archive / "loose-lead.edf").unlink()
    put(archive / "pause.edf", edf_bytes(125, seed=9))
    screen(archive, out, manifest=str(site / "manifest.csv"), verdict_model=other_verdict_model(site))
    assert column(out, "subject") == {**subjects, "pause-2": ""}
    assert summary(out)["motion"]["source"] == str(archive / "renamed.edf")
    assert [summary(out)[name]["source_status"] for name in ("loose-lead", "pause")] == ["missing", "replaced"]
    assert contents(out / "recordings/pause/signal.zarr") == signal
    for name in ("gap", "loose-lead", "motion", "pause"):
        assert quality(out, name).attrs["verdict_model"].startswith("site@")
    assert command("verify", out).exit_code == 0


def test_without_stored_signals_a_touched_source_is_still_told_from_a_replaced_one(site):
    archive, out = site / "archive", site / "quality"
    ids = set(summary(out))
    for store in out.glob("recordings/*/signal.zarr"):
        shutil.rmtree(store)
    for path in archive.iterdir():
        os.utime(path, (1e9, 1e9))
    shutil.copy(archive / "motion.edf", archive / "pause.edf")
    screen(archive, out, results_only=True)
    assert set(summary(out)) == {*ids, "pause-2"}


def test_damage_from_before_is_found_and_not_taken_over_as_sound(site, release):
    out = site / "quality"
    assert command("verify", out).exit_code == 0
    chunks = [out / "recordings" / name / "signal.zarr/gain/c.0" for name in ("gap", "pause")]
    sound = [zarr.open_array(chunk.parent)[:].tolist() for chunk in chunks]
    os.truncate(chunks[0], 9)
    fault = "gap: signal.zarr is damaged: gain/c.0" if release == "0.1.0" else "gap: signal.zarr/gain/c.0 has 9 bytes"
    assert fault in command("verify", out).output
    os.truncate(chunks[1], 9)
    screen(site / "archive", out)
    assert [zarr.open_array(chunk.parent)[:].tolist() for chunk in chunks] == sound
    assert command("verify", out).exit_code == 0


def test_a_recording_can_be_forgotten_before_any_run(site):
    ids = set(summary(site / "quality"))
    assert command("forget", site / "quality", "pause", "--yes").exit_code == 0
    (site / "archive/pause.edf").rename(site / "archive/renamed.edf")
    screen(site / "archive", site / "quality")
    assert set(summary(site / "quality")) == ids - {"pause"}


@pytest.mark.parametrize("signal_is_stored", [True, False])
def test_a_recording_that_is_forgotten_while_its_source_is_unmounted_does_not_come_back(site, signal_is_stored):
    archive, out = site / "archive", site / "quality"
    ids, away = set(summary(out)), archive.rename(site / "away")
    if not signal_is_stored:
        shutil.rmtree(out / "recordings/pause/signal.zarr")
    assert command("forget", out, "pause", "--yes").exit_code == 0
    put(away / "next.edf", edf_bytes(125, seed=9))
    screen(away.rename(archive), out)
    assert set(summary(out)) == ids - {"pause"} | {"next"}
