"""Find the names and units of a text export's columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from holterqc_storage.errors import RecordingError
from holterqc_storage.lead_names import known_lead
from holterqc_storage.readers.channels import is_anonymous, says_ecg
from holterqc_storage.readers.text.columns import label_and_unit, names_time
from holterqc_storage.readers.text.dialect import Dialect
from holterqc_storage.readers.units import is_other_quantity, millivolts_per, seconds_per

_HEADER_LINES = 4
_LEAST_UNNAMED_PACKET = 8
PERSONAL_KEY = re.compile(r"name|patient|subject|birth|serial|device|note|comment|(?<![a-z])(?:id|dob|mrn)(?![a-z])")


class UnreadableSignalError(RecordingError):
    """The file cannot be read, although its header shows that it is meant as a recording."""


@dataclass(frozen=True)
class Header:
    line: int | None
    names: list[str]
    units: list[str]

    def describe(self, position: int) -> tuple[str, str]:
        label, unit = label_and_unit(self.names[position]) if position < len(self.names) else ("", "")
        return label, unit or (self.units[position] if position < len(self.units) else "")


def find_header(above: Sequence[str], width: int, dialect: Dialect) -> Header:
    units: list[str] = []
    fallback = None
    filled = [(at, cells) for at, line in enumerate(above) if (cells := _header_cells(line, dialect))]
    for distance, (at, cells) in enumerate(reversed(filled[-_HEADER_LINES:])):
        if (width == 1 and _is_setting(above[at])) or _is_personal(cells):
            break
        labels = [label_and_unit(cell)[0] for cell in cells]
        telling = any(says_ecg(label) and len(label.split()) <= 3 for label in labels)
        if _is_unit_row(cells) and not units:
            units = [cell.strip("()[]") for cell in cells]
        elif telling and len(cells) >= width:
            return _header(at, cells, units)
        elif len(cells) == width and distance == bool(units) and (width > 1 or len(labels[0].split()) <= 2):
            fallback = _header(at, cells, units)
        elif not distance and _heads_packets(labels, width):
            return _header(at, cells, units)
        elif not distance and 1 < len(cells) < width and _names_columns(labels):
            raise UnreadableSignalError(
                f"the header has {len(cells)} columns and the rows have {width}; "
                "if commas are decimal marks, save the file with semicolons between its cells"
            )
        elif not distance and telling and width > len(cells) == 1 == len(above) and len(labels[0].split()) == 1:
            raise UnreadableSignalError(f"the header has one column and the rows have {width}; name every column")
    return fallback or Header(None, [], units)


def is_ecg_header(cells: Sequence[str]) -> bool:
    labels = [label_and_unit(cell)[0] for cell in cells]
    return _names_columns(labels) and any(says_ecg(label) and " " not in label for label in labels)


def _header(line: int, cells: list[str], units: list[str]) -> Header:
    return Header(line, [_lone_heading(cells[0])] if len(cells) == 1 else cells, units)


def _header_cells(line: str, dialect: Dialect) -> list[str]:
    line = re.sub(r"^(?:#+|%|//) ?(?=[^,;\t|])", "", line)
    if dialect.separator is None:
        line = re.sub(r"\s+(?=[(\[])", "", line)
    return [] if re.fullmatch(r'"?sep=.?"?\W*', line) else dialect.split(line)


def _is_setting(line: str) -> bool:
    return bool(re.search(r"[,;:=\t]\s*\S", line))


def _is_personal(cells: Sequence[str]) -> bool:
    """Tell whether a line is like "Name,Ann Smith", which fits above two columns and must not become their names."""
    return bool(PERSONAL_KEY.search(cells[0].lower())) and not any(
        says_ecg(c) or is_anonymous(c) or names_time(c) for c in cells[1:] if c
    )


def _lone_heading(heading: str) -> str:
    """Return a safe heading for a single column. Several words could be a title with a name in it, and are not kept."""
    label, unit = label_and_unit(heading)
    if len(label.split()) < 2 or known_lead(label) or is_anonymous(re.sub(r"(?i)^e[ck]g", "", label)):
        return heading
    return ("ECG" if says_ecg(label) else "its one column") + (f" ({unit})" if unit else "")


def _names_columns(labels: Sequence[str]) -> bool:
    return all(says_ecg(label) or names_time(label) or label.isdigit() for label in labels)


def _heads_packets(labels: Sequence[str], width: int) -> bool:
    *before, last = labels
    named = any(map(names_time, before)) and (says_ecg(last) or is_anonymous(last))
    return named and width - len(before) >= max(_LEAST_UNNAMED_PACKET, 2 * len(labels) + 1)


def _is_unit_row(cells: Sequence[str]) -> bool:
    units = [cell.strip("()[]") for cell in cells]
    known = [unit for unit in units if millivolts_per(unit) or seconds_per(unit) or is_other_quantity(unit)]
    # "V" alone is also a lead.
    return (
        any(map(millivolts_per, known)) and not any(says_ecg(cell) for cell in cells if cell != "V") and cells != ["V"]
    )
