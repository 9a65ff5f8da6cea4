"""Detect the separator and the decimal mark with which a text export writes its cells."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import permutations, product, zip_longest

from holterqc_storage import limits
from holterqc_storage.readers.text.stamps import is_stamp

LARGEST_NUMBER = 1e30
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?:[{mark}]\d*)?", re.ASCII)
    for mark, group in (".,", ",.")
}
_NUMBER_LIKE = re.compile(r"[\d.,eE+ '-]+")
_WITH_COMMA = re.compile(r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?")
_LIST = re.compile(r'["\[]*-?[\d.]+(?:(, ?|;| )-?[\d.]+){7,}["\]]*')
MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "inf", "-inf"})
PADDING = " \t'\""
# Only signs that mean just the same. Unicode's own folding would also turn ten squared into 102.
_PLAIN_SIGNS = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\0\x1a\ufeff\u200b\u200e\u200f\u061c", ""),
    **{chr(zero + digit): str(digit) for zero in (0xFF10, 0x660, 0x6F0) for digit in range(10)},
    "\u2019": "'",
    "\uff0b": "+",
    "\uff0e": ".",
    "\u066b": ".",
}
EITHER_MARK = ".,"


class Kind(Enum):
    NUMBER = "number"
    STAMP = "stamp"
    MISSING = "missing"
    TEXT = "text"


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    """None stands for any amount of white space."""
    decimal: str = "."
    """The mark is EITHER_MARK where some columns have points and others commas."""
    list_separator: str | None = None
    """This separates the samples, where the last cell of a row holds a list of them."""

    def unpacked(self, rows: str) -> str:
        if self.list_separator is None:
            return rows
        bare = rows.replace('"', "").replace("[", "").replace("]", "")
        return bare.replace(self.list_separator, self.separator or " ")

    def split(self, line: str) -> list[str]:
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        cells = [cell.strip(PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        """Parse a cell. One that marks a missing value gives NaN, and one that is no number gives None."""
        if self.decimal == "." and _NUMBER.fullmatch(cell):
            return _within_range(float(cell))
        if self.decimal != EITHER_MARK and _GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(rf"[^\d{self.decimal}-]", "", cell)
        if self.decimal != ".":
            cell = cell.replace(",", ".")
        if _NUMBER.fullmatch(cell):
            return _within_range(float(cell))
        return math.nan if cell.lower() in MISSING else None

    def kind(self, cell: str) -> Kind:
        value = self.number(cell)
        if value is None:
            return Kind.STAMP if is_stamp(cell) else Kind.TEXT
        return Kind.MISSING if math.isnan(value) else Kind.NUMBER


def with_plain_signs(text: str) -> str:
    if text.isascii():
        return text.replace("\0", "").replace("\x1a", "")
    for sign, plain in _PLAIN_SIGNS.items():
        text = text.replace(sign, plain)
    return text


def detect_dialect(body: Sequence[str], above: Sequence[str], below: str, one_column: bool) -> Dialect:
    """Detect the dialect from lines that are mostly rows of samples, those before them, and some text after."""
    unquoted = [re.sub(r'"[^"]*"', "", line) if '"' in line else line for line in body]

    def on_most_lines(separator: str) -> bool:
        return 2 * sum(separator in line for line in unquoted) > len(body)

    separator = next(filter(on_most_lines, ";|\t"), None)
    if separator is None and on_most_lines(","):
        are_decimal = not body[0].endswith(",") if one_column else _commas_are_decimal(body, above)
        separator = None if are_decimal else ","
    if separator is None and (one_column or not _has_spaced_cells(body)):
        # One column. Its header and the lines above it may hold spaces, so split on what cannot occur.
        separator = "\x1f"
    rows = [row for line in body if (row := Dialect(separator).split(line))]
    lists = [found[1] for row in rows if (found := _LIST.fullmatch(row[-1]))]
    if separator and 2 * len(lists) > len(rows):
        return Dialect(separator, list_separator=lists[0][0])
    if separator == "," and 2 * sum(line.rstrip('"').endswith("]") for line in body) > len(body):
        return Dialect(separator, list_separator=separator)
    decimal, is_proven = _decimal_mark([row[: limits.MAX_CHANNELS] for row in rows])
    if not is_proven and any(mark in below for mark in EITHER_MARK if mark != separator):
        # Microvolts may first pass a thousand at the next beat.
        width = usual_width(rows)
        rows += [Dialect(separator).split(line) for line in below.splitlines()[:-1]]
        decimal = _decimal_mark([row[:width] for row in rows])[0]
    return Dialect(separator, decimal)


def proves_decimal_mark(cell: str, mark: str) -> bool:
    """Tell whether a cell can be read only with this decimal mark, as 1,234.5 and 1,234,567 can with the point."""
    other = EITHER_MARK.replace(mark, "")
    return other in cell and (mark in cell or cell.count(other) > 1) and bool(_GROUPED[mark].fullmatch(cell))


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """Return the most cells that rows commonly have. Some end early, where their last values are missing."""
    counts = Counter(map(len, rows))
    return max((width for width, count in counts.items() if 10 * count >= len(rows)), default=0)


def _within_range(value: float) -> float | None:
    return value if abs(value) < LARGEST_NUMBER else None


def _has_spaced_cells(body: Sequence[str]) -> bool:
    grouped = [bool(_GROUPED[","].fullmatch(line) or _GROUPED["."].fullmatch(line)) for line in body if " " in line]
    one_or_two_digits_first = all(re.match(r"[+-]?\d{1,2} ", line) for line in body if " " in line)
    is_spaced = 2 * sum(len(line.split()) > 1 for line in body) > len(body)
    return is_spaced and not (all(grouped) and one_or_two_digits_first)


def _commas_are_decimal(body: Sequence[str], above: Sequence[str]) -> bool:
    # Where every line looks like 1.234,5, it is rather a time and a value.
    grouped = [bool(_GROUPED[","].fullmatch(line)) for line in body]
    rows = [
        [re.sub(r"[. ']", "", line)] if is_grouped and 2 * sum(grouped) < len(body) else line.split()
        for line, is_grouped in zip(body, grouped, strict=True)
    ]
    rows = [row for row in rows if all(_WITH_COMMA.fullmatch(c) or ("," not in c and is_stamp(c)) for c in row)]
    if len(rows) < 0.95 * len(body) - 2 or not rows:
        return False
    if usual_width(rows) > 1:
        return True
    halves = [row[0].partition(",")[::2] for row in rows]
    # No program writes a whole number as 034 or as -0.
    if any(whole == "-0" or re.match(r"0\d", fraction) for whole, fraction in halves):
        return True
    # And where zeros are trimmed from decimals, none ends in one.
    long_fractions = [fraction for _, fraction in halves if len(fraction) > 1]
    trimmed = (
        len(long_fractions) > 50 and len(set(long_fractions)) > 4 and not any(f[-1] == "0" for f in long_fractions)
    )
    header = next((line for line in reversed([*above, *body[:3]]) if re.search(r"[^\W\d_]{2}", line)), "")
    if re.fullmatch(r"[^,]+,[^,]+", header) and not re.search(r"unit|rate|hz|hertz", header, re.IGNORECASE):
        return False
    are_tenths = all(len(f) <= 1 for _, f in halves) and {f for _, f in halves} != {"0", "1"}  # rather than flags
    return trimmed or bool(header and "," not in header) or are_tenths


def _decimal_mark(rows: Sequence[Sequence[str]]) -> tuple[str, bool]:
    columns = [
        [cell for cell in column if _NUMBER_LIKE.fullmatch(cell) and not is_stamp(cell)]
        for column in zip_longest(*rows, fillvalue="")
    ]
    for mark in EITHER_MARK:
        if any(proves_decimal_mark(cell, mark) for column in columns for cell in column):
            return mark, True
    # A mark is decimal for certain where it cannot be the one between thousands.
    certain: Counter[str] = Counter()
    likely = set()
    for column, (mark, other) in product(columns, permutations(EITHER_MARK)):
        marked = [cell for cell in column if mark in cell]
        if 2 * len(marked) > sum(other in cell for cell in column) + len(marked):
            certain[mark] += sum(not _GROUPED[other].fullmatch(cell) for cell in marked)
            # 998 beside 1,002 is a count that passes a thousand. No count changes sign without being small.
            if 20 * sum(bool(re.fullmatch(r"[+-]?\d{3}", cell)) for cell in column) > len(marked):
                likely.add(other)
            elif len(marked) == len(column) and len({cell[0] == "-" for cell in column}) == 2:
                likely.add(mark)
    if proven := {mark for mark, count in certain.items() if count}:
        return EITHER_MARK if len(proven | likely) > 1 and _all_marked(columns) else certain.most_common(1)[0][0], True
    return min(likely or certain or ".", key=EITHER_MARK.index), False


def _all_marked(columns: Sequence[Sequence[str]]) -> bool:
    return all(any(sum(mark in cell for cell in c) > 0.8 * len(c) for c in columns) for mark in EITHER_MARK)
