"""Parse times of day as people type them. One can mean several moments, and the recording decides among them.

A reading of the text counts only if it accounts for every word: a time or a range, and what is left as its day.
"""

import contextlib
import datetime as dt
import re
import unicodedata
from collections.abc import Iterator, Sequence

from dateutil import parser

from holterqc_storage.errors import InputError

MAX_LENGTH = 100

_DAY = dt.timedelta(days=1)
_HOURS_OF = {
    "a": range(12),
    "p": range(12, 24),
    "morning": range(12),
    "afternoon": range(12, 19),
    "evening": range(16, 24),
    "night": (*range(18, 24), *range(6)),
}
_PART_OF_DAY = re.compile(r"\b(?:in the )?(morning|afternoon|evening|night)\b")
_RESPELLINGS = {
    r"[\u2010-\u2014\u2212]": "-",
    r"\b(?:12(?:[:.]00)? ?)?(?:noon|midday)\b": "12:00pm",
    r"\b(?:12(?:[:.]00)? ?)?midnight\b": "12:00am",
    r"(?<![\d:./-])(\d\d?) (?=in the |at night|o.?clock|uhr)": r"\1h ",
    # A minus begins an offset from UTC, and no range, where the time is written as ISO 8601 writes it.
    r"((?:(?<![a-z])t\d\d|:\d\d):\d\d(?:[.,]\d+)?) ?(-(?:0\d|1[0-2])(?::?[03]0)?)(?![\w:./-])": r"\1 utc\2",
    r"(:\d\d(?: ?[ap]m)?) ?(-(?:0\d|1[0-2])[03]0)\b": r"\1 utc\2",
    r"(?<![a-z])(?:t(?=\d\d?[:.]|\d{4}$)|(?:uhr|hrs?|o.?clock)\b\.?)": " ",
    r"\b(?:at|on|from|around|about|approx(?:imately)?|circa|ca|um|von|gegen|vers)\b\.?|[~?@]": " ",
}
_CLOCK = (
    r"(?P<{0}hour>\d\d?)(?:(?P<{0}mark>[:h.,]?)(?P<{0}minute>\d\d)(?::(?P<{0}second>\d\d(?:[.,]\d+)?))?)?"
    r"(?P<{0}unit> ?h\b| ?(?P<{0}half>[ap])(?:\.? ?m)?\b\.?)?"
)
_END = r" ?(?:-|to|until|till|bis) ?" + _CLOCK.format("end_")
_ZONE = r"(?P<zone> ?(?:z|utc|gmt|(?=\+))(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?)?)?"
_TIMES = [re.compile(rf"(?<![\d:./+]){_CLOCK.format('')}{end}{_ZONE}(?![\w:]|[./]\d)") for end in (_END, "")]
_LIKE_AN_OFFSET = re.compile(r"(?P<space> ?)-(?:0[3-9]|10):[03]0$")
_YEAR_OR_NO_DATE = re.compile(r".*\d{4}.* |\D*|day ?\d+ ")
_DAY_NUMBER = re.compile(r"\b(?:day|d|tag|jour) ?(\d{1,3})\b")
_WEEKDAY = re.compile(r"\b(?:(?:mon|tues?|wed(?:nes|s)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?)\b\.?")
_ORDINAL = re.compile(r"(?:\bthe )?(\d\d?)(?:st|nd|rd|th)\b(?: of\b)?")
_DATE_FIELD = re.compile(r"\d+|[^\d\s.,/-]+")
_ENGLISH = parser.parserinfo()
_SERIAL = re.compile(r"(\d{5}|0)[.,](\d{3,})")
_SERIAL_FROM = dt.datetime(1899, 12, 30)
_NOT_UNDERSTOOD = "has words or numbers that cannot be read as a date or a time"


