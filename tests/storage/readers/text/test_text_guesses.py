"""What the file states comes first, then the flags, then a guess, which is noted."""

import datetime as dt
import pickle

import numpy as np
import pytest

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import ReadOptions
from holterqc_storage.readers.text import clock, order, rows
from holterqc_storage.readers.text.columns import Column
from holterqc_storage.readers.text.table import TableScan
from holterqc_storage.recording import Guesses
from support.recordings import assert_blocks_join, edf_bytes, edf_signal, notes, open_bytes, read_all
from support.text_exports import described, gaps, heartbeats, lines, open_csv, start

N = 5120
ECG = heartbeats(N, 256)
ROWS = np.arange(N)


def assert_read(source, fs, counts=ECG):
    assert [float(lead.fs) for lead in source.recording.leads] == [fs]
    np.testing.assert_array_equal(read_all(source)[0].counts, counts)


@pytest.fixture(params=[False, True], ids=["whole", "in small pieces"])
def _pieces(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(clock, "_BATCH", 1500)
        monkeypatch.setattr(order, "_BATCH", 1000)
        monkeypatch.setattr(order, "_REACH", 500)
        monkeypatch.setattr(rows, "_PIECE_BYTES", 8000)


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        *[("t [ns]", 1e-9), ("time_us", 1e-6), ("timestampMs", 1e-3), ("milliSec", 1e-3), ("Zeit in Sekunden", 1)],
        *[("Time (min)", 60), ("time_min", 60), ("minutes", 60), ("Time (h)", 3600), ("elapsed_hr", 3600)],
    ],
)
def test_a_stated_unit_of_time_needs_no_note(tmp_path, name, seconds):
    source = open_csv(tmp_path, lines(f"{name},ECG (uV)\n", "{:.9f},{}", ROWS / 250 / seconds, ECG))
    assert_read(source, 250)
    assert (source.recording.notes, source.recording.guessed) == ((), Guesses())


def test_a_guessed_unit_of_time_and_a_guessed_lead_are_noted(tmp_path):
    source = open_csv(tmp_path, lines("timestamp,value (uV)\n", "{},{}", ROWS * 4, ECG))
    assert source.recording.guessed == Guesses(rate=True, leads=("value",))
    assert "taken to be in milliseconds" in notes(source)
    assert "taken for it: value" in notes(source)


@pytest.mark.parametrize("step", [128, 4, 251, 1 / 256 / 60])
@pytest.mark.parametrize(("above", "flag"), [("", 256), ("Sampling rate: 256 Hz\n", None), ("fs=256\n", 300)])
def test_a_stated_rate_outranks_a_guessed_unit(tmp_path, step, above, flag):
    kept = np.delete(ROWS, range(900, 950))
    source = open_csv(tmp_path, lines(f"{above}timestamp,ECG\n", "{},{}", 1000 + kept * step, ECG[kept]), fs=flag)
    assert (described(source), gaps(source)) == ([("ECG", 256, N)], [[900, 950]])
    assert not source.recording.guessed.rate
    assert ("--fs 300 is not used" in notes(source)) == (flag == 300)


def test_a_flag_outranks_a_frequency_under_an_unknown_name(tmp_path):
    content = lines("Taajuus,500 Hz\nECG\n", "{}", ECG)
    assert open_csv(tmp_path, content).recording.guessed.rate
    assert "500 Hz that the file mentions" in notes(open_csv(tmp_path, content))
    assert_read(open_csv(tmp_path, content, fs=256), 256)


@pytest.mark.parametrize("line", ["Sample rate: 2,500 Hz", "Abtastrate;2.500 Hz", "Sample interval: 0.4 ms"])
def test_every_digit_of_a_stated_rate_counts(tmp_path, line):
    assert_read(open_csv(tmp_path, lines(f"{line}\nECG\n", "{}", ECG)), 2500)


def test_any_format_reports_a_flag_that_it_overrules(tmp_path):
    told = notes(open_bytes(tmp_path, edf_bytes([edf_signal(ECG[:500])]), fs=250, unit="mV"))
    assert "--fs 250 is not used, because the file gives 100 Hz" in told
    assert "--unit mV is not used" in told


