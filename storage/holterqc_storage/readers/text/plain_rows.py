"""Parse ordinary rows of numbers with Arrow's CSV parser."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from holterqc_storage.readers.text.dialect import EITHER_MARK, LARGEST_NUMBER, MISSING, Dialect

MAX_STAMP_BYTES = 48
_NULLS = sorted({spelling for word in MISSING for spelling in (word, word.upper())})


@dataclass(frozen=True)
class Cells:
    values: NDArray[np.float64]
    """The values have the shape (column, row), with NaN where a cell is empty or no number."""
    stamps: NDArray[Any] | None
    """The stamps are numbers, or the bytes of dates and times of day."""


@dataclass(frozen=True)
class PlainParser:
    dialect: Dialect
    width: int
    n_cells: int
    positions: tuple[int, ...]
    time_position: int | None
    has_dates: bool
    needs_stamps: bool
    """If this is set, a line without a stamp is no row, as where each row is a packet."""

    def parse(self, data: bytes) -> Cells | None:
        """Parse all lines at once, or return None unless every one is an ordinary row."""
        cells = self.parse_known(data)
        if cells is None or cells.values.shape[1] != _count_lines(data):
            return None
        numbers = [cells.values] if self.has_dates or cells.stamps is None else [cells.values, cells.stamps]
        if any(max(np.fmax.reduce(part, None), -np.fmin.reduce(part, None)) >= LARGEST_NUMBER for part in numbers):
            return None
        if cells.stamps is not None and (empty := np.isnan(cells.values[0])).any():
            unstamped = cells.stamps[empty] == b"" if self.has_dates else np.isnan(cells.stamps[empty])
            return None if unstamped.any() else cells
        return cells

    def parse_known(self, data: bytes) -> Cells | None:
        types = dict.fromkeys(range(self.width, self.n_cells), pa.null()) | dict.fromkeys(self.positions, pa.float64())
        if self.time_position is not None:
            types[self.time_position] = pa.binary() if self.has_dates else pa.float64()
        if self.dialect.decimal == EITHER_MARK and self.dialect.separator != ",":
            data = data.replace(b",", b".")
        names = [str(position) for position in range(self.n_cells)]
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                csv.ParseOptions(delimiter=self.dialect.separator or " "),
                csv.ConvertOptions(
                    column_types={str(position): kind for position, kind in types.items()},
                    include_columns=[str(position) for position in types],
                    include_missing_columns=True,
                    null_values=_NULLS,
                    decimal_point=self.dialect.decimal[0],
                ),
            )
        except pa.ArrowInvalid:
            return None
        if not table.num_rows:
            return None
        values = np.array([_numbers(table[str(position)]) for position in self.positions])
        if self.time_position is None:
            return Cells(values, None)
        stamps = (_bytes if self.has_dates else _numbers)(table[str(self.time_position)])
        return None if stamps is None else Cells(values, stamps)

    def parse_ordinary(self, data: bytes) -> tuple[NDArray[np.bool_], Cells, list[str]]:
        """Return which lines are ordinary rows, cells for every line with those rows filled in, and the other lines."""
        import pyarrow.compute as pc

        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
        buffers = [None, pa.py_buffer(np.append(0, ends).astype(np.int64)), pa.py_buffer(data)]
        lines = pa.Array.from_buffers(pa.large_binary(), len(ends), buffers)
        matches = pc.match_substring_regex(lines, self._row_pattern())
        ordinary = _bits(matches.buffers()[1], len(ends))
        kept = lines.filter(matches)
        found = self.parse(kept.buffers()[2].to_pybytes()) if len(kept) else None
        stamps = np.zeros(len(ends), f"S{MAX_STAMP_BYTES}") if self.has_dates else np.full(len(ends), np.nan)
        cells = Cells(np.full((len(self.positions), len(ends)), np.nan), None if self.time_position is None else stamps)
        if found is None:
            ordinary[:] = False
        else:
            cells.values[:, ordinary] = found.values
            if found.stamps is not None:
                stamps[ordinary] = found.stamps
        spans = zip(np.append(0, ends[:-1])[~ordinary].tolist(), ends[~ordinary].tolist(), strict=True)
        return ordinary, cells, [data[begin : end - 1].decode(errors="replace") for begin, end in spans]

    def _row_pattern(self) -> str:
        separator = f"\\x{ord(self.dialect.separator or ' '):02x}"
        pad = " *" if self.dialect.separator else ""
        bare = rf"{pad}-?\d+(?:[{self.dialect.decimal}]\d*)?(?:[eE](?:-\d\d?|\+?[01]?\d))?{pad}"
        number = rf'(?:{bare}|"{bare}")'
        if self.dialect.separator == "," and self.dialect.decimal != ".":
            number = rf'(?:-?\d+|"{bare}")'
        patterns = dict.fromkeys(range(self.n_cells), rf'(?:[^{separator}"#\n]*|"[^"#\n]*")')
        patterns |= dict.fromkeys(range(self.width, self.n_cells), "") | dict.fromkeys(self.positions, number)
        if self.time_position is not None:
            date = rf"""(?:[ ']?\d[^{separator}"\n]{{2,40}}|"\d[^"\n]{{2,40}}")"""
            patterns[self.time_position] = (date if self.has_dates else number) + ("" if self.needs_stamps else "?")
        return "^" + separator.join(patterns[position] for position in range(self.n_cells)) + "\n$"


def _count_lines(data: bytes) -> int:
    ending = b"\n" if b"\n" in data else b"\r"
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(ending))) + (not data.endswith(ending))


def _numbers(column: Any) -> NDArray[np.float64]:
    """Read a column's numbers straight from its buffers, because Arrow's own `to_numpy` imports pandas."""
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if array.null_count == len(array):
        return np.full(len(array), np.nan)
    is_valid, data = array.buffers()
    numbers = np.frombuffer(data, np.float64, len(array))
    return np.where(_bits(is_valid, len(array)), numbers, np.nan) if array.null_count else numbers


def _bits(buffer: Any, count: int) -> NDArray[np.bool_]:
    return np.unpackbits(np.frombuffer(buffer, np.uint8), count=count, bitorder="little").view(bool)


def _bytes(column: Any) -> NDArray[np.bytes_] | None:
    array = column.combine_chunks()
    _, offsets, characters = array.buffers()
    lengths = np.diff(np.frombuffer(offsets, np.int32, len(array) + 1))
    longest = int(lengths.max())
    if not 0 < longest <= MAX_STAMP_BYTES:
        return None if longest else np.zeros(len(array), "S1")
    if lengths.min() == longest:
        return np.frombuffer(characters, f"S{longest}", len(array))
    padded = np.zeros((len(array), longest), np.uint8)
    padded[np.arange(longest) < lengths[:, None]] = np.frombuffer(characters, np.uint8, int(lengths.sum()))
    return padded.view(f"S{longest}")[:, 0]
