import datetime as dt
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import psutil
import pytest

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import open_recording
from support.recordings import (
    assert_blocks_join,
    beats,
    edf_bytes,
    edf_signal,
    millivolts,
    notes,
    open_bytes,
    read_all,
    store,
)

COUNTS = beats(1000)
ECG = edf_signal(COUNTS)
CLEAN = edf_bytes([ECG])
SECONDS = np.arange(10.0)


def assert_twin(source, note=None, n_samples=1000):
    """The same signal as the clean file, and the repair on record."""
    (lead,) = source.recording.leads
    assert (lead.fs, lead.calibrated) == (100, True)
    np.testing.assert_allclose(millivolts(source)[0], COUNTS[:n_samples] * 0.005, atol=1e-9)
    assert note in notes(source) if note else not source.recording.notes


def start(source):
    return source.recording.start_date, source.recording.start_time


def test_a_clean_file_needs_no_repair(tmp_path):
    source = open_bytes(tmp_path, CLEAN)
    assert_twin(source)
    assert start(source) == (dt.date(2024, 3, 1), dt.time(9, 30))
    assert source.recording.leads[0].calibrations[0].adc_limits == (-2048, 2047)
    assert_twin(pickle.loads(pickle.dumps(source)))


@pytest.mark.parametrize("records", [-1, 0, ""])
def test_an_unset_record_count_comes_from_the_size(tmp_path, records):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], records=records)), "size gives 10")


@pytest.mark.parametrize(("bdf", "kept"), [(False, 800), (True, 900)])
def test_a_cut_file_keeps_its_whole_records(tmp_path, bdf, kept):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], bdf=bdf)[:-250]), "cut short by 250 bytes", kept)


@pytest.mark.parametrize("padding", [bytes(1000), b"\xff" * 450, b"end"])
def test_padding_after_the_declared_records_is_not_signal(tmp_path, padding):
    assert_twin(open_bytes(tmp_path, CLEAN + padding), f"last {len(padding)} bytes")


@pytest.mark.parametrize("onsets", [None, SECONDS])
def test_real_records_after_the_declared_ones_are_kept(tmp_path, onsets):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], onsets, records=7) + bytes(2000)), "3 records follow")


def test_surplus_without_stamps_is_ignored_in_a_stamped_file(tmp_path):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], SECONDS) + b"left over" * 100), "last 900 bytes")


def test_the_end_of_a_file_over_4_gb_with_over_2_31_samples(tmp_path):
    n_records, path = 250_000, tmp_path / "long.edf"
    content = edf_bytes([edf_signal(beats(10_000), 10_000)], records=n_records)
    with path.open("wb") as file:
        file.write(content[:512])
        file.seek(512 + (n_records - 1) * 20_000)
        file.write(content[512:])
    (trace,) = open_recording(str(path)).read(n_records - 1, n_records + 5)
    assert trace.first_sample == 2_499_990_000
    np.testing.assert_array_equal(trace.counts, beats(10_000))


@pytest.mark.parametrize(
    "unit", [b"\xb5V", "µV".encode(), "\u03bcV".encode(), b"\x83\xcaV", b"\xe6V", b"UV", b"microV"]
)
def test_spellings_of_microvolt(tmp_path, unit):
    source = open_bytes(tmp_path, edf_bytes([ECG | {"unit": unit}]))
    assert_twin(source, None if unit.isascii() else "outside ASCII")


def test_accents_in_other_fields(tmp_path):
    other = edf_signal(COUNTS, label=b"Temp\xe9rature", unit=b"\xb0C")
    assert_twin(open_bytes(tmp_path, edf_bytes([other, ECG], patient=b"Ren\xe9"), "é.edf"), "outside ASCII")


def test_nul_padding(tmp_path):
    source = open_bytes(tmp_path, edf_bytes([ECG | {"label": b"ECG\0junk"}], pad=b"\0"))
    assert_twin(source, "NUL padding")
    assert source.recording.leads[0].name == "ECG"


@pytest.mark.parametrize("mark", ":/-")
def test_other_date_and_time_separators(tmp_path, mark):
    fields = {"date": mark.join(["01", "03", "24"]), "time": mark.join(["09", "30", "00"]), "recording": ""}
    source = open_bytes(tmp_path, edf_bytes([ECG], **fields))
    assert_twin(source, "separators")
    assert start(source) == (dt.date(2024, 3, 1), dt.time(9, 30))


@pytest.mark.parametrize("date", ["00.00.00", "", "31.02.24"])
def test_an_impossible_date_is_unknown(tmp_path, date):
    source = open_bytes(tmp_path, edf_bytes([ECG], date=date, recording=""))
    assert_twin(source, "date is blank or impossible")
    assert start(source) == (None, dt.time(9, 30))


