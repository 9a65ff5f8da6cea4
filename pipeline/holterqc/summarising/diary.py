"""A diary's entries, placed in a recording. One that could be at two moments is reported, and never guessed."""

import datetime as dt
import zoneinfo
from collections.abc import Iterator, Sequence

from holterqc_storage.errors import InputError
from holterqc_storage.recording import START_IN_UTC, Event, Recording
from holterqc_storage.tables.typed_times import possible_moments

DIARY = "diary"
"""The kind of event."""
UNPLACED = "not placed"
"""In every note on an entry."""
RECORDERS_CLOCK = "Times are by the recorder's clock."
NO_CLOCK = "The time of day is unknown, so times count from the start, as hours:minutes:seconds."

_NAMED = 10
_ANY_DATE = dt.date(2001, 1, 1)


def find_zone(name: str) -> dt.tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"time_zone must be a name such as Europe/Berlin, not {name!r}.") from None


def place_diary(
    recording: Recording, entries: Sequence[Sequence[str]], time_zone: str
) -> tuple[list[Event], list[str]]:
    """From (time, text) as typed: the events, and the notes."""
    events, notes = [], []
    for typed, text in entries:
        try:
            events.append(Event(_place(recording, typed, time_zone), DIARY, text))
        except InputError as error:
            notes.append(f"The diary's entry at {typed!r} is {UNPLACED}: it {error}.")
    if len(notes) > _NAMED + 1:
        notes[_NAMED:] = [f"Of the diary's entries, {len(notes) - _NAMED:,} more are {UNPLACED}."]
    return events, notes


def describe_clock(recording: Recording, time_zone: str) -> str:
    """Whose clock the times are."""
    if recording.start_time is None:
        return NO_CLOCK
    if _is_in_utc(recording):
        return "Times are by the recorder's clock, in UTC."
    if not (time_zone and recording.start_date):
        return RECORDERS_CLOCK
    start = dt.datetime.combine(recording.start_date, recording.start_time, zone := find_zone(time_zone))
    end = (start.astimezone(dt.UTC) + dt.timedelta(seconds=float(recording.duration_s))).astimezone(zone)
    if not (
        hours := ((end.utcoffset() or dt.timedelta()) - (start.utcoffset() or dt.timedelta())) / dt.timedelta(hours=1)
    ):
        return f"Times are by the recorder's clock, taken for {time_zone}."
    return (
        f"Times are by the recorder's clock, which stays on {start:%Z}. After the change of clocks, local time is "
        f"{abs(hours):g} h {'later' if hours > 0 else 'earlier'}; the diary is placed with that in mind."
    )


def _is_in_utc(recording: Recording) -> bool:
    return any(START_IN_UTC in note for note in recording.notes)


def _place(recording: Recording, typed: str, time_zone: str) -> float:
    if recording.start_time is None:
        raise InputError("needs the time of day, which the recording does not give")
    zone = find_zone(time_zone) if time_zone and recording.start_date else None
    if _is_in_utc(recording) and not zone:
        raise InputError("needs the setting time_zone, since the recording is in UTC")
    start = dt.datetime.combine(recording.start_date or _ANY_DATE, recording.start_time)
    start = start.replace(tzinfo=dt.UTC if _is_in_utc(recording) else zone)
    duration_s, first_day = float(recording.duration_s), (start.astimezone(zone) if zone else start).date()
    days = [first_day + dt.timedelta(k) for k in range(int(duration_s // 86_400) + 2)]
    moments = possible_moments(typed, days, dated=recording.start_date is not None)
    # Whoever notes the minute in which the recorder was started means the recording.
    within = {max(s, 0.0): moment for moment in moments for s in _elapsed(start, moment, zone) if -60 < s < duration_s}
    if len(within) > 1:
        hint = "the clocks changed then" if len({*within.values()}) == 1 else "give its date, as in 2025-03-04 14:30"
        raise InputError(f"could be any of {len(within)} moments; {hint}")
    if not within:
        raise InputError("lies outside the recording")
    return min(within)


def _elapsed(start: dt.datetime, moment: dt.datetime, zone: dt.tzinfo | None) -> Iterator[float]:
    """Two in the hour that a change of clocks repeats or skips."""
    if zone:
        for fold in (0, 1):
            yield moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp() - start.timestamp()
    elif moment.tzinfo:
        raise InputError("names a time zone, and so needs the setting time_zone and a recording with a date")
    else:
        yield (moment - start).total_seconds()
