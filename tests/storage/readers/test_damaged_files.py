"""Whatever is done to a file, it gives a recording or one of our own errors."""

import datetime as dt
import random
import struct

import numpy as np
import pytest
import scipy.io

from holterqc_storage.errors import RecordingError
from holterqc_storage.recording import read_events
from holterqc_storage.sources.discovery import find_recordings
from support.containers import (
    ARRAY_WRITERS,
    aecg_bytes,
    dicom_bytes,
    muse_bytes,
    philips_bytes,
    saved,
    scp_bytes,
    scp_waveforms,
    sequence_set,
    wav_bytes,
    waveform,
    xli,
)
from support.recordings import beats, edf_bytes, edf_signal, ishne_bytes, open_bytes

COUNTS = beats(400)
NOTE = b"+1.5\x152\x14Dizzy\x14\0"
BEATS = struct.pack("<4H3I", 300, 10, 1, 0, 36, 41, 51)
VARIABLES = {"x": COUNTS.astype("<i2").reshape(2, -1), "header": {"fs": 250, "labels": ["II", "V"], "units": "uV"}}
MOMENTS = [dt.datetime(2024, 3, 1) + dt.timedelta(milliseconds=4 * k) for k in range(60)]


def rows(header, template, times):
    return (header + "".join(template.format(*row) + "\n" for row in zip(times, COUNTS, strict=False))).encode()


SEEDS = [
    ("r.edf", edf_bytes([edf_signal(COUNTS), edf_signal(COUNTS, label="V1")], [0, 1, 5, 6], reserved="EDF+D")),
    ("r.bdf", edf_bytes([edf_signal(COUNTS)], bdf=True)),
    ("r.ecg", ishne_bytes([COUNTS[:50], COUNTS[:50]])),
    ("r.hea", b"r 2 100 100 9:30:00 1/3/2024\nr.dat 212x2:1+3 200(3)/mV 12 0 0 0 0 II\nr.dat 212 200 12 0 0 0 0 V\n"),
    ("r.csv", rows("Sample rate,250 Hz\ntime,ECG (uV)\n", "{}e-3,{}", range(0, 240, 4))),
    ("r.csv", rows("", "{:%Y-%m-%dT%H:%M:%S.%f};{},5", MOMENTS)),
    ("r.csv", rows("t\tECG\n", "{:%d/%m/%Y %H:%M:%S.%f}\t{}", MOMENTS[:9]).decode().encode("utf-16")),
    ("r.csv", rows("t,ECG\n", "{},{}", [0, 0, 0, 9, 9, 9, 21, 21, 30])),
    ("r.dcm", dicom_bytes([waveform(COUNTS[None, :100].astype("<i2"), [2])], undefined_lengths=True)),
    ("r.xml", aecg_bytes(sequence_set({"II": COUNTS}), sequence_set({"II": COUNTS}, 9))),
    ("r.edf", edf_bytes([edf_signal(COUNTS), edf_signal([0, 1, 0, 0], 1, label="Marker")], range(4), annotation=NOTE)),
    ("r.dcm", dicom_bytes([waveform(COUNTS[None, :200].astype("<i2"), [2], WaveformPaddingValue=bytes(2))])[132:]),
    ("r.xml", muse_bytes({"I": COUNTS[:50], "II": COUNTS[:50]}, kinds=["Rhythm"])),
    ("r.xml", philips_bytes(xli(COUNTS[:50]) * 2, ["I", "II"], 50)),
    ("r.scp", scp_bytes({1: COUNTS, 2: COUNTS}, checksums=False)),
    ("r.scp", scp_bytes({1: COUNTS[:99]}, {4: BEATS, 5: scp_waveforms([COUNTS[:30]])}, flags=5, checksums=False)),
    ("r.npy", saved(np.save, COUNTS.astype("<i2"))),
    ("r.mat", saved(scipy.io.savemat, {"val": COUNTS.astype("<i2"), "fs": 250}, format="4")),
    ("r.wav", wav_bytes(COUNTS.astype("<i2"), 250)),
    ("r.txt", ("F-0-01,125,II,405," + ",".join(map(str, COUNTS))).encode()),
    *((name, ARRAY_WRITERS[name](VARIABLES)) for name in ("5.mat", "73.mat", "r.h5")),
]
TOKENS = (
    b"0|-1|99999999|1e99|1e-99|nan|-|+|.|,|;|:|/|\"|'|\n|\r|\t| |\0|\xff|\xb2|#|+9999999999|\xff\xff\xff\x7f".split(
        b"|"
    )
)


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at, token = rng.randrange(len(content) + 1), rng.choice([*TOKENS, rng.randbytes(2)])
        if rng.random() < 0.4:
            at = min(at, rng.randrange(160, 280)) // 4 * 4
            token = token.ljust(rng.choice([1, 4, 8]))
        how = rng.random()
        stop = at + len(token) if how < 0.7 else at if how < 0.85 else at + 30 if how < 0.95 else len(content)
        content[at:stop] = token
    return bytes(content)


def survive(folder, name, content):
    (folder / "r.dat").write_bytes(COUNTS.astype("<i2").tobytes())
    try:
        source = open_bytes(folder, content, name, fs=250)
    except RecordingError:
        source = None
    else:
        read_events(source, 0, 9)
        for start in (0, int(source.recording.duration_s)):
            for lead, trace in zip(source.recording.leads, source.read(start, start + 5), strict=True):
                assert len(trace.counts) == lead.sample_at(start + 5) - lead.sample_at(start)
    assert len(find_recordings([str(folder)])) <= 1
    return source is not None


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_random_damage(tmp_path, seed):
    name, content = SEEDS[seed]
    rng = random.Random(seed)
    opened = sum(survive(tmp_path, name, damaged(content, rng)) for _ in range(100))
    assert opened >= 5
