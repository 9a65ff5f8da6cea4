import os
import uuid

import pytest

from holterqc_storage import files
from holterqc_storage.errors import InputError
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.sources.discovery import find_recordings
from holterqc_storage.stores.signal_store import open_signal
from support.recordings import assert_same_traces, beats, edf_bytes, edf_signal, ishne_bytes, read_all, store


@pytest.fixture(params=["local", "memory"])
def folder(request, tmp_path):
    path = str(tmp_path / "a [1]") if request.param == "local" else f"memory://{uuid.uuid4().hex}/a [1]"
    yield path
    files.remove(path)


def test_writing_listing_and_removing(folder):
    path = files.join(folder, "b", "c*.bin")
    files.write_bytes(path, b"old")
    files.write_bytes(path, b"0123", b"456")
    files.write_bytes(files.join(folder, "empty"), b"")
    assert (files.read_bytes(path), files.read_bytes(path, 5, 9), files.stat(path).size) == (b"0123456", b"56", 7)
    assert files.list_folder(folder) == files.Listing(["b"], ["empty"])
    files.remove(files.join(folder, "b"))
    files.remove(path)
    assert not files.exists(path)
    assert files.exists(files.join(folder, "empty"))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    files.write_bytes(str(tmp_path / "a"), b"old")
    with pytest.raises(TypeError):
        files.write_bytes(str(tmp_path / "a"), b"new", None)
    assert (os.listdir(tmp_path), (tmp_path / "a").read_bytes()) == (["a"], b"old")


def test_an_unknown_protocol_is_a_usage_error():
    with pytest.raises(InputError, match="nonsense://"):
        files.exists("nonsense://a/b")


def test_every_format_goes_from_a_source_to_a_store(folder):
    counts = beats(1000)
    contents = {
        "a.edf": edf_bytes([edf_signal(counts)], range(10)),
        "b.ecg": ishne_bytes([counts], codes=[6]),
        "c.csv": ("ECG\n" + "\n".join(map(str, counts))).encode(),
        "d.hea": b"d 1 100 1000\nd.dat 16 200 12 0 0 0 0 II\n",
        "d.dat": counts.astype("<i2").tobytes(),
    }
    for name, content in contents.items():
        files.write_bytes(files.join(folder, "in", name), content)
    found = find_recordings([folder])
    assert [len(recording.files) for recording in found] == [1, 1, 1, 2]
    for recording in found:
        source = open_recording(recording.path, ReadOptions(fs=100))
        assert read_all(source)[0].counts.tolist() == counts.tolist()
        store(files.join(folder, "s.zarr"), source)
        assert_same_traces(read_all(open_signal(files.join(folder, "s.zarr"))), read_all(source))
