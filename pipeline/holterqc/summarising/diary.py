"""Place a diary's entries in a recording. One that could be at two moments is reported, and never guessed."""

import contextlib
import datetime as dt
import re
import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from holterqc.summarising.patient_events import UnplacedEntry
from holterqc_storage.clock import DAY_S, Clock, ClockKind
from holterqc_storage.errors import InputError
from holterqc_storage.recording import Event, Recording
from holterqc_storage.tables.file_matching import BY_ID
from holterqc_storage.tables.typed_times import may_give_a_date, possible_moments

DIARY = "diary"
"""A diary's entry is an event of this kind."""
RECORDERS_CLOCK = "Times are by the recorder's clock."
NO_CLOCK = "The time of day is unknown, so times count from the start, as hours:minutes:seconds."

_NAMED = 10
_NEXT_WEAR_DAYS = 28
_WITHHELD = (
    "Its words are withheld, since it may be another patient's. "
    f"If it is not, write its file as {BY_ID} and this recording's id."
)
_WHOLE_DATE = re.compile(r"\d+([./-])\d+\1\d+")
_ANY_DATE = dt.date(2000, 1, 1)
"""This date stands in for an unknown one. It is in a leap year, so that 29 February can be read."""
_WEEKS_BEYOND_ANY_RECORDING = dt.timedelta(weeks=18)


def find_zone(name: str) -> dt.tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"time_zone must be a name such as Europe/Berlin, not {name!r}.") from None


class PlacedDiary(NamedTuple):
    events: list[Event]
    unplaced: list[UnplacedEntry]
    notes: list[str]
    """The notes reach tables and logs, so they never hold an entry's words."""


def place_rows(
    recording: Recording, rows: Sequence[Sequence[str]], time_zone: str, late: Sequence[Sequence[str]] = ()
) -> PlacedDiary:
    """Place a diary's rows of file, time and text. The `late` ones came after the recording was first screened."""
    clock, duration_s, diary = recording.clock, float(recording.duration_s), PlacedDiary([], [], [])
    for name, typed, text in rows:
        try:
            diary.events.append(Event(_place(clock, duration_s, typed, time_zone), DIARY, text))
        except InputError as error:
            diary.notes.append(f"The diary's entry at {typed!r} is not placed: it {error}.")
            is_doubtful = _may_be_of_another_wear if [name, typed, text] in late else _is_dated_soon_after
            if text and not name.startswith(BY_ID) and is_doubtful(clock, duration_s, typed, time_zone):
                diary.unplaced.append(UnplacedEntry(typed, "", f"It {error}. {_WITHHELD}"))
            else:
                diary.unplaced.append(UnplacedEntry(typed, text, f"It {error}."))
    if len(diary.notes) > _NAMED + 1:
        diary.notes[_NAMED:] = [f"Of the diary's entries, {len(diary.notes) - _NAMED:,} more are not placed."]
    return diary


def is_dated_within(clock: Clock, duration_s: float, typed: str, time_zone: str) -> bool | None:
    """Tell by its date whether a typed time lies in a recording. A weekday or a day's number cannot, and gives None."""
    if not (clock.date and dt.MINYEAR < clock.date.year < dt.MAXYEAR):
        return None
    later = replace(clock, date=clock.date + _WEEKS_BEYOND_ANY_RECORDING, time=dt.time())
    try:
        if _moments(later, duration_s + 8 * DAY_S, typed, time_zone):
            return None
        return bool(_moments(clock, duration_s, typed, time_zone))
    except InputError:
        return None


def describe_clock(clock: Clock, duration_s: float, time_zone: str) -> str:
    """Say whose clock the times are."""
    if clock.kind is ClockKind.NONE:
        return NO_CLOCK
    if clock.zone:
        return f"Times are by the recorder's clock, in {clock.zone}."
    if not (time_zone and clock.date and clock.time is not None):
        return RECORDERS_CLOCK
    start = dt.datetime.combine(clock.date, clock.time, zone := find_zone(time_zone))
    end = (start.astimezone(dt.UTC) + dt.timedelta(seconds=duration_s)).astimezone(zone)
    if not (
        hours := ((end.utcoffset() or dt.timedelta()) - (start.utcoffset() or dt.timedelta())) / dt.timedelta(hours=1)
    ):
        return f"Times are by the recorder's clock, taken for {time_zone}."
    return (
        f"Times are by the recorder's clock, which stays on {start:%Z}. After the change of clocks, local time is "
        f"{abs(hours):g} h {'later' if hours > 0 else 'earlier'}; the diary is placed with that in mind."
    )


