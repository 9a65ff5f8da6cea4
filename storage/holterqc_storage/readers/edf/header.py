"""Read the header of an EDF or BDF file, as leniently as its meaning allows."""

import contextlib
import datetime as dt
import re
from dataclasses import dataclass
from fractions import Fraction

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.months import MONTHS

_UNIT_BYTES = 256
_SIGNAL_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filters": 80, "samples": 8, "reserved": 32,
}  # fmt: skip
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?0?\d{1,2})?", re.ASCII)
_TRIPLE = re.compile(r"(\d{1,2})\D+(\d{1,2})\D+(\d{1,2}|yy)", re.ASCII)
_LONG_DATE = re.compile(r"startdate +(?:(x)(?: |$)|(\d{1,2})-([a-z]{3})-(\d{4}))", re.ASCII)
_CODE_SEX_BIRTH = re.compile(r"(\S+) +[MFX] +(X|\d\d?-\w{3}-\d{4})(?: +(\S+).*)?", re.IGNORECASE)
_ANONYMISED_DATE = dt.date(1985, 1, 1)


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    physical: tuple[Fraction, Fraction] | None
    digital: tuple[int, int] | None
    samples_per_record: int
    offset: int
    prefiltering: str = ""

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class EdfHeader:
    format: str
    sample_bytes: int
    data_offset: int
    record_bytes: int
    record_s: Fraction
    declared_records: int | None
    signals: tuple[EdfSignal, ...]
    start_date: dt.date | None
    start_time: dt.time | None


def read_header(path: str, file_bytes: int, notes: list[str]) -> EdfHeader:
    general = files.read_bytes(path, 0, _UNIT_BYTES)
    if len(general) < _UNIT_BYTES:
        raise RecordingError(f"the file is cut off in its header, after {len(general)} bytes")
    n_signals = _whole(general[252:256])
    if n_signals is None or not 0 <= n_signals <= limits.MAX_CHANNELS:
        raise RecordingError(f"the header's number of signals is not a number from 0 to {limits.MAX_CHANNELS}")
    header_bytes = _UNIT_BYTES * (n_signals + 1)
    if file_bytes < header_bytes:
        raise RecordingError(f"the file is cut off in its header, after {file_bytes} of {header_bytes} bytes")
    record_s = _number(general[244:252])
    if record_s is None or record_s < 0:
        raise RecordingError("the header's record duration is not a number of seconds")

    family, sample_bytes = ("BDF", 3) if general[0] == 0xFF else ("EDF", 2)
    fields = _signal_fields(files.read_bytes(path, 0, header_bytes), n_signals)
    signals, record_bytes = [], 0
    for position, field in enumerate(fields, 1):
        signals.append(_signal(field, position, record_bytes))
        record_bytes += signals[-1].samples_per_record * sample_bytes
    if record_bytes > limits.MAX_EDF_RECORD_BYTES:
        raise RecordingError(f"one data record claims more than the limit of {limits.MAX_EDF_RECORD_BYTES >> 20} MB")
    _note_spellings(general, fields, notes)

    declared_records = _whole(general[236:244])
    declared_offset = _whole(general[184:192])
    data_offset = header_bytes
    if declared_offset != header_bytes:
        if declared_offset == file_bytes - (declared_records or 0) * record_bytes > header_bytes:
            data_offset = file_bytes - (declared_records or 0) * record_bytes
            notes.append(f"The header is padded to {data_offset} bytes; the padding is passed over.")
        else:
            notes.append(f"The header states its own length wrongly; {header_bytes} bytes, by its signals, is used.")
    variant = re.match(r"[EB]DF(\+[CD])", field_text(general[192:236]))
    return EdfHeader(
        format=family + (variant[1] if variant else ""),
        sample_bytes=sample_bytes,
        data_offset=data_offset,
        record_bytes=record_bytes,
        record_s=record_s,
        declared_records=declared_records,
        signals=tuple(signals),
        start_date=_start_date(field_text(general[168:176]), field_text(general[88:168]), notes),
        start_time=_start_time(field_text(general[176:184]), notes),
    )


