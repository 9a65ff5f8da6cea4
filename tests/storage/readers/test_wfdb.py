import datetime as dt
import warnings

import numpy as np
import pytest

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import open_recording
from support.recordings import assert_blocks_join, beats, millivolts, notes, open_bytes, read_all

with warnings.catch_warnings(action="ignore"):
    import wfdb

COUNTS = beats(1000)
SIGNAL_LINE = "r.dat 16 200/mV 12 0 0 0 0 II\n"


def open_record(folder, header, samples=None):
    (folder / "r.dat").write_bytes(COUNTS.astype("<i2").tobytes() if samples is None else samples)
    return open_bytes(folder, header, "r.hea")


def assert_equals_wfdb(record, positions):
    source = open_recording(f"{record}.hea")
    oracle = wfdb.rdrecord(str(record), channels=positions, smooth_frames=False)
    for lead, values, expected, width in zip(
        source.recording.leads, millivolts(source), oracle.e_p_signal, oracle.samps_per_frame, strict=True
    ):
        assert float(lead.fs) == pytest.approx(oracle.fs * width)
        np.testing.assert_allclose(values, expected, atol=1e-9)
    assert_blocks_join(source, 1 + int(source.recording.duration_s) // 7)
    return source


@pytest.mark.parametrize("fmt", ["16", "24", "32", "80", "212", "508", "516", "524"])
def test_what_the_library_writes(tmp_path, fmt):
    values = np.array([beats(999, seed) / 400 for seed in range(3)]).T
    values[100:130, 1] = np.nan
    fields = {"fmt": [fmt] * 3, "adc_gain": [200] * 3, "baseline": [7] * 3, "write_dir": str(tmp_path)}
    wfdb.wrsamp("r", 128.5, ["mV"] * 3, ["i", "RESP", "v1"][::-1], values[:, [1, 0, 2]], **fields)
    source = assert_equals_wfdb(tmp_path / "r", [0, 2])
    assert [lead.name for lead in source.recording.leads] == ["V1", "I"]
    assert read_all(source)[0].missing.sum() == 30


def test_a_cut_flac_file_is_refused_and_never_padded(tmp_path):
    wfdb.wrsamp("r", 100, ["mV"], ["II"], beats(90_000)[:, None] / 200, fmt=["516"], write_dir=str(tmp_path))
    (tmp_path / "r.dat").write_bytes((tmp_path / "r.dat").read_bytes()[:-3000])
    with pytest.raises(RecordingError, match=r"r\.dat is damaged"):
        read_all(open_recording(str(tmp_path / "r.hea")))


def test_the_difference_format_is_right_in_any_block(tmp_path):
    steps = np.diff(COUNTS // 2, prepend=5).astype("i1").tobytes()
    source = open_record(tmp_path, "r 1 100 1000\nr.dat 8 100/mV 12 0 5 0 0 II\n", steps)
    np.testing.assert_array_equal(source.read(7, 9)[0].counts, COUNTS[700:900] // 2)


@pytest.mark.parametrize(
    ("header", "note"),
    [
        ("r 1 100 1000\n" + SIGNAL_LINE, None),
        ("\ufeff# comment\r\nr 1 100 1000\r\nr.dat 16 0.2/µV 12 0 0 0 0 II\r\n", None),
        ("r 1 100 1000 99:00:00 31/02/2024\n" + SIGNAL_LINE, None),
        ("r 1 100\n" + SIGNAL_LINE, "gives no length"),
        ("r 1 100 5000\n" + SIGNAL_LINE, "1000 whole frames of 5000"),
        ("r 1 100 1000\nr.dat 16 200\n", "No channel is named as ECG"),
    ],
)
def test_a_repaired_record_equals_its_clean_twin(tmp_path, header, note):
    source = open_record(tmp_path, header)
    np.testing.assert_allclose(millivolts(source)[0], COUNTS / 200)
    assert note in notes(source) if note else not source.recording.notes
    assert source.recording.start_date is None
    assert_blocks_join(source, 3)


def test_a_gain_of_zero_is_uncalibrated(tmp_path):
    source = open_record(tmp_path, "r 1 100 1000\nr.dat 16 0 12 1024 0 0 0 II\n")
    (lead,) = source.recording.leads
    assert not lead.calibrated
    assert (lead.calibrations[0].adc_zero, lead.calibrations[0].adc_limits) == (1024, (-1024, 3071))


def test_segments_keep_their_place_and_their_own_gain(tmp_path):
    (tmp_path / "layout.hea").write_text("layout 2 100 0\n~ 0 200/mV 12 0 0 0 0 II\n~ 0 200/mV 12 0 0 0 0 V\n")
    (tmp_path / "a.hea").write_text("a 1 100 1000\n" + SIGNAL_LINE)
    (tmp_path / "b.hea").write_text("b 2 100 500\nr.dat 16 50/mV 12 0 0 0 0 V\nr.dat 16 100/mV 12 0 0 0 0 II\n")
    open_record(tmp_path, "r/4 2 100 1750 10:44:18.529 04/05/2704\nlayout 0\na 1000\n~ 250\nb 500\n")
    source = assert_equals_wfdb(tmp_path / "r", [0, 1])
    assert [calibration.first_sample for calibration in source.recording.leads[0].calibrations] == [0, 1250]
    assert (source.recording.start_date, source.recording.start_time) == (
        dt.date(2704, 5, 4),
        dt.time(10, 44, 18, 529000),
    )


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("r 2 100 1000\n" + SIGNAL_LINE, "cut off"),
        ("Dear colleague\n", "line 1 is not a record line"),
        ("r 1 100 1000\nr.dat 16 200,5/mV 12 0 0 0 0 II\n", "line 2 is not a signal line"),
        ("r 1 100 1000\n" + SIGNAL_LINE.replace("r.dat", "gone.dat"), "gone.dat is missing"),
        ("r 1 100 1000\n../" + SIGNAL_LINE, "outside its own folder"),
        ("r 1 100 1000\n" + SIGNAL_LINE.replace(" 16 ", " 17 "), "format 17"),
        ("r 1 100 1000\n" + SIGNAL_LINE.replace(" 16 ", " 516 "), "FLAC"),
        ("r 1 100 1000\n" + SIGNAL_LINE.replace(" 16 ", " 16:999999 "), "skew"),
        ("r 1 0 1000\n" + SIGNAL_LINE, "rate of 0"),
        ("r/2 1 100 20\na 10\nb 10\n", "2 of the record's 2 segments are missing"),
        ("r/1 1 100 10\nr 10\n", "segments of its own"),
        ("r/1 1 100\n~ 315360000000\n", "limit is 100 days"),
    ],
)
def test_refusals(tmp_path, header, cause):
    with pytest.raises(RecordingError, match=rf"^r\.hea: .*{cause}"):
        open_record(tmp_path, header)


@pytest.mark.parametrize(
    ("record", "positions"),
    [
        ("formats/wfdb/03700181", [0]),
        ("formats/wfdb/041s/041s", [0, 1, 2]),
        ("formats/wfdb/100_3chan", [0, 1, 2]),
        ("formats/wfdb/mixedsignals", [0, 1, 2]),
        ("formats/wfdb/s0010_re", list(range(12))),
        ("formats/wfdb/s25047/s25047-2704-05-04-10-44", [0, 1]),
        ("formats/wfdb/test01_00s_skewframe", [0, 1, 2]),
        ("cudb/cu02", [0]),
        ("cinc2017/A00002", [0]),
    ],
)
def test_real_records(data, record, positions):
    assert_equals_wfdb(data / record, positions)