@pytest.mark.parametrize("minus", "\u2212\u2013\uff0d")
@pytest.mark.parametrize("group", ["", ".", "\u202f"])
def test_every_character_of_a_number_is_used(tmp_path, minus, group):
    signs = str.maketrans({"-": minus, ".": ",", ",": group})
    values = np.round(ECG + ROWS * 37 % 1000 / 1000, 3)
    assert_read(open_csv(tmp_path, lines("", "{:,.3f}", values).translate(signs), fs=256), 256, values)


def test_thousands_marks_that_first_appear_far_down(tmp_path):
    counts = np.append(np.zeros(900, int), ECG)
    assert_read(open_csv(tmp_path, lines("ECG\n", "{:,}", counts).replace(",", "."), fs=256), 256, counts)
    with pytest.raises(RecordingError, match="read two ways"):
        open_csv(tmp_path, "ECG\n" + "0.5\n" * 900 + "1.234.567\n", fs=256)


@pytest.mark.parametrize("template", ["{},5 µV", "~{},5", "{}²"])
def test_or_else_the_cells_are_refused(tmp_path, template):
    with pytest.raises(RecordingError, match="numbers"):
        open_csv(tmp_path, lines("", template, np.abs(ECG)), fs=256)


@pytest.mark.parametrize("template", ["{:.3f};{}", "{1};{0:.3f}"])
def test_columns_can_differ_in_their_decimal_mark(tmp_path, template):
    cells = [f"{value + 0.125:.3f}".replace(".", ",") for value in ECG]
    header = "t;ECG\n" if template.startswith("{:") else "ECG;t\n"
    assert_read(open_csv(tmp_path, lines(header, template, ROWS / 250, cells)), 250, ECG + 0.125)


@pytest.mark.usefixtures("_pieces")
@pytest.mark.parametrize(
    ("fs", "form"),
    [(960, ".3f"), (990, ".3f"), (1002, ".3f"), (1024, ".3f"), (96, ".2f"), (360, ".2f"), (960, ".4g"), (130, ".4g")],
)
def test_rounded_stamps_invent_no_gaps(tmp_path, fs, form):
    counts = heartbeats(20_000, fs)
    source = open_csv(tmp_path, lines("time (s),ECG\n", f"{{:{form}}},{{}}", np.arange(20_000) / fs, counts))
    assert (gaps(source), described(source)) == ([], [("ECG", pytest.approx(fs, rel=5e-4), 20_000)])


@pytest.mark.parametrize(
    ("fs", "lost"), [(960, range(3000, 3040)), (1000, [700, 1900, 2300, 4444]), (250, ROWS[9::25])]
)
def test_but_hide_none_either(tmp_path, fs, lost):
    kept = np.delete(ROWS, lost)
    source = open_csv(tmp_path, lines("time (s),ECG\n", "{:.3f},{}", kept / fs, ECG[kept]))
    assert source.recording.leads[0].fs == fs
    assert np.count_nonzero(read_all(source)[0].missing) == pytest.approx(len(lost), rel=0.03)