def read_patient(path: str) -> tuple[str, str, str]:
    """Read the code, name and birth date of EDF+. A free text is all code, since a first name can begin it."""
    field = field_text(files.read_bytes(path, 8, 80))
    coded = _CODE_SEX_BIRTH.fullmatch(field)
    return (coded[1], coded[3] or "", coded[2].lstrip("0")) if coded else (field, "", "")


def _signal_fields(header: bytes, n_signals: int) -> list[dict[str, bytes]]:
    fields: list[dict[str, bytes]] = [{} for _ in range(n_signals)]
    at = _UNIT_BYTES
    for name, width in _SIGNAL_FIELDS.items():
        for field in fields:
            field[name] = header[at : at + width]
            at += width
    return fields


def _signal(field: dict[str, bytes], position: int, offset: int) -> EdfSignal:
    samples = _whole(field["samples"])
    if samples is None or samples < 0:
        raise RecordingError(f"the header's samples per record for signal {position} is not a whole number")
    physical_min, physical_max = _number(field["physical_min"]), _number(field["physical_max"])
    digital_min, digital_max = _whole(field["digital_min"]), _whole(field["digital_max"])
    return EdfSignal(
        label=field_text(field["label"]),
        unit=field_text(field["unit"]),
        physical=None if physical_min is None or physical_max is None else (physical_min, physical_max),
        digital=None if digital_min is None or digital_max is None else (digital_min, digital_max),
        samples_per_record=samples,
        offset=offset,
        prefiltering=field_text(field["filters"]),
    )


def _note_spellings(general: bytes, fields: list[dict[str, bytes]], notes: list[str]) -> None:
    physical = b"".join(field["physical_min"] + field["physical_max"] for field in fields)
    digital = b"".join(field["digital_min"] + field["digital_max"] for field in fields)
    names = b"".join(field["label"] + field["unit"] for field in fields)
    repairs = {
        "decimal commas": b"," in physical + digital + general[244:252],
        "decimal points in digital limits": b"." in digital,
        "NUL padding": b"\0" in physical + digital + names + general[168:192] + general[236:],
        "characters outside ASCII": not (names + general[8:168]).isascii(),
        "other separators in the date or time": bool(
            re.search(rb"\d[^\d. \0]\d", general[168:176] + b" " + general[176:184])
        ),
    }
    if found := [name for name, present in repairs.items() if present]:
        notes.append(f"The header departs from the format and is read as meant: {', '.join(found)}.")


def _start_date(short_text: str, recording_field: str, notes: list[str]) -> dt.date | None:
    short = None
    if (parts := _TRIPLE.fullmatch(short_text)) and parts[3] != "yy":
        day, month, year = map(int, parts.groups())
        short = _date(year + (1900 if year >= 85 else 2000), month, day)
    long = _LONG_DATE.match(recording_field.lower())
    full = _date(int(long[4]), MONTHS.index(long[3]) + 1, int(long[2])) if long and long[3] in MONTHS else None
    if full:
        if short and (short.day, short.month, short.year % 100) != (full.day, full.month, full.year % 100):
            notes.append("The header's two start dates disagree; the one with a four-digit year is used.")
        return full
    if short == _ANONYMISED_DATE:
        notes.append("The start date is anonymised, so it is unknown.")
        return None
    if short is None:
        notes.append("The start date is blank or impossible, so it is unknown.")
    return short


def _date(year: int, month: int, day: int) -> dt.date | None:
    try:
        return dt.date(year, month, day)
    except ValueError:
        return None


def _start_time(text: str, notes: list[str]) -> dt.time | None:
    if parts := _TRIPLE.fullmatch(text):
        with contextlib.suppress(ValueError):
            return dt.time(int(parts[1]), int(parts[2]), int(parts[3]))
    notes.append("The start time is blank or impossible, so it is unknown.")
    return None


def field_text(field: bytes) -> str:
    field = field.partition(b"\0")[0].strip()
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _number(field: bytes) -> Fraction | None:
    text = field_text(field).replace(",", ".")
    return Fraction(text) if _NUMBER.fullmatch(text) else None


def _whole(field: bytes) -> int | None:
    number = _number(field)
    return int(number) if number is not None and number.denominator == 1 else None
