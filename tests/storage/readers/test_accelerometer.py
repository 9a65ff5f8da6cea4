import pickle

import numpy as np
import pandas as pd
import pyedflib
import pytest
import xarray as xr

from holterqc_storage.readers import open_recording
from holterqc_storage.readers.axes import find_axes
from holterqc_storage.recording import read_activity
from holterqc_storage.stores.signal_store import check_signal, open_signal
from support.containers import signal_entry, unisens_index, write_files
from support.movement import acceleration, activity_of, edf_axes
from support.recordings import beats, edf_bytes, edf_signal, notes, open_bytes, read_all, store

AMPLITUDES = [0, 0.1, 0.9, 0.3, 0, 0.02] * 3
G, EXPECTED, ECG = acceleration(AMPLITUDES), activity_of(AMPLITUDES), beats(18_000)
CSV = '<csvFileFormat separator=";"/>'


def assert_activity(source, expected=EXPECTED):
    whole = read_activity(pickle.loads(pickle.dumps(source)), 0, 3600)
    np.testing.assert_allclose(whole, expected, rtol=0.01, atol=0.001)
    by_minute = [read_activity(source, start, start + 60) for start in range(0, 10 * len(expected), 60)]
    np.testing.assert_array_equal(np.concatenate(by_minute), whole)


def open_edf(folder, axes, **fields):
    return open_bytes(folder, edf_bytes([edf_signal(ECG), *axes], **fields))


def open_set(folder, content, *layout, **stated):
    stated = {"sampleRate": 25, "lsbValue": 0.001, "baseline": 0, "unit": "g"} | stated
    index = unisens_index(signal_entry("ecg.bin"), signal_entry("a", "ACC", "xyz", *layout, **stated))
    write_files(folder, {"unisens.xml": index} | ({} if content is None else {"a": content}))
    return open_bytes(folder, ECG.astype("<i2").tobytes(), "ecg.bin")


def table():
    axes = {f"acc_{axis} (m/s²)": row for axis, row in zip("xyz", acceleration(AMPLITUDES, 100) * 9.81, strict=True)}
    return pd.DataFrame({"time (s)": np.arange(len(ECG)) / 100, "ECG (uV)": 5 * ECG, **axes}).round(3)


@pytest.mark.parametrize(
    "label", ["Accelerometer_{}", "Acc{}", "ACC {}", "{}_acc", "{}Accel", "a{}", "Accel_LN_{}", "acc", "acc{n}"]
)
def test_axes_are_known_by_name(label):
    axes = [(label.format(axis, n=n), "") for n, axis in enumerate("XYZ", 1)]
    assert find_axes([("ECG", "mV"), *axes, ("Accel_WR_X", ""), ("accuracy", "")]) == [1, 2, 3]


def test_bare_axes_need_a_unit_of_acceleration():
    assert find_axes([(axis, "mg") for axis in "XYZ"]) == [0, 1, 2]
    assert find_axes([(name, "mV") for name in ("X", "Y", "Z", "Gyro_X", "vaccine", "access")]) == []


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(("unit", "full_scale"), [("g", 4), ("mg", 4000), ("m/s^2", 39.2266)])
def test_units_are_read_as_stated_or_told_from_gravity(tmp_path, unit, full_scale, bdf):
    assert_activity(source := open_edf(tmp_path, edf_axes(G, unit, full_scale), bdf=bdf))
    assert notes(source) == ""
    assert_activity(source := open_edf(tmp_path, edf_axes(G, "", full_scale), bdf=bdf))
    assert f"read in {unit.replace('^', '')}, which the file does not state" in notes(source)


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        (edf_axes(G, "counts", 1024), "cannot be told from gravity"),
        (edf_axes(G / 10 + 0.512, "", 4000), "cannot be told from gravity"),
        (edf_axes(G - G.mean(axis=1, keepdims=True)), "does not show gravity"),
        (edf_axes(0 * G), "all zero"),
        (edf_axes(G[:2]), "three axes"),
        (edf_axes(G, full_scale=0), "limits are equal"),
        (edf_axes(G[:2]) + edf_axes(G[:, ::5], fs=5)[2:], "differ in rate"),
    ],
    ids=range(7),
)
def test_a_useless_accelerometer_is_a_note(tmp_path, axes, cause):
    source = open_edf(tmp_path, axes)
    assert cause in notes(source)
    assert read_activity(source, 0, 60) is None
    np.testing.assert_array_equal(read_all(source)[0].counts, ECG)