def test_an_impossible_time_is_unknown(tmp_path):
    assert start(open_bytes(tmp_path, edf_bytes([ECG], time="25.61.00"))) == (dt.date(2024, 3, 1), None)


@pytest.mark.parametrize(
    ("recording", "short", "date", "note"),
    [
        ("some free text", "01.03.24", dt.date(2024, 3, 1), None),
        ("", "01.03.84", dt.date(2084, 3, 1), None),
        ("", "01.03.85", dt.date(1985, 3, 1), None),
        ("Startdate 01-MAR-2090 X X X", "01.03.yy", dt.date(2090, 3, 1), None),
        ("Startdate 02-APR-2023 X X X", "01.03.24", dt.date(2023, 4, 2), "disagree"),
        ("Startdate X X X X", "01.01.85", None, "anonymised"),
    ],
)
def test_the_two_start_dates(tmp_path, recording, short, date, note):
    source = open_bytes(tmp_path, edf_bytes([ECG], SECONDS, recording=recording, date=short))
    assert_twin(source, note)
    assert start(source) == (date, dt.time(9, 30))


@pytest.mark.parametrize(
    ("fields", "duration", "note"),
    [
        ({"physical_min": "-10,24", "physical_max": "10,235", "unit": "mV"}, "1,0", "decimal commas"),
        ({"digital_min": "-2048.0", "digital_max": "2047.00"}, 1, "decimal points"),
        ({"physical_min": "  -10240", "digital_max": "  2047"}, "     1", None),
        ({"physical_min": "-1.024e4"}, "1E0", None),
    ],
)
def test_other_ways_to_write_numbers(tmp_path, fields, duration, note):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG | fields], duration=duration)), note)


def test_a_physical_minimum_above_the_maximum_inverts_the_gain(tmp_path):
    inverted = edf_signal(-COUNTS, physical_min=10240, physical_max=-10235)
    assert_twin(open_bytes(tmp_path, edf_bytes([inverted])))


@pytest.mark.parametrize("fields", [{"physical_max": -10240}, {"digital_max": -2048}, {"physical_max": "n/a"}])
def test_limits_without_a_gain_uncalibrate_only_their_lead(tmp_path, fields):
    source = open_bytes(tmp_path, edf_bytes([ECG | fields, ECG]))
    assert [lead.calibrated for lead in source.recording.leads] == [False, True]
    assert "Lead ECG is uncalibrated" in notes(source)
    np.testing.assert_array_equal(read_all(source)[0].counts, COUNTS)


def test_a_digital_maximum_of_32768_is_tolerated(tmp_path):
    fields = {"digital_min": -32768, "digital_max": 32768, "physical_min": -163840, "physical_max": 163840}
    source = open_bytes(tmp_path, edf_bytes([ECG | fields]))
    assert_twin(source)
    assert source.recording.leads[0].calibrations[0].adc_limits == (-32768, 32767)


def test_limits_of_0_to_65535_are_read_as_the_samples_show(tmp_path):
    fields = {"digital_min": 0, "digital_max": 65535, "physical_min": -163840, "physical_max": 163835}
    unsigned = open_bytes(tmp_path, edf_bytes([edf_signal(COUNTS + 32768, **fields)]))
    assert_twin(unsigned, "read as unsigned")
    assert unsigned.recording.leads[0].calibrations[0].adc_zero == 32768
    signed = open_bytes(tmp_path, edf_bytes([ECG | fields]))
    np.testing.assert_array_equal(read_all(signed)[0].counts, COUNTS)
    assert "read as signed" in notes(signed)


def test_samples_outside_the_digital_range_are_kept_and_counted(tmp_path):
    counts = COUNTS.copy()
    counts[[3, 500, 501]] = -32768, 3000, 2048
    source = open_bytes(tmp_path, edf_bytes([edf_signal(counts)]))
    (trace,) = read_all(source)
    np.testing.assert_array_equal(trace.counts, counts)
    assert trace.missing is None
    assert "3 samples outside" in store(None, source).notes[0]


@pytest.mark.parametrize("unit", ["", "a.u."])
def test_an_unknown_unit_is_uncalibrated_unless_supplied(tmp_path, unit):
    content = edf_bytes([ECG | {"unit": unit}])
    source = open_bytes(tmp_path, content)
    assert not source.recording.leads[0].calibrated
    assert "--unit" in notes(source)
    assert_twin(open_bytes(tmp_path, content, unit="uV"))


def test_flags_do_not_override_the_file(tmp_path):
    assert_twin(open_bytes(tmp_path, CLEAN, unit="mV", fs=500), "--fs 500 is not used")


