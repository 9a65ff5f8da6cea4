import os

import pytest

from holterqc_storage.errors import InputError, RecordingError
from holterqc_storage.readers import open_recording
from holterqc_storage.sources.discovery import find_recordings
from support.recordings import beats, edf_bytes, edf_signal, ishne_bytes

EDF = edf_bytes([edf_signal(beats(200))])
SAMPLES = "".join(f"{count}\n" for count in beats(500))
RECORD = {"100.hea": "100 1 360 2\n100.dat 16 200 12 0 0 0 0 II\n", "100.dat": bytes(4), "100.atr": b"\0\x70"}


def write(folder, contents):
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def found(folder, *names, **options):
    recordings = find_recordings([str(folder / name) for name in names or [""]], **options)
    return [os.path.relpath(recording.path, folder) for recording in recordings]


def test_recordings_are_found_by_content_and_the_rest_is_passed_over(tmp_path):
    recordings = {
        "a/[1].EDF": EDF,
        "a/b/no suffix": EDF,
        "a/holter.bin": ishne_bytes([beats(9), beats(9)]),
        "counts.txt": SAMPLES,
        "flat.csv": "0\n" * 9000,
        "short.csv": "ECG\n1\n2\n",
    }
    unrelated = {
        "README.txt": "ECG archive\nAsk ward 3.\n",
        "empty.txt": "",
        "manifest.csv": "file,ecg,age\n" + "".join(f"{k * 7 % 311},{k % 3},{k % 80}\n" for k in range(300)),
        "labels.csv": "".join(f"{k * 1000};{k * 1000 + 1000};{k % 4}\n" for k in range(300)),
        "reference.csv": "".join(f"A{k:05},N\n" for k in range(300)),
        "photo.jpg": bytes(range(256)),
        "beats.ecg": b"ANN  1.0" + bytes(600),
        "a/._[1].EDF": b"\0\5\x16\7",
        ".trash/old.edf": EDF,
        "out/recordings/r/quality.zarr/zarr.json": "{}",
        "out/recordings/r/episodes.edf": EDF,
    }
    write(tmp_path, recordings | unrelated)
    assert found(tmp_path) == sorted(recordings)


def test_broken_files_surface_if_named_or_suffixed(tmp_path):
    broken = {"a.edf": "", "b.bdf": EDF[:99], "c.ecg": "hello", "d.hea": "", "e.csv": "time,ECG\n", "e2.csv": ""}
    write(tmp_path, broken | {"notes.txt": "hello"})
    (tmp_path / "f.edf").symlink_to(tmp_path / "gone")
    assert found(tmp_path) == [*broken, "f.edf"]
    assert found(tmp_path, "notes.txt") == ["notes.txt"]


def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    for name in ("r.edf", "r.hea", "other"):
        os.mkfifo(tmp_path / name)
    assert found(tmp_path) == ["r.edf", "r.hea"]
    with pytest.raises(RecordingError, match="not a regular file"):
        open_recording(str(tmp_path / "r.edf"))


@pytest.mark.parametrize("names", [[""], ["100"], ["100.dat"], [*RECORD], ["", "100.hea"]])
def test_a_wfdb_record_is_one_recording_however_it_is_named(tmp_path, names):
    write(tmp_path, RECORD | {"100.ecg": b"\0\x70", "100.csv": SAMPLES[:20]})
    (recording,) = find_recordings([str(tmp_path / name) for name in names])
    assert recording.files == (str(tmp_path / "100.hea"), str(tmp_path / "100.dat"))


def test_segments_belong_to_their_record(tmp_path):
    write(tmp_path, RECORD | {"whole.hea": "whole/3 1 360 9\n100 2\n~ 5\ngone 2\n"})
    (recording,) = find_recordings([str(tmp_path)])
    assert [os.path.basename(path) for path in recording.files] == ["whole.hea", "100.hea", "100.dat"]


def test_exclusions_loops_and_repeats(tmp_path):
    write(tmp_path, {"a/r.edf": EDF, "a/s.edf": EDF, "out/r.edf": EDF})
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    assert found(tmp_path, "", "a/../a/r.edf", exclude=[str(tmp_path / "out"), str(tmp_path / "a/s.edf")]) == [
        "a/r.edf"
    ]


def test_a_mistyped_path_is_a_usage_error(tmp_path):
    with pytest.raises(InputError, match="nowhere does not exist"):
        found(tmp_path, "nowhere")


def test_real_folders(data):
    assert len(found(data / "ctu")) == 75
    assert len(found(data / "formats")) == 23
    assert found(data / "cinc2011") == sorted(path.name for path in data.glob("cinc2011/*.hea"))
