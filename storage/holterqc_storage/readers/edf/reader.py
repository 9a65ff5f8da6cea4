"""Open an EDF or BDF file, and read its leads record by record."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import channels as choosing
from holterqc_storage.readers.accelerometer import Accelerometer, with_accelerometer
from holterqc_storage.readers.axes import find_axes
from holterqc_storage.readers.channels import Channel, ReadOptions
from holterqc_storage.readers.edf.annotations import EdfAnnotations
from holterqc_storage.readers.edf.header import EdfHeader, EdfSignal, read_header
from holterqc_storage.readers.edf.records import PIECE_BYTES, RecordTimes, count_records, read_records, time_records
from holterqc_storage.readers.events import with_events
from holterqc_storage.readers.events.annotations import Annotations
from holterqc_storage.readers.events.markers import MarkerChannel, says_marker
from holterqc_storage.readers.placement import Placement
from holterqc_storage.readers.source import EventReader, SampleReader, guesses_among
from holterqc_storage.readers.stated_band import band_of_prefiltering
from holterqc_storage.recording import Calibration, Lead, Recording, Trace


@dataclass(frozen=True)
class _StoredLead:
    signal: EdfSignal
    placement: Placement
    unsigned: bool


@dataclass(frozen=True)
class _EdfReader:
    path: str
    header: EdfHeader
    leads: tuple[_StoredLead, ...]

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        stored = [lead.placement.stored_range(*span) for lead, span in zip(self.leads, ranges, strict=True)]
        widths = [lead.signal.samples_per_record for lead in self.leads]
        first = min(low // width for (low, _), width in zip(stored, widths, strict=True))
        stop = max(-(-high // width) for (_, high), width in zip(stored, widths, strict=True))
        wide = self.header.sample_bytes == 3 or any(lead.unsigned for lead in self.leads)
        blocks = [np.empty((stop - first, width), np.int32 if wide else np.int16) for width in widths]
        for start, records in read_records(self.path, self.header, first, stop):
            for lead, block in zip(self.leads, blocks, strict=True):
                samples = _decode(records, lead.signal, self.header.sample_bytes, lead.unsigned)
                block[start - first : start - first + len(records)] = samples
        return [
            lead.placement.spread(block.reshape(-1)[low - first * width : high - first * width], None, *span)
            for lead, block, width, (low, high), span in zip(self.leads, blocks, widths, stored, ranges, strict=True)
        ]


def open_edf(path: str, options: ReadOptions) -> tuple[Recording, SampleReader]:
    notes: list[str] = []
    info = files.stat(path)
    header = read_header(path, info.size, notes)
    signals = [signal for signal in header.signals if signal.samples_per_record and not signal.is_annotations]
    if empty := sum(not signal.samples_per_record for signal in header.signals):
        notes.append(f"Channels passed over because they have no samples: {empty}.")
    if signals and not header.record_s:
        raise RecordingError("the header's record duration is 0, so the sampling rate is unknown")
    channels = [Channel(signal.label, signal.unit, signal.samples_per_record / header.record_s) for signal in signals]
    choices = choosing.choose_leads(channels, options, notes)
    rates = [signals[choice.position].samples_per_record / header.record_s for choice in choices]
    choosing.check_rates(rates)
    n_records = count_records(path, header, info.size, notes)
    times = time_records(path, header, n_records, 0.5 / float(max(rates)), notes)

    leads, stored, without_unit = [], [], []
    for choice, fs in zip(choices, rates, strict=True):
        signal = signals[choice.position]
        placement = _place(header, signal, n_records, times)
        stored.append(_StoredLead(signal, placement, _is_unsigned(path, header, signal, n_records, choice.name, notes)))
        scale = choosing.unit_scale(signal.unit, options)
        calibration = _calibration(signal, scale or 1.0, header.sample_bytes, stored[-1].unsigned)
        if calibration is None:
            notes.append(f"Lead {choice.name} is uncalibrated: its physical or digital limits are equal or unreadable.")
        elif scale is None:
            without_unit.append(choice.name)
        calibrated = calibration is not None and scale is not None
        band = band_of_prefiltering(signal.prefiltering)
        leads.append(Lead(choice.name, fs, placement.n_samples, (calibration or Calibration(1.0),), calibrated, band))
    choosing.note_unknown_units(without_unit, notes)
    start_date, start_time = _start(header, times.first_onset_s, notes)
    recording = Recording(header.format, tuple(leads), start_date, start_time, tuple(notes), guesses_among(choices))
    recording = replace(recording, in_file_order=not len(times.resumes_at))
    markers = [s for s in signals if says_marker(s.label) or (header.sample_bytes, s.label.lower()) == (3, "status")]
    events: list[EventReader] = [_marker(path, header, signal, n_records, times) for signal in markers]
    if any(signal.is_annotations for signal in header.signals):
        scan = EdfAnnotations(path, header, n_records, times.first_onset_s)
        events.append(Annotations(scan, info, options.event_text))
    opened = with_events((recording, _EdfReader(path, header, tuple(stored))), events)
    return with_accelerometer(opened, lambda: _accelerometer(path, header, signals, n_records, times))


def _place(header: EdfHeader, signal: EdfSignal, n_records: int, times: RecordTimes) -> Placement:
    width = signal.samples_per_record
    skipped = times.skipped_s * float(width / header.record_s)
    return Placement.with_gaps(n_records * width, times.resumes_at * width, skipped)


def _marker(path: str, header: EdfHeader, signal: EdfSignal, n_records: int, times: RecordTimes) -> MarkerChannel:
    placement = _place(header, signal, n_records, times)
    reader = _EdfReader(path, header, (_StoredLead(signal, placement, unsigned=False),))
    bits = None if says_marker(signal.label) else 0xFFFF  # the top byte of BDF's Status is the amplifier's own
    return MarkerChannel(reader, signal.samples_per_record / header.record_s, placement.n_samples, bits)


def _accelerometer(
    path: str, header: EdfHeader, signals: list[EdfSignal], n_records: int, times: RecordTimes
) -> Accelerometer | None:
    axes = [signals[position] for position in find_axes([(signal.label, signal.unit) for signal in signals])]
    if not axes:
        return None
    if len({(axis.samples_per_record, axis.unit) for axis in axes}) > 1:
        raise RecordingError("its axes differ in rate or unit")
    placement = _place(header, axes[0], n_records, times)
    stored = [_StoredLead(axis, placement, _is_unsigned(path, header, axis, n_records, "", [])) for axis in axes]
    calibrations = [c for axis in stored if (c := _calibration(axis.signal, 1.0, header.sample_bytes, axis.unsigned))]
    if len(calibrations) < len(axes):
        raise RecordingError("its physical or digital limits are equal or unreadable")
    reader, fs = _EdfReader(path, header, tuple(stored)), axes[0].samples_per_record / header.record_s
    return Accelerometer(reader, fs, placement.n_samples, calibrations, axes[0].unit)


def _decode(records: NDArray[np.uint8], signal: EdfSignal, sample_bytes: int, unsigned: bool) -> NDArray[Any]:
    raw = records[:, signal.offset : signal.offset + signal.samples_per_record * sample_bytes]
    if sample_bytes == 2:
        return raw.view("<u2" if unsigned else "<i2")
    top = raw[:, 2::3] if unsigned else raw[:, 2::3].view(np.int8)
    return top.astype(np.int32) << 16 | raw[:, 1::3].astype(np.int32) << 8 | raw[:, 0::3]


def _is_unsigned(path: str, header: EdfHeader, signal: EdfSignal, n_records: int, name: str, notes: list[str]) -> bool:
    """Tell whether samples with limits like 0 to 65535 are unsigned. Read the wrong way, they wrap and jump."""
    if signal.digital is None or min(signal.digital) < 0 or max(signal.digital) <= 2 ** (8 * header.sample_bytes - 1):
        return False
    first = max(n_records - PIECE_BYTES // header.record_bytes, 0) // 2
    _, records = next(read_records(path, header, first, n_records))
    as_signed, as_unsigned = (
        np.abs(np.diff(_decode(records, signal, header.sample_bytes, way).astype(np.int64).ravel())).sum()
        for way in (False, True)
    )
    unsigned = bool(as_unsigned <= as_signed)
    notes.append(
        f"The digital limits of lead {name} suggest unsigned samples; by their look they are read as "
        + ("unsigned." if unsigned else "signed, and the baseline may be offset.")
    )
    return unsigned


def _calibration(signal: EdfSignal, scale: float, sample_bytes: int, unsigned: bool) -> Calibration | None:
    if not signal.physical or not signal.digital or len(set(signal.physical)) < 2 or len(set(signal.digital)) < 2:
        return None
    gain = (signal.physical[1] - signal.physical[0]) / (signal.digital[1] - signal.digital[0])
    offset = signal.physical[0] - gain * signal.digital[0]
    low, high = sorted(signal.digital)
    half = 2 ** (8 * sample_bytes - 1)
    if not unsigned:
        low, high = (-half, half - 1) if low >= 0 and high > half else (max(low, -half), min(high, half - 1))
    zero = 0 if low < 0 <= high else (low + high + 1) // 2
    return Calibration(float(gain) * scale, float(offset) * scale, (low, high), zero)


def _start(header: EdfHeader, first_onset_s: float, notes: list[str]) -> tuple[dt.date | None, dt.time | None]:
    if header.start_time is None:
        return header.start_date, None
    try:
        start = dt.datetime.combine(header.start_date or dt.date(2000, 1, 1), header.start_time)
        start += dt.timedelta(seconds=first_onset_s)
    except OverflowError:
        notes.append("The first record's time stamp is impossible, so the start is unknown.")
        return None, None
    return header.start_date and start.date(), start.time()
