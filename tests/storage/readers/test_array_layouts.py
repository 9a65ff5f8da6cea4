"""How real files lay out their arrays, and what must not be dropped or taken in silence. All files are synthetic."""

import datetime as dt
import io
import json
import pickle

import h5py
import numpy as np
import pytest
import scipy.io

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import open_recording
from holterqc_storage.readers.arrays import contents
from holterqc_storage.recording import read_events
from holterqc_storage.sources.discovery import search
from support.containers import ARRAY_WRITERS, hdf5_bytes, saved, write_files
from support.recordings import assert_blocks_join, millivolts, open_bytes
from support.text_exports import described, gaps, heartbeats, start

N = 7500
ECG, OTHER = heartbeats(N, 250), heartbeats(N, 250, 1)
SECONDS = np.arange(N) / 250


@pytest.fixture
def npz(tmp_path):
    return lambda **arrays: open_bytes(tmp_path, saved(np.savez, **arrays), "r.npz")


def names(source):
    return [lead.name for lead in source.recording.leads]


def notes(source):
    return " ".join(source.recording.notes)


def events(source):
    return [(round(event.at_s, 2), event.kind) for event in read_events(source, 0, 1000)]


def test_a_lead_that_drifts_or_settles_at_first_is_no_time_column(npz):
    drifting, settling = np.r_[np.linspace(-900, 0, 600), OTHER[600:]], np.minimum(np.arange(N), 900)
    assert described(npz(data=[drifting, ECG, -drifting], fs=250)) == [(f"data {k}", 250, N) for k in (1, 2, 3)]
    assert names(npz(ecg=[settling, ECG], fs=250)) == ["ecg 1", "ecg 2"]


@pytest.mark.parametrize("name", ["ECG", "signal"])
def test_a_time_column_is_not_graded_whatever_the_matrix_is_called(npz, name):
    source = npz(**{name: np.c_[SECONDS, ECG]}, units="uV")
    assert (described(source), f"{name} 1, which runs like time" in notes(source)) == ([(f"{name} 2", 250, N)], True)


def test_what_could_be_a_lead_or_a_marker_is_named_if_it_is_left_out(npz):
    flat, wide = np.zeros(N), np.zeros((100, 100))
    source = npz(x=[ECG, OTHER, OTHER], labels=["II", "back", "Resp"], marker=flat[::10], fs=250)
    assert "Left out: back; marker, which has another length or group." in notes(source)
    assert "Left out: ecg2." in notes(npz(ecg=ECG, ecg2=wide, fs=250))
    assert "Left out: x 2." in notes(npz(x=[ECG, flat], fs=250))


@pytest.mark.parametrize("name", ["data", "ecg", "x"])
def test_of_more_than_twelve_leads_the_first_are_read(npz, name):
    source = npz(**{name: [ECG + k for k in range(15)]}, fs=250)
    assert names(source) == [f"{name} {k}" for k in range(1, 13)]
    assert f"out: {name} 13, {name} 14, {name} 15." in notes(source)


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_numpy_times_give_the_start_the_rate_and_the_gaps(npz, unit):
    elapsed = (4 * np.delete(np.arange(N + 50), range(900, 950))).astype("m8[ms]").astype(f"m8[{unit}]")
    dated, undated = npz(ecg=ECG, when=np.datetime64("2024-03-01T09:30") + elapsed), npz(ecg=ECG, since=elapsed)
    for source in (dated, undated):
        assert (described(source), gaps(source)) == ([("ecg", 250, N + 50)], [[900, 950]])
    single = npz(ecg=ECG, fs=250, start_time=np.datetime64("2024-03-01T09:30", unit))
    assert start(dated) == start(single) == (dt.date(2024, 3, 1), dt.time(9, 30))


