"""Find how many data records an EDF or BDF file really holds, and when each one starts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import check_duration
from holterqc_storage.readers.edf.header import EdfHeader
from holterqc_storage.readers.placement import check_gap_count, note_gaps, without_outliers
from holterqc_storage.readers.source import read_exactly

PIECE_BYTES = 2**20
_ONSET = re.compile(rb"[+-]\d+(?:[.,]\d*)?(?=[\x14\x15])")
_ONSET_BYTES = 40
_SPOT_CHECKS = 64
_ALWAYS_SCANNED_RECORDS = 4096
_ROUNDING_S = 0.001
_MAX_JITTER_S = 0.1


@dataclass(frozen=True)
class RecordTimes:
    first_onset_s: float = 0.0
    resumes_at: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """This holds the first record after each gap."""
    skipped_s: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """This holds the length of all gaps before each record in `resumes_at`."""


def read_records(path: str, header: EdfHeader, first: int, stop: int) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """Yield arrays of (record, byte) with their first record's number, in pieces so that memory does not fill."""
    # A request to an object store costs far more than a local read, which is quickest in pieces that fit the cache.
    step = max(PIECE_BYTES * (16 if "://" in path else 1) // header.record_bytes, 1)
    for start in range(first, stop, step):
        size = min(step, stop - start) * header.record_bytes
        data = read_exactly(path, header.data_offset + start * header.record_bytes, size)
        yield start, np.frombuffer(data, np.uint8).reshape(-1, header.record_bytes)


def count_records(path: str, header: EdfHeader, file_bytes: int, notes: list[str]) -> int:
    data_bytes = file_bytes - header.data_offset
    whole, spare_bytes = divmod(data_bytes, header.record_bytes)
    declared = header.declared_records
    if not whole:
        raise RecordingError("the file ends before its first data record does")
    check_duration(min(whole, declared if declared and declared > 0 else whole) * header.record_s)
    if declared is None or declared <= 0:
        cut = f", and {spare_bytes} bytes of a cut record are dropped" if spare_bytes else ""
        notes.append(f"The header gives no record count; the file's size gives {whole}{cut}.")
        return whole
    if whole < declared:
        lost = declared * header.record_bytes - data_bytes
        notes.append(f"The file is cut short by {lost} bytes; its {whole} whole records of {declared} are kept.")
        return whole
    count = _end_of_real_records(path, header, declared, whole)
    if count > declared:
        notes.append(f"{count - declared} records follow the {declared} declared; they look like signal and are kept.")
    if ignored := data_bytes - count * header.record_bytes:
        notes.append(f"The file is longer than declared; its last {ignored} bytes are no data records and are ignored.")
    return count


def time_records(path: str, header: EdfHeader, n_records: int, half_sample_s: float, notes: list[str]) -> RecordTimes:
    """Find the gaps from the records' own time stamps, which outweigh a header that says the file is continuous."""
    no_stamps = f"The file is marked {header.format} but its records have no time stamps; it is read as continuous."
    if _stamp_columns(header) is None:
        if "+" in header.format:
            notes.append(no_stamps)
        return RecordTimes()
    record_s = float(header.record_s)
    tolerance = max(half_sample_s, _ROUNDING_S) * 1.001
    if n_records > _ALWAYS_SCANNED_RECORDS:
        # A gap delays every later record, so a few stamps can show that there is none, and spare a pass over the file.
        spots = np.linspace(0, n_records - 1, _SPOT_CHECKS).astype(np.int64)
        onsets = np.concatenate([_read_onsets(path, header, spot, spot + 1) for spot in spots.tolist()])
        if np.all(np.abs(onsets - onsets[0] - spots * record_s) <= tolerance):
            return RecordTimes(float(onsets[0]))
        if onsets[-1] > onsets[0]:
            check_duration(onsets[-1] - onsets[0])

    delay = _read_onsets(path, header, 0, n_records) - np.arange(n_records) * record_s
    stamped = np.flatnonzero(~np.isnan(delay))
    if not stamped.size:
        notes.append(no_stamps)
        return RecordTimes()
    if stamped.size < n_records:
        notes.append(f"{n_records - stamped.size} records have no time stamp; each follows the record before it.")
    first_onset = float(delay[stamped[0]])
    delay = delay[stamped] - first_onset
    jumps, skipped = _find_gaps(delay, tolerance, min(record_s / 2, _MAX_JITTER_S))
    check_gap_count(len(jumps))
    total_s = float(skipped[-1]) if len(jumps) else 0.0
    check_duration(n_records * record_s + total_s)
    note_gaps(len(jumps), total_s, notes)
    if len(jumps) and not header.format.endswith("+D"):
        notes.append("The file is marked continuous, but its time stamps are trusted over that mark.")
    applied = np.append(0, skipped)[np.searchsorted(jumps, np.arange(len(delay)), side="right")]
    if (worst := float(np.abs(delay - applied).max())) > tolerance:
        notes.append(
            f"Record time stamps jitter, drift or run backwards by up to {worst:.3g} s; "
            "those records are joined end to end."
        )
    return RecordTimes(first_onset, stamped[jumps], skipped)


def _find_gaps(
    delay: NDArray[np.float64], tolerance: float, max_jitter_s: float
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Find the records that start late and stay late, and the total delay at each."""
    steps = np.diff(delay)
    # No gap makes a record early, so small steps back show how far the stamps jitter.
    jitter = -steps[(steps < 0) & (steps > -max_jitter_s)].min(initial=0)
    steady = np.maximum.accumulate(without_outliers(delay))
    jumps = np.flatnonzero(np.diff(steady) > max(tolerance, 2 * jitter)) + 1
    return jumps, steady[jumps]


def _stamp_columns(header: EdfHeader) -> slice | None:
    for signal in header.signals:
        if signal.is_annotations and signal.samples_per_record:
            size = min(signal.samples_per_record * header.sample_bytes, _ONSET_BYTES)
            return slice(signal.offset, signal.offset + size)
    return None


def _read_onsets(path: str, header: EdfHeader, first: int, stop: int) -> NDArray[np.float64]:
    """Read each record's time stamp, or NaN if it has none, and parse none of the free text after it."""
    onsets = np.empty(stop - first)
    for start, records in read_records(path, header, first, stop):
        stamps = records[:, _stamp_columns(header)]
        text, width = stamps.tobytes(), stamps.shape[1]
        matches = [_ONSET.match(text, at, at + width) for at in range(0, len(text), width)]
        onsets[start - first : start - first + len(records)] = [
            float(match[0].replace(b",", b".")) if match else np.nan for match in matches
        ]
    return onsets


def _end_of_real_records(path: str, header: EdfHeader, declared: int, whole: int) -> int:
    """Find the end of the records that carry stamps or, in a file without stamps, that are not padding."""
    stamped = _stamp_columns(header) is not None and not np.isnan(_read_onsets(path, header, 0, 1)[0])
    end = declared
    for start, records in read_records(path, header, declared, whole):
        if stamped:
            real = ~np.isnan(_read_onsets(path, header, start, start + len(records)))
        else:
            real = records.min(axis=1) != records.max(axis=1)
        if real.any():
            end = start + int(np.flatnonzero(real)[-1]) + 1
    return end
