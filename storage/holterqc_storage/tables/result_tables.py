"""Write CSV files that are safe to open in a spreadsheet, and read them back."""

import csv
import functools
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence

from holterqc_storage import files
from holterqc_storage.errors import InputError

NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_FORMULA_START = re.compile(r"'|[\t\r]|\s*[=+@\uff1d\uff0b\uff0d\uff20-]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(path: str, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Write a table atomically, so that no reader sees a part of it."""
    files.write_bytes(path, as_csv(columns, rows))


def as_csv(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    """Encode a table as CSV in UTF-8.

    None and NaN are empty. Text that a spreadsheet would run gets a leading quote.
    """
    lines = [
        ",".join(map(csv_cell, columns)),
        *(",".join(["" if cell is None else csv_cell(cell) for cell in map(row.get, columns)]) for row in rows),
    ]
    # An empty line would be no row at all.
    return "".join((line or '""') + "\r\n" for line in lines).encode(errors="backslashreplace")


def csv_cell(value: object) -> str:
    """Format one cell as `write_csv` writes it."""
    if value is None or value != value:
        return ""
    if type(value) is int or (type(value) is float and value != -math.inf):
        return str(value)
    return _text_cell(str(value))


@functools.lru_cache(1024)
def _text_cell(text: str) -> str:
    if _FORMULA_START.match(text) and not NUMBER.fullmatch(text):
        text = f"'{text}"
    # Also the separators that spreadsheets use in other countries, or a formula could start behind one.
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def read_csv(path: str) -> list[dict[str, str]]:
    """Read the rows that `write_csv` wrote, as text."""
    try:
        lines = list(csv.reader(io.StringIO(files.read_bytes(path).decode("utf-8-sig"), newline="")))
        columns, *rows = ([cell.removeprefix("'") for cell in line] for line in lines)
        return [dict(zip(columns, row, strict=True)) for row in rows]
    except (ValueError, csv.Error):
        raise InputError(f"{path} is not a table as holterqc writes them; was it edited?") from None