@pytest.mark.parametrize("unit", ["mV", "V", "nV"])
def test_a_unit_that_is_wrong_by_thousands_is_uncalibrated(tmp_path, unit):
    source = open_bytes(tmp_path, edf_bytes([ECG | {"unit": unit}]))
    assert not source.recording.leads[0].calibrated
    assert "which no ECG does" in notes(source)


@pytest.mark.parametrize("counts", [np.zeros(1000, int), np.arange(1000) % 2])
def test_a_lead_that_is_off_stays_calibrated(tmp_path, counts):
    assert open_bytes(tmp_path, edf_bytes([edf_signal(counts)])).recording.leads[0].calibrated


def test_a_lead_that_swings_between_wide_rails_stays_calibrated(tmp_path):
    swinging = edf_signal(np.arange(1000) // 30 % 2 * 4095 - 2048, unit="mV", physical_min=-160, physical_max=160)
    assert open_bytes(tmp_path, edf_bytes([swinging])).recording.leads[0].calibrated


def test_duplicate_labels_and_a_second_annotation_signal(tmp_path):
    first_annotations = np.frombuffer(b"".join(f"+{k}\x14\x14".encode().ljust(8, b"\0") for k in range(10)), "<i2")
    signals = [ECG, edf_signal(first_annotations, 4, label="EDF Annotations"), edf_signal(-COUNTS)]
    source = open_bytes(tmp_path, edf_bytes(signals, [None] * 10))
    assert [lead.name for lead in source.recording.leads] == ["ECG", "ECG (2)"]
    np.testing.assert_array_equal([trace.counts for trace in read_all(source)], [COUNTS, -COUNTS])
    assert not source.recording.notes


@pytest.mark.parametrize(("mark", "note"), [("EDF+D", "2 gaps, 20.5 s"), ("EDF+C", "marked continuous")])
def test_gaps_keep_their_place_in_time(tmp_path, mark, note):
    onsets = [0, 1, 2, 3.5, 4.5, 25.5, 26.5, 27.5, 28.5, 29.5]
    source = open_bytes(tmp_path, edf_bytes([ECG, edf_signal(beats(2500), 250)], onsets, reserved=mark))
    for values, counts, fs in zip(millivolts(source), [COUNTS, beats(2500)], [100, 250], strict=True):
        expected = np.full(int(30.5 * fs), np.nan)
        for record, onset in enumerate(onsets):
            expected[int(onset * fs) :][:fs] = counts[record * fs :][:fs] * 0.005
        np.testing.assert_allclose(values, expected, atol=1e-9)
    assert note in notes(source)
    assert_blocks_join(source, 4)


def test_a_discontinuous_file_without_gaps(tmp_path):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], SECONDS, reserved="EDF+D")))


def test_one_gap_among_many_records_is_found(tmp_path):
    onsets = np.arange(5000.0) + 3 * (np.arange(5000) >= 4321)
    (trace,) = read_all(open_bytes(tmp_path, edf_bytes([edf_signal(beats(250_000), 50)], onsets)))
    np.testing.assert_array_equal(np.flatnonzero(trace.missing), np.arange(4321 * 50, 4324 * 50))


@pytest.mark.parametrize(
    ("error", "note"),
    [
        (np.array([0, 1, 0, -1, 1, 0, 0, 1, -1, 1]) * 0.001, None),
        (np.array([0, 2, -1, 1, 3, 0, 2, -2, 1, 3]) * 0.01, "jitter"),
        (SECONDS * 0.002, "drift"),
        ((SECONDS == 4) * 5000, "jitter"),
        ((SECONDS == 4) * -4, "jitter"),
        ((SECONDS >= 5) * -5, "backwards"),
    ],
)
def test_stamps_that_jitter_drift_or_run_backwards_make_no_gap(tmp_path, error, note):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], SECONDS + error)), note)


@pytest.mark.parametrize("onsets", [None, [None] * 10, [0, 1, None, 3, 4, 5, 6, 7, None, None]])
def test_records_without_stamps_are_continuous(tmp_path, onsets):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], onsets, reserved="EDF+C")), "no time stamp")


@pytest.mark.parametrize(
    ("onset", "expected"),
    [
        (0.25, (dt.date(2024, 3, 1), dt.time(23, 59, 59, 250_000))),
        (2.5, (dt.date(2024, 3, 2), dt.time(0, 0, 1, 500_000))),
    ],
)
def test_the_first_onset_is_added_to_the_start(tmp_path, onset, expected):
    source = open_bytes(tmp_path, edf_bytes([ECG], SECONDS + onset, time="23.59.59"))
    assert_twin(source)
    assert start(source) == expected