def find_moments(clock: Clock, duration_s: float, typed: str, zone: dt.tzinfo | None) -> dict[float, dt.datetime]:
    """Give all that a typed time can mean within a recording, by its seconds from the start.

    It is read in `zone`, or without one by the recorder's clock. Raises InputError with the cause.
    """
    if clock.time is None:
        raise InputError("needs the time of day, which the recording does not give")
    own_zone = clock.zone if clock.kind is ClockKind.WITH_OFFSET else None
    zone = zone or own_zone
    start = dt.datetime.combine(clock.date or _ANY_DATE, clock.time, own_zone or zone)
    first_day = (start.astimezone(zone) if zone else start).date()
    days = [first_day + dt.timedelta(k) for k in range(int(duration_s // DAY_S) + 2)]
    moments = possible_moments(typed, days, dated=clock.is_dated)
    # Whoever notes the minute in which the recorder was started means the recording.
    return {max(s, 0.0): moment for moment in moments for s in _elapsed(start, moment, zone) if -60 < s < duration_s}


def _moments(clock: Clock, duration_s: float, typed: str, time_zone: str) -> dict[float, dt.datetime]:
    """Find the moments of a diary's time, which is local."""
    zone = find_zone(time_zone) if time_zone and clock.is_dated else None
    if clock.utc_offset_s == 0 and not zone:
        raise InputError("needs the setting time_zone, since the recording is in UTC")
    return find_moments(clock, duration_s, typed, zone)


def _place(clock: Clock, duration_s: float, typed: str, time_zone: str) -> float:
    within = _moments(clock, duration_s, typed, time_zone)
    if len(within) > 1:
        hint = "the clocks changed then" if len({*within.values()}) == 1 else "give its date, as in 2025-03-04 14:30"
        raise InputError(f"could be any of {len(within)} moments; {hint}")
    if not within:
        raise InputError("lies outside the recording")
    return min(within)


def _may_be_of_another_wear(clock: Clock, duration_s: float, typed: str, time_zone: str) -> bool:
    """Tell whether an entry has a date that is not shown to lie in the recording.

    The next patient can have the same name.
    """
    with contextlib.suppress(InputError):
        if _moments(clock, duration_s, typed, time_zone):
            return False
    if date := _WHOLE_DATE.search(typed):  # as in "2025-03-04 after lunch"
        return not all(is_dated_within(clock, duration_s, f"{date[0]} {end}", time_zone) for end in ("00:00", "23:59"))
    return may_give_a_date(typed) or is_dated_within(clock, duration_s, typed, time_zone) is False


def _is_dated_soon_after(clock: Clock, duration_s: float, typed: str, time_zone: str) -> bool:
    """Tell whether an entry is dated in the next weeks, in which the next patient may wear the recorder."""
    if not (clock.date and clock.time is not None and clock.date.year < dt.MAXYEAR):
        return False
    after = dt.datetime.combine(clock.date, clock.time) + dt.timedelta(seconds=duration_s + DAY_S)
    if date := _WHOLE_DATE.search(typed):
        typed = f"{date[0]} 12:00"
    later = replace(clock, date=after.date(), time=dt.time())
    return may_give_a_date(typed) and bool(is_dated_within(later, _NEXT_WEAR_DAYS * DAY_S, typed, time_zone))


def _elapsed(start: dt.datetime, moment: dt.datetime, zone: dt.tzinfo | None) -> Iterator[float]:
    """Yield the seconds from the start to a moment.

    They differ in the hour that a change of clocks repeats or skips.
    """
    if zone:
        for fold in (0, 1):
            yield moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp() - start.timestamp()
    elif moment.tzinfo:
        raise InputError(
            "names a time zone, which the recorder's clock lacks; leave it out, or for a diary give --time-zone"
        )
    else:
        yield (moment - start).total_seconds()
