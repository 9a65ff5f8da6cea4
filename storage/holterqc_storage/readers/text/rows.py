"""Parse a text export in pieces with Arrow, and read cell by cell only the odd lines that it refuses."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.text.dialect import Dialect, Kind, proves_decimal_mark, with_plain_signs
from holterqc_storage.readers.text.plain_rows import MAX_STAMP_BYTES, Cells, PlainParser
from holterqc_storage.readers.text.preamble import stated_start

_PIECE_BYTES = 32 * limits.MAX_LINE_BYTES


@dataclass(frozen=True)
class Rows:
    cells: Cells
    is_plain: bool = False
    unreadable: list[int] = field(default_factory=list)
    passed_over: int = 0
    has_blank_lines: bool = False
    starts: Sequence[tuple[int, dt.datetime]] = ()
    """These rows begin a block, and each has the start that the lines above it state."""


@dataclass(frozen=True)
class RowParser:
    encoding: str
    dialect: Dialect
    header_rows: frozenset[tuple[str, ...]]
    block_keys: tuple[str, ...]
    plain: PlainParser

    def pieces(self, path: str, offset: int) -> Iterator[bytes]:
        with files.open_binary(path, read_ahead=True) as file:
            file.seek(offset)
            rest = b""
            while data := file.read(_PIECE_BYTES):
                if cut := self._last_line_end(data):
                    yield b"".join([rest, memoryview(data)[:cut]])
                    rest = b""
                rest += data[cut:]
        yield rest

    def parse(self, piece: bytes) -> Rows:
        data = self._as_utf8(piece)
        if b"#" not in data and (cells := self.plain.parse(data)) is not None and self._ends_in_a_row(data):
            return Rows(cells, is_plain=True)
        return self._parse_apart(data)

    def values(self, piece: bytes, is_plain: bool) -> NDArray[np.float64]:
        """Read the values of a piece that was parsed before, without its checks and stamps if it is plain."""
        data = self._as_utf8(piece)
        cells = replace(self.plain, time_position=None).parse_known(data) if is_plain else None
        return (cells or self._parse_apart(data).cells).values

    def _last_line_end(self, data: bytes) -> int:
        feed = "\n".encode(self.encoding)
        for ending in (feed, "\r".encode(self.encoding)):
            # A return at the very end may be half of a line end.
            at = data.rfind(ending, 0, len(data) - (ending != feed))
            while at > 0 and at % len(ending):
                at = data.rfind(ending, 0, at + len(ending) - 1)
            if at >= 0:
                return at + len(ending)
        if len(data) <= len(feed) * limits.MAX_LINE_BYTES:
            return 0
        if data.endswith(bytes(limits.MAX_LINE_BYTES)):
            # The zeros that a recorder leaves at the end of a file that it never closed.
            return len(data) - len(data) % len(feed)
        raise RecordingError(limits.LONG_LINE)

    def _as_utf8(self, data: bytes) -> bytes:
        if self.dialect.list_separator or not data.isascii() or b"\0" in data or b"\x1a" in data:
            data = self.dialect.unpacked(with_plain_signs(data.decode(self.encoding, "replace"))).encode()
        if self.dialect.separator is None:
            data = data.replace(b"\t", b" ").replace(b"\r\n", b"\n")
            while b"  " in data:
                data = data.replace(b"  ", b" ")
            data = data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
        return data

    def _ends_in_a_row(self, data: bytes) -> bool:
        """Tell whether the last line is a row, since Arrow takes any text as a stamp, even in "Total,123"."""
        last = data[-limits.MAX_LINE_BYTES :].rstrip(b"\r\n").rpartition(b"\n")[2].rpartition(b"\r")[2]
        return not self._is_untimed(self._cells(last.decode(errors="replace")))

    def _parse_apart(self, data: bytes) -> Rows:
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        is_row, cells, odd_lines = self.plain.parse_ordinary(data.strip(b"\n") + b"\n")
        unreadable, starts, passed_over, blank = [], [], 0, 0
        for at, line in zip(np.flatnonzero(~is_row).tolist(), odd_lines, strict=True):
            if len(line) > limits.MAX_LINE_BYTES:
                raise RecordingError(limits.LONG_LINE)
            row = self._cells(line)
            if not line.strip():
                blank += 1
            elif line.lstrip('"# ')[:1].isalpha() and (start := stated_start([line]))[0] and start[1]:
                starts.append((int(is_row[:at].sum()), dt.datetime.combine(start[0], start[1])))
            elif line.lstrip().startswith("# ") or self._is_header(line) or self._is_untimed(row):
                passed_over += any(row)
            else:
                is_row[at] = True
                if not self._read_row(row, cells, at):
                    unreadable.append(at)
        stamps = None if cells.stamps is None else cells.stamps[is_row]
        row_of_line = np.cumsum(is_row) - 1
        kept = Cells(cells.values[:, is_row], stamps)
        return Rows(kept, False, row_of_line[unreadable].tolist(), passed_over, 0 < blank < len(is_row), starts)

    def _read_row(self, row: list[str], cells: Cells, at: int) -> bool:
        """Parse an odd row into `cells`, and tell whether all was read and only a comment follows its columns."""
        plain = self.plain
        too_wide = len(row) > plain.width and not next(filter(None, row[plain.width :])).startswith("#")
        numbers = [None if too_wide else self.dialect.number(row[position]) for position in plain.positions]
        for position, number in zip(plain.positions, numbers, strict=True):
            if number is None and not too_wide and any(proves_decimal_mark(row[position], mark) for mark in ".,"):
                raise RecordingError(
                    "points and commas in the numbers read two ways; save them without thousands marks"
                )
        cells.values[:, at] = [np.nan if number is None else number for number in numbers]
        if cells.stamps is not None and plain.time_position is not None:
            stamp = row[plain.time_position]
            if plain.has_dates:
                cells.stamps[at] = stamp.encode()[:MAX_STAMP_BYTES]
            elif not too_wide and (number := self.dialect.number(stamp)) is not None:
                cells.stamps[at] = number
        return None not in numbers

    def _cells(self, line: str) -> list[str]:
        cells = self.dialect.split(line)
        return cells + [""] * (self.plain.width - len(cells))

    def _is_header(self, line: str) -> bool:
        if tuple(self.dialect.split(line.strip(" "))) in self.header_rows:
            return True
        if line.startswith(self.block_keys):
            raise RecordingError("the blocks of the file differ in rate, channels or units; export each on its own")
        return bool(self.block_keys and re.match(r"[A-Za-z]+=", line))

    def _is_untimed(self, cells: list[str]) -> bool:
        if self.plain.time_position is None:
            return False
        kind = self.dialect.kind(cells[self.plain.time_position])
        return kind is Kind.TEXT or (kind is Kind.MISSING and (self.plain.needs_stamps or not any(cells)))
