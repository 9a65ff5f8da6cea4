"""Learn from the first lines of a text export where the rows start, and what each column is."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import is_anonymous, says_ecg
from holterqc_storage.readers.text.columns import Column, Role, with_roles
from holterqc_storage.readers.text.dialect import Dialect, Kind, detect_dialect, usual_width, with_plain_signs
from holterqc_storage.readers.text.header import UnreadableSignalError, find_header, is_ecg_header
from holterqc_storage.readers.text.makers import Export, known_export
from holterqc_storage.readers.text.packets import Packet, find_packet
from holterqc_storage.readers.text.preamble import Preamble, read_preamble
from holterqc_storage.text_encoding import detect_encoding

_SAMPLE_BYTES = 2 * limits.MAX_LINE_BYTES
_BODY_LINES = 200
_KIND_ROWS = 40
_LEAST_ROWS = 100
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")
_TABLE_NAME = re.compile(r"file(?:.?name)?|path|record(?:ing)?|(?:start|stop|end|onset)(?:.?s)?")
_HALF_NUMBER = re.compile(r"[^\w\s.,+-] ?\d+,\d+|[+-]?\d+,\d+ ?[^\d\s.,:/-]\D*")


@dataclass(frozen=True)
class Layout:
    encoding: str
    first_byte: int
    dialect: Dialect
    width: int
    usual_cells: int
    """Most rows are written with this many cells, counting any empty ones at the end."""
    header_rows: frozenset[tuple[str, ...]]
    block_keys: tuple[str, ...]
    columns: tuple[Column, ...]
    """Only columns that tell the time or hold a signal are listed. A packet is one column."""
    packet: Packet | None
    is_table: bool
    preamble: Preamble


def holds_signal(path: str) -> bool:
    """Tell whether a text file met in a folder is a recording, and not a manifest, a table of labels or a note."""
    try:
        layout = read_layout(path)
    except RecordingError as error:
        return isinstance(error, UnreadableSignalError)
    signals = [column for column in layout.columns if column.role is not Role.TIME]
    long_columns = [column for column in signals if len(column.values) >= _LEAST_ROWS]
    if layout.is_table:
        return any(says_ecg(column.label) and not column.holds_codes for column in long_columns)
    named = any(column.role is Role.ECG or says_ecg(column.label) for column in signals)
    return named or not all(column.holds_codes for column in long_columns)


def read_layout(path: str, stated_encoding: str | None = None) -> Layout:
    encoding, offsets, lines, below = _first_lines(path, stated_encoding)
    export = known_export(lines)
    top = export.first_line if export else 0
    if export and top >= len(lines):
        raise UnreadableSignalError("the file has a header and no samples")
    n_above = max(len(lines) - _BODY_LINES, len(lines) // 2, top)
    one_column = export is not None and len(export.columns) == 1 and export.leading is None
    dialect = detect_dialect(lines[n_above:], lines[:n_above], below, one_column)
    rows = [dialect.split(dialect.unpacked(line)) for line in lines]
    body = [row for row in rows[n_above:] if row]
    width = usual_width(body)
    if width > limits.MAX_CHANNELS:
        raise RecordingError(f"the file has more than the limit of {limits.MAX_CHANNELS} columns; samples go in rows")
    kinds = [_column_kind(body, position, dialect) for position in range(width)]
    first = top + _first_row(lines[top:], rows[top:], kinds, dialect)
    header_line: int | None
    if export:
        headings, preamble, header_line = _fitted(export, width), export.preamble, top - 1
    else:
        header = find_header(lines[:first], width, dialect)
        headings = [Column(*header.describe(position)) for position in range(max(width, len(header.names)))]
        preamble, header_line = read_preamble(lines[: first if header.line is None else header.line]), header.line
    if header_line is not None:
        # A damaged row among the first must not take the rows before it away.
        first = next((k for k in range(header_line + 1, first) if _has_data(rows[k], dialect)), first)

    samples = rows[first:]
    everything = [_filled(heading, k, kinds, samples, dialect) for k, heading in enumerate(headings)]
    columns = with_roles(everything)
    _check_columns(everything, columns, lines[n_above:])
    packet = None if export else find_packet(columns, samples, dialect)
    if packet:
        columns, packet = _with_packet(columns, packet, samples)
    if export is None:
        columns = _with_preamble(columns, preamble)
    elif export.counts_from_start:
        preamble = _started_at_first_row(preamble, columns[0])
    separators = Counter(_count_cells(dialect.unpacked(line), dialect) for line in lines[n_above:])
    return Layout(
        encoding=encoding,
        first_byte=offsets[first],
        dialect=dialect,
        width=max(len(headings), packet.positions[-1] + 1 if packet else 0),
        usual_cells=separators.most_common(1)[0][0],
        header_rows=frozenset(tuple(row) for row in rows[:first] if not _fits(row, kinds, dialect)),
        block_keys=export.block_keys if export else (),
        columns=tuple(columns),
        packet=packet,
        is_table=any(_TABLE_NAME.fullmatch(heading.label.lower()) for heading in headings),
        preamble=preamble,
    )


def _first_lines(path: str, stated_encoding: str | None) -> tuple[str, list[int], list[str], str]:
    data = files.read_bytes(path, 0, _SAMPLE_BYTES)
    encoding, offset = detect_encoding(data, stated_encoding)
    # These handlers give every byte back, so that encoding a line again tells its length in the file.
    errors = "surrogatepass" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
    try:
        text = data[offset : len(data) - len(data) % len("\n".encode(encoding))].decode(encoding, errors)
    except UnicodeDecodeError:
        raise RecordingError(f"the text is not valid {encoding.upper()}") from None
    offsets: list[int] = []
    lines: list[str] = []
    for match in _LINE.finditer(text.rstrip("\0")):
        if len(match[0]) > limits.MAX_LINE_BYTES:
            raise RecordingError(f"{limits.LONG_LINE}; samples go in rows")
        is_cut = match.end() == len(text) and len(data) == _SAMPLE_BYTES
        if is_cut or len(lines) == limits.MAX_LINES_ABOVE_ROWS + _BODY_LINES:
            return encoding, offsets, lines, with_plain_signs(text[match.start() :])
        if (line := with_plain_signs(match[0]).strip(" \r\n")).strip():
            offsets.append(offset)
            lines.append(line)
        offset += len(match[0].encode(encoding, errors))
    return encoding, offsets, lines, ""


def _first_row(lines: list[str], rows: list[list[str]], kinds: list[Kind], dialect: Dialect) -> int:
    def fits(k: int) -> bool:
        # A row of dashes below the header stands for units.
        return _fits(rows[k], kinds, dialect) and set(rows[k]) - {""} != {"-"} and not lines[k].startswith("#")

    first = next((k for k in range(len(rows)) if all(map(fits, range(k, min(k + 3, len(rows)))))), None)
    if first is not None and any(kind in (Kind.NUMBER, Kind.MISSING) for kind in kinds):
        return first + _is_numbered_header(rows[first], lines[first + 1 : first + 2], dialect)
    if len(lines) == 1 and is_ecg_header(re.split(r"[,;|\t]", lines[0])):
        raise UnreadableSignalError("the file has a header and no samples")
    raise RecordingError("not a recording: the text has no rows of plain numbers")


def _column_kind(rows: Sequence[list[str]], position: int, dialect: Dialect) -> Kind:
    cells = [row[position] for row in rows if position < len(row) and row[position]]
    kinds = Counter(map(dialect.kind, cells[-_KIND_ROWS:]))
    return next((kind for kind, _ in kinds.most_common() if kind is not Kind.MISSING), Kind.MISSING)


def _fits(row: Sequence[str], kinds: Sequence[Kind], dialect: Dialect) -> bool:
    pairs = [(dialect.kind(cell), kind) for cell, kind in zip(row, kinds, strict=False) if kind is not Kind.TEXT]
    return bool(pairs) and all(
        found in (kind, Kind.MISSING) or (kind is Kind.MISSING and found is not Kind.TEXT) for found, kind in pairs
    )


def _has_data(row: Sequence[str], dialect: Dialect) -> bool:
    return any(dialect.kind(cell) in (Kind.NUMBER, Kind.STAMP) or cell.lower() == "nan" for cell in row)


def _is_numbered_header(row: list[str], next_lines: Sequence[str], dialect: Dialect) -> bool:
    cells = [cell for cell in row if cell]
    counting = any(cells == [str(k) for k in range(start, start + len(cells))] for start in (0, 1))
    return counting and len(row) > 1 and any(dialect.decimal in line for line in next_lines)


def _count_cells(line: str, dialect: Dialect) -> int:
    return re.sub(r'"[^"]*"', "", line).count(dialect.separator) + 1 if dialect.separator else len(dialect.split(line))


def _fitted(export: Export, width: int) -> list[Column]:
    extra = width - len(export.columns)
    if extra > 0 and export.leading is None:
        raise UnreadableSignalError(f"the header has {len(export.columns)} columns and the rows have {width}")
    return [*[export.leading or Column("")] * extra, *export.columns]


def _filled(heading: Column, position: int, kinds: list[Kind], rows: Sequence[list[str]], dialect: Dialect) -> Column:
    kind = kinds[position] if position < len(kinds) else Kind.MISSING
    kind = _column_kind(rows, position, dialect) if kind is Kind.MISSING else kind
    cells = [row[position] for row in rows if position < len(row)]
    numbers = map(dialect.number, cells if kind is Kind.NUMBER else ())
    values = tuple(value for value in numbers if value is not None and not math.isnan(value))
    return replace(heading, position=position, kind=kind, first_cell=cells[0] if cells else "", values=values)


def _check_columns(everything: Sequence[Column], kept: Sequence[Column], body: Sequence[str]) -> None:
    signals = [column for column in kept if column.role is not Role.TIME]
    unread = [c for c in everything if c.kind is Kind.TEXT and (c.role is Role.ECG or is_ecg_header([c.label]))]
    if unread and kept and not signals:
        raise UnreadableSignalError("the ECG column does not hold plain numbers")
    if not signals:
        raise RecordingError("not a recording: apart from the time, no column holds plain numbers")
    unnamed_halves = len(everything) == 2 and not everything[1].label
    if unnamed_halves and len(kept) == 1 and 2 * sum(bool(_HALF_NUMBER.fullmatch(line)) for line in body) > len(body):
        raise UnreadableSignalError("the rows look like numbers with a decimal comma, but hold other characters too")


def _with_packet(columns: list[Column], packet: Packet, rows: Sequence[list[str]]) -> tuple[list[Column], Packet]:
    first, *others = (column for column in columns if column.position in packet.positions)
    values = tuple(value for column in (first, *others) for value in column.values)
    rest = [
        replace(column, role=Role.OTHER) if column.role is Role.SIGNAL and is_anonymous(column.label) else column
        for column in columns
        if column.position not in packet.positions
    ]
    if packet.ragged and not others[-1].label:
        # Room for a packet that is longer than any seen so far.
        stop = min(2 * max(map(len, rows)), limits.MAX_CHANNELS)
        packet = replace(packet, positions=tuple(range(first.position, stop)))
    return [*rest, replace(first, label=packet.label, values=values)], packet


def _with_preamble(columns: Sequence[Column], preamble: Preamble) -> list[Column]:
    n_signals = sum(column.role is not Role.TIME for column in columns)
    described = []
    for column in columns:
        if column.role is Role.TIME:
            described.append(column)
        elif preamble.other_signal and is_anonymous(column.label):
            described.append(replace(column, label=column.label or preamble.other_signal, role=Role.OTHER))
        else:
            label = column.label or (preamble.lead if n_signals == 1 else "")
            described.append(replace(column, label=label, unit=column.unit or preamble.unit))
    return described


def _started_at_first_row(preamble: Preamble, first: Column) -> Preamble:
    date, time = preamble.start
    if not (date and time and first.role is Role.TIME and first.values and 0 < first.values[0] < limits.MAX_DURATION_S):
        return preamble
    moment = dt.datetime.combine(min(date, dt.date(9000, 1, 1)), time) + dt.timedelta(seconds=first.values[0])
    return replace(preamble, start=(moment.date(), moment.time()))
