import datetime as dt
import os

import numpy as np
import pytest

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import open_recording
from holterqc_storage.readers.unisens import csv_samples
from holterqc_storage.sources.discovery import search
from support.containers import signal_entry, unisens_index, unisens_set, write_files
from support.recordings import assert_blocks_join, beats, millivolts, read_all

COUNTS = np.stack([beats(900), beats(900, 1)]) + 20
CSV = '<csvFileFormat separator=";" decimalSeparator=","/>'
LAYOUTS = {
    "int16": ('<binFileFormat endianess="LITTLE"/>', COUNTS.T.astype("<i2").tobytes()),
    "uint16": ('<binFileFormat endianess="BIG"/>', COUNTS.T.astype(">u2").tobytes()),
    "float": ('<binFileFormat endianess="BIG"/>', COUNTS.T.astype(">f4").tobytes()),
    "double": (CSV, "".join(f"{a},0;{b}\r\n" for a, b in COUNTS.T) + "\r\n"),
}


def found(*paths):
    result = search(map(str, paths))
    return [os.path.basename(each.path) for each in result.recordings], result.unread


@pytest.mark.parametrize("kind", LAYOUTS)
def test_layouts(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(csv_samples, "_PIECE_BYTES", 500)
    layout, content = LAYOUTS[kind]
    write_files(tmp_path, {"unisens.xml": unisens_index(signal_entry("e", "ECG", "AB", layout, dataType=kind))})
    write_files(tmp_path, {"e": content})
    source = open_recording(str(tmp_path / "e"))
    np.testing.assert_allclose(millivolts(source), (COUNTS - 20) * 0.005, atol=1e-12)
    assert (source.recording.start_time, source.recording.notes) == (dt.time(9, 30, 0, 250_000), ())
    assert_blocks_join(source, 2)


def test_each_ecg_entry_is_a_recording_and_other_entries_are_side_files(tmp_path):
    write_files(tmp_path, unisens_set(dry=COUNTS[0], gel=COUNTS[1]) | {"letter.pdf": "%PDF"})
    assert found(tmp_path) == (["dry.bin", "gel.bin"], {"PDF": 1})
    assert found(tmp_path / "unisens.xml") == (["dry.bin", "gel.bin"], {})
    assert found(tmp_path / "gel.bin") == (["gel.bin"], {})
    with pytest.raises(NoEcgError, match="does not list it as ECG"):
        open_recording(str(tmp_path / "acc.bin"))


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        (unisens_index(signal_entry("absent.bin")), "is missing"),
        (unisens_index(signal_entry("../outside.bin")), "not in the folder"),
        (unisens_index(signal_entry("acc.bin", "acc")), "no ECG entry"),
        (unisens_index(signal_entry("acc.bin"))[:-20], "cut off"),
    ],
    ids=range(4),
)
def test_a_set_without_a_readable_ecg_is_a_row_of_its_own(tmp_path, index, cause):
    write_files(tmp_path, {"set/unisens.xml": index, "set/acc.bin": bytes(600), "outside.bin": bytes(600)})
    assert found(tmp_path / "set")[0] == ["unisens.xml"]
    with pytest.raises(RecordingError, match=cause):
        open_recording(str(tmp_path / "set/unisens.xml"))


def test_a_real_set(data):
    assert found(data / "paired") == (["ecg_m500_250.bin", "ecg_padsy_250.bin"], {})
    source = open_recording(str(path := data / "paired/ecg_padsy_250.bin"))
    np.testing.assert_array_equal([t.counts for t in read_all(source)], np.fromfile(path, "<i2").reshape(-1, 2).T)
    assert source.recording.leads[0].calibrations[0].gain == pytest.approx(0.003417)


def test_a_start_in_utc_is_noted(tmp_path):
    contents = unisens_set(ecg=beats(300))
    write_files(tmp_path, contents | {"unisens.xml": contents["unisens.xml"].replace(b'00.250"', b'00.250Z"')})
    assert "start is in UTC" in " ".join(open_recording(str(tmp_path / "ecg.bin")).recording.notes)
