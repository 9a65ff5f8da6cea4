"""Parse WFDB headers without the wfdb library, because discovery reads thousands and needs no more than this."""

import datetime as dt
import re
from dataclasses import dataclass
from fractions import Fraction

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.text_encoding import decode_text

NO_FILE = "~"
_DEFAULT_RATE_HZ = 250
_DECIMAL = r"(?:\d{1,20}\.?\d{0,30}|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_RECORD_LINE = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d{{1,9}}))?\s+(?P<signals>\d{{1,9}})"
    rf"(?:\s+(?P<fs>{_DECIMAL})(?:/\S*)?(?:\s+(?P<frames>\d{{1,18}})(?:\s+(?P<time>\S+)(?:\s+(?P<date>\S+).*)?)?)?)?",
    re.ASCII,
)
_SIGNAL_LINE = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d{1,3})(?:x(?P<width>\d{1,6}))?(?::(?P<skew>\d{1,6}))?(?:\+(?P<offset>\d{1,15}))?"
    rf"(?:\s+(?P<gain>[+-]?{_DECIMAL})(?:\((?P<baseline>-?\d{{1,12}})\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+(?P<bits>\d{1,2})(?:\s+(?P<zero>-?\d{1,12})(?:\s+(?P<initial>-?\d{1,10})"
    r"(?:\s+-?\d+(?:\s+\d+)?)?)?)?)?(?:\s+(?P<label>.*))?)?",
    re.ASCII,
)
_SEGMENT_LINE = re.compile(r"(\S+)\s+(\d{1,18})", re.ASCII)
_TIME = re.compile(r"(?:(?:(\d{1,2}):)?(\d{1,2}):)?(\d{1,2})(?:\.(\d+))?", re.ASCII)


@dataclass(frozen=True)
class WfdbSignal:
    file: str
    format: str
    samples_per_frame: int
    skew: int
    byte_offset: int
    gain: float
    """The gain is in counts per unit, and 0 means uncalibrated."""
    baseline: int
    unit: str
    bits: int
    adc_zero: int
    initial_value: int
    label: str


@dataclass(frozen=True)
class WfdbHeader:
    frame_rate: Fraction
    n_frames: int | None
    start_date: dt.date | None
    start_time: dt.time | None
    signals: tuple[WfdbSignal, ...]
    segments: tuple[tuple[str, int], ...]
    """Each segment has a name and a length in frames. An ordinary record has none."""


def named_files(path: str) -> tuple[list[str], list[str]]:
    """Give the names of the signal files and of the segments. A search reads thousands of headers for these alone."""
    record, body = _read_lines(path)
    names = [*map(_local_name, dict.fromkeys(line.split(maxsplit=1)[0] for _, line in body))]
    return ([], names) if record["segments"] else (names, [])


def _read_lines(path: str) -> tuple[re.Match[str], list[tuple[int, str]]]:
    data = files.read_bytes(path, 0, limits.MAX_HEADER_BYTES + 1)
    if len(data) > limits.MAX_HEADER_BYTES:
        raise RecordingError(f"the WFDB header is larger than the limit of {limits.MAX_HEADER_BYTES >> 20} MB")
    numbered = enumerate((line.strip() for line in re.split(r"\r\n?|\n", decode_text(data)[0])), 1)
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    if not lines:
        raise RecordingError("the WFDB header has no record line")
    record = _parse(_RECORD_LINE, *lines[0], "record")
    expected = int(record["segments"] or record["signals"])
    if int(record["signals"]) > limits.MAX_CHANNELS:
        raise RecordingError(f"the header claims more than the limit of {limits.MAX_CHANNELS} signals")
    if len(lines) - 1 < expected:
        kind = "segments" if record["segments"] else "signals"
        raise RecordingError(f"the WFDB header is cut off: it describes {len(lines) - 1} of its {expected} {kind}")
    return record, lines[1 : expected + 1]


def read_header(path: str) -> WfdbHeader:
    record, body = _read_lines(path)
    segments = [_parse(_SEGMENT_LINE, *line, "segment") for line in body if record["segments"]]
    signals = [_signal(_parse(_SIGNAL_LINE, *line, "signal")) for line in body if not record["segments"]]
    return WfdbHeader(
        frame_rate=Fraction(record["fs"] or _DEFAULT_RATE_HZ),
        n_frames=int(record["frames"] or 0) or None,
        start_date=_date(record["date"] or ""),
        start_time=_time(record["time"] or "", record["date"] or ""),
        signals=tuple(signals),
        segments=tuple((_local_name(segment[1]), int(segment[2])) for segment in segments),
    )


def _parse(pattern: re.Pattern[str], number: int, line: str, kind: str) -> re.Match[str]:
    match = pattern.fullmatch(line) if len(line) <= limits.MAX_LINE_BYTES else None
    if match is None:
        raise RecordingError(f"line {number} is not a {kind} line of a WFDB header")
    return match


def _signal(fields: re.Match[str]) -> WfdbSignal:
    zero = int(fields["zero"] or 0)
    label = fields["label"] or ""
    return WfdbSignal(
        file=_local_name(fields["file"]),
        format=fields["format"],
        samples_per_frame=int(fields["width"] or 1) or 1,
        skew=int(fields["skew"] or 0),
        byte_offset=int(fields["offset"] or 0),
        gain=float(fields["gain"] or 0),
        baseline=int(fields["baseline"] or zero),
        unit=fields["unit"] or "mV",
        bits=int(fields["bits"] or 0),
        adc_zero=zero,
        initial_value=int(fields["initial"] or zero),
        # WFDB tools fill in "record 100, signal 0" for a signal without a name.
        label="" if re.fullmatch(r"record \S+, signal \d+", label) else label,
    )


def _local_name(name: str) -> str:
    if re.search(r"[/\\:\x00-\x1f]", name) or name in (".", ".."):
        raise RecordingError("the header names a file outside its own folder")
    return name


def _date(text: str) -> dt.date | None:
    try:
        day, month, year = map(int, text.split("/"))
        return dt.date(year, month, day) if year >= 1000 else None
    except (ValueError, OverflowError):
        return None


def _time(text: str, date_text: str) -> dt.time | None:
    parts = _TIME.fullmatch(text)
    if parts is None:
        return None
    hour, minute, second = (int(part or 0) for part in parts.groups()[:3])
    try:
        time = dt.time(hour, minute, second, int((parts[4] or "").ljust(6, "0")[:6]))
    except ValueError:
        return None
    # "0:0:0 0/0/0" is how older tools say that they do not know.
    return None if time == dt.time() and _date(date_text) is None else time
