import datetime as dt
import io
import pickle

import numpy as np
import pydicom
import pytest
from pydicom import uid

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import open_recording
from holterqc_storage.readers.dicom import padding
from support.containers import dicom_bytes, waveform
from support.recordings import assert_blocks_join, beats, millivolts, notes, open_bytes, read_all
from support.text_exports import gaps

COUNTS = np.stack([beats(40_000), beats(40_000, 1)]).astype("<i2")
SHORT = COUNTS[:, :500]


def names(source):
    return [lead.name for lead in source.recording.leads]


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
@pytest.mark.parametrize(("undefined_lengths", "dtype"), [(False, "<i2"), (True, "<u2"), (True, "i1"), (False, "<i4")])
def test_values_equal_pydicoms_and_stay_in_the_file(tmp_path, syntax, undefined_lengths, dtype):
    beat = waveform(SHORT[:, :120], WaveformOriginality="DERIVED")
    rhythm = waveform(((COUNTS + 8) // 2).astype(dtype), fs=249.5, baseline=-40)
    content = dicom_bytes([beat, rhythm], syntax, undefined_lengths)
    source = open_bytes(tmp_path, content, "no suffix")
    np.testing.assert_allclose(millivolts(source), pydicom.dcmread(io.BytesIO(content)).waveform_array(1).T / 1000)
    recording = source.recording
    assert (names(source), recording.leads[0].fs, recording.notes) == (["II", "V5"], 249.5, ())
    assert (recording.start_date, recording.start_time) == (dt.date(2024, 3, 1), dt.time(9, 30, 0, 500_000))
    assert len(pickle.dumps(source)) < 4000


def test_groups_keep_their_place_and_scale_and_padding_is_missing(tmp_path):
    padded = SHORT.copy()
    padded[0, 100:110] = -32768
    later = waveform(SHORT, sensitivity=10, MultiplexGroupTimeOffset=8000)
    content = dicom_bytes([later, waveform(padded, WaveformPaddingValue=b"\0\x80", MultiplexGroupTimeOffset=1000)])
    source = open_bytes(tmp_path, content)
    expected = np.concatenate([SHORT * 0.00625, np.full((2, 200), np.nan), SHORT * 0.0125], axis=1)
    expected[0, 100:110] = np.nan
    np.testing.assert_allclose(millivolts(source), expected)
    assert (source.recording.start_time.second, "only part of the time" in notes(source)) == (1, True)
    assert_blocks_join(source, 3)


@pytest.mark.parametrize("coarse", [False, True])
def test_of_a_padding_value_that_the_signal_has_too_only_plain_runs_are_missing(tmp_path, monkeypatch, coarse):
    monkeypatch.setattr(padding, "_PIECE_SAMPLES", 700)
    counts = COUNTS[:, :4000] // (20 if coarse else 1) + coarse * (COUNTS[:, :4000] < 0)
    counts = counts.astype("<i2")
    counts[0, [999, 1500, 3699]], counts[0, 1000:1500], counts[0, 3700:] = 1, 0, 0
    source = open_bytes(tmp_path, dicom_bytes([waveform(counts, WaveformPaddingValue=bytes(2))]))
    assert (gaps(source), read_all(source)[1].missing) == ([] if coarse else [[1000, 1500], [3700, 4000]], None)
    assert "padding value can be an ordinary sample" in notes(source)
    assert_blocks_join(source, 3)


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
@pytest.mark.parametrize("with_meta", [False, True])
def test_a_file_without_a_preamble(tmp_path, syntax, with_meta):
    content = dicom_bytes([waveform(SHORT)], syntax)[132:]
    content = content if with_meta else content[12 + int.from_bytes(content[8:12], "little") :]
    np.testing.assert_array_equal(read_all(open_bytes(tmp_path, content, "r"))[1].counts, SHORT[1])


def test_free_text_names_no_lead_and_an_overruled_flag_is_noted(tmp_path):
    source = open_bytes(tmp_path, dicom_bytes([waveform(SHORT, codes=(0, 0), sensitivity=0)]), fs=250)
    assert names(source) == ["ECG1", "ECG2"]
    assert "Uncalibrated" in notes(source)
    assert "--fs 250 is not used" in notes(source)


def test_a_cut_file_keeps_its_whole_samples(tmp_path):
    source = open_bytes(tmp_path, dicom_bytes([waveform(COUNTS)])[:-4001])
    assert "holds 38999 of 40000" in notes(source)
    np.testing.assert_array_equal(read_all(source)[1].counts, COUNTS[1, :38_999])


@pytest.mark.parametrize(
    ("content", "error", "cause"),
    [
        (dicom_bytes([]), NoEcgError, "no waveform"),
        (dicom_bytes([waveform(SHORT, MultiplexGroupLabel="MEDIAN BEAT")]), NoEcgError, "average beat"),
        (dicom_bytes([waveform(SHORT)])[:400], RecordingError, "cut off"),
        (dicom_bytes([waveform(SHORT, NumberOfWaveformSamples=250)]), RecordingError, "as many samples"),
        (dicom_bytes([waveform(SHORT, fs=0)]), RecordingError, "sampling rate"),
        (dicom_bytes([waveform(SHORT)], uid.DeflatedExplicitVRLittleEndian), RecordingError, "deflated"),
    ],
    ids=range(6),
)
def test_refusals(tmp_path, content, error, cause):
    with pytest.raises(RecordingError, match=cause) as caught:
        open_bytes(tmp_path, content)
    assert caught.type is error


def test_a_real_resting_ecg(data):
    source = open_recording(str(path := data / "containers/resting.dcm"))
    assert names(source) == ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]
    np.testing.assert_allclose(millivolts(source), pydicom.dcmread(path).waveform_array(0).T / 1000)
