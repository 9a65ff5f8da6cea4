"""Parse numbers and times as DICOM and the XML formats write them. No error quotes a field, which could hold a name."""

import datetime as dt
import math
import re
from decimal import Decimal

from holterqc_storage.clock import START_IN_UTC, Clock
from holterqc_storage.errors import RecordingError

_COMPACT_TIME = re.compile(r"(\d{8})(\d{4}(?:\d\d(?:\.\d+)?)?(?:[+-]\d{4}|Z)?)")
_USUAL_RATES = sorted(2**two * odd for two in range(14) for odd in (1, 3, 5, 15, 25, 45, 75, 125, 625))


def number(text: str | None, what: str, default: float | None = None) -> float:
    if not (text and text.strip()):
        if default is None:
            raise RecordingError(f"the file does not give {what}")
        return default
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise RecordingError(f"{what} is not a number")


def clock_time(text: str | None) -> dt.datetime | None:
    """Parse a time in ISO 8601 or like 20240131093000.25, with any UTC offset, if it gives at least the minute."""
    text = (text or "").strip()
    if compact := _COMPACT_TIME.fullmatch(text):
        text = "T".join(compact.groups())
    return from_iso(text) if "T" in text else None


def from_iso(text: str) -> dt.datetime | None:
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        return None


def start_notes(start: dt.datetime | None) -> list[str]:
    return utc_notes(Clock.at(start)) if start else ["The start is blank, partial or impossible, so it is unknown."]


def utc_notes(clock: Clock) -> list[str]:
    """Give a note if the clock is in UTC. Times are shown by the recorder's clock, so the user must hear that."""
    return [START_IN_UTC] if clock.utc_offset_s == 0 else []


def rate_of_step(text: str, seconds_per_unit: float) -> float:
    """Work out the rate from the written, positive time between samples. A rounded 0.002778 s gives 360 Hz."""
    fs = 1 / (float(text) * seconds_per_unit)
    doubt = min(0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent) / float(text), 0.0101)
    usual = min(_USUAL_RATES, key=lambda rate: abs(rate - fs))
    if abs(round(fs) / fs - 1) < 1e-4:
        return round(fs)
    return usual if abs(usual / fs - 1) <= doubt else fs
