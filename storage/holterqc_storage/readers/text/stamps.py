"""Parse dates and times of day in text exports."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.clock import DAY_S
from holterqc_storage.readers.fields import from_iso
from holterqc_storage.readers.months import MONTHS

_LATEST_PACKET_S = 60
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-./]\d{1,2}[-./]\d{1,4}|\d{1,2}[ -][a-z]{3}[ -]\d{2,4})(?:[T_]|,? +|$))?"
    r"(?:(?:(?P<hour>\d{1,4}):)?(?P<minute>\d{1,2}):(?P<second>\d{2})(?:[.,:](?P<fraction>\d{1,12}))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_SECONDS_FIELD = re.compile(rb"(?:(?<=\d:\d\d)|(?=:\d\d[.,])):(\d\d)(?:[.,:](\d{1,9}))?(?!\d)")
_MODELS = 16


def is_stamp(cell: str) -> bool:
    return bool(cell) and _STAMP.fullmatch(cell) is not None


def start_of(cell: str) -> tuple[dt.date | None, dt.time | None]:
    """Return a stamp's date and time of day by its own clock. A date that reads two ways, like 01/02/2024, is None."""
    parts = _STAMP.fullmatch(cell)
    if parts is None:
        return None, None
    dates = set(_readings(parts["date"] or "").values())
    date = dates.pop() if len(dates) == 1 else None
    seconds = _time_of_day(parts)
    # Without a date, a clock that starts at zero, or has no hours, is a stopwatch.
    if not parts["hour"] or seconds >= DAY_S or not (parts["date"] or seconds >= 1):
        return date, None
    return date, (dt.datetime.min + dt.timedelta(seconds=seconds)).time()


def utc_offset_of(cell: str) -> int | None:
    if not ((parts := _STAMP.fullmatch(cell)) and (zone := parts["zone"])):
        return None
    if zone.isalpha():
        return 0
    seconds = int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60
    return None if seconds >= DAY_S else -seconds if zone[0] == "-" else seconds


@dataclass
class StampReader:
    _origin: dt.datetime | None = None
    _iso: bool | None = None
    _date: str = ""
    _day_start_s: float = 0.0
    _previous_s: float = 0.0

    def seconds(self, cells: NDArray[np.bytes_]) -> NDArray[np.float64]:
        """Convert cells to seconds or NaN. Of stamps that differ only in seconds, just the first is parsed in full."""
        seconds = np.full(len(cells), np.nan)
        filled = np.flatnonzero(cells.view(np.uint8)[:: cells.itemsize])
        if filled.size:
            cells = cells if len(filled) == len(cells) else cells[filled]
            within_minute, is_new = _seconds_fields(cells)
            new = np.flatnonzero(is_new)
            minutes = np.array([self._parse(cell.decode("latin-1")) for cell in cells[new]]) - within_minute[new]
            # Rounded, so that a stamp gives the same number whichever one its minute was taken from.
            seconds[filled] = np.repeat(minutes.round(6), np.diff(new, append=len(cells))) + within_minute
        return seconds

    def _parse(self, cell: str) -> float:
        cell = cell.strip(" \t'")
        if self._iso is None and is_stamp(cell):
            self._origin = from_iso(cell)
            self._iso = self._origin is not None
        return self._iso_seconds(cell) if self._iso else self._other_seconds(cell)

    def _iso_seconds(self, cell: str) -> float:
        moment = from_iso(cell)
        if moment is None or self._origin is None or (moment.tzinfo is None) != (self._origin.tzinfo is None):
            return math.nan
        return (moment - self._origin).total_seconds()

    def _other_seconds(self, cell: str) -> float:
        parts = _STAMP.fullmatch(cell)
        # Spreadsheets cut stamps to 15:04. Read as minutes and seconds, that would give 60 times the rate.
        if parts is None or not (parts["hour"] or parts["fraction"]):
            return math.nan
        seconds = _time_of_day(parts)
        if not parts["date"]:
            cycle = DAY_S if parts["hour"] else 3600
            if self._previous_s - seconds > cycle / 2:
                self._day_start_s += cycle
            elif self._day_start_s and seconds - self._previous_s > cycle - _LATEST_PACKET_S:
                self._day_start_s -= cycle
        elif parts["date"] != self._date:
            before, after = _readings(self._date), _readings(parts["date"])
            # Of day first and month first, the reading that moves the date least is the right one.
            days = min(
                ((after[order] - before[order]).days for order in before.keys() & after.keys()), key=abs, default=0
            )
            self._day_start_s += days * DAY_S
            self._date = parts["date"] if after else self._date
        self._previous_s = seconds
        return self._day_start_s + seconds


def _seconds_fields(cells: NDArray[np.bytes_]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the seconds that each stamp shows, and whether it differs from the one before in anything else."""
    model = cells[np.strings.str_len(cells[:_MODELS]).argmax()]
    seconds, is_new = np.zeros(len(cells)), np.ones(len(cells), bool)
    field = _SECONDS_FIELD.search(model)
    if field is None:
        is_new[1:] = cells[1:] != cells[:-1]
        return seconds, is_new
    # A row for each place in the stamp, so that every step below runs along memory.
    characters: NDArray[Any] = cells.view(np.uint8).reshape(len(cells), -1).T.copy()
    places = [*range(*field.span(1)), *range(*field.span(2))]
    digits = characters[places] - ord("0")
    digits[2:][characters[places[2:]] == 0] = 0  # zeros trimmed from the end
    fits = (digits.max(axis=0) < 10) & (characters[field.start()] == ord(":"))
    if field[2]:
        fits &= characters[field.end(1)] == model[field.end(1)]
    for digit in digits:
        seconds *= 10
        seconds += digit
    characters[places] = 0
    is_new[1:] = (characters[:, 1:] != characters[:, :-1]).any(axis=0) | ~(fits[1:] & fits[:-1])
    return np.where(fits, seconds / 10 ** (len(places) - 2), 0), is_new


def _time_of_day(parts: re.Match[str]) -> float:
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    return hour * 3600 + int(parts["minute"] or 0) * 60 + float(f"{parts['second'] or 0}.{parts['fraction'] or 0}")


def _readings(date: str) -> dict[str, dt.date]:
    fields = re.split(r"[-./ ]", date.lower())
    if len(fields) != 3 or not (fields[1].isdigit() or fields[1] in MONTHS):
        return {}
    day_first = "." in date or fields[1] in MONTHS
    fields[1] = str(MONTHS.index(fields[1]) + 1) if fields[1] in MONTHS else fields[1]
    readings = {}
    for order in ("ymd",) if len(fields[0]) > 2 else ("dmy",) if day_first else ("dmy", "mdy"):
        year, month, day = (int(fields[order.index(letter)]) for letter in "ymd")
        try:
            readings[order] = dt.date(year + 2000 * (year < 100), month, day)
        except ValueError:
            continue
    return readings
