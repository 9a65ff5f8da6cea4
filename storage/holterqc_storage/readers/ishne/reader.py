"""Open an ISHNE file, and read its leads."""

import binascii
import datetime as dt
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from holterqc_storage import files, limits
from holterqc_storage.errors import NoRateError, RecordingError
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.readers.channels import Channel, ReadOptions, choose_leads
from holterqc_storage.readers.groups import Interleaved
from holterqc_storage.readers.source import SampleReader
from holterqc_storage.recording import Calibration, Lead, Recording, Trace

_FIXED_BYTES = 522
_CRC_FROM = 10
_LEAD_FAULT = -32768
_LEAD_NAMES = dict(enumerate(("X", "Y", "Z", *TWELVE_LEADS, "ES", "AS", "AI"), 2))


@dataclass(frozen=True)
class _IshneReader:
    samples: Interleaved
    positions: tuple[int, ...]

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        first, stop = ranges[0]
        frames = self.samples.read(first, stop)
        traces = []
        for position in self.positions:
            counts = frames[:, position].copy()
            faulty = counts.min(initial=0) == _LEAD_FAULT
            traces.append(Trace(first, counts, counts == _LEAD_FAULT if faulty else None))
        return traces


def open_ishne(path: str, options: ReadOptions) -> tuple[Recording, SampleReader]:
    notes: list[str] = []
    file_bytes = files.stat(path).size
    header = files.read_bytes(path, 0, _FIXED_BYTES)
    if len(header) < _FIXED_BYTES:
        raise RecordingError(f"the file is cut off in its header, after {len(header)} of {_FIXED_BYTES} bytes")
    crc, variable_bytes, declared_samples, _, stated_offset = struct.unpack_from("<HiIii", header, 8)
    (n_channels,) = struct.unpack_from("<h", header, 156)
    codes = struct.unpack_from("<12h", header, 158)
    nanovolts = struct.unpack_from("<12h", header, 206)
    (rate,) = struct.unpack_from("<h", header, 272)
    if not 1 <= n_channels <= len(codes):
        raise RecordingError(f"the header gives {n_channels} leads; ISHNE allows 1 to {len(codes)}")
    if rate <= 0 and options.fs is None:
        raise NoRateError("the header gives no sampling rate; supply it with --fs")
    fs = Fraction(rate if rate > 0 else str(options.fs))

    data_offset = _data_offset(stated_offset, variable_bytes, file_bytes, declared_samples, n_channels, notes)
    if crc != binascii.crc_hqx(files.read_bytes(path, _CRC_FROM, data_offset - _CRC_FROM), 0xFFFF):
        notes.append("The header's checksum does not match; the header is used as it is.")
    n_samples, spare_bytes = divmod(file_bytes - data_offset, 2 * n_channels)
    # Writers disagree on whether the count is for one lead or for all.
    if declared_samples not in (n_samples, n_samples * n_channels):
        notes.append(
            f"The header counts {declared_samples} samples; the file's size gives {n_samples} a lead, which is used."
        )
    if spare_bytes:
        notes.append(f"The file ends in the middle of a sample; its last {spare_bytes} bytes are dropped.")

    channels = [Channel(_LEAD_NAMES.get(codes[k], f"ECG{k + 1}"), "", fs, is_ecg=True) for k in range(n_channels)]
    choices = choose_leads(channels, options, notes)
    leads = []
    for choice in choices:
        resolution = nanovolts[choice.position]
        calibration = Calibration(resolution / 1e6 if resolution > 0 else 1.0, 0.0, (_LEAD_FAULT + 1, 32767))
        leads.append(Lead(choice.name, fs, n_samples, (calibration,), calibrated=resolution > 0))
        if resolution <= 0:
            notes.append(f"Lead {choice.name} is uncalibrated: the header gives it no resolution.")
    recording = Recording("ISHNE", tuple(leads), *_start(header, notes), tuple(notes), in_file_order=True)
    samples = Interleaved(path, data_offset, "<i2", n_channels)
    return recording, _IshneReader(samples, tuple(choice.position for choice in choices))


def _data_offset(
    stated: int, variable_bytes: int, file_bytes: int, declared_samples: int, n_channels: int, notes: list[str]
) -> int:
    """Find where the samples start, which the header says twice. A wrong start would swap leads, so none is guessed."""
    offsets = {stated, _FIXED_BYTES + variable_bytes}
    possible = {offset for offset in offsets if _FIXED_BYTES <= offset <= min(file_bytes, limits.MAX_HEADER_BYTES)}
    if not possible:
        raise RecordingError("the file is cut off in its header, or the header puts the samples in an impossible place")
    if len(possible) > 1:
        possible &= {file_bytes - 2 * declared_samples, file_bytes - 2 * declared_samples * n_channels}
    if len(possible) != 1:
        raise RecordingError("the header gives two different places for the first sample")
    (offset,) = possible
    if len(offsets) > 1:
        notes.append(f"The header gives two places for the first sample; byte {offset}, which fits the file, is used.")
    return offset


def _start(header: bytes, notes: list[str]) -> tuple[dt.date | None, dt.time | None]:
    day, month, year = struct.unpack_from("<3h", header, 138)
    date = time = None
    try:
        time = dt.time(*struct.unpack_from("<3h", header, 150))
    except ValueError:
        notes.append("The start time is blank or impossible, so it is unknown.")
    try:
        date = dt.date(year if year >= 1000 else 0, month, day)
    except ValueError:
        notes.append("The start date is blank or impossible, so it is unknown.")
    return date, time
