"""A clock says when a recording began, as far as its recorder knows."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import Any, Self

DAY_S = 86_400
START_IN_UTC = "The start is in UTC, which may not be the local time."


class ClockKind(Enum):
    NONE = "none"
    TIME_OF_DAY = "time of day"
    LOCAL = "local"
    WITH_OFFSET = "with a UTC offset"


@dataclass(frozen=True)
class Clock:
    """A clock holds the recorder's date and time at the first sample.

    An anonymised file can have a time and no date, or the reverse.
    """

    date: dt.date | None = None
    time: dt.time | None = None
    utc_offset_s: int | None = None

    @classmethod
    def at(cls, moment: dt.datetime) -> Self:
        offset = moment.utcoffset()
        return cls(moment.date(), moment.time(), None if offset is None else round(offset.total_seconds()))

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Parse a start in ISO 8601, as `text` or `local_text` writes it."""
        date, _, time = text.rpartition("T") if ":" in text else (text, "", "")
        day = dt.date.fromisoformat(date) if date else None
        if not time:
            return cls(day)
        parsed = cls.at(dt.datetime.combine(dt.date.max, dt.time.fromisoformat(time)))
        return cls(day, parsed.time, parsed.utc_offset_s)

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        """Read the attributes of a store or a Dataset. Up to release 0.3.0, only a note told of UTC."""
        offset_s = attrs.get("utc_offset_s", 0 if START_IN_UTC in attrs.get("notes", ()) else "")
        local = cls.from_text("T".join(filter(None, (attrs["start_date"], attrs["start_time"]))))
        return cls(local.date, local.time, None if offset_s == "" else int(offset_s))

    @property
    def attrs(self) -> dict[str, str | int]:
        """Give the attributes for a store or a Dataset, in which what is unknown is empty."""
        return {
            "start_date": Clock(self.date).text,
            "start_time": Clock(time=self.time).text,
            "utc_offset_s": "" if self.utc_offset_s is None else self.utc_offset_s,
        }

    @property
    def kind(self) -> ClockKind:
        if self.time is None:
            return ClockKind.NONE
        if self.date is None:
            return ClockKind.TIME_OF_DAY
        return ClockKind.LOCAL if self.utc_offset_s is None else ClockKind.WITH_OFFSET

    @property
    def is_dated(self) -> bool:
        return self.kind in (ClockKind.LOCAL, ClockKind.WITH_OFFSET)

    @property
    def zone(self) -> dt.timezone | None:
        return None if self.utc_offset_s is None else dt.timezone(dt.timedelta(seconds=self.utc_offset_s))

    @property
    def text(self) -> str:
        """Give all that is known in ISO 8601, which is empty if nothing is."""
        time = None if self.time is None else self.time.replace(tzinfo=self.zone)
        return "T".join(each.isoformat() for each in (self.date, time) if each is not None)

    @property
    def local_text(self) -> str:
        """Give the start as summary.csv has it, which is without the offset."""
        return Clock(self.date, self.time).text

    @property
    def time_of_day_s(self) -> Fraction | None:
        if (time := self.time) is None:
            return None
        return time.hour * 3600 + time.minute * 60 + time.second + Fraction(time.microsecond, 10**6)

    def seconds_until(self, other: "Clock") -> Fraction | None:
        """Give the time from this start to the other, or None if either has no time of day.

        Unless both are dated, it is known only up to whole days. A clock without an offset has the other's.
        """
        if self.time_of_day_s is None or other.time_of_day_s is None:
            return None
        seconds = other.time_of_day_s - self.time_of_day_s
        if self.utc_offset_s is not None and other.utc_offset_s is not None:
            seconds -= other.utc_offset_s - self.utc_offset_s
        return seconds + (other.date - self.date).days * DAY_S if self.date and other.date else seconds % DAY_S
