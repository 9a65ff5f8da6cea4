"""The layouts are synthetic, modelled on what the named devices and programs export."""

import datetime as dt
import pickle

import numpy as np
import pytest

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.readers.text import clock as text_clock
from holterqc_storage.readers.text import order as text_order
from holterqc_storage.readers.text import rows as text_rows
from support.recordings import assert_blocks_join, beats, millivolts, notes, read_all
from support.text_exports import gaps, lines, open_csv, start

N = 2500
MICROVOLTS = beats(N) * 5.125
TIMES = np.arange(N) / 250
START = dt.datetime(2024, 3, 26, 23, 59, 55, 250_000)
MOMENTS = [START + dt.timedelta(seconds=t) for t in TIMES]


def assert_twin(source, fs=250):
    (lead,) = source.recording.leads
    assert (float(lead.fs), lead.calibrated) == (fs, True)
    np.testing.assert_allclose(millivolts(source)[0], MICROVOLTS / 1000, rtol=1e-12)


PLAIN = lines("time,ECG (uV)\n", "{:.3f},{}", TIMES, MICROVOLTS)
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
RESAVED = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "doubled carriage returns": PLAIN.replace("\n", "\r\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "unicode text": PLAIN.replace(",", "\t").replace("uV", "µV").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page": SEMICOLONS.replace("uV", "µV").encode("cp1252"),
    "decimal comma": "sep=;\n" + SEMICOLONS,
    "quoted decimal comma": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "spaces": "# " + PLAIN.replace(",", "   "),
    "spaces and decimal comma": SEMICOLONS.replace(";", " "),
    "padded": PLAIN.replace(",", " | "),
    "trailing separators": PLAIN.replace("\n", ",,\n") + ",,,\n,,,\n",
    "title and footer": "Export of 3 May,\n,\n" + PLAIN + "Total,123\nEnd of file",
    "repeated header": PLAIN.replace("\n5.000", "\ntime,ECG (uV)\n5.000"),
    "zeros after a power cut": PLAIN + "\0" * 300_000,
    "row numbers": lines(",time,ECG_uV\n", "{},{:.3f},{}", range(N), TIMES, MICROVOLTS),
    "other columns": lines("id,ECG [uV],HR,t\n", "a,{},61,{:.3f}", MICROVOLTS, TIMES),
    "unit row": lines("'Elapsed time','MLII'\n'm:ss','uV'\n", "'0:{:06.3f}',{}", TIMES, MICROVOLTS),
    "milliseconds": lines("t,ECG (mV)\n", "{:.0f},{:.6e}", TIMES * 1000 + 81234, MICROVOLTS / 1000),
    "thousands marks": lines("t;ECG (nV)\n", "{:.3f};{:,.1f}", TIMES, MICROVOLTS * 1000),
}


@pytest.mark.parametrize("name", RESAVED)
def test_however_it_was_saved(tmp_path, name):
    source = open_csv(tmp_path, RESAVED[name])
    assert_twin(source)
    assert start(source) == (None, None)


@pytest.mark.parametrize("header", ["", "ECG\n", "Value\n", "Recorded with our patch\n\n"])
@pytest.mark.parametrize("decimal", ".,")
def test_one_column_takes_its_rate_and_unit_from_the_flags(tmp_path, header, decimal):
    content = lines(header, "{}", MICROVOLTS).replace(".", decimal)
    assert_twin(open_csv(tmp_path, content, fs=250, unit="uV"))
    assert not open_csv(tmp_path, content, fs=250).recording.leads[0].calibrated
    with pytest.raises(RecordingError, match="--fs"):
        open_csv(tmp_path, content)


@pytest.mark.parametrize("header", ["", "a,b\n"])
def test_two_columns_of_counts_are_not_decimals(tmp_path, header):
    counts = [beats(N, seed) + 2048 for seed in (1, 2)]
    traces = read_all(open_csv(tmp_path, lines(header, "{},{}", *counts), fs=250, leads=("1", "2")))
    np.testing.assert_array_equal([trace.counts for trace in traces], counts)
    assert traces[0].counts.dtype == np.int32


def test_counts_that_pass_a_thousand_are_not_decimals(tmp_path):
    counts = beats(N) + 1000
    (trace,) = read_all(open_csv(tmp_path, lines("ECG\n", '"{:,}"', counts), fs=250))
    np.testing.assert_array_equal(trace.counts, counts)