def test_gaps_and_a_sensor_that_is_off_are_nan(tmp_path):
    values = G * (np.arange(G.shape[1]) < 171 * 25)
    source = open_edf(tmp_path, edf_axes(values), onsets=[*range(60), *range(80, 200)])
    assert_activity(source, [*EXPECTED[:6], np.nan, np.nan, *EXPECTED[6:-1], np.nan])


def test_text_keeps_its_gaps_and_may_leave_cells_empty(tmp_path):
    rows = table().drop(range(2000, 3000))
    rows.iloc[1::2, 2:] = np.nan
    assert_activity(open_bytes(tmp_path, rows.to_csv(index=False), "r.csv"), [*EXPECTED[:2], np.nan, *EXPECTED[3:]])


def test_words_in_an_axis_cost_the_ecg_nothing(tmp_path):
    rows = table().astype(object)
    rows.iloc[8000:9000, 3] = "error"
    source = open_bytes(tmp_path, rows.to_csv(index=False), "r.csv")
    assert_activity(source, [*EXPECTED[:8], np.nan, *EXPECTED[9:]])
    assert (notes(source), read_all(source)[0].missing) == ("", None)


def test_parquet(tmp_path):
    assert_activity(open_bytes(tmp_path, table().to_parquet(row_group_size=5000), "r.parquet"))


def test_a_unisens_entry_that_is_short_damaged_or_missing(tmp_path):
    assert "its file is missing" in notes(open_set(tmp_path, None))
    counts = np.rint(1000 * G.T).astype("<i2")
    assert_activity(open_set(tmp_path, counts[:1000].tobytes()), [*EXPECTED[:4], *[np.nan] * 14])
    assert "its rate" in notes(open_set(tmp_path, counts.tobytes(), sampleRate=0))
    rows = [f"{x};{y};{z}" for x, y, z in counts]
    rows[2000] = "?"
    assert_activity(open_set(tmp_path, "\n".join(rows), CSV), [*EXPECTED[:6], *[np.nan] * 6, *EXPECTED[12:]])


def test_a_wrong_zero_level_is_not_taken_for_another_unit(tmp_path):
    source = open_set(tmp_path, np.rint(G.T / 0.003).astype("<i2").tobytes(), lsbValue=0.003, baseline=2000)
    assert_activity(source)
    assert "without the zero level" in notes(source)


def test_the_stored_signal_keeps_the_activity(tmp_path):
    path = tmp_path / "signal.zarr"
    store(path, open_edf(tmp_path, []))
    assert "activity" not in xr.open_zarr(path)
    recording = store(path, source := open_edf(tmp_path, edf_axes(G)))
    check_signal(str(path))
    assert open_signal(str(path)).recording == recording
    assert_activity(open_signal(str(path)))
    np.testing.assert_array_equal(xr.open_zarr(path)["activity"], read_activity(source, 0, 180))


@pytest.mark.parametrize("file", ["paired/ecg_m500_250.bin", "paired/ecg_padsy_250.bin", "formats/edf/faros180.EDF"])
def test_real_files_agree_with_the_formula(data, file):
    if file.endswith("EDF"):
        with pyedflib.EdfReader(str(data / file)) as edf:
            values, fs = np.array([edf.readSignal(k) for k in (1, 2, 3)]) / 1000, 25
    else:
        values, fs = np.fromfile(data / "paired/acc_textile_50.bin", "<i2").reshape(-1, 3).T * 0.00294, 50
    segments = np.split(np.linalg.norm(values, axis=0), range(10 * fs, values.shape[1], 10 * fs))
    expected = [np.abs(lengths - lengths.mean()).mean() for lengths in segments]
    np.testing.assert_allclose(read_activity(open_recording(str(data / file)), 0, 3600), expected, rtol=1e-5)
