"""A format is one class and one line in the registry; nothing else has to know of it."""

import subprocess
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import open_recording, registry
from holterqc_storage.readers.interface import Format
from holterqc_storage.recording import Calibration, Lead, Recording, Trace
from holterqc_storage.sources.discovery import Found, find_recordings
from support.recordings import beats, edf_bytes, edf_signal, read_all

COUNTS = beats(1000)
SAMPLES = COUNTS.astype("<i2").tobytes()


@dataclass(frozen=True)
class ToyReader:
    path: str
    offset: int

    def read(self, ranges):
        ((first, stop),) = ranges
        data = files.read_bytes(self.path, self.offset + 2 * first, 2 * (stop - first))
        return [Trace(first, np.frombuffer(data, "<i2"))]


def open_samples(path, offset):
    lead = Lead("II", Fraction(100), (files.stat(path).size - offset) // 2, (Calibration(0.005),))
    return Recording("Toy", (lead,)), ToyReader(path, offset)


class Toy(Format):
    names = ("Toy",)
    suffixes = (".toy",)
    side_file_marks = {b"TOYNOTES": "a Toy diary"}  # noqa: RUF012

    def recognises(self, path, head):
        return head.startswith(b"TOY1")

    def open(self, path, options):
        return open_samples(path, 4)


class SplitToy(Format):
    """A header that is plain text, and its samples beside it."""

    names = ("a Toy header",)
    header_suffix = ".head"

    def recognises(self, path, head):
        return head.startswith(b"samples in ")

    def open(self, path, options):
        return open_samples(self.record_files(path, set())[1], 0)

    def record_files(self, header, present):
        return header, files.join(files.parent(header), files.read_bytes(header).decode().split()[-1])


@pytest.fixture
def archive(tmp_path):
    contents = {
        "a.toy": b"TOY1" + SAMPLES,
        "b.bin": b"TOY1" + SAMPLES,
        "broken.toy": bytes(range(256)),
        "diary.toy": b"TOYNOTES slept well",
        "split.head": b"samples in split.raw",
        "split.raw": SAMPLES,
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def register(monkeypatch, added):
    monkeypatch.setattr(registry, "FORMATS", (added, *registry.FORMATS))


def test_a_listed_format_is_discovered_and_read(archive, monkeypatch):
    assert find_recordings([str(archive)]) == []
    register(monkeypatch, Toy())
    paths = [found.path for found in find_recordings([str(archive)])]
    assert [files.name(path) for path in paths] == ["a.toy", "b.bin", "broken.toy"]
    for path in paths[:2]:
        source = open_recording(path)
        assert (source.recording.format, read_all(source)[0].counts.tolist()) == ("Toy", COUNTS.tolist())
    with pytest.raises(RecordingError, match=r"broken\.toy: .* not Toy, EDF, BDF, ISHNE, a WFDB header, .* or text$"):
        open_recording(paths[2])
    with pytest.raises(RecordingError, match="is a Toy diary"):
        open_recording(str(archive / "diary.toy"))


@pytest.mark.parametrize("name", ["", "split", "split.head", "split.raw"])
def test_a_listed_format_of_several_files_is_one_recording(archive, monkeypatch, name):
    register(monkeypatch, SplitToy())
    header = str(archive / "split.head")
    assert find_recordings([str(archive / name)]) == [Found(header, (header, str(archive / "split.raw")))]
    assert read_all(open_recording(header))[0].counts.tolist() == COUNTS.tolist()


def test_searching_a_folder_loads_no_sample_reader(tmp_path):
    (tmp_path / "a.edf").write_bytes(edf_bytes([edf_signal(COUNTS)]))
    (tmp_path / "b.hea").write_text("b 1 100 1000\nb.dat 16 200 12 0 0 0 0 II\n")
    (tmp_path / "c.csv").write_text("ECG\n1\n2\n")
    program = (
        "import sys; from holterqc_storage.sources.discovery import find_recordings;"
        "print(len(find_recordings(sys.argv[1:])), *sys.modules)"
    )
    count, *loaded = subprocess.check_output([sys.executable, "-c", program, tmp_path], text=True).split()
    assert count == "3"
    assert not {"wfdb", "pydicom", "bioread", "pandas", "scipy", "zarr", "xarray"}.intersection(loaded)
    assert not [name for name in loaded if name.startswith("holterqc_storage") and name.endswith(".reader")]