def test_every_digit_is_kept(tmp_path):
    values = np.random.default_rng(0).normal(size=N)
    np.testing.assert_array_equal(read_all(open_csv(tmp_path, lines("ECG\n", "{}", values), fs=250))[0].counts, values)


def test_the_file_outranks_the_flags(tmp_path):
    source = open_csv(tmp_path, PLAIN, fs=500, unit="mV")
    assert_twin(source)
    assert "--fs 500 is not used" in notes(source)
    assert "--unit mV is not used" in notes(source)
    assert not open_csv(tmp_path, PLAIN, fs=250, unit="µV").recording.notes


@pytest.mark.parametrize("decimal", ".,")
def test_apple_watch(tmp_path, decimal):
    preamble = (
        'Name,Ann Example\nDate of Birth,"1961-07-04"\nRecorded Date,2024-03-26 10:11:12 +0100\n'
        'Classification,Sinus Rhythm\nSymptoms,\nSoftware Version,1.90\nDevice,"Watch6,2"\n'
        'Sample Rate,"512.508 hertz"\n\n\nLead,Lead I\nUnit,µV\n\n'
    )
    source = open_csv(tmp_path, lines(preamble, "{}", MICROVOLTS).replace(".", decimal))
    assert_twin(source, 512.508)
    assert source.recording.leads[0].name == "I"
    assert start(source) == (dt.date(2024, 3, 26), dt.time(10, 11, 12))
    assert not source.recording.notes


def test_polar_is_timed_by_its_sensor_and_dated_by_the_phone(tmp_path):
    header = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
    phone = [MOMENTS[k - k % 73].isoformat() for k in range(N)]
    sensor = 599_616_000_000_000_000 + np.arange(N) * 10**9 // 130
    source = open_csv(tmp_path, lines(header, "{};{};{:.6f};{}", phone, sensor, np.arange(N) / 0.13, MICROVOLTS))
    assert_twin(source, 130)
    assert start(source) == (START.date(), START.time())


def test_shimmer(tmp_path):
    names = ["TimestampSync_Unix_CAL", "ECG_EMG_Status1_CAL", "ECG_LA-RA_24BIT_CAL", "ECG_RESP_24BIT_CAL"]
    header = '"sep=\t"\n' + "".join(f"Shimmer_A1B2_{name}\t" for name in names) + "\nms\tno_units\tmV\tmV\t\n"
    stamps = 1_711_497_595_000 + np.arange(N) // 5 * 20
    source = open_csv(tmp_path, lines(header, "{:.12E}\t128.0\t{}\t3.5\t", stamps * 1.0, MICROVOLTS / 1000))
    assert_twin(source)
    assert source.recording.leads[0].name == "I"
    assert start(source) == (dt.date(2024, 3, 26), dt.time(23, 59, 55))
    assert "UTC" in notes(source)


@pytest.mark.parametrize(
    ("template", "date"),
    [
        ("{:%Y-%m-%d %H:%M:%S.%f}", START.date()),
        ("{:%Y-%m-%dT%H:%M:%S.%f}+09:00", START.date()),
        ("{:%d.%m.%Y %H:%M:%S,%f}", START.date()),
        ("{:%m/%d/%Y %I:%M:%S.%f %p}", START.date()),
        ("{:%d-%b-%Y %H:%M:%S.%f}", START.date()),
        ("{:%H:%M:%S.%f}", None),
    ],
)
def test_stamps_across_midnight(tmp_path, template, date):
    source = open_csv(tmp_path, lines("", template + ";{}", MOMENTS, MICROVOLTS), unit="uV")
    assert_twin(source)
    assert start(source) == (date, START.time())


def test_stamps_that_a_spreadsheet_cut_to_minutes_give_no_rate(tmp_path):
    moments = [START + dt.timedelta(seconds=k / 50) for k in range(12_000)]
    content = lines("time;ECG\n", "{:%d/%m/%Y %H:%M};{}", moments, beats(12_000))
    with pytest.raises(RecordingError, match="--fs"):
        open_csv(tmp_path, content)
    assert "gaps cannot be seen" in notes(open_csv(tmp_path, content, fs=50))


def test_stamps_that_a_spreadsheet_shows_in_tenths(tmp_path):
    stamps = [f"{moment:%M:%S.%f}"[:7] for moment in MOMENTS]
    (lead,) = open_csv(tmp_path, lines("time,ECG\n", "{},{}", stamps, MICROVOLTS)).recording.leads
    assert (lead.fs, lead.n_samples) == (250, N)


