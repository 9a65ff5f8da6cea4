"""Times of day as people type them. One can mean several moments, and the recording decides among them."""

import contextlib
import datetime as dt
import re
import unicodedata
from collections.abc import Sequence

from dateutil import parser

from holterqc_storage.errors import InputError

MAX_LENGTH = 100

_FILLERS = re.compile(
    r"\b(?:at|on|around|about|approx(?:imately)?|circa|ca|um|gegen|vers|uhr|hrs?|o'?clock)\b\.?|[~?@]"
)
_HALF = r" ?(?P<half>[ap])\.? ?m\b\.?"
_ZONE = r"(?P<zone> ?(?:z|utc|gmt)\b|\+\d\d:?\d\d\b|(?<=:\d\d:\d\d)-\d\d:\d\d\b(?!:))"
_END = r"(?: ?(?:-|\u2013|to|bis) ?\d\d?[:.h]\d\d(?::\d\d)?(?: ?(?P<half_at_end>[ap])\.?m\.?)?)?"
_SECOND = r"(?P<second>\d\d(?:[.,]\d+)?)"
_CLOCK = r"(?:(?<=\d)t|(?<![\d:]))(?P<hour>\d\d?)[:h](?P<minute>\d\d)"
_TIMES = [
    re.compile(pattern)
    for pattern in (
        rf"{_CLOCK}(?::{_SECOND})?(?: ?h\b)?(?:{_HALF})?{_ZONE}?{_END}",
        rf"(?<![\d./-])(?P<hour>\d\d?)(?:[.,](?P<minute>\d\d))?{_HALF}",
        rf"(?<![\d./-])(?P<hour>\d\d?)[.,](?P<minute>\d\d)(?![\d./])(?: ?h\b)?{_END} *$",
        r"(?<![\d./-])(?P<hour>\d\d?) ?h\b",
        r"^(?:(?=\d{3,4}$)|.*\d{4}.* |\D+ (?=\d{4}$)|day ?\d+ )(?P<hour>\d\d?)(?P<minute>\d\d)$",
    )
]
_NAMED_TIMES = {"noon": "12:00", "midday": "12:00", "midnight": "00:00"}
_DAY_NUMBER = re.compile(r"(?:day|d|tag|jour) ?(\d{1,3})")
_SERIAL = re.compile(r"(\d{5}|0)[.,](\d{3,})")
_SERIAL_FROM = dt.datetime(1899, 12, 30)


def possible_moments(typed: str, days: Sequence[dt.date], dated: bool) -> set[dt.datetime]:
    """All that it can mean on these days, or on the date that it gives. They have a time zone only if it names one.

    Unless `dated`, the days stand in for unknown ones, and a typed date says nothing.
    Raises InputError with the cause.
    """
    found, rest = _split(typed)
    if not found:
        raise InputError("has no time of day")
    since_midnight, zone = _time_of(found.groupdict())
    return {dt.datetime.combine(date, dt.time(), zone) + since_midnight for date in _dates(rest, days, dated)}


def may_give_a_date(typed: str) -> bool:
    """Tell whether it has any number besides the time of day and a day's number, be it readable as a date or not."""
    return any(map(str.isdigit, _DAY_NUMBER.sub("", _split(typed)[1])))


def _split(typed: str) -> tuple[re.Match[str] | None, str]:
    """Give the time of day, if there is one, and the rest of the text."""
    text = unicodedata.normalize("NFKC", typed[:MAX_LENGTH]).casefold()
    if serial := _SERIAL.fullmatch(text):  # a spreadsheet's days, in a cell that lost its format
        moment = _SERIAL_FROM + dt.timedelta(int(serial[1]), round(float(f".{serial[2]}") * 86_400))
        text = f"{moment:%H:%M:%S}" if serial[1] == "0" else moment.isoformat()
    for name, time in _NAMED_TIMES.items():
        text = re.sub(rf"\b(?:12 )?{name}\b", time, text)
    text = " ".join(_FILLERS.sub(" ", text).split())
    if found := next(filter(None, (pattern.search(text) for pattern in _TIMES)), None):
        text = re.sub(r"(?<=\d)t$", "", text[: found.start("hour")]) + " " + text[found.end() :]
    return found, text.strip(" ,;()-")


def _time_of(fields: dict[str, str | None]) -> tuple[dt.timedelta, dt.tzinfo | None]:
    hour, minute = int(fields["hour"] or 0), int(fields.get("minute") or 0)
    second, half = (
        float((fields.get("second") or "0").replace(",", ".")),
        fields.get("half") or fields.get("half_at_end"),
    )
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 60:
        raise InputError("is no time of day")
    zone = None
    if name := (fields.get("zone") or "").strip():
        with contextlib.suppress(ValueError):
            zone = dt.UTC if name.isalpha() else dt.datetime.strptime(name, "%z").tzinfo
    return dt.timedelta(hours=hour, minutes=minute, seconds=second), zone


def _dates(text: str, days: Sequence[dt.date], dated: bool) -> set[dt.date]:
    if number := _DAY_NUMBER.fullmatch(text):
        return {days[0] + dt.timedelta(int(number[1]) - 1)}
    if not text or not dated:
        return set(days)
    dotted = bool(re.search(r"\d\.\d", text))
    # Only slashes and dashes leave open whether the day or the month comes first.
    orders = [False] if re.search(r"\d{4}[./-]?\d", text) else [True] if dotted else [True, False]
    text, dates = re.sub(r"(?<=\d)\.(?=\d)", "/", text).replace(".", " "), set()
    for day in days:  # it gives whatever the text leaves out, such as the year
        for day_first in orders:
            with contextlib.suppress(ValueError, OverflowError):
                default = dt.datetime.combine(day, dt.time())
                parsed = parser.parse(text, default=default, dayfirst=day_first, ignoretz=True)
                dates |= {parsed.date()} if parsed.time() == dt.time() else set()
    if not dates:
        raise InputError("has a date that cannot be read")
    return dates
