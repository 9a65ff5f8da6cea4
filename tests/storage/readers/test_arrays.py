"""MATLAB, HDF5, NumPy, WAV and rows. All files are synthetic but those from `data`."""

import datetime as dt
import io
import pickle

import h5py
import numpy as np
import pytest
import scipy.io

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import ReadOptions, open_recording, patient_fields
from holterqc_storage.sources.discovery import search
from support.containers import ARRAY_WRITERS, NAME, hdf5_bytes, saved, wav_bytes, write_files, zip_bytes
from support.recordings import assert_blocks_join, millivolts, open_bytes, read_all
from support.text_exports import described, gaps, heartbeats, start

N = 7500
ECG, OTHER = heartbeats(N, 250), heartbeats(N, 250, 1)
NOISE = np.random.default_rng(0).normal(size=(N, 3))


@pytest.fixture(params=ARRAY_WRITERS)
def opened(request, tmp_path):
    def open_variables(variables, **options):
        return open_bytes(tmp_path, ARRAY_WRITERS[request.param](variables), request.param, **options)

    return open_variables


def counts(source):
    return [trace.counts.tolist() for trace in read_all(source)]


@pytest.mark.parametrize("turn", [np.asarray, np.transpose, np.asfortranarray])
def test_a_matrix_beside_its_description(tmp_path, opened, turn):
    header = {"fs": 250, "labels": ["V1", "Resp", "II"], "units": "uV", "name": NAME, "patient_id": NAME}
    source = opened({"x": turn(np.array([ECG, ECG * 0, OTHER], "i2")), "peaks": np.arange(200), "header": header})
    assert (described(source), source.recording.notes) == ([("V1", 250, N), ("II", 250, N)], ())
    np.testing.assert_allclose(millivolts(source), [ECG / 1000, OTHER / 1000])
    assert_blocks_join(pickle.loads(packed := pickle.dumps(source)), 13)
    assert (len(packed) < 20_000, NAME.encode() in packed, patient_fields(source.path)["id"]) == (
        True,
        False,
        NAME.lower(),
    )


def test_the_rate_is_the_arrays_own(opened):
    assert described(opened({"ppg": {"data": OTHER, "fs": 64}, "ecg": {"data": ECG, "fs": 250}})) == [("ECG", 250, N)]
    assert described(opened({"ecg": ECG, "fs": 64, "ecg_fs": 250})) == [("ecg", 250, N)]
    with pytest.raises(RecordingError, match="supply the rate with --fs"):
        opened({"ppg": {"data": OTHER, "fs": 64}, "ecg": ECG})


def test_time_in_an_array_or_a_column_gives_the_rate_and_the_gaps(opened):
    kept = np.delete(np.arange(N), range(900, 950))
    for variables in ({"t": kept / 250, "ecg": ECG[kept]}, {"data": np.c_[kept / 250, ECG[kept]]}):
        source = opened(variables)
        assert ([lead.fs for lead in source.recording.leads], gaps(source)) == ([250], [[900, 950]])


def test_arrays_that_are_leads_are_read_together_and_others_are_a_choice(opened):
    assert counts(opened({"I": ECG, "V1": OTHER}, fs=250)) == [ECG.tolist(), OTHER.tolist()]
    for variables, names in [
        ({"ecg_filtered": ECG, "ecg_raw": OTHER}, ("ecg_filtered", "ecg_raw")),
        ({"rest": {"ecg": ECG}, "walk": {"ecg": OTHER}}, ("rest/ecg", "walk/ecg")),
        ({"data": ECG[:5000], "signal": OTHER[:, None]}, ("data", "signal")),
    ]:
        with pytest.raises(
            RecordingError, match=f"several arrays could be the ECG: {names[0]} .*, {names[1]} .*--leads"
        ):
            opened(variables, fs=250)
        assert counts(opened(variables, fs=250, leads=names[1:])) == [OTHER.tolist()]


def test_an_unknown_name_is_taken_if_it_shows_beats(opened):
    source = opened({"loss": NOISE[:, 0], "chest": ECG, "Fs": 250})
    assert (described(source), source.recording.guessed.leads) == ([("chest", 250, N)], ("chest",))


def test_a_stated_gain_leaves_the_scale_unknown(opened):
    assert not opened({"ecg": ECG, "fs": 250, "units": "uV", "gain": 2}).recording.leads[0].calibrated


BARE = {
    "r.npy": saved(np.save, ECG.astype(">f4")),
    "4.mat": saved(scipy.io.savemat, {"val": ECG.astype("i2")}, format="4"),
    "cell.mat": saved(scipy.io.savemat, {"data": np.array([ECG, "x"], object)}),
    "16.wav": wav_bytes(ECG.astype("i2"), 250),
    "24.wav": wav_bytes(ECG.astype("i4") << 8, 250, "PCM_24"),
    "float.wav": wav_bytes(ECG.astype("f4"), 250, "FLOAT"),
    "commas.txt": ",".join(map(str, ECG)) + ",\n",
    "spaces.txt": " ".join(f"{value:.4e}" for value in ECG),
    "semicolons.csv": "ECG;" + ";".join(f"{value},0" for value in ECG),
    "list.txt": str(ECG.tolist()),
}