@pytest.mark.parametrize("name", ARRAY_WRITERS)
def test_presses_in_true_and_false_or_in_a_count(tmp_path, name):
    pressed = np.isin(np.arange(N) // 25, (20, 40, 60, 80, 100, 120))
    for marker in (pressed, np.cumsum(np.diff(pressed, prepend=False) & pressed)):
        variables = {"ecg": ECG, "fs": 250, "marker": marker, "ecg_valid": ~pressed}
        if name.endswith(".mat"):  # which stores true and false as numbers
            del variables["ecg_valid"]
        source = open_bytes(tmp_path, ARRAY_WRITERS[name](variables), name)
        assert (described(source), events(source)) == ([("ecg", 250, N)], [(at, "button") for at in range(2, 14, 2)])


@pytest.mark.parametrize(
    ("facts", "is_guess"),
    [
        ({"header": json.dumps({"device": {"sampleRate": 250}})}, False),
        ({"Sampling Rate (Hz)": "250 Hz"}, False),
        ({"fsample": 250, "rate": 120}, False),
        ({"info": {"ecg": {"fs": 250}, "ppg": {"fs": 64}}}, False),
        ({"rate": 250}, True),
        ({"interval": 0.004}, True),
    ],
)
def test_places_of_the_rate(tmp_path, facts, is_guess):
    recording = open_bytes(tmp_path, hdf5_bytes({"ecg": ECG, **facts})).recording
    assert (recording.leads[0].fs, recording.guessed.rate) == (250, is_guess)


def test_a_heart_rate_or_a_stimulus_interval_is_no_sampling_rate(npz):
    with pytest.raises(RecordingError, match="supply the rate with --fs"):
        npz(ecg=ECG, rate=72, interval=0.8, isi=0.5)


def test_nwb(tmp_path):
    with h5py.File(file := io.BytesIO(), "w") as root:
        for name, fs in (("ECG", 250.0), ("Pleth", 64.0)):
            root.create_dataset(f"acquisition/{name}/data", data=ECG).attrs.update(conversion=2e-6, unit="volts")
            root.create_dataset(f"acquisition/{name}/starting_time", data=0.0).attrs.update(rate=fs, unit="seconds")
    source = open_bytes(tmp_path, file.getvalue())
    assert (described(source), source.recording.notes) == ([("ECG", 250, N)], ())
    np.testing.assert_allclose(millivolts(source)[0], ECG / 500)


def matlab_73(name, items, matlab_class):
    with h5py.File(file := io.BytesIO(hdf5_bytes({"fs": 250})), "a") as root:
        references = [[root.create_dataset(f"#refs#/{k}", data=[item]).ref] for k, item in enumerate(items)]
        made = root.create_dataset(name, data=references, dtype=h5py.ref_dtype)
        (made if matlab_class == "cell" else made.parent).attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return file.getvalue()


def test_cells_and_arrays_of_structs_in_matlab_73(tmp_path):
    assert names(open_bytes(tmp_path, matlab_73("ecg", [ECG], "cell"))) == ["ecg"]
    assert names(open_bytes(tmp_path, matlab_73("ecg", [ECG, OTHER], "cell"))) == ["ecg 1", "ecg 2"]
    with pytest.raises(RecordingError, match=r"several arrays could be the ECG: visit/1/ecg .*visit/2/ecg"):
        open_bytes(tmp_path, matlab_73("visit/ecg", [ECG, OTHER], "struct"))


def test_text_in_matlab_4(tmp_path):
    variables = {"x": np.c_[ECG, OTHER], "labels": ["II", "V5"], "units": "uV", "fs": 250}
    source = open_bytes(tmp_path, saved(scipy.io.savemat, variables, format="4"), "r.mat")
    assert (names(source), source.recording.notes) == (["II", "V5"], ())


def labchart(version="4", **changes):
    """Three blocks, of which the first has no ECG. Rows are channels, and columns are blocks."""
    variables = {
        "data": np.r_[np.zeros(300), np.zeros(300), ECG, np.zeros(100), OTHER[:2500]].astype("i2"),
        "titles": ["Pulse", "ECG"],
        "datastart": [[1, 301, N + 601], [-1, 601, N + 701]],
        "dataend": [[300, 600, N + 700], [-1, N + 600, N + 3200]],
        "samplerate": [[10, 10, 10], [0, 250, 250]],
        "unittext": ["mmHg", "V"],
        "unittextmap": [[1, 1, 1], [-1, 2, 2]],
        "scaleunits": [[1, 1, 1], [0, 1e-6, 1e-6]],
        "scaleoffset": [[0, 0, 0], [0, 50, 50]],
        "blocktimes": [739_312.5 + seconds / 86_400 for seconds in (0, 60, 100)],
        "tickrate": [10, 250, 250],
        "com": [[-1, 3, 500, 1, 2], [2, 2, 250, 1, 1]],
        "comtext": ["Lead off", "dizzy"],
    }
    return saved(scipy.io.savemat, variables | changes, format=version)


@pytest.mark.parametrize("version", "45")
def test_labchart(tmp_path, version):
    source = pickle.loads(pickle.dumps(open_bytes(tmp_path, labchart(version), "r.mat")))
    assert (described(source), gaps(source)) == ([("ECG", 250, 12_500)], [[N, 10_000]])
    assert start(source) == (dt.date(2024, 3, 1), dt.time(12, 1))
    assert events(source) == [(1, "notice"), (42, "symptom")]
    np.testing.assert_allclose(millivolts(source)[0][:N], (ECG + 50) / 1000, atol=1e-9)
    assert_blocks_join(source, 13)
    assert len(search([str(tmp_path)]).recordings) == 1


def test_labchart_with_many_comments_or_cut_samples(tmp_path):
    source = open_bytes(tmp_path, labchart(com=[[-1, 2, 50 * k + 25, 1, 2] for k in range(120)]), "r.mat")
    assert len(events(source)) == 120
    with pytest.raises(RecordingError, match="LabChart export is incomplete"):
        open_bytes(tmp_path, labchart(data=ECG), "r.mat")


def test_no_other_array_is_graded_in_place_of_one_that_is_refused(tmp_path):
    with h5py.File(virtual := io.BytesIO(hdf5_bytes({"ch2": OTHER, "fs": 250})), "a") as root:
        root.create_virtual_dataset("ecg", h5py.VirtualLayout((N,), "f8"))
    others = {"ch2": OTHER, "fs": 250}
    files = {
        "a.h5": (virtual.getvalue(), "a virtual dataset"),
        "b.npz": (saved(np.savez, ecg=np.zeros((4, 3, 500)), **others), "an array of over 2 dimensions"),
        "c.npz": (saved(np.savez, ecg=np.array([ECG, ECG[1:]], object), **others), "pickled objects"),
        "d.mat": (saved(scipy.io.savemat, {"ecg": ECG * 1j, **others}), "complex"),
    }
    for name, (content, cause) in files.items():
        with pytest.raises(RecordingError, match=f"{name}: ecg is .*{cause}") as caught:
            open_bytes(tmp_path, content, name)
        assert caught.type is RecordingError
        assert names(open_bytes(tmp_path, content, name, leads=("ch2",))) == ["ch2"]
    assert len(search([str(tmp_path)]).recordings) == len(files)


def test_a_refused_array_counts_only_if_it_is_as_likely_as_the_others(npz):
    wide = np.zeros((100, 100))
    assert names(npz(ecg=ECG, data=wide, V=wide, fs=250)) == ["ecg"]
    assert names(npz(data=ECG, weights=wide, ecg_header={}, fs=250)) == ["data"]
    with pytest.raises(NoEcgError, match="data is an array of over"):
        npz(ch2=ECG, data=wide, fs=250)


def test_an_array_that_is_too_long_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("holterqc_storage.limits.MAX_DURATION_S", 600)
    write_files(tmp_path, {"r.npz": saved(np.savez, data=np.tile(ECG.astype("i2"), 21), fs=250)})
    sizes, read_part = [], contents.read_part
    monkeypatch.setattr(contents, "read_part", lambda *where: sizes.append(where[-1]) or read_part(*where))
    (found,) = search([str(tmp_path)]).recordings
    with pytest.raises(RecordingError, match="claims to last"):
        open_recording(found.path)
    assert sum(sizes) < 40_000