def possible_moments(typed: str, days: Sequence[dt.date], dated: bool) -> set[dt.datetime]:
    """List every moment that a typed time can mean on these days, or on the date that it gives.

    A moment has a time zone only if the text names one.

    Unless `dated`, the days stand in for unknown ones, and a typed date says nothing.
    Raises InputError with the cause.
    """
    text = _respelt(typed)
    parts, text = _PART_OF_DAY.findall(text), " ".join(_PART_OF_DAY.sub(" ", text).split())
    readings, errors = [], []
    for time, rest in _splits(text):
        try:
            since_midnight, zone = _start_of(time, parts), _zone_of(time)
            moments = {
                dt.datetime.combine(date, dt.time(), zone) + since_midnight for date in _dates(rest, days, dated)
            }
            # Two o'clock on Monday night is Tuesday to most people, but not to all.
            is_late = "night" in parts and since_midnight < _DAY / 2
            readings.append(moments | {moment + _DAY for moment in moments if is_late})
        except InputError as error:
            errors.append(error)
        except OverflowError:
            errors.append(InputError(_NOT_UNDERSTOOD))
    if not readings:
        raise errors[0] if errors else InputError("has no time of day")
    return set().union(*readings)


def may_give_a_date(typed: str) -> bool:
    """Tell whether a typed time has a month, or any number besides the time of day and a day's number."""
    text = _respelt(typed)
    rests = [_DAY_NUMBER.sub("", rest) for _, rest in _splits(text)] or [_DAY_NUMBER.sub("", text)]
    return all(any(map(_is_of_a_date, _DATE_FIELD.findall(rest))) for rest in rests)


