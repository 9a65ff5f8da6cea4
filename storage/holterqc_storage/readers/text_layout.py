"""What the first lines of a text export say: where the rows start, and what each column is."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.lead_names import known_lead
from holterqc_storage.readers.channels import says_ecg
from holterqc_storage.readers.text_dialect import Dialect, Kind, detect_dialect, usual_width
from holterqc_storage.readers.text_stamps import start_of
from holterqc_storage.readers.units import is_other_quantity, millivolts_per, seconds_per
from holterqc_storage.text_encoding import detect_encoding

_SAMPLE_BYTES = 2 * limits.MAX_LINE_BYTES
_BODY_LINES = 200
_HEADER_LINES = 4
_LEAST_ROWS = 100
_LEAST_LEVELS = 12

_TIME_NAME = re.compile(r"time|stamp|zeit|elapsed|epoch|(?<![a-z])(?:date|datum|ticks?|temps|tiempo)(?![a-z])|^ts?$")
_COUNTER_NAME = re.compile(
    r"index|idx|counter|sequence|n|no\.?|nr\.?|#|row|sample ?(?:#|no\.?|number|index)|unnamed: ?0"
)
_TABLE_NAME = re.compile(r"file(?:.?name)?|path|record(?:ing)?|(?:start|stop|end|onset)(?:.?s)?")
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]{1,16})[)\]]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:[ _/]| in )(\w{1,12})")
_RATE = r"(\d{2,5}(?:[.,]\d{1,9})?|\d(?:[.,]\d{1,9})?(?= ?khz))(?![\d.]) ?(khz)?"
_NAMED_RATE = re.compile(rf"(?:sampl\w* ?_?(?:rate|freq\w*)|(?<![a-z])(?:fs|srate))\W{{0,3}}(?:hz)?\W{{0,5}}{_RATE}")
_RATE_IN_HERTZ = re.compile(rf"(?<![\d.]){_RATE}(?:hertz|hz)")


@dataclass(frozen=True)
class Column:
    position: int
    label: str
    unit: str
    kind: Kind
    first_cell: str
    values: tuple[float, ...]
    """The numbers in a sample of its rows."""

    @property
    def is_time(self) -> bool:
        """True for stamps, for numbers that tell the time, and for row counters."""
        name = self.label.lower()
        if self.kind is not Kind.NUMBER or says_ecg(self.label):
            return self.kind is Kind.STAMP
        if _TIME_NAME.search(name) or _COUNTER_NAME.fullmatch(name) or seconds_per(name):
            return True
        steps = Counter((b > a) - (b < a) for a, b in pairwise(self.values))
        most, fewest = max(steps[1], steps[-1]), min(steps[1], steps[-1])
        # Stamps that repeat rise seldom, but always rise. A flat lead that moves once does not pass.
        return (most >= 5 and 10 * fewest < most) or min(self.values, default=0) > 1e9


@dataclass(frozen=True)
class Layout:
    encoding: str
    first_byte: int
    """Where the rows of samples start."""
    dialect: Dialect
    width: int
    header_lines: frozenset[str]
    signals: tuple[Column, ...]
    times: tuple[Column, ...]
    is_table: bool
    """It has the columns of a manifest or a table of labels."""
    n_sampled_rows: int
    fs: float | None
    start: tuple[dt.date | None, dt.time | None]


def holds_signal(path: str) -> bool:
    """Whether a text file met in a folder is a recording, and not a manifest, a table of labels or a note."""
    try:
        layout = read_layout(path)
    except _MismatchedHeaderError:
        return True
    except RecordingError:
        return False
    if layout.is_table:
        return False
    if any(says_ecg(column.label) for column in layout.signals):
        return True
    levels = max((len(set(column.values)) for column in layout.signals), default=0)
    # A recording can start flat; grades and other codes take a few values, not one.
    return layout.n_sampled_rows >= _LEAST_ROWS and (levels >= _LEAST_LEVELS or (levels == 1 and _is_long(path)))


class _MismatchedHeaderError(RecordingError):
    pass


def read_layout(path: str) -> Layout:
    data = files.read_bytes(path, 0, _SAMPLE_BYTES)
    encoding, mark_bytes = detect_encoding(data)
    raw_lines = _raw_lines(data[mark_bytes:], encoding, is_whole=len(data) < _SAMPLE_BYTES)
    numbered = [(n, line) for n, raw in enumerate(raw_lines) if (line := raw.strip(" \r\n\0\x1a")).strip()]
    numbered = numbered[: limits.MAX_LINES_ABOVE_ROWS + _BODY_LINES]
    lines = [line for _, line in numbered]
    n_above = max(len(lines) - _BODY_LINES, len(lines) // 2)
    dialect = detect_dialect(lines[n_above:], lines[:n_above])
    rows = [dialect.split(line) for line in lines]
    body = [row for row in rows[n_above:] if row]
    width = usual_width(body)
    if width > limits.MAX_CHANNELS:
        raise RecordingError(f"the file has more than the limit of {limits.MAX_CHANNELS} columns; samples go in rows")
    kinds = [_column_kind([dialect.kind(row[k]) for row in body if k < len(row)]) for k in range(width)]
    fits = [_fits(row, kinds, dialect) and not line.startswith("#") for row, line in zip(rows, lines, strict=True)]
    first = next((k for k in range(len(rows)) if all(fits[k : k + 3])), None)
    if first is None or not any(kind in (Kind.NUMBER, Kind.MISSING) for kind in kinds):
        raise RecordingError("not a recording: the text has no rows of numbers")
    if _is_numbered_header(rows[first : first + 2], lines[first + 1 : first + 2], dialect):
        first += 1

    header_at, names, units = _find_header(lines[:first], width, dialect)
    if header_at is not None:
        # A damaged row among the first must not take the rows before it away.
        first = next((k for k in range(header_at + 1, first) if fits[k] or not rows[k]), first)
    preamble = lines[: first if header_at is None else header_at]
    width = max(width, len(names))
    kinds += [Kind.MISSING] * (width - len(kinds))
    columns = [_column(k, kinds[k], names, units, rows[first:], dialect) for k in range(width)]
    times = [column for column in columns if column.is_time and (width > 1 or column.label)]
    signals = [column for column in columns if column not in times and column.kind is not Kind.TEXT]
    signals = [column for column in signals if column.kind is Kind.NUMBER or column.label]
    return Layout(
        encoding=encoding,
        first_byte=mark_bytes + len("".join(raw_lines[: numbered[first][0]]).encode(encoding, _errors(encoding))),
        dialect=dialect,
        width=width,
        header_lines=frozenset(line for line, fit in zip(lines[:first], fits, strict=False) if not fit),
        signals=tuple(_described(signals, preamble, has_names=bool(names))),
        times=tuple(times),
        is_table=any(_TABLE_NAME.fullmatch(name.lower()) for name in names),
        n_sampled_rows=sum(fits[first:]),
        fs=_stated_rate(preamble),
        start=_stated_start(preamble),
    )


def _is_long(path: str) -> bool:
    return len(files.read_bytes(path, 0, 8192)) == 8192


def _errors(encoding: str) -> str:
    """The error handler that gives every byte back, so that a position in the text can be found in the file."""
    return "surrogatepass" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"


def _raw_lines(data: bytes, encoding: str, is_whole: bool) -> list[str]:
    try:
        text = data[: len(data) - len(data) % len("\n".encode(encoding))].decode(encoding, _errors(encoding))
    except UnicodeDecodeError:
        raise RecordingError(f"the text is not valid {encoding.upper()}") from None
    lines: list[str] = re.findall(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text)
    if max(map(len, lines), default=0) > limits.MAX_LINE_BYTES:
        raise RecordingError(f"a line is longer than the limit of {limits.MAX_LINE_BYTES >> 10} kB; samples go in rows")
    return lines if is_whole else lines[:-1]


def _column_kind(kinds: Sequence[Kind]) -> Kind:
    return next((kind for kind, _ in Counter(kinds).most_common() if kind is not Kind.MISSING), Kind.MISSING)


def _fits(row: Sequence[str], kinds: Sequence[Kind], dialect: Dialect) -> bool:
    """Whether this line looks like the rows of samples."""
    pairs = [(dialect.kind(cell), kind) for cell, kind in zip(row, kinds, strict=False) if kind is not Kind.TEXT]
    return bool(pairs) and all(
        found in (kind, Kind.MISSING) or (found, kind) == (Kind.NUMBER, Kind.MISSING) for found, kind in pairs
    )


def _is_numbered_header(rows: Sequence[list[str]], next_lines: Sequence[str], dialect: Dialect) -> bool:
    """Columns without names are often headed 0, 1, 2 or 1, 2, 3."""
    cells = [cell for cell in rows[0] if cell]
    counting = any(cells == [str(k) for k in range(start, start + len(cells))] for start in (0, 1))
    return counting and len(rows[0]) > 1 and any(dialect.decimal in line for line in next_lines)


def _find_header(above: Sequence[str], width: int, dialect: Dialect) -> tuple[int | None, list[str], list[str]]:
    """The line of column names among those above the samples, the names, and the units if they have a line."""
    units: list[str] = []
    fallback: tuple[int | None, list[str], list[str]] = None, [], []
    filled = [(at, cells) for at, line in enumerate(above) if (cells := _header_cells(line, dialect))]
    for distance, (at, cells) in enumerate(reversed(filled[-_HEADER_LINES:])):
        if width == 1 and _is_setting(above[at]):
            break
        labels = [_label_and_unit(cell)[0] for cell in cells]
        telling = any(says_ecg(label) and len(label.split()) <= 3 for label in labels)
        if _is_unit_row(cells) and not units:
            units = [cell.strip("()[]") for cell in cells]
        elif telling and len(cells) >= width:
            return at, cells, units
        elif len(cells) == width and distance == bool(units) and (width > 1 or len(labels[0].split()) <= 2):
            fallback = at, cells, units
        elif not distance and 1 < len(cells) < width and _names_columns(labels):
            raise _MismatchedHeaderError(
                f"the header has {len(cells)} columns and the rows have {width}; "
                "if commas are decimal marks, save the file with semicolons between its cells"
            )
        elif not distance and telling and width > len(cells) == 1 == len(above) and len(labels[0].split()) == 1:
            raise _MismatchedHeaderError(f"the header has one column and the rows have {width}; name every column")
    return fallback if fallback[0] is not None else (None, [], units)


def _header_cells(line: str, dialect: Dialect) -> list[str]:
    line = re.sub(r"^(?:#+|%|//) ?(?=[^,;\t|])", "", line)
    if dialect.separator is None:
        line = re.sub(r"\s+(?=[(\[])", "", line)
    return [] if re.fullmatch(r'"?sep=.?"?\W*', line) else dialect.split(line)


def _is_setting(line: str) -> bool:
    return bool(re.search(r"[,;:=\t]\s*\S", line))


def _names_columns(labels: Sequence[str]) -> bool:
    return all(says_ecg(label) or _TIME_NAME.search(label.lower()) or label.isdigit() for label in labels)


def _is_unit_row(cells: Sequence[str]) -> bool:
    units = [cell.strip("()[]") for cell in cells]
    known = [unit for unit in units if millivolts_per(unit) or seconds_per(unit) or is_other_quantity(unit)]
    # "V" alone is also a lead.
    return (
        any(map(millivolts_per, known)) and not any(says_ecg(cell) for cell in cells if cell != "V") and cells != ["V"]
    )


def _label_and_unit(name: str) -> tuple[str, str]:
    for pattern in (_BRACKETED_UNIT, _TRAILING_UNIT):
        if parts := pattern.fullmatch(name[:200]):
            label, unit = parts.groups()
            is_lead_v = pattern is _TRAILING_UNIT and unit.lower() == "v"
            if (millivolts_per(unit) and not is_lead_v) or seconds_per(unit) or is_other_quantity(unit):
                return label.removesuffix(" in"), unit
    return name, ""


def _column(
    position: int, kind: Kind, names: list[str], units: list[str], rows: Sequence[list[str]], dialect: Dialect
) -> Column:
    label, unit = _label_and_unit(names[position]) if position < len(names) else ("", "")
    unit = unit or (units[position] if position < len(units) else "")
    cells = [row[position] for row in rows if position < len(row)]
    values = tuple(value for cell in cells if (value := dialect.number(cell)) is not None and not math.isnan(value))
    return Column(position, label, unit, kind, cells[0] if cells else "", values)


def _described(signals: Sequence[Column], preamble: Sequence[str], has_names: bool) -> list[Column]:
    """Fill in the unit, and a single column's lead, from the lines above the header."""
    settings = _settings(preamble)
    units = {value for key, value in settings if millivolts_per(value) and (len(value) > 1 or "unit" in key)}
    leads = {lead for key, value in settings if "lead" in f"{key} {value}".lower() and (lead := known_lead(value))}
    unit = units.pop() if len(units) == 1 else ""
    lead = leads.pop() if len(leads) == len(signals) == 1 else ""
    return [
        Column(c.position, c.label if has_names else lead, c.unit or unit, c.kind, c.first_cell, c.values)
        for c in signals
    ]


