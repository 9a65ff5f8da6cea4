"""Exports that are read by their maker's header: synthetic files in the layouts of docs/reference/text-formats.md."""

import datetime as dt
import json

import numpy as np
import pytest

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.recording import Guesses
from holterqc_storage.sources.discovery import find_recordings
from support.recordings import millivolts, notes, read_all
from support.text_exports import described, gaps, heartbeats, lines, open_csv, start

N = 2000
ROWS = np.arange(N)
MICROVOLTS = heartbeats(N, 250)
MILLIVOLTS = MICROVOLTS / 1000
OTHER = np.round(np.sin(ROWS / 40), 4)
START = (dt.date(2024, 3, 5), dt.time(10, 15, 2))


def assert_one_lead(source, name, fs, expected=MILLIVOLTS):
    assert described(source) == [(name, fs, len(expected))]
    assert (source.recording.leads[0].calibrated, source.recording.guessed) == (True, Guesses())
    np.testing.assert_allclose(millivolts(source)[0], expected, atol=1e-9)


@pytest.mark.parametrize("separator", "\t,")
@pytest.mark.parametrize(
    ("headings", "template"),
    [
        ("min|CH1|CH2|\n|2000|2000|\n", "{:.6g}|{}|{}|"),
        ("CH1|CH2|\n2000|2000|\n", "{1}|{2}|"),
        ("sec|CH1|CH40|\n|2000 samples|2000 samples|\n", "{}|{}|{}|"),
        ("", "{1}|{2}"),
    ],
)
def test_biopac(tmp_path, separator, headings, template):
    header = "Ann Example.acq\nRecording on: 2024-03-05 10:15:02.000\n2.77778 msec/sample\n2 channels\n"
    header += "PPG - PPG100C\nVolts\nECG (.05 - 35 Hz)\nmV\n" + headings
    source = open_csv(tmp_path, lines(header, template, ROWS / 21_600, OTHER, MILLIVOLTS).replace("|", separator))
    assert_one_lead(source, "ECG (.05 - 35 Hz)", 360)
    assert (start(source), source.recording.notes) == (START, ())


def labchart(template="{:.3f}\t{}\t{}", ecg_range="2.000 mV", first_s=0):
    header = "Interval=\t0.004 s\nExcelDateTime=\t4.5356427106481e+04\t05/03/2024 10:15:02\nTimeFormat=\tStartOfBlock\n"
    header += f"DateFormat=\t\nChannelTitle=\tPulse\tECG\nRange=\t10.000 V\t{ecg_range}\nUnitName=\tmmHg\t*\n"
    return lines(header, template, first_s + ROWS / 250, OTHER, MILLIVOLTS)


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("template", ["{:.3f}\t{}\t{}", "{1}\t{2}"])
def test_labchart(tmp_path, template, decimal):
    rows = labchart(template).replace(".", decimal).split("\n")
    rows[500] += "\t#* stands up"
    source = open_csv(tmp_path, "\n".join(rows))
    assert_one_lead(source, "ECG", 250)
    assert (start(source), source.recording.notes) == (START, ())


def test_labchart_blocks(tmp_path):
    assert start(open_csv(tmp_path, labchart(first_s=60)))[1] == dt.time(10, 16, 2)
    for template in ("{:.3f}\t{}\t{}", "{1}\t{2}"):
        source = open_csv(tmp_path, labchart(template) + labchart(template + "1").replace("10:15", "10:35"))
        assert (described(source), gaps(source)) == ([("ECG", 250, 300_000 + N)], [[N, 300_000]])
        assert "joined end to end" not in notes(source)
        source = open_csv(tmp_path, labchart(template) + labchart(template + "1").replace("10:15", "09:00"))
        assert (described(source), "joined end to end" in notes(source)) == ([("ECG", 250, 2 * N)], True)
    with pytest.raises(RecordingError, match="blocks of the file differ"):
        open_csv(tmp_path, labchart() + labchart(ecg_range="2.000 V"))


def test_blocks_of_any_export_lie_where_they_say_they_start(tmp_path):
    blocks = [lines(f"Start time: 2024-03-05 10:{minute}:02\nECG (mV)\n", "{}", MILLIVOLTS) for minute in (15, 17)]
    source = open_csv(tmp_path, "".join(blocks), fs=250)
    assert (start(source), gaps(source)) == (START, [[N, 30_000]])


def test_early_opensignals(tmp_path):
    header = '# {"date": "2024-03-05T10:15:02.0", "ChannelsOrder": ["SeqN", "Digital0", "ECG"]}\n'
    source = open_csv(tmp_path, lines(header, "{}\t1\t{}", ROWS % 16, MICROVOLTS), fs=100)
    assert (described(source), start(source)) == ([("ECG", 100, N)], START)


@pytest.mark.parametrize("fs", [None, 250])
def test_a_wristbands_export_is_skipped_whatever_the_rate(tmp_path, fs):
    with pytest.raises(NoEcgError, match="wristband"):
        open_csv(tmp_path, lines("1710406800.00\n64.000000\n", "{}", MILLIVOLTS), fs=fs)