def _respelt(typed: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", typed[:MAX_LENGTH]).casefold().split())
    if serial := _SERIAL.fullmatch(text):  # a spreadsheet's days, in a cell that lost its format
        moment = _SERIAL_FROM + dt.timedelta(int(serial[1]), round(float(f".{serial[2]}") * 86_400))
        text = f"{moment:%H:%M:%S}" if serial[1] == "0" else moment.isoformat(" ")
    for spelling, plain in _RESPELLINGS.items():
        text = re.sub(spelling, plain, text)
    return " ".join(text.split())


def _splits(text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Give each time or range that the text may hold, with the rest of the text."""
    for time in filter(None, (pattern.match(text, at) for at in range(len(text)) for pattern in _TIMES)):
        before, after, fields = text[: time.start()], text[time.end() :], time.groupdict()
        mark, end_mark, end_unit = fields["mark"], fields.get("end_mark"), fields.get("end_unit")
        # Only a colon or a unit shows a time beyond doubt: 4.03 can be a date, and 2025 a year.
        is_time = bool(fields["unit"] or end_unit) or mark in (":", "h")
        if mark is not None and not (is_time or after.strip(" )")):
            is_time = bool(mark or (_YEAR_OR_NO_DATE.fullmatch(before) and not fields["zone"]))
        ends_alike = end_mark == mark if None not in (mark, end_mark) else bool(end_unit) or "end_hour" not in fields
        # After a hyphen, a number ends a range or a date, unless a whole date comes before it.
        is_attached = re.search(r"\d-$", before) and not re.search(r"(?:\d{4}|(?:\w+[./-]){2}\d+)-$", before)
        if is_time and ends_alike and not is_attached:
            yield time, f"{before} {after}"


def _start_of(time: re.Match[str], parts_of_day: Sequence[str]) -> dt.timedelta:
    """Give the time since midnight at which a typed time or range starts.

    The am or pm of a range's end leaves its start in the 12 hours before.
    """
    fields = time.groupdict()
    halves = [*filter(None, [fields["half"]]), *parts_of_day]
    starts = _times(fields, "", halves, on_12_hours=bool(halves or fields.get("end_half")))
    if "end_hour" not in fields:
        return starts[0]
    end = _times(fields, "end_", [*filter(None, [fields["end_half"]])], on_12_hours=bool(fields["end_half"]))[0]
    start = min(starts, key=lambda start: (end - start) % _DAY)
    # Few ranges last over 12 hours, and programs write a year before a time with an offset.
    is_odd = not halves and end < start and (start - end < _DAY / 2 or re.search(r"\d{4}", time.string))
    if (ending := _LIKE_AN_OFFSET.search(time[0])) and (is_odd or ending["space"]):
        raise InputError("could end in a second time or in an offset from UTC; write 'to' or 'UTC' before that")
    return start


def _times(fields: dict[str, str], which: str, halves: Sequence[str], on_12_hours: bool) -> list[dt.timedelta]:
    """Give the one or two times since midnight that agree with all words such as pm and evening."""
    hour, minute = int(fields[f"{which}hour"]), int(fields[f"{which}minute"] or 0)
    second = float((fields[f"{which}second"] or "0").replace(",", "."))
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 60:
        raise InputError("is no time of day")
    hours = [hour % 12, hour % 12 + 12] if on_12_hours and 1 <= hour <= 12 else [hour]
    if not (hours := [hour for hour in hours if all(hour % 24 in _HOURS_OF[half] for half in halves)]):
        raise InputError("has an hour that contradicts its part of the day")
    return [dt.timedelta(hours=hour, minutes=minute, seconds=second) for hour in hours]


def _zone_of(time: re.Match[str]) -> dt.tzinfo | None:
    offset = dt.timedelta(hours=int(time["hours"] or 0), minutes=int(time["minutes"] or 0))
    if offset > dt.timedelta(hours=14):
        raise InputError("has an offset from UTC that no place has")
    return dt.timezone(-offset if time["sign"] == "-" else offset) if (time["zone"] or "").strip() else None


def _dates(text: str, days: Sequence[dt.date], dated: bool) -> set[dt.date]:
    """Give the dates that agree with the weekday, and with the day's number or the date."""
    weekdays = {_ENGLISH.weekday(name[:3]) for name in _WEEKDAY.findall(text)}
    text = " ".join(re.sub(r"[(),;]", " ", _WEEKDAY.sub(" ", text)).split()).strip(" .:-")
    if number := _DAY_NUMBER.fullmatch(text):
        dates = {days[0] + (int(number[1]) - 1) * _DAY}
    else:
        dates = _written_dates(text, days, bool(weekdays)) if text else set(days)
    agreeing = {date for date in dates if weekdays <= {date.weekday()}}
    if text and not agreeing and (re.search(r"\d{4}", text) or (dated and dates & set(days))):
        raise InputError("has a weekday that contradicts its date")
    return agreeing if dated else dates if number else set(days)


def _written_dates(text: str, days: Sequence[dt.date], has_weekday: bool) -> set[dt.date]:
    text, n_ordinals = _ORDINAL.subn(r"\1", text)
    fields, dates = _DATE_FIELD.findall(text), set()
    # dateutil passes over some words, and would take any lone number for a day of the month.
    is_whole = len(fields) in (2, 3) or (text.isdecimal() and (n_ordinals or has_weekday or len(text) in (6, 8)))
    if is_whole and all(map(_is_of_a_date, fields)):
        # Only slashes and dashes leave open whether the day or the month comes first.
        orders = (
            [False]
            if len(fields[0]) > 2 and fields[0].isdecimal()
            else [True]
            if re.search(r"\d\.\d", text)
            else [True, False]
        )
        for day in days:  # it gives whatever the text leaves out, such as the year
            for day_first in orders:
                with contextlib.suppress(ValueError, OverflowError):
                    default = dt.datetime.combine(day, dt.time())
                    parsed = parser.parse("/".join(fields), default=default, dayfirst=day_first)
                    dates |= {parsed.date()} if parsed.time() == dt.time() else set()
    if not dates:
        raise InputError(_NOT_UNDERSTOOD)
    return dates


def _is_of_a_date(field: str) -> bool:
    return field.isdecimal() or bool(_ENGLISH.month(field))