@pytest.mark.parametrize(
    ("fs", "per_s"), [(1024, 1000), (2000, 1000), (2048, 1000), (128, 100), (250, 100), (500, 100), (256, 10)]
)
@pytest.mark.parametrize("size", [20, 133])
def test_packets_lost_behind_stamps_coarser_than_the_samples(tmp_path, fs, per_s, size):
    kept = np.flatnonzero((np.arange(20_000) - 127) % 1000 >= size)
    source = open_csv(
        tmp_path, lines("time (s),ECG\n", "{},{}", kept * per_s // fs / per_s, heartbeats(20_000, fs)[kept])
    )
    assert described(source) == [("ECG", fs, 20_000)]
    assert [stop - first for first, stop in gaps(source)] == [size] * 20


@pytest.mark.parametrize(("fs", "size", "per_s"), [(130, 73, 10), (141, 16, 1), (640, 8, 100), (245, 5, 10)])
def test_coarse_stamps_on_packets_invent_no_gaps(tmp_path, fs, size, per_s):
    stamps = np.arange(20_000) // size * size * per_s // fs / per_s
    source = open_csv(tmp_path, lines("time (s),ECG\n", "{},{}", stamps, heartbeats(20_000, fs)))
    assert (gaps(source), described(source)) == ([], [("ECG", pytest.approx(fs, rel=0.005), 20_000)])


def test_the_ticks_of_a_clock_give_no_guess_of_the_rate(tmp_path):
    content = lines("", "{}, {:.6f}, {}", ROWS, 7e6 + 160 * ROWS, ECG)
    with pytest.raises(RecordingError, match="supply it with --fs"):
        open_csv(tmp_path, content)
    assert_read(open_csv(tmp_path, content, fs=256), 256)


def test_columns_with_default_names(tmp_path):
    assert_read(open_csv(tmp_path, lines("Var1\tVar2\n", "{}\t{}", ROWS / 256, ECG)), 256)


DELIVERIES = {
    "each twice": (np.repeat(np.arange(80), 2), "read once: 5120"),
    "some twice": ([*range(9), 8, *range(9, 40), 37, *range(40, 80)], "read once: 128"),
    "late": ([0, 1, 3, 2, *range(4, 30), 31, 32, 33, 30, *range(34, 80)], "put in their place: 2"),
    "late and twice": ([*range(20), 21, 20, 21, *range(22, 80)], "read once: 64"),
}


@pytest.mark.usefixtures("_pieces")
@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize("stamping", ["each sample", "each packet", "first sample"])
def test_packets_that_are_repeated_or_late(tmp_path, delivery, stamping):
    packets, note = DELIVERIES[delivery]
    sent = ROWS.reshape(80, 64)[packets].ravel()
    stamps = np.rint((sent if stamping == "each sample" else sent - sent % 64) / 0.256).astype(int).astype(str)
    stamps[(sent % 64 > 0) & (stamping == "first sample")] = ""
    source = open_csv(tmp_path, lines("time (ms),ECG\n", "{},{}", stamps, ECG[sent]))
    assert_read(source, 256)
    assert note in notes(source)
    assert_blocks_join(pickle.loads(pickle.dumps(source)), 7)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_small_packets_that_all_come_twice(tmp_path, size):
    sent = np.repeat(ROWS[:5100].reshape(-1, size), 2, axis=0).ravel()
    assert_read(open_csv(tmp_path, lines("time (ms),ECG\n", "{},{}", sent * 4, ECG[sent])), 250, ECG[:5100])


@pytest.mark.parametrize("counts", [ECG, ECG * 0], ids=["beating", "flat"])
def test_a_clock_that_is_set_back_a_little_repeats_no_rows(tmp_path, counts):
    source = open_csv(tmp_path, lines("time (ms),ECG\n", "{},{}", ROWS * 4 - 2000 * (ROWS > 3000), counts))
    assert_read(source, 250, counts)


def test_a_short_packet_that_is_lost_is_a_gap(tmp_path):
    kept = np.delete(ROWS.reshape(-1, 16), [40, 100, 101, 250], axis=0).ravel()
    source = open_csv(tmp_path, lines("time (ms),ECG\n", "{:.0f},{}", kept // 16 * 31.25, ECG[kept]))
    assert (described(source), gaps(source)) == ([("ECG", 512, N)], [[640, 656], [1600, 1632], [4000, 4016]])


@pytest.mark.parametrize("header", ["", "Timestamp_ms,Value\n", "time,1\n"])
@pytest.mark.parametrize("settling_s", [0.7, 30])
def test_an_amplifier_that_settles_is_no_clock(tmp_path, header, settling_s):
    values = np.round(ECG / 1000 * (ROWS > 600) - 30 * np.exp(-ROWS / 200 / settling_s), 3)
    assert_read(open_csv(tmp_path, lines(header, "{},{}", 1000 + ROWS * 5, values)), 200, values)


@pytest.mark.parametrize(
    ("header", "template", "size"),
    [
        ("", "{:%Y-%m-%d,%H:%M:%S.%f},{}", 128),
        ("time,ECG\n", "{:%Y-%m-%dT%H:%M:%S.%f},{}", 32),
        ("timestamp," + ",".join(map(str, range(16))) + "\n", "{:%Y-%m-%d %H:%M:%S.%f},{}", 16),
        ("time," + ",".join(f"ecg_{k}" for k in range(8)) + "\n", "{:%Y-%m-%d %H:%M:%S.%f},{}", 8),
        ("time,samples\n", '{:%Y-%m-%d %H:%M:%S.%f},"[{}]"', 64),
        ("time;ecg\n", "{:%Y-%m-%d %H:%M:%S.%f};{}", 64),
    ],
)
def test_a_packet_a_row(tmp_path, header, template, size):
    first = dt.datetime(2024, 3, 15, 10, 15)
    moments = [first + dt.timedelta(seconds=k / 256) for k in ROWS[::size]]
    packets = [",".join(map(str, packet)) for packet in ECG.reshape(-1, size)]
    source = open_csv(tmp_path, lines(header, template, moments, packets))
    assert_read(source, 256)
    assert start(source) == (first.date(), first.time())
    assert "packet of samples" in notes(source)
    assert_blocks_join(source, 7)


@pytest.mark.parametrize("footer", ["End of file\n", "Total," + ",9" * 128])
def test_what_stands_before_or_below_the_packets_is_no_sample(tmp_path, footer):
    packets = [",".join(map(str, packet)) for packet in ECG.reshape(-1, 128)]
    assert_read(open_csv(tmp_path, lines("", "45366,10:15:{:06.3f},{}", ROWS[::128] / 256, packets) + footer), 256)


def test_packets_of_several_lengths(tmp_path):
    starts = np.cumsum([0, *np.random.default_rng(0).integers(60, 68, 70)])
    packets = [",".join(map(str, packet)) for packet in np.split(ECG, starts[1:])[:-1]]
    source = open_csv(tmp_path, lines("", "{},{}", 1.7e9 + starts[:-1] / 256, packets))
    np.testing.assert_array_equal(read_all(source)[0].counts, ECG[: starts[-1]])
    assert float(source.recording.leads[0].fs) == pytest.approx(256, rel=0.002)


@pytest.mark.parametrize("gains", [np.ones(8), np.linspace(0.9, 1.1, 12), np.linspace(-1, 1, 4)])
def test_leads_that_are_much_alike_are_no_packet(tmp_path, gains):
    content = lines("", "{}" + ",{:.1f}" * len(gains), ROWS * 4, *np.outer(gains, ECG))
    assert [lead.fs for lead in open_csv(tmp_path, content).recording.leads] == [250] * len(gains)


def test_columns_that_are_named_as_something_else_are_no_leads(tmp_path):
    others = ["ECG_Rate", "ECG_R_Peaks", "ECG_P_Onsets", "ECG_T_Offsets", "ECG_Phase_Atrial", "PPG", "DI", "D2"]
    content = lines(",".join(["ECG_Raw", *others]) + "\n", "{}" + ",0" * len(others), ECG)
    assert described(open_csv(tmp_path, content, fs=256)) == [("ECG_Raw", 256, N)]


@pytest.mark.parametrize("above", ["# Labels:= PPG", "Signal: EMG", "Finger PPG of the left hand", "Sensor,EDA\nValue"])
def test_nor_is_a_column_that_the_lines_above_name_so(tmp_path, above):
    with pytest.raises(NoEcgError):
        open_csv(tmp_path, lines(f"{above}\n", "{}", ECG), fs=256)
    assert_read(open_csv(tmp_path, lines(f"{above}\n", "{}", ECG), fs=256, leads=("1",)), 256)


def test_a_table_needs_no_text():
    kept = np.delete(ROWS, range(100, 110))
    table = {"hr": np.full(len(kept), 60.0), "time_ms": kept * 4.0, "ECG [uV]": ECG[kept] * 1.0}
    scan = TableScan([Column.of_numbers(k, name, table[name][:400]) for k, name in enumerate(table)], ReadOptions())
    assert (scan.time.position, [column.position for column in scan.leads]) == (1, [2])
    values = table["ECG [uV]"][None]
    scan.add(values, table["time_ms"])
    recording, arrangement = scan.finish("table")
    (trace,) = arrangement.traces(lambda low, high: values[:, low:high], 0, N)
    assert (recording.leads[0].fs, np.flatnonzero(trace.missing).tolist()) == (250, [*range(100, 110)])
    np.testing.assert_array_equal(trace.counts[kept], ECG[kept])
