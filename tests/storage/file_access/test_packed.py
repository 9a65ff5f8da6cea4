"""Files in zip and gzip archives."""

import gzip
import os
import pickle
import random
import zipfile

import pytest

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access import inflating
from holterqc_storage.readers import open_recording
from holterqc_storage.sources.discovery import find_recordings, search
from support.containers import aecg_bytes, dicom_bytes, sequence_set, unisens_set, waveform, write_files, zip_bytes
from support.recordings import assert_same_traces, beats, edf_bytes, edf_signal, ishne_bytes, read_all

COUNTS = beats(3000)
EDF = edf_bytes([edf_signal(COUNTS)])
EVERY_FORMAT = {
    "a.edf": EDF,
    "b.ecg": ishne_bytes([COUNTS, COUNTS]),
    "c.hea": b"c 1 100 3000\nc.dat 16 200 12 0 0 0 0 II\n",
    "c.dat": COUNTS.astype("<i2").tobytes(),
    "d.csv": ("time (s),ECG (uV)\n" + "".join(f"{k / 100},{5 * count}\n" for k, count in enumerate(COUNTS))).encode(),
    "e.dcm": dicom_bytes([waveform(COUNTS[None].astype("<i2"), [2])]),
    "f.xml": aecg_bytes(sequence_set({"II": COUNTS})),
    **{f"set/{name}": content for name, content in unisens_set(ecg=COUNTS).items()},
}
GZIPPED = {f"{name}.gz": gzip.compress(content) for name, content in EVERY_FORMAT.items()}
HEADERS = ("c.hea", "set/unisens.xml")
PACKINGS = {
    "zip": {"all.ZIP": zip_bytes(EVERY_FORMAT)},
    "stored zip": {"all.zip": zip_bytes(EVERY_FORMAT, zipfile.ZIP_STORED)},
    "gzip": GZIPPED,
    "gzip but for headers": {name: EVERY_FORMAT[name] for name in HEADERS}
    | {name: content for name, content in GZIPPED.items() if name[:-3] not in HEADERS},
    "gzip in zip": {"all.zip": zip_bytes(GZIPPED)},
    "zip in zip": {"all.zip": zip_bytes({"inner.zip": zip_bytes(EVERY_FORMAT)})},
    "folder named as a zip": {f"all.zip/{name}": content for name, content in EVERY_FORMAT.items()},
}


@pytest.fixture
def small_steps(monkeypatch):
    for name, value in {"_PIECE_BYTES": 256, "_FIRST_INTERVAL_BYTES": 1024, "_MAX_CHECKPOINTS": 64}.items():
        monkeypatch.setattr(inflating, name, value)


def fault(folder, name, content):
    write_files(folder, {name: content})
    (found,) = find_recordings([str(folder)])
    with pytest.raises(RecordingError) as caught:
        open_recording(found.path)
    return str(caught.value)


@pytest.mark.parametrize("packing", PACKINGS)
def test_every_format_reads_the_same_however_it_is_packed(tmp_path, packing):
    write_files(tmp_path / "plain", EVERY_FORMAT)
    write_files(tmp_path / "packed", PACKINGS[packing])
    plain, packed = (search([str(tmp_path / name)]) for name in ("plain", "packed"))
    assert (len(packed.recordings), packed.unread) == (7, {})
    for one, other in zip(plain.recordings, packed.recordings, strict=True):
        assert find_recordings([other.path]) == [other]
        expected, source = open_recording(one.path), pickle.loads(pickle.dumps(open_recording(other.path)))
        assert source.recording == expected.recording
        assert_same_traces(read_all(source), read_all(expected))


def test_any_range_is_read_without_starting_over(tmp_path, small_steps, monkeypatch):
    rng = random.Random(0)
    content = bytes(rng.choices(b"abcd", k=400_000))
    write_files(tmp_path, {"r.gz": gzip.compress(content[:99_999]) + bytes(700) + gzip.compress(content[99_999:])})
    path, inflate, fed = str(tmp_path / "r.gz" / "r"), inflating._inflate, []
    monkeypatch.setattr(inflating, "_inflate", lambda packed, *rest: fed.append(packed) or inflate(packed, *rest))
    assert files.stat(path).size == len(content)
    one_pass = len(fed)
    for start in rng.sample(range(0, 440_000, 20_000), 22):
        assert files.read_bytes(path, start, 20_000) == content[start : start + 20_000]
    assert len(fed) < 2.5 * one_pass