def test_a_date_that_reads_two_ways_is_unknown(tmp_path):
    moments = [moment - dt.timedelta(days=25) for moment in MOMENTS]
    source = open_csv(tmp_path, lines("", "{:%d/%m/%Y %H:%M:%S.%f};{}", moments, MICROVOLTS), unit="uV")
    assert_twin(source)
    assert start(source) == (None, START.time())


def stamped(folder, stamps, digits=6, **options):
    content = lines("created 2024\nTimestamp,Sample\n", f"{{:.{digits}f}},{{}}", stamps, beats(len(stamps)))
    return open_csv(folder, content, **options)


@pytest.fixture(params=[False, True], ids=["whole", "in small pieces"])
def _pieces(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(text_clock, "_BATCH", 4000)
        monkeypatch.setattr(text_order, "_BATCH", 4000)
        monkeypatch.setattr(text_order, "_REACH", 1000)
        monkeypatch.setattr(text_rows, "_PIECE_BYTES", 5000)


@pytest.mark.usefixtures("_pieces")
@pytest.mark.parametrize(("fs", "digits"), [(256, 6), (130, 3), (512, 3), (125, 3)])
def test_stamps_that_count_samples_show_every_lost_one(tmp_path, fs, digits):
    lost = [[700, 701 if fs < 500 else 703], [6000, 6016], [9000, 30_000]]
    kept = np.delete(np.arange(36_000), np.concatenate([np.arange(*gap) for gap in lost]))
    source = stamped(tmp_path, 1_700_000_000 + kept / fs, digits)
    assert source.recording.leads[0].fs == fs
    assert gaps(source) == lost
    np.testing.assert_array_equal(read_all(source)[0].counts[kept], beats(len(kept)))
    assert_blocks_join(pickle.loads(pickle.dumps(source)), 31)


def arrivals(kind, times):
    rng = np.random.default_rng(1)
    if kind == "jitter":
        return times + rng.uniform(0, 0.012, len(times))
    if kind == "whole seconds":
        return np.floor(times)
    packets = np.repeat(times[49::50] + rng.exponential(0.02, len(times) // 50), 50)
    if kind == "stall":
        packets[3000:4500] = packets[4499]
    return np.maximum.accumulate(packets) + np.arange(len(times)) % 50 * 1e-5


@pytest.mark.usefixtures("_pieces")
@pytest.mark.parametrize("kind", ["jitter", "packets", "stall", "whole seconds"])
def test_late_stamps_are_no_gap_but_a_lasting_jump_is(tmp_path, kind):
    times = np.arange(20_000) / 250
    source = stamped(tmp_path, arrivals(kind, times))
    assert float(source.recording.leads[0].fs) == pytest.approx(250, rel=0.002)
    assert gaps(source) == []
    assert "jitter" in notes(source)
    ((first, stop),) = gaps(stamped(tmp_path, arrivals(kind, times + 167 * (times >= 48))))
    assert (first, stop - first) == (12_000, pytest.approx(167 * 250, rel=0.003))


@pytest.mark.parametrize("stray", [0, 9e5])
def test_one_stray_stamp_is_overruled(tmp_path, stray):
    source = stamped(tmp_path, np.where(np.arange(N) == 1000, stray, TIMES))
    assert (source.recording.leads[0].fs, gaps(source)) == (250, [])


def test_a_clock_that_is_set_back_loses_no_sample(tmp_path):
    source = stamped(tmp_path, TIMES - 3600 * (TIMES > 6))
    assert (source.recording.leads[0].fs, source.recording.leads[0].n_samples) == (250, N)
    assert "backwards" in notes(source)


def test_a_counter_is_not_taken_for_milliseconds(tmp_path):
    counter = np.delete(np.arange(N), [1000, 1001])
    with pytest.raises(RecordingError, match="--fs"):
        stamped(tmp_path, counter, 0)
    source = stamped(tmp_path, counter, 0, fs=360)
    assert (source.recording.leads[0].fs, gaps(source)) == (360, [[1000, 1002]])


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (TIMES[::-1], "run backwards"),
        (np.full(N, 1.7e12), "--fs"),
        (TIMES + 3.2e9 * (TIMES > 5), "limit is 100 days"),
        (np.cumsum(np.repeat([0.008, 0.006], 5000)), "rate changing"),
        (np.cumsum(np.repeat([0.002, 0.004], [40_000, 3000])), "rate changing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_stamps_that_cannot_be_trusted(tmp_path, stamps, cause):
    with pytest.raises(RecordingError, match=cause):
        stamped(tmp_path, stamps)


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "#DIV/0!", "1,2,3", "1e999"])
@pytest.mark.parametrize("row", [0, 1, 1200])
def test_a_cell_without_a_number_is_a_missing_sample(tmp_path, cell, row):
    cells = [*MICROVOLTS[:row], cell, *MICROVOLTS[row + 1 :]]
    source = open_csv(tmp_path, lines("time,ECG (uV)\n", "{:.3f},{}", TIMES, cells))
    np.testing.assert_allclose(millivolts(source)[0], np.where(np.arange(N) == row, np.nan, MICROVOLTS / 1000))
    assert "missing samples" in notes(source)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SEMICOLONS.replace(";", ","), "header has 2 columns and the rows have 4"),
        (
            lines("time,ECG\n", "{:.3f},{}", TIMES, [*MICROVOLTS[:900], *["off"] * 200, *MICROVOLTS[1100:]]),
            "200 of 2500, the first being data row 901",
        ),
        (lines("time,ECG\n", "{},({})", TIMES, MICROVOLTS), "ECG column does not hold plain numbers"),
        ("time,ECG\n", "a header and no samples"),
        ((",".join(map(str, MICROVOLTS)) + "\n") * 3, "samples go in rows"),
        (PLAIN * 5 + "1" * 300_000, "line is longer"),
        (lines("time (s),ECG\n", "{},{}", TIMES * 10, MICROVOLTS), "at least 50 Hz"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, content, cause):
    with pytest.raises(RecordingError, match=cause):
        open_csv(tmp_path, content)


def test_other_signals_are_named_and_can_be_chosen(tmp_path):
    content = PLAIN.replace("ECG", "EMG")
    with pytest.raises(NoEcgError, match=r"among EMG; .*--leads"):
        open_csv(tmp_path, content)
    assert_twin(open_csv(tmp_path, content, leads=("Emg",)))


def test_a_block_parses_only_its_own_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(text_rows, "_PIECE_BYTES", 2**18)
    source = open_csv(tmp_path, lines("ECG\n", "{}.25", beats(400_000)), fs=100)
    parsed, values = [], text_rows.RowParser.values
    monkeypatch.setattr(
        text_rows.RowParser, "values", lambda self, piece, plain: parsed.append(piece) or values(self, piece, plain)
    )
    assert len(source.read(3600, 3610)[0].counts) == 1000
    assert 0 < sum(map(len, parsed)) < (tmp_path / "r.csv").stat().st_size / 3


@pytest.mark.parametrize(
    "name", ["plain", "unicode text", "decimal comma", "quoted decimal comma", "spaces", "unit row"]
)
def test_only_odd_rows_are_read_cell_by_cell(tmp_path, monkeypatch, name):
    slow, read_row = [], text_rows.RowParser._read_row
    monkeypatch.setattr(text_rows.RowParser, "_read_row", lambda *given: slow.append(given[-1]) or read_row(*given))
    text = RESAVED[name] if isinstance(RESAVED[name], str) else RESAVED[name].decode("utf-16")
    rows = text.split("\n")
    rows[1000] = rows[1000].rstrip('"') + "?"
    assert len(gaps(open_csv(tmp_path, "\n".join(rows)))) == 1
    assert len(set(slow)) == 1


def test_real_exports(data):
    patch = data / "formats" / "csv" / "vitalsqi_2ch.csv"
    source = open_recording(str(patch))
    assert [lead.fs for lead in source.recording.leads] == [256, 256]
    np.testing.assert_array_equal(millivolts(source), np.loadtxt(patch, delimiter=",", skiprows=1).T[1:])
    faros = open_recording(str(data / "formats" / "csv" / "faros_devicely.csv"), ReadOptions(fs=500, unit="uV"))
    assert faros.recording.duration_s == 78
    for path in sorted(data.glob("ctu/02/02_0[13]_*.csv")):
        (lead,) = open_recording(str(path)).recording.leads
        assert (lead.n_samples, float(lead.fs)) == (path.read_text().count("\n"), pytest.approx(498, abs=2))
