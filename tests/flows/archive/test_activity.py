"""From a file with an accelerometer to its results, by every way there is."""

import numpy as np
import xarray as xr

import holterqc
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc_storage.readers import open_recording
from support.archives import command, other_verdict_model, put, quality, screen
from support.movement import acceleration, activity_of, edf_axes
from support.recordings import beats, edf_bytes, edf_signal

AMPLITUDES = [0, 0.9, 0.2] * 5
ECG = edf_signal(beats(15_000))
WITH_AXES = edf_bytes([ECG, *edf_axes(acceleration(AMPLITUDES) * (np.arange(3750) < 3000))])
EXPECTED = [*activity_of(AMPLITUDES[:12]), *[np.nan] * 3]


def test_activity_changes_nothing_else_and_does_not_depend_on_the_block(tmp_path):
    moving = holterqc.assess_file(path := put(tmp_path / "moving.edf", WITH_AXES))
    np.testing.assert_allclose(moving["activity"], EXPECTED, atol=0.005)
    assert "Movement is unknown for 30 s" in moving.notes[-1]
    plain = holterqc.assess_file(put(tmp_path / "plain.edf", edf_bytes([ECG])))
    xr.testing.assert_identical(
        moving.drop_vars("activity").assign_attrs(notes=moving.notes[:-1], note_codes=[]), plain
    )
    by_minute = assess_source(open_recording(str(path)), Options(), block_s=60)
    np.testing.assert_array_equal(by_minute["activity"], moving["activity"])
    assert "in 12 of 15 segments" in command("inspect", path).output


def test_a_result_made_from_the_stored_signal_has_it_too(tmp_path):
    path, out = put(tmp_path / "in/moving.edf", WITH_AXES), tmp_path / "out"
    put(tmp_path / "in/other.edf", edf_bytes([edf_signal(beats(2000, 1))]))
    screen(path.parent, out)
    first = quality(out, "moving")
    np.testing.assert_allclose(first["activity"], EXPECTED, atol=0.005)
    path.unlink()
    screen(path.parent, out, verdict_model=other_verdict_model(tmp_path))
    again = xr.open_zarr(out / "recordings/moving/quality.zarr")
    assert (again.verdict_model != first.verdict_model, again.notes) == (True, first.notes)
    np.testing.assert_array_equal(again["activity"], first["activity"])