def _settings(preamble: Sequence[str]) -> list[tuple[str, str]]:
    pairs = [re.split(r"[,;:=\t|]", line, maxsplit=1) for line in preamble]
    return [(pair[0].lower(), pair[1].strip(' \t",;|')) for pair in pairs if len(pair) == 2]


def _stated_rate(preamble: Sequence[str]) -> float | None:
    lines = [line.lower().replace("\u00a0", " ")[:200] for line in preamble]
    # Exports in other languages name the rate in words that we do not know, but still give it in hertz.
    unfiltered = [line for line in lines if not re.search(r"filt|pass|notch|band|mains|line|cut|power|netz", line)]
    for pattern, candidates, lowest in ((_NAMED_RATE, lines, 0), (_RATE_IN_HERTZ, unfiltered, 100)):
        matches = filter(None, map(pattern.search, candidates))
        rates = {float(match[1].replace(",", ".")) * (1000 if match[2] else 1) for match in matches}
        if len(rates) == 1 and (rate := rates.pop()) > lowest - 1 and rate:
            return rate
    return None


def _stated_start(preamble: Sequence[str]) -> tuple[dt.date | None, dt.time | None]:
    for key, value in _settings(preamble):
        # Only keys that are known for the start: the other dates up there are birth dates.
        if re.fullmatch(r"\W*(?:recorded|recording|start)(?:[ _](?:start|date|time|at))*\W*", key) and any(
            start := start_of(value)
        ):
            return start
    return None, None