def opensignals(*sensors_by_device, rows=ROWS, **fields):
    devices, columns = {}, []
    for position, sensors in enumerate(sensors_by_device):
        inputs = [f"A{k + 1}" for k in range(len(sensors))]
        devices[f"00:00:00:00:00:0{9 - position}"] = {
            "sensor": sensors,
            "column": ["nSeq", "DI", "O1", *inputs],
            "label": inputs,
            "position": position,
            "sampling rate": 100,
            "date": "2024-3-5",
            "time": "10:15:2.0",
            "device": "bitalino_rev",
            "resolution": [4, 1, 1, *[10] * len(sensors)],
            **fields,
        }
        columns += [rows % 16, rows // 300 % 2, rows * 0]
        columns += [
            512 + MICROVOLTS[rows] // 3 if "ECG" in sensor or sensor == "RAW" else rows % 700 for sensor in sensors
        ]
    header = f"# OpenSignals Text File Format. Version 1\n# {json.dumps(devices, sort_keys=True)}\n# EndOfHeader\n"
    return lines(header, "{}\t" * len(columns), *columns)


@pytest.mark.parametrize("devices", [[["EMGBIT", "ECGBIT"]], [["EDABIT"], ["RAW", "ECGBIT"]]])
def test_opensignals(tmp_path, devices):
    source = open_csv(tmp_path, opensignals(*devices))
    assert_one_lead(source, "A2", 100, MICROVOLTS // 3 * 3 / 1024)
    assert (start(source), source.recording.notes) == (START, ())
    assert source.recording.leads[0].calibrations[0].adc_limits == (0, 1023)
    assert len(find_recordings([str(tmp_path)])) == 1


def test_opensignals_counter_shows_lost_samples(tmp_path):
    assert gaps(open_csv(tmp_path, opensignals(["ECG"], rows=np.delete(ROWS, range(1005, 1012))))) == [[1005, 1012]]


def test_opensignals_without_an_ecg_sensor(tmp_path):
    assert open_csv(tmp_path, opensignals(["EDABIT", "RAW"])).recording.guessed.leads == ("A2",)
    with pytest.raises(NoEcgError):
        open_csv(tmp_path, opensignals(["EMGBIT"]))
    with pytest.raises(RecordingError, match="OpenSignals header is damaged"):
        open_csv(tmp_path, opensignals(["ECG"], column=None))


def test_biosppy(tmp_path):
    header = "# Simple Text Format\n# Sampling Rate (Hz):= 250.00\n# Date:= 2024-03-05T10:15:02\n# Units:= mV\n"
    source = open_csv(tmp_path, lines(header + "# Labels:= Resp\tECG\n", "{}\t{}", OTHER, MILLIVOLTS))
    assert_one_lead(source, "ECG", 250)
    assert start(source) == START


def test_shimmer_under_its_owners_name(tmp_path):
    names = ["Timestamp_UNCAL", "ECG_LL-RA_24BIT_UNCAL", "ECG_LL-RA_24BIT_CAL", "ECG_RESP_24BIT_CAL"]
    header = '"sep=,"\n' + "".join(f"Ann_Example_{name}," for name in names) + "\nTicks,no_units,mV,mV,\n"
    source = open_csv(tmp_path, lines(header, "{},{},{},{},", ROWS * 128, MICROVOLTS * 3, MILLIVOLTS, OTHER))
    assert_one_lead(source, "II", 256)


def test_polar_optical_channels_are_no_ecg(tmp_path):
    header = "Phone timestamp;sensor timestamp [ns];channel 0;channel 1;ambient\n"
    with pytest.raises(NoEcgError):
        open_csv(tmp_path, lines(header, "2024-03-05T10:15:02.000;{};{};{};7", ROWS * 7_407_407, MICROVOLTS, OTHER))


def test_movesense(tmp_path):
    header = "Timestamp_ms,Value,RelativeTime,81.234,UTC,2024-03-05 10:15:02.000\n"
    source = open_csv(tmp_path, lines(header, "{},{:.6f}", 81_234 + ROWS * 1000 // 256, MICROVOLTS))
    assert described(source) == [("Value", 256, N)]
    assert source.recording.guessed == Guesses(leads=("Value",))
    np.testing.assert_array_equal(read_all(source)[0].counts, MICROVOLTS)


@pytest.mark.parametrize(
    ("date", "rate", "lead", "unit", "decimal"),
    [
        ("Aufzeichnungsdatum", "Messrate,512,5 Hertz", "Ableitung,Ableitung I", "Einheit,µV", ","),
        ("Fecha de registro", 'Frecuencia de muestreo,"512,5 hercios"', "Derivación,Derivación I", "Unidad,µV", ","),
        ("Date d'enregistrement", "Fréquence,512,5\u00a0hertz", "Dérivation,Dérivation\u00a0I", "Unité,µV", ","),
        ("記録日", "サンプルレート,512.5ヘルツ", "リード,リードI", "単位,uV", "."),
        ("记录日期", "采样速率,512.5赫兹", "导联,导联I", "单位,µV", "."),
        ("Дата записи", "Частота,512,5 герц", "Отведение,Отведение I", "Единица,мкВ", ","),
    ],
)
def test_apple_watch_in_other_languages(tmp_path, date, rate, lead, unit, decimal):
    header = f'N,Ann Example\nB,"1961-07-04"\n{date},2024-03-05 10:15:02 +0100\nS,\n{rate}\n\n\n{lead}\n{unit}\n\n'
    source = open_csv(tmp_path, header + lines("", "{:.3f}", MICROVOLTS + 0.125).replace(".", decimal))
    assert_one_lead(source, "I", 512.5, MILLIVOLTS + 0.000125)
    assert (start(source), source.recording.notes) == (START, ())
