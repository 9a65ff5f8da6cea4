"""Take a few facts from the lines above a text export's header. The rest can identify a person."""

import contextlib
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass

from holterqc_storage.lead_names import known_lead
from holterqc_storage.readers.channels import OTHER_SIGNAL
from holterqc_storage.readers.fields import rate_of_step
from holterqc_storage.readers.text.header import PERSONAL_KEY
from holterqc_storage.readers.text.stamps import start_of
from holterqc_storage.readers.units import millivolts_per, seconds_per

_RATE = r"(\d{2,5}(?:[.,]\d{1,9})?|\d(?:[.,]\d{1,9})?(?= ?khz))(?![\d.]|e[+-]?\d) ?(khz)?"
_NAMED_RATE = re.compile(
    r"(?:sampl\w* ?_?(?:rate|freq\w*)|(?<![a-z])(?:fs|srate)|abtast\w+|messrate|chantillonnage|muestreo)"
    rf"\W{{0,3}}(?:hz)?\W{{0,5}}{_RATE}"
)
_RATE_IN_HERTZ = re.compile(rf"(?<![\d.]){_RATE}(?:hertz|hz)")
_THOUSANDS = re.compile(r"(?<![\d.])([1-9])[,. '](\d{3})(?!\d| ?khz)")
_START_KEY = re.compile(r"\W*(?:recorded|recording|start|exceldatetime)(?:[ _](?:start|date|time|at|on))*\W*")
_ABOUT_FILTERS = re.compile(r"filt|pass|notch|band|mains|line|cut|power|netz")


@dataclass(frozen=True)
class Preamble:
    fs: float | None = None
    start: tuple[dt.date | None, dt.time | None] = (None, None)
    unit: str = ""
    lead: str = ""
    likely_fs: float | None = None
    """This is a number in hertz whose name is not a known one for the rate."""
    other_signal: str = ""
    """This names another signal, such as PPG, where the lines speak of that and never of ECG."""


def read_preamble(lines: Sequence[str]) -> Preamble:
    settings = split_settings(lines)
    units = {value for key, value in settings if millivolts_per(value) and (len(value) > 1 or "unit" in key)}
    leads = {lead for key, value in settings if "lead" in f"{key} {value}".lower() and (lead := known_lead(value))}
    folded = [_THOUSANDS.sub(r"\1\2", " ".join(line[:200].lower().split())) for line in lines]
    unfiltered = [line for line in folded if not _ABOUT_FILTERS.search(line)]
    in_hertz = _one_rate(_RATE_IN_HERTZ, unfiltered)
    intervals = [value for key, value in settings if re.search(r"sampl\w*[ _]?(?:interval|period)", key)]
    return Preamble(
        fs=_one_rate(_NAMED_RATE, folded) or (rate_of_interval(intervals[0]) if intervals else None),
        start=stated_start(lines),
        unit=_only(units),
        lead=_only(leads),
        likely_fs=in_hertz if in_hertz and in_hertz >= 100 else None,
        other_signal="" if leads or re.search(r"e[ck]g|cardiogra", " ".join(folded)) else _other_signal(unfiltered),
    )


def rate_of_interval(text: str) -> float | None:
    parts = re.fullmatch(r"(\d{1,9}(?:\.\d{1,20})?(?:[eE][+-]?\d\d?)?) ?(\w+)", text.replace(",", "."))
    return rate_of_step(parts[1], scale) if parts and float(parts[1]) and (scale := seconds_per(parts[2])) else None


def split_settings(lines: Sequence[str]) -> list[tuple[str, str]]:
    pairs = [re.split(r":=|[,;:=\t|]", line, maxsplit=1) for line in lines]
    return [(pair[0].lower(), pair[1].strip(' \t",;|')) for pair in pairs if len(pair) == 2]


def _only(values: set[str]) -> str:
    return min(values) if len(values) == 1 else ""


def _one_rate(pattern: re.Pattern[str], lines: Sequence[str]) -> float | None:
    matches = filter(None, map(pattern.search, lines))
    rates = {float(match[1].replace(",", ".")) * (1000 if match[2] else 1) for match in matches}
    return (rates.pop() or None) if len(rates) == 1 else None


def _other_signal(lines: Sequence[str]) -> str:
    # Eda is also a first name.
    impersonal = [line for line in lines if not PERSONAL_KEY.search(line) or re.search("signal|channel|sensor", line)]
    found = OTHER_SIGNAL.search(" ".join(impersonal))
    return found[0].upper() if found else ""


def stated_start(lines: Sequence[str]) -> tuple[dt.date | None, dt.time | None]:
    for key, value in split_settings(lines):
        serial, written = [*re.split(r"[\t;]|,(?=\d+[/.-])", value), ""][:2] if "exceldate" in key else ("", value)
        date, time = start_of(written)
        with contextlib.suppress(ValueError, OverflowError):
            # The written date can read two ways; the count of days cannot.
            moment = dt.datetime(1899, 12, 30) + dt.timedelta(float(serial.replace(",", ".")))
            return moment.date(), time or moment.time()
        # The other dates up there are birth dates, which have no time of day.
        if (_START_KEY.fullmatch(key) and (date or time)) or (key.strip('"# ') == "date" and time):
            return date, time
    return None, None
