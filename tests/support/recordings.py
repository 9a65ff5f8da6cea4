"""Synthetic recorder files, written byte by byte so that a test can break any field."""

import binascii
import struct
from dataclasses import dataclass

import numpy as np

from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.recording import Recording, Trace
from holterqc_storage.stores.signal_store import SignalWriter

GENERAL_FIELDS = {
    "version": 8, "patient": 80, "recording": 80, "date": 8, "time": 8, "header_bytes": 8, "reserved": 44,
    "records": 8, "duration": 8, "signals": 4,
}  # fmt: skip
SIGNAL_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8, "digital_min": 8,
    "digital_max": 8, "filters": 80, "samples": 8, "reserved": 32,
}  # fmt: skip


def beats(n_samples, seed=0):
    """Counts with a spike every 80 samples: about 1 mV at 5 uV a count."""
    counts = np.random.default_rng(seed).integers(-8, 9, n_samples)
    counts[40::80] += 200
    return counts


def edf_signal(counts, samples=100, **fields):
    limits = {"physical_min": -10240, "physical_max": 10235, "digital_min": -2048, "digital_max": 2047}
    return {"counts": np.asarray(counts), "samples": samples, "label": "ECG", "unit": "uV"} | limits | fields


def edf_bytes(signals, /, onsets=None, *, bdf=False, pad=b" ", annotation=b"", **fields):
    """`onsets` makes it EDF+; an onset of None leaves that record without a stamp."""
    width = 3 if bdf else 2
    columns = [
        s["counts"].astype("<i4").view(np.uint8).reshape(-1, 4)[:, :width].reshape(-1, s["samples"] * width)
        for s in signals
        if s["samples"]
    ]
    family = "BDF" if bdf else "EDF"
    if onsets is not None:
        stamps = [b"" if t is None else f"{t:+.6f}".encode() + b"\x14\x14\0" + annotation for t in onsets]
        columns.append(np.array([list(stamp.ljust(60 * width, b"\0")) for stamp in stamps], np.uint8))
        signals = [*signals, edf_signal([], 60, label=f"{family} Annotations", unit="")]
    general = {
        "version": b"\xffBIOSEMI" if bdf else "0",
        "patient": "X X X X",
        "recording": "Startdate 01-MAR-2024 X X X",
        "date": "01.03.24",
        "time": "09.30.00",
        "header_bytes": 256 * (len(signals) + 1),
        "reserved": "" if onsets is None else f"{family}+C",
        "records": len(columns[0]),
        "duration": 1,
        "signals": len(signals),
    } | fields
    cells = [(general[name], size) for name, size in GENERAL_FIELDS.items()]
    cells += [(signal.get(name, ""), size) for name, size in SIGNAL_FIELDS.items() for signal in signals]
    encoded = [(value if isinstance(value, bytes) else str(value).encode(), size) for value, size in cells]
    assert all(len(value) <= size for value, size in encoded)
    return b"".join(value.ljust(size, pad) for value, size in encoded) + np.hstack(columns).tobytes()


def ishne_bytes(counts, codes=(5, 6), *, rate=200, nanovolts=5000, declared=None, text=b"", patches=()):
    """`patches` are pairs of offset and bytes, applied before the checksum is made."""
    counts = np.asarray(counts)
    header = bytearray(b"ISHNE1.0".ljust(522, b"\0") + text)
    struct.pack_into("<4i", header, 10, len(text), counts.shape[1] if declared is None else declared, 522, len(header))
    struct.pack_into("<3h", header, 138, 1, 3, 2024)
    struct.pack_into("<4h", header, 150, 9, 30, 5, len(counts))
    struct.pack_into("<12h", header, 158, *codes, *[-9] * (12 - len(codes)))
    struct.pack_into("<12h", header, 206, *[nanovolts] * 12)
    struct.pack_into("<h", header, 272, rate)
    for offset, value in patches:
        header[offset : offset + len(value)] = value
    struct.pack_into("<H", header, 8, binascii.crc_hqx(header[10:], 0xFFFF))
    return bytes(header) + counts.T.astype("<i2").tobytes()


def open_bytes(folder, content, name="r.edf", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_recording(str(path), ReadOptions(**options))


def read_all(source):
    return source.read(0, int(source.recording.duration_s) + 1)


def millivolts(source):
    """Every lead in full, with NaN where it is missing."""
    leads = []
    for lead, trace in zip(source.recording.leads, read_all(source), strict=True):
        values = np.empty(lead.n_samples)
        for calibration in lead.calibrations:
            first = calibration.first_sample
            values[first:] = trace.counts[first:] * calibration.gain + calibration.offset
        leads.append(values if trace.missing is None else np.where(trace.missing, np.nan, values))
    return leads


def notes(source):
    return " ".join(source.recording.notes)


def store(path, source):
    writer = SignalWriter(path and str(path), source.recording)
    writer.begin()
    return writer.finish([writer.copy_block(source, start) for start in writer.block_starts])


def assert_same_traces(actual, expected):
    for one, other in zip(actual, expected, strict=True):
        assert one.first_sample == other.first_sample
        np.testing.assert_array_equal(one.counts, other.counts)
        np.testing.assert_array_equal(*(False if t.missing is None else t.missing for t in (one, other)))


def assert_blocks_join(source, block_s):
    whole = TraceSource(source.recording, read_all(source))
    for start in range(-block_s, int(source.recording.duration_s) + 2 * block_s, block_s):
        assert_same_traces(source.read(start, start + block_s), whole.read(start, start + block_s))


@dataclass
class TraceSource:
    recording: Recording
    traces: list[Trace]

    def read(self, start_s, stop_s):
        spans = [slice(*lead.sample_range(start_s, stop_s)) for lead in self.recording.leads]
        return [
            Trace(span.start, trace.counts[span], None if trace.missing is None else trace.missing[span])
            for trace, span in zip(self.traces, spans, strict=True)
        ]