def test_annotation_text_need_not_be_utf8(tmp_path):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], SECONDS, annotation=b"+1\x14caf\xe9\xff\x14\0")))


@pytest.mark.parametrize(("duration", "fs"), [("0.25", 400), ("0.3", Fraction(1000, 3)), ("1.6", Fraction(125, 2))])
def test_the_rate_is_an_exact_fraction(tmp_path, duration, fs):
    source = open_bytes(tmp_path, edf_bytes([ECG], duration=duration))
    assert source.recording.leads[0].fs == fs
    assert_blocks_join(source, 1)


def test_a_record_duration_of_zero(tmp_path):
    with pytest.raises(RecordingError, match="record duration is 0") as refusal:
        open_bytes(tmp_path, edf_bytes([ECG], duration=0))
    assert not isinstance(refusal.value, NoEcgError)
    with pytest.raises(NoEcgError, match="no signals"):
        open_bytes(tmp_path, edf_bytes([], [0], duration=0))


@pytest.mark.parametrize(("bdf", "name"), [(True, "r.edf"), (False, "r.bdf"), (False, "r.csv"), (True, "r")])
def test_content_decides_the_format(tmp_path, bdf, name):
    source = open_bytes(tmp_path, edf_bytes([ECG], bdf=bdf), name)
    assert_twin(source)
    assert source.recording.format == ("BDF" if bdf else "EDF")


@pytest.mark.parametrize("stated", [256, 1024, ""])
def test_a_wrong_header_length(tmp_path, stated):
    assert_twin(open_bytes(tmp_path, edf_bytes([ECG], header_bytes=stated)), "length wrongly")


def test_a_header_that_really_is_padded(tmp_path):
    content = edf_bytes([ECG], header_bytes=1024)
    assert_twin(open_bytes(tmp_path, content[:512] + b" " * 512 + content[512:]), "padded")


def test_a_channel_without_samples_is_passed_over(tmp_path):
    assert_twin(open_bytes(tmp_path, edf_bytes([edf_signal([], 0, label="ECG2"), ECG])), "no samples")


def test_many_sources_of_one_path_hold_no_file_open(tmp_path):
    sources = [open_bytes(tmp_path, CLEAN) for _ in range(100)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(assert_twin, sources))
    assert not [file for file in psutil.Process().open_files() if file.path.endswith("r.edf")]


def test_reading_past_the_end_gives_nothing(tmp_path):
    source = open_bytes(tmp_path, CLEAN)
    assert [len(source.read(*span)[0].counts) for span in [(9, 60), (10, 60), (50, 60), (-9, -1)]] == [100, 0, 0, 0]


def test_a_file_that_shrinks_is_a_passing_fault_and_never_zeros(tmp_path):
    source = open_bytes(tmp_path, CLEAN)
    (tmp_path / "r.edf").write_bytes(CLEAN[:1000])
    with pytest.raises(OSError, match="became shorter"):
        read_all(source)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (CLEAN[:100], "cut off in its header"),
        (CLEAN[:400], "cut off in its header"),
        (CLEAN[:600], "before its first data record"),
        (bytes(range(256)) * 9, "not a recording"),
        (b"Dear colleague,\nthe file follows.\n", "not a recording"),
        (b"\x1f\x8b" + bytes(99), "gzip"),
        (edf_bytes([ECG], duration=4), "needs at least 50 Hz"),
        (edf_bytes([ECG], duration="0.001"), "limit of 20000 Hz"),
        (edf_bytes([ECG | {"physical_max": "1e99"}]), "gain or an offset"),
        (edf_bytes([ECG], signals=9999), "number of signals"),
        (CLEAN.replace(b"100     ", b"9e9     "), "256 MB"),
        (edf_bytes([ECG], SECONDS + (SECONDS > 4) * 3.2e9, reserved="EDF+D"), "limit is 100 days"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_name_and_cause_in_little_memory(tmp_path, content, cause):
    open_bytes(tmp_path, "ECG\n1\n2\n", "imports.csv", fs=100)
    open_bytes(tmp_path, CLEAN)
    tracemalloc.start()
    with pytest.raises(RecordingError, match=rf"^r\.edf: .*{cause}"):
        open_bytes(tmp_path, content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_sixty_days_are_within_the_limits(tmp_path):
    source = open_bytes(tmp_path, edf_bytes([ECG], SECONDS + (SECONDS > 4) * 60 * 86_400, reserved="EDF+D"))
    np.testing.assert_array_equal(source.read(60 * 86_400 + 5, 61 * 86_400)[0].counts, COUNTS[500:])
