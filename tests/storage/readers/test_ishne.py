import datetime as dt
import struct

import numpy as np
import pytest

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import open_recording
from support.recordings import assert_blocks_join, beats, ishne_bytes, millivolts, notes, open_bytes, read_all

COUNTS = np.array([beats(1000, 1), beats(1000, 2)])
CLEAN = ishne_bytes(COUNTS, text=b"free text")


def test_a_clean_file(tmp_path):
    source = open_bytes(tmp_path, ishne_bytes(COUNTS, codes=(8, 9)), "r.ecg")
    assert [(lead.name, lead.fs) for lead in source.recording.leads] == [("aVR", 200), ("aVL", 200)]
    assert (source.recording.start_date, source.recording.start_time) == (dt.date(2024, 3, 1), dt.time(9, 30, 5))
    np.testing.assert_allclose(millivolts(source), COUNTS * 0.005)
    assert_blocks_join(source, 2)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN, None),
        (ishne_bytes(COUNTS, declared=2000), None),
        (ishne_bytes(COUNTS, declared=17), "counts 17 samples"),
        (CLEAN[:8] + bytes(2) + CLEAN[10:], "checksum"),
        (CLEAN + b"abc", "last 3 bytes"),
        (ishne_bytes(COUNTS, text=b"ab", patches=[(22, struct.pack("<i", 522))]), "byte 524"),
        (ishne_bytes(COUNTS, patches=[(138, struct.pack("<3h", -9, -9, -9))]), "date is blank"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_repaired_file_equals_its_clean_twin(tmp_path, content, note):
    source = open_bytes(tmp_path, content, "r.ecg")
    np.testing.assert_allclose(millivolts(source), COUNTS * 0.005)
    assert note in notes(source) if note else not source.recording.notes


def test_a_lead_fault_is_missing(tmp_path):
    counts = COUNTS.copy()
    counts[1, 200:300] = -32768
    first, second = read_all(open_bytes(tmp_path, ishne_bytes(counts)))
    assert first.missing is None
    np.testing.assert_array_equal(np.flatnonzero(second.missing), np.arange(200, 300))


def test_an_unknown_resolution_or_rate(tmp_path):
    content = ishne_bytes(COUNTS, nanovolts=-9, rate=-9)
    with pytest.raises(RecordingError, match="--fs"):
        open_bytes(tmp_path, content)
    lead = open_bytes(tmp_path, content, fs=128).recording.leads[0]
    assert (lead.fs, lead.calibrated) == (128, False)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN[:300], "cut off"),
        (CLEAN[:525], "cut off"),
        (CLEAN[:531], "no samples"),
        (ishne_bytes(COUNTS, patches=[(156, b"\x0d\0")]), "13 leads"),
        (ishne_bytes(COUNTS, declared=5, text=b"ab", patches=[(22, struct.pack("<i", 522))]), "two different places"),
        (b"ANN  1.0" + CLEAN[8:], "annotation file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, cause):
    with pytest.raises(RecordingError, match=cause):
        open_bytes(tmp_path, content, "r.ecg")


def test_the_lifecard_starts_with_its_one_millivolt_square_wave(data):
    source = open_recording(str(data / "formats" / "ishne" / "lifecard_cf.ecg"))
    assert (source.recording.duration_s, source.recording.notes) == (4667, ())
    assert [np.ptp(values[: 90 * 128]) for values in millivolts(source)] == pytest.approx([1, 1, 1], abs=0.01)
