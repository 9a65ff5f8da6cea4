"""However a signal is written, it comes back as it was, or with our own error. Never as another signal."""

import datetime as dt
import random

import numpy as np

from holterqc_storage.errors import RecordingError
from support.recordings import millivolts
from support.text_exports import heartbeats, open_csv

N_FILES = 100
RATES = (50, 100, 125, 128, 130, 200, 250, 256, 300, 360, 500, 512, 512.5, 700, 960, 1000, 1024, 2000)
VOLTAGES = {"V": (1e-6, 6), "mV": (1e-3, 3), "uV": (1, 0), "µV": (1, 3), "nV": (1000, 0)}
TIMES = {"ns": (1e-9, 0), "us": (1e-6, 0), "ms": (1e-3, 0), "s": (1, 3), "sec": (1, 6), "min": (60, 7), "h": (3600, 9)}
DATES = ("%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S,%f", "%m/%d/%Y %I:%M:%S.%f %p", "%H:%M:%S.%f")
LOCALES = [(separator, ".", "") for separator in ",;\t| "] + [(separator, ",", "") for separator in ",;\t "]
LOCALES += [(";", ",", "."), ("\t", ",", "\u202f"), (";", ".", "\u2019"), (",", ".", ",")]


def random_export(seed):
    """The file's bytes, the flags that it needs, its rate, and its leads in mV."""
    rng = random.Random(seed)
    fs, size = rng.choice(RATES), rng.choice([8, 16, 25, 73])
    n_samples = rng.randrange(2000, 3000) // size * size
    truth = np.array([heartbeats(n_samples, fs, seed + k) for k in range(rng.choice([1, 1, 2, 3]))], float)
    separator, decimal, group = rng.choice(LOCALES)
    signs = str.maketrans({".": decimal, ",": group, "-": rng.choice("--\u2212")})

    def written(values, digits):
        return [f"{value:,.{digits}f}".translate(signs) for value in values]

    timing = rng.choice(["none", "counter", "ticks", "unit", "unit", "unit", "unix", "dates"])
    packets = np.arange(n_samples).reshape(-1, size).tolist()
    if timing != "none":
        at = rng.randrange(3, len(packets) - 4)
        fault = rng.choice(["", "", "lost", "repeated", "late", "doubled"])
        if fault == "lost":
            lost = np.ravel(packets[at : min(at + 1 + int(0.2 * fs / size), len(packets) - 2)])
            truth[:, lost] = np.nan
            packets = [packet for packet in packets if packet[0] not in lost]
        elif fault:
            pair = {"repeated": [at, at, at + 1], "late": [at + 1, at]}.get(fault)
            packets = packets[:at] + [packets[k] for k in pair] + packets[at + 2 :] if pair else sorted(packets * 2)
    sent = np.ravel(packets)
    seconds = (sent - sent % size if rng.random() < 0.25 else sent) / fs

    unit, style = rng.choice([*VOLTAGES]), rng.choice(["{} ({})", "{} [{}]", "{}_{}"])
    names = rng.choice([("I", "II", "V5"), ("ECG1", "ECG2", "ECG3"), ("ch1", "ch2", "ch3")])
    columns = {
        style.format(name, unit): written(lead[sent] * VOLTAGES[unit][0], VOLTAGES[unit][1])
        for name, lead in zip(names, truth, strict=False)
    }
    if rng.random() < 0.3:
        columns[rng.choice(["HR", "PPG", "acc_x"])] = written(60 + sent // 500, 0)
    if timing == "unit":
        name, (scale, digits) = rng.choice([*TIMES.items()])
        columns[style.format("time", name)] = written((seconds + rng.choice([0, 81.25])) / scale, digits)
    elif timing == "unix":
        columns["timestamp"] = written((1.7e9 + seconds) * (scale := rng.choice([1, 1000])), 6 if scale == 1 else 2)
    elif timing == "dates":
        form, first = rng.choice(DATES[:1] if separator == " " else DATES), dt.datetime(2024, 3, 26, 23, 59, 58)
        columns["time"] = [(first + dt.timedelta(seconds=t)).strftime(form) for t in seconds]
    elif timing != "none":
        columns["index" if timing == "counter" else "ticks"] = written(sent * (1 if timing == "counter" else 37), 0)

    headings = rng.sample([*columns], len(columns))
    rows = [headings, *zip(*(columns[heading] for heading in headings), strict=True)]
    quoted = [[f'"{cell}"' if separator in cell else cell for cell in row] for row in rows]
    needs_rate, above = timing in ("none", "counter", "ticks"), rng.random() < 0.4
    text = [f"Sampling rate: {fs} Hz"] * above + [separator.join(row) for row in quoted]
    content = rng.choice(["\n", "\r\n"]).join(text).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    leads = [heading for heading in headings if heading.startswith(names)]
    in_order = [truth[[heading.startswith(name + style[2]) for name in names].index(True)] for heading in leads]
    return content, {"fs": fs} if needs_rate and not above else {}, fs, np.array(in_order) / 1000


def is_read_rightly(folder, seed):
    """False if it is refused."""
    content, flags, fs, truth = random_export(seed)
    try:
        source = open_csv(folder, content, **flags)
    except RecordingError:
        return False
    assert all(lead.calibrated and abs(lead.fs / fs - 1) < 0.002 for lead in source.recording.leads), seed
    # Stamps in milliseconds tell the length of a gap to a sample or two.
    for read, expected in zip(millivolts(source), truth, strict=True):
        gap, true_gap = np.flatnonzero(np.isnan(read)), np.flatnonzero(np.isnan(expected))
        assert gap[:1].tolist() == true_gap[:1].tolist(), seed
        assert abs(len(gap) - len(true_gap)) <= fs // 500, seed
        np.testing.assert_allclose(np.delete(read, gap), np.delete(expected, true_gap), atol=1e-9, err_msg=str(seed))
    return True


def test_random_layouts_rates_units_and_locales(tmp_path):
    assert sum(is_read_rightly(tmp_path, seed) for seed in range(N_FILES)) >= 0.97 * N_FILES