def test_an_archive_that_is_replaced_under_the_same_size_and_time_is_read_anew(tmp_path):
    for content in (b"first", b"other"):
        write_files(tmp_path, {"r.zip": zip_bytes({"r": content}, zipfile.ZIP_STORED)})
        os.utime(tmp_path / "r.zip", (0, 0))
        assert files.read_bytes(str(tmp_path / "r.zip" / "r")) == content


@pytest.mark.parametrize("name", ["r.edf.gz", "r.zip"])
def test_a_flipped_bit_or_a_lost_end_is_never_read_as_signal(tmp_path, name, small_steps):
    whole = gzip.compress(EDF, 0) if name.endswith(".gz") else zip_bytes({"r.edf": EDF}, zipfile.ZIP_STORED)
    for content in (whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:], whole[:5000]):
        assert "damaged or cut off" in fault(tmp_path, name, content)


def test_a_download_that_was_unpacked_and_kept_its_name_is_read(tmp_path):
    write_files(tmp_path, {"r.edf.gz": EDF})
    (found,) = find_recordings([str(tmp_path)])
    assert open_recording(found.path).recording.format == "EDF"


def test_no_name_leads_out_of_a_zip_and_nothing_is_written(tmp_path):
    write_files(tmp_path, {"in/r.zip": zip_bytes({"../../a.edf": EDF, "/etc/b.edf": EDF, "C:\\x\\c.edf": EDF})})
    paths = [found.path for found in find_recordings([str(tmp_path)])]
    assert [os.path.relpath(path, tmp_path / "in/r.zip") for path in paths] == ["C_/x/c.edf", "a.edf", "etc/b.edf"]
    assert all(open_recording(path).recording.duration_s == 30 for path in paths)
    assert [path.name for path in tmp_path.rglob("*")] == ["in", "r.zip"]


def encrypted(content):
    flags = content.index(b"PK\1\2") + 8
    return content[:flags] + b"\1" + content[flags + 1 :]


REFUSED = {
    "password": ("r.zip", encrypted(zip_bytes({"r.edf": EDF}))),
    "other than Deflate": ("r.zip", zip_bytes({"r.edf": EDF}, zipfile.ZIP_LZMA)),
    "this name twice": ("r.zip", zip_bytes({"r.edf": EDF, "./r.edf": EDF})),
    "nested more than 2": ("r.zip", zip_bytes({"b.zip": zip_bytes({"c.zip": zip_bytes({"r.edf": EDF})})})),
    "r.edf: it unpacks to more": ("r.zip", zip_bytes({"r.edf": EDF + bytes(2**22)})),
    "r.edf.gz: it unpacks to more": ("r.edf.gz", gzip.compress(EDF + bytes(2**22))),
    "r.zip: it unpacks to more": ("r.zip", zip_bytes({f"{k}.edf": bytes(2**19) for k in range(4)})),
    "headers are over the limit": ("r.zip", zip_bytes({f"{k}.edf": b"" for k in range(400)})),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_beyond_a_limit_or_cannot_be_unpacked_fails_with_its_cause(tmp_path, monkeypatch, cause):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_METADATA_BYTES", 2**14)
    assert cause in fault(tmp_path, *REFUSED[cause])


def test_real_files_in_a_zip(data, tmp_path):
    folder = data / "formats"
    members = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    write_files(tmp_path, {"all.zip": zip_bytes(members)})

    def opened(place):
        for found in find_recordings([str(place)]):
            try:
                source = open_recording(found.path)
                yield source.recording, [trace.counts.tobytes() for trace in source.read(5, 65)]
            except RecordingError as error:
                yield str(error)

    assert [*opened(tmp_path)] == [*opened(folder)]
