"""A whole signal is written as continuous EDF+ or BDF+, one block at a time.

pyedflib cannot do this: it writes only to a path, drops annotations that crowd a record, and ignores a full disk.
"""

import datetime as dt
import math
import zlib
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.errors import RecordingError
from holterqc_storage.exports.annotations import edf_start
from holterqc_storage.exports.edf_scales import BDF_BITS, EDF_BITS, FIELD_WIDTH, header_number, survey_leads
from holterqc_storage.recording import BLOCK_S, Lead, Source

Annotation = tuple[float, float, str]
"""An annotation has an onset and a duration in seconds, and a text."""

RECORDING_FIELD = slice(88, 168)
LONGEST_HEADER_BYTES = 256 * 10_000

_HEADER_SIZE_FIELD = slice(184, 192)
_LABEL_WIDTH = 16
_USUAL_RECORD_S, _LONGEST_RECORD_S = 10, 600
_TIME_STAMP_BYTES = 20
_PIECE_BYTES = 2**20
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class EdfSignal:
    """Lay out a source as EDF+, or as BDF+ where 16 bits would lose counts. Making one reads the source once."""

    def __init__(self, source: Source) -> None:
        self._source, self._leads = source, source.recording.leads
        self._record_s = _record_length(self._leads)
        self._written_s = Fraction(header_number(float(self._record_s)))
        self._per_record = [int(lead.fs * self._record_s) for lead in self._leads]
        self._n_records = max(math.ceil(source.recording.duration_s / self._record_s), 1)
        self._start = edf_start(source.recording.start_date, source.recording.start_time)
        surveys = survey_leads(source)
        bits = EDF_BITS if all(each.fits(EDF_BITS) for each in surveys) else BDF_BITS
        self._sample_bytes = bits // 8
        self.kind = "EDF" if bits == EDF_BITS else "BDF"
        self.labels = _labels(self._leads)
        self.scales = [each.scale(bits) for each in surveys]
        self.duration_s = float(self._n_records * self._written_s)
        self.gaps_s = [[(float(a / each.lead.fs), float(b / each.lead.fs)) for a, b in each.gaps] for each in surveys]
        for lead, gaps in zip(self._leads, self.gaps_s, strict=True):
            if (lead.n_samples + 1) / lead.fs < source.recording.duration_s:
                gaps.append((float(lead.n_samples / lead.fs), float(source.recording.duration_s)))

    def pieces(self, annotations: Iterable[Annotation], equipment: str) -> Iterator[bytes]:
        """Give the file's bytes in order. A gap keeps its time, and is filled with the count nearest to zero."""
        encoded = [self._encode(*each) for each in sorted(annotations)]
        # With this much room in each record, filling one after another leaves none over.
        room = sum(map(len, encoded)) // self._n_records + 1 + max(map(len, encoded), default=0)
        width = self._sample_bytes * math.ceil((_TIME_STAMP_BYTES + room) / self._sample_bytes)
        yield self._header(width // self._sample_bytes, equipment)
        encoded.reverse()
        step = max(int(BLOCK_S / self._record_s), 1)
        for first in range(0, self._n_records, step):
            records = range(first, min(first + step, self._n_records))
            texts = b"".join(self._record_text(record, encoded, width) for record in records)
            columns = [*self._samples(records), np.frombuffer(texts, np.uint8).reshape(-1, width)]
            rows = max(_PIECE_BYTES // sum(column.shape[1] for column in columns), 1)
            for at in range(0, len(records), rows):
                yield np.hstack([column[at : at + rows] for column in columns]).tobytes()
            del columns  # or two blocks would be held at once

    def _samples(self, records: range) -> Iterator[NDArray[np.uint8]]:
        """Give each lead's bytes, with a row for each record."""
        traces = self._source.read(math.floor(records.start * self._record_s), math.ceil(records.stop * self._record_s))
        for lead, trace, scale, count in zip(self._leads, traces, self.scales, self._per_record, strict=True):
            first, stop = (min(record * count, lead.n_samples) for record in (records.start, records.stop))
            values = np.zeros(len(records) * count)
            values[: stop - first] = lead.scaled(trace, first, stop)
            values[~np.isfinite(values)] = 0
            values -= scale.offset
            values /= scale.gain
            digital = np.rint(values, out=values).clip(scale.lowest, scale.highest, out=values).astype("<i4")
            low_bytes = digital.view(np.uint8).reshape(-1, 4)[:, : self._sample_bytes]
            yield np.ascontiguousarray(low_bytes).reshape(len(records), -1)

    def _record_text(self, record: int, waiting: list[bytes], width: int) -> bytes:
        text = f"{self._onset(record * float(self._written_s))}\x14\x14\0".encode()
        while waiting and len(text) + len(waiting[-1]) <= width:
            text += waiting.pop()
        return text.ljust(width, b"\0")

    def _encode(self, onset_s: float, duration_s: float, text: str) -> bytes:
        words = "".join(each if each.isprintable() else " " for each in text)
        return f"{self._onset(onset_s)}\x15{_seconds(duration_s)}\x14{words}\x14\0".encode()

    def _onset(self, seconds: float) -> str:
        """Write an onset as the time from the header's start, which has only whole seconds."""
        return f"+{_seconds(seconds + self._start.microsecond / 1e6)}"

    def _header(self, annotation_samples: int, equipment: str) -> bytes:
        start, top = self._start, 2 ** (8 * self._sample_bytes - 1) - 1
        is_dated = start.date() == self._source.recording.start_date
        signals: list[tuple[object, ...]] = [
            (
                *(label, "ECG electrode", "mV" if lead.calibrated else ""),
                *(header_number(end * scale.gain + scale.offset) for end in (scale.lowest, scale.highest)),
                *(scale.lowest, scale.highest, "", count, ""),
            )
            for label, lead, scale, count in zip(self.labels, self._leads, self.scales, self._per_record, strict=True)
        ]
        signals.append((f"{self.kind} Annotations", "", "", -1, 1, -top - 1, top, "", annotation_samples, ""))
        fields: list[tuple[object, int]] = [
            ("0" if self.kind == "EDF" else "\xffBIOSEMI", 8),
            ("X X X X", 80),
            (f"Startdate {_long_date(start) if is_dated else 'X'} X X {equipment}", 80),
            (f"{start:%d.%m.%y%H.%M.%S}", 16),
            (256 * (len(signals) + 1), 8),
            (f"{self.kind}+C", 44),
            (self._n_records, 8),
            (header_number(float(self._record_s)), 8),
            (len(signals), 4),
        ]
        for k, width in enumerate((_LABEL_WIDTH, 80, *[FIELD_WIDTH] * 5, 80, FIELD_WIDTH, 32)):
            fields += [(signal[k], width) for signal in signals]
        return _sealed("".join(str(value).ljust(width) for value, width in fields).encode("latin-1"))


def is_unedited(start: bytes) -> bool:
    """Tell from a file's first bytes whether its header is still as it was written here."""
    size = start[_HEADER_SIZE_FIELD].strip()
    header = start[: int(size)] if size.isdigit() else b""
    return header == _sealed(header)


def _sealed(header: bytes) -> bytes:
    """End the recording field with a checksum, which no longer fits once another program has changed the header."""
    before, after = header[: RECORDING_FIELD.stop - FIELD_WIDTH], header[RECORDING_FIELD.stop :]
    return b"%b%08x%b" % (before, zlib.crc32(before + after), after)


def _record_length(leads: tuple[Lead, ...]) -> Fraction:
    """Find the seconds that hold whole samples of every lead, and that the header can state most exactly."""
    rates = [lead.fs for lead in leads]
    shortest = Fraction(math.lcm(*(fs.denominator for fs in rates)), math.gcd(*(fs.numerator for fs in rates)))
    if shortest > _LONGEST_RECORD_S:
        raise RecordingError("EDF cannot hold leads with such different rates. Screen those of one rate, with --leads")
    least = math.ceil(1 / shortest)
    lengths = (k * shortest for k in range(least, max(int(_USUAL_RECORD_S / shortest), least) + 1))
    return min(lengths, key=lambda length: abs(Fraction(header_number(float(length))) / length - 1))


def _labels(leads: tuple[Lead, ...]) -> list[str]:
    """Give each lead's label, which is a number where the header cannot hold its name."""
    labels = [
        name if name.isascii() and name.isprintable() and len(name) <= _LABEL_WIDTH else f"ECG {number}"
        for number, name in enumerate((lead.name for lead in leads), 1)
    ]
    return labels if len({*labels}) == len(labels) else [f"ECG {k + 1}" for k in range(len(labels))]


def _long_date(date: dt.date) -> str:
    return f"{date.day:02}-{_MONTHS[date.month - 1]}-{date.year}"


def _seconds(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")
