"""Read manifests and tables of labels, as users save them."""

import csv
import datetime as dt
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from holterqc_storage import files, limits
from holterqc_storage.errors import InputError
from holterqc_storage.tables.file_matching import FileMatches, match_names
from holterqc_storage.tables.result_tables import NUMBER
from holterqc_storage.text_encoding import LEGACY_ENCODING, decode_text, looks_like_text

_SEPARATORS = (",", ";", "\t", "|")
_TITLE_ROWS = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\0")) | dict.fromkeys(
    map(ord, "\u00a0\u202f"), " "
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")

_Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    path: str
    columns: list[str]
    """The names are spelt as `column_name` gives them."""
    rows: list[dict[str, str]]
    lines: list[int]
    """This gives each row's line in the file, or its row in the sheet."""
    notes: tuple[str, ...] = ()
    """The notes are doubts to show to the user."""

    @property
    def folder(self) -> str:
        return files.parent(files.absolute(self.path))

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def number(self, row: int, column: str) -> float:
        """Parse a cell as a finite number, with a decimal point or a decimal comma."""
        typed = self.rows[row][column]
        text = re.sub(r"(?<=\d) (?=\d{3}\b)", "", unicodedata.normalize("NFKC", typed)).replace("\u2212", "-")
        if (grouped := _THOUSANDS.fullmatch(text)) and grouped[1] != self._decimal_mark:
            raise InputError(
                f"{self.where(row)}: {column} {typed!r} could have decimals or thousands; "
                "write numbers with a decimal point and no thousands mark"
            )
        if not NUMBER.fullmatch(text.replace(",", ".")) or math.isinf(value := float(text.replace(",", "."))):
            raise InputError(f"{self.where(row)}: {column} must be a number, not {typed!r}")
        return value

    @cached_property
    def _decimal_mark(self) -> str:
        cells = (cell for row in self.rows for cell in row.values())
        return "," if any(re.fullmatch(r"-?\d+,\d+", c) and not _THOUSANDS.fullmatch(c) for c in cells) else "."


def column_name(text: str) -> str:
    """Put a column's name in lower case with single spaces, so that it does not matter how it was typed."""
    return " ".join(_clean(text).lower().split())


def read_table(path: str, required: Sequence[str], encoding: str | None = None) -> Table:
    """Read a CSV or xlsx table. Its header is the first row that has all the `required` columns."""
    try:
        if files.is_special(path):
            raise InputError(f"{path} is not a regular file")
        data = files.read_bytes(path, 0, limits.MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or 'no such file'}") from error
    if len(data) > limits.MAX_TABLE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.MAX_TABLE_BYTES >> 20} MB for a table")
    if not data.strip():
        raise InputError(f"{path} is empty")
    notes: tuple[str, ...] = ()
    if data.startswith(b"PK"):
        readings = _sheets(path, data)
    elif looks_like_text(data, encoding):
        text, used = decode_text(data, encoding)
        readings = _splittings(path, text, required)
        if used == LEGACY_ENCODING and not encoding:
            advice = "if letters look wrong, give --encoding, such as cp1250, or save it as CSV UTF-8"
            notes = (f"{path} is not UTF-8 and is read as Windows-1252; {advice}.",)
        elif "\ufffd" in text:
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            advice = "check --encoding, or type it again" if used == encoding else "type it again"
            notes = (f"{path}, line {line}: a character is damaged; {advice}.",)
    else:
        raise InputError(f"{path} is neither CSV nor xlsx; save it as one of these")
    seen: list[str] = []
    for lines in readings:
        for number, cells in islice(lines, _TITLE_ROWS):
            if (names := _header(cells, required)) is not None:
                return _build(path, number, names, lines, notes)
            seen = max(seen, [column_name(cell) for cell in cells if cell], key=len)
    lacking = [name for name in required if _loose(name) not in map(_loose, seen)] or required
    raise InputError(f"{path} has no header row with the column{'s' * (len(lacking) > 1)} {', '.join(lacking)}")


def match_files(table: Table, paths: Iterable[str], column: str = "file") -> FileMatches:
    """Pair the table's rows with the recordings that they name."""
    names = [row[column] for row in table.rows]
    return match_names(names, list(paths), table.folder, table.where)


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def _loose(name: str) -> str:
    return re.sub(r"[\s_#()\[\]-]+", "", name)


def _header(cells: list[str], required: Sequence[str]) -> list[str] | None:
    spellings = {_loose(name): name for name in required}
    names = [spellings.get(_loose(name), name) for name in map(column_name, cells)]
    return names if set(required) <= set(names) else None


def _build(path: str, header_line: int, names: list[str], lines: Iterator[_Line], notes: tuple[str, ...]) -> Table:
    columns = [name for name in names if name]
    if len(names) > limits.MAX_TABLE_COLUMNS:
        raise InputError(f"{path} has more than the limit of {limits.MAX_TABLE_COLUMNS} columns")
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"{path}, line {header_line}: the column {repeated[0]!r} appears twice")
    rows, numbers = [], []
    for number, cells in lines:
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number}: more cells than the header has columns; quote any cell that holds a separator"
            )
        if column_name(cells[0]) == names[0] and _header(cells, columns) == names:
            continue
        rows.append(dict.fromkeys(columns, "") | {name: cell for name, cell in zip(names, cells, strict=False) if name})
        numbers.append(number)
        if len(rows) > limits.MAX_TABLE_ROWS:
            raise InputError(f"{path} has more than the limit of {limits.MAX_TABLE_ROWS} rows")
    return Table(path, columns, rows, numbers, notes)


def _splittings(path: str, text: str, required: Sequence[str]) -> Iterator[Iterator[_Line]]:
    """Yield the text split by each separator, starting with the one that gives the widest header."""

    def header_width(separator: str) -> int:
        try:
            headers = (_header(cells, required) for _, cells in islice(_split(path, text, separator), _TITLE_ROWS))
            return len(next(filter(None, headers), ()))
        except InputError:
            return 0

    for separator in sorted(_SEPARATORS, key=header_width, reverse=True):
        yield _split(path, text, separator)


def _split(path: str, text: str, separator: str) -> Iterator[_Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for raw in reader:
            if reader.line_num > number and _swallows_rows(raw, separator):
                raise InputError(f"{path}, line {number}: a quotation mark is opened and not closed")
            cells = [_clean(cell) for cell in raw]
            if any(cells) and not re.fullmatch(r"sep=.?", cells[0], re.IGNORECASE):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Tell whether a cell has lost its closing quote, and so runs on to the end of the file.

    A line break alone is fine.
    """
    return cells[-1].endswith(("\n", "\r")) and separator in cells[-1]


def _sheets(path: str, data: bytes) -> Iterator[Iterator[_Line]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * limits.MAX_TABLE_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of {limits.MAX_TABLE_BYTES >> 18} MB")
        # openpyxl warns about styles and extensions that it cannot keep, and we read only values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
                # Some programs state the sheet's size wrongly.
                sheet.reset_dimensions()
                numbered = enumerate(islice(sheet.iter_rows(values_only=True), 2 * limits.MAX_TABLE_ROWS), 1)
                texts = ((number, [*map(_cell_text, row[: limits.MAX_TABLE_COLUMNS + 1])]) for number, row in numbered)
                sheets.append([(number, cells) for number, cells in texts if any(cells)])
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip and XML parsers do
        raise InputError(f"{path} is not a readable xlsx workbook") from error
    return map(iter, sheets)


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat()
    return "" if value is None else _clean(str(value))