@pytest.mark.parametrize("name", BARE)
def test_bare_samples_also_in_a_zip(tmp_path, name):
    write_files(tmp_path, {"all.zip": zip_bytes({name: BARE[name]})})
    (found,) = search([str(tmp_path)]).recordings
    source = open_recording(found.path, ReadOptions(fs=250))
    assert (counts(source), source.recording.duration_s) == ([ECG.tolist()], 30)


def test_a_row_that_begins_with_its_rate_lead_and_gain(tmp_path):
    source = open_bytes(tmp_path, "F-0-01,125,II,405," + ",".join(map(str, ECG)), "r.txt")
    assert described(source) == [("II", 125, N)]
    np.testing.assert_allclose(millivolts(source)[0], ECG / 405)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_nothing_is_unpickled_and_no_other_file_is_followed(tmp_path):
    objects = np.array([Bomb()] * 200)
    assert described(open_bytes(tmp_path, saved(np.savez, a=objects, ecg=ECG), "r.npz", fs=250)) == [("ecg", 250, N)]
    write_files(tmp_path, {"other.h5": hdf5_bytes({"ecg": ECG}), "raw": ECG.tobytes()})
    with h5py.File(linked := io.BytesIO(), "w") as root:
        root["ecg"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "ecg")
        root.create_dataset("ekg", (N,), "i8", external=[(str(tmp_path / "raw"), 0, 8 * N)])
    for content, cause in ((saved(np.save, objects), "pickled objects"), (linked.getvalue(), "another file")):
        with pytest.raises(RecordingError, match=cause):
            open_bytes(tmp_path, content, "r", fs=250)


def test_a_damaged_heap_of_strings_is_refused_and_not_followed_for_ever(tmp_path):
    content = bytearray(hdf5_bytes({"ecg": ECG, "units": "uV"}))
    content[content.index(b"GCOL") + 24] = 99
    with pytest.raises(RecordingError, match="damaged"):
        open_bytes(tmp_path, bytes(content), fs=250)


def test_limits(tmp_path, monkeypatch, opened):
    with h5py.File(huge := io.BytesIO(), "w") as root:
        root.create_dataset("ecg", (2**34,), "i2", chunks=(2**16,))
    with pytest.raises(RecordingError, match="limit"):
        open_bytes(tmp_path, huge.getvalue(), fs=250)
    monkeypatch.setattr(limits, "MAX_ARRAYS", 5)
    with pytest.raises(NoEcgError, match="limit of 5 entries"):
        opened({f"a{k}": 1 for k in range(6)})


def test_in_a_folder_sound_and_other_arrays_are_counted_and_get_no_row(tmp_path):
    tone = (9000 * np.sin(np.arange(50_000) / 9)).astype("i2")
    recordings = {
        "a.npy": saved(np.save, ECG + 400 * NOISE[:, 0]),
        "b.wav": BARE["16.wav"],
        "c.mat": BARE["4.mat"][:-9],
    }
    arrays = [NOISE, np.arange(N), ECG > 900, np.zeros((300, 300)), np.zeros((9, 9, 300)), np.array([Bomb()])]
    others = {f"{k}.npy": saved(np.save, array) for k, array in enumerate(arrays)}
    others |= {name: write({"weights": NOISE.cumsum(axis=0), "bias": 1}) for name, write in ARRAY_WRITERS.items()}
    write_files(tmp_path, recordings | others | {f"{fs}.wav": wav_bytes(tone, fs) for fs in (2000, 8000, 44_100)})
    found = search([str(tmp_path)])
    assert [each.path for each in found.recordings] == [str(tmp_path / name) for name in recordings]
    assert found.unread == {"MATLAB, HDF5 or NumPy without a clear ECG": len(others), "sound": 3}


def test_without_a_rate_only_what_shows_beats_fails(tmp_path):
    for values, error in ((ECG, RecordingError), (NOISE[:, 0].cumsum(), NoEcgError)):
        with pytest.raises(RecordingError, match="--fs") as caught:
            open_bytes(tmp_path, saved(np.save, values), "r.npy")
        assert caught.type is error


def test_real_files_equal_their_libraries_readings(data):
    folder = data / "exports"
    kit = open_recording(str(folder / "ecg-kit.mat"))
    assert described(kit) == [(name, 250, 10_000) for name in ("I", "III", "V1", "V2", "V4", "V5", "V6", "V3")]
    np.testing.assert_allclose(millivolts(kit), scipy.io.loadmat(folder / "ecg-kit.mat")["signal"].T[2:] / 1000)

    plux = open_recording(str(folder / "opensignals.h5"))
    assert (described(plux), start(plux)) == (
        [("ECG", 200, 2370)],
        (dt.date(2017, 1, 17), dt.time(14, 50, 32, 316_000)),
    )
    with h5py.File(folder / "opensignals.h5") as root:
        assert counts(plux) == next(iter(root.values()))["raw/channel_1"][:].T.tolist()

    sleep = open_recording(str(folder / "sleepecg.npz"), ReadOptions(fs=360, unit="mV"))
    with np.load(folder / "sleepecg.npz") as arrays:
        np.testing.assert_array_equal(millivolts(sleep)[0], arrays["ecg"])

    shirt = open_recording(str(folder / "hexoskin.wav"))
    assert described(shirt) == [("channel 1", 256, 33_024)]
    assert counts(shirt) == [np.fromfile(folder / "hexoskin.wav", "<i2", offset=44).tolist()]
    assert described(open_recording(str(folder / "lepu.txt"))) == [("II", 125, 3750)]
    assert len(search([str(folder)]).recordings) == 10
