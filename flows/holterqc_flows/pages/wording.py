"""Put times, shares, causes and episodes into the words that the pages use."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from holterqc.bandwidth.edges import MONITOR_HZ
from holterqc.summarising.decisions import ACCEPTED, IN_PROGRESS, NEW, REPEAT
from holterqc.summarising.diary import NO_CLOCK, RECORDERS_CLOCK
from holterqc.summarising.movement import Movement
from holterqc.summarising.patient_events import PatientEvent
from holterqc.summarising.protocol import hours_rounded_down, percent_rounded_down
from holterqc.summarising.review_episodes import ReviewEpisode
from holterqc.summarising.timeline import DAY_S, HOUR_S, Timeline, reason_names, suspicion_names
from holterqc.summarising.triage import CalledEpisode
from holterqc.variables import LONGEST_PAUSE_S, Suspicion
from holterqc_storage.recording import BUTTON

TRIAGE_STATES = {NEW: "New", IN_PROGRESS: "In progress", ACCEPTED: "Accepted", REPEAT: "To be repeated"}

_CAUSES = {
    "saturation": "Signal out of range",
    "flat": "Flat line or lead off",
    "gap": "Gap in the recording",
    "calibration": "Calibration pulses",
    "motion": "Electrode motion",
    "mains": "Mains interference",
    "low_amplitude": "Very small signal",
    "no_ecg": "No recognisable ECG",
    "lead_off": "Lead off or no signal",
}
_SUSPICIONS = {"ventricular": "VT or VF", "pause": "pause or asystole", "rhythm": "dangerous rhythm"}
_COVERED_TO_MENTION_S = 0.75  # less is a single flicker
_UNREMARKABLE_RATES = (40, 160)
_UNITS = (
    (3 * DAY_S, (DAY_S, "d"), (HOUR_S, "h")),
    (HOUR_S, (HOUR_S, "h"), (60, "min")),
    (60, (60, "min"), (1, "s")),
)


class Kind(NamedTuple):
    """A kind is the name and the range of lengths that like episodes share."""

    name: str
    lengths: str = ""


_KINDS = (
    (Suspicion.VENTRICULAR, 30, Kind("Possible VT or VF", "30\xa0s or more")),
    (Suspicion.VENTRICULAR, 5, Kind("Possible VT or VF", "5 to 30\xa0s")),
    (Suspicion.VENTRICULAR, 0, Kind("Possible ventricular run", "under 5\xa0s")),
    (Suspicion.PAUSE, 6, Kind("Possible pause or asystole", "6\xa0s or more")),
    (Suspicion.PAUSE, 0, Kind("Possible pause", "under 6\xa0s")),
)


def cause(name: str) -> str:
    """Return plain words for the lower-case name of a Reason."""
    return _CAUSES.get(name, name.replace("_", " ").capitalize())


def causes(flags: int) -> str:
    return "; ".join(map(cause, reason_names(flags)))


def suspicion(flags: int) -> str:
    return "Possible " + ", or ".join(_SUSPICIONS.get(name, name) for name in suspicion_names(flags))


def kind(episode: ReviewEpisode) -> Kind:
    seconds = round(episode.duration_s, 1)  # as it is shown
    for reason, least_s, found in _KINDS:
        if episode.exact and episode.reason == reason and seconds >= least_s:
            return found
    return Kind(suspicion(episode.reason))


def episode_figures(episodes: Sequence[ReviewEpisode]) -> str:
    """Describe what was measured of one episode or of like ones, and how many fell in vigorous movement."""
    if not (moving := count_vigorous(episodes)):
        return _rhythm_figures(episodes)
    how_many = "" if len(episodes) == 1 else "all " if moving == len(episodes) else f"{moving:,}\xa0"
    return f"{_rhythm_figures(episodes)}, {how_many}during vigorous movement"


def provenance(called: CalledEpisode) -> str:
    """Return words to follow an episode's figures if its call is outdated, or if only an earlier model marked it."""
    if called.decision and called.decision.outdated:
        return ", before the samples or leads changed"
    return "" if called.marked else " by an earlier model"


def event(each: PatientEvent) -> str:
    name = "Button press" if each.kind == BUTTON else each.kind.capitalize()
    return f"{name}: {each.text}" if each.text else name


def is_extreme_rate(per_minute: float) -> bool:
    """Tell whether a heart rate is worth a nurse's look, though nothing is marked for it."""
    return not _UNREMARKABLE_RATES[0] <= round(per_minute) <= _UNREMARKABLE_RATES[1]


def count_vigorous(episodes: Sequence[ReviewEpisode]) -> int:
    return sum(episode.movement is Movement.VIGOROUS for episode in episodes)


def _covered(pauses: Sequence[ReviewEpisode]) -> str:
    covered = [pause.covered_s for pause in pauses if pause.covered_s >= _COVERED_TO_MENTION_S]
    if not covered:
        return ""
    if len(pauses) == 1:
        return f", of which {covered[0]:.0f}\xa0s covered by noise"
    return f", {'all' if len(covered) == len(pauses) else f'{len(covered):,}'} partly covered by noise"


def _rhythm_figures(episodes: Sequence[ReviewEpisode]) -> str:
    """Describe the length, beats and rate of an episode, or their ranges over like episodes."""
    lengths = [round(episode.duration_s, 1) for episode in episodes]
    if not episodes[0].exact:
        return f"{_range(lengths, duration)} marked"
    length = _range(lengths, duration) if max(lengths) >= 60 else _range(lengths, "{:.1f}".format) + "\xa0s"
    if episodes[0].reason == Suspicion.PAUSE:
        return length + (" or more" if max(lengths) >= LONGEST_PAUSE_S else "") + _covered(episodes)
    beats = [episode.beats for episode in episodes if episode.beats]
    rates = [episode.rate for episode in episodes if episode.rate]
    parts = [length]
    if beats:
        parts.append(_range(beats, "{:,}".format) + "\xa0beats")
    if rates:
        parts.append(_range(rates, "{:.0f}".format) + "/min")
    if len(beats) < len(episodes):
        parts.append("some not countable" if beats else "beats not countable")
    return ", ".join(parts)


def _range(values: Sequence[float], show: Callable[[float], str]) -> str:
    low, high = show(min(values)), show(max(values))
    return low if low == high else f"{low} to {high}"


def duration(seconds: float) -> str:
    """Format a duration in two units at most, such as 3 d 4 h, 24 h 5 min or 40 s."""
    if 0 < seconds < 1:
        return "<1\xa0s"
    for least_s, (large, large_name), (small, small_name) in _UNITS:
        if seconds >= least_s:
            whole, rest = divmod(round(seconds / small), large // small)
            return f"{whole}\xa0{large_name}" + (f" {rest}\xa0{small_name}" if rest else "")
    return f"{seconds:.0f}\xa0s"


def exact_duration(seconds: float) -> str:
    """Format a duration to the second, such as 26 h 3 min 20 s, so that the terms of a sum add up."""
    minutes, rest = divmod(round(seconds), 60)
    units = zip((*divmod(minutes, 60), rest), ("h", "min", "s"), strict=True)
    return "\xa0".join(f"{count}\xa0{unit}" for count, unit in units if count) or duration(seconds)


def planned(figures: Mapping[str, Any]) -> str:
    """Say how much of the planned hours can be analysed, and when wear ended if that was early.

    Without planned hours, return an empty string.
    """
    if not (planned_h := figures.get("planned_h") or 0) > 0:
        return ""
    words = f"{percent_rounded_down(figures['planned_share'])} of the planned {planned_h:g} h can be analysed."
    end_s = figures.get("wear_end_s") or 0
    if " so far" in (figures.get("protocol_reason") or ""):
        return f"{words} It seems to be still worn, and is judged on the time so far."
    return (
        f"{words} The recorded wear ends after {duration(end_s)}." if 0 < end_s < 0.95 * planned_h * HOUR_S else words
    )


def hours(seconds: float) -> str:
    """Format a duration in hours, rounded down as in the requirement's answer, such as 13.4 h."""
    return f"{hours_rounded_down(seconds)}\xa0h"


def percent(share: float) -> str:
    """Format a share as a percentage. It is never rounded to 0% or to 100%."""
    if math.isnan(share):
        return "\N{EN DASH}"
    if 1e-9 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 - 1e-9 else f"{share:.0%}"


def share(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,}\xa0{noun if number == 1 else plural or noun + 's'}"


class Clock:
    """This names the moments of a recording by the recorder's clock or, where that is unknown, from the start."""

    def __init__(self, timeline: Timeline) -> None:
        self.known = timeline.clock_s is not None
        self.offset_s = int(timeline.clock_s or 0)
        self._to_the_second = timeline.duration_s <= 6 * HOUR_S
        n_days = max(math.ceil((self.offset_s + timeline.duration_s) / DAY_S), 1)
        date = timeline.clock.date
        self._is_dated = date is not None
        if not self.known:
            self.days = [f"{24 * day} to {24 * day + 24} h" for day in range(n_days)] if n_days > 1 else ["All"]
        elif date is None or date.toordinal() + n_days > dt.date.max.toordinal():
            self.days = [f"Day {day + 1}" for day in range(n_days)]
        else:
            dates = (date + dt.timedelta(day) for day in range(n_days))
            self.days = [f"{day:%a} {day.day} {day:%b}" for day in dates]
        start = [f"{date.day} {date:%B} {date.year}"] if date else []
        start += [f"at {timeline.clock.time:%H:%M}"] if self.known else []
        self.start = " ".join(start)
        self.note = timeline.clock_note or (RECORDERS_CLOCK if self.known else NO_CLOCK)

    def moment(self, elapsed_s: float) -> str:
        return self._day_of(elapsed_s) + self._time(elapsed_s, to_the_second=True)

    def day_start(self, day: int) -> str:
        """Say when a day begins, counting days from 0 and in 24 hours from the start."""
        if not self.known:
            return self.days[day]
        return f"from {self._day_of(day * DAY_S) if self._is_dated else ''}{self._time(0, to_the_second=False)}"

    def span(self, start_s: float, stop_s: float) -> str:
        """Name a span. Whole minutes are rounded inward, so that advice to skip it never covers what lies beside it."""
        exact = self._to_the_second or not self.known or stop_s - start_s < 300
        if not exact:
            start_s += -(self.offset_s + start_s) % 60
        first, last = self._day_of(start_s), self._day_of(stop_s)
        return f"{first}{self._time(start_s, exact)} to {'' if last == first else last}{self._time(stop_s, exact)}"

    def _day_of(self, elapsed_s: float) -> str:
        if not self.known or len(self.days) == 1:
            return ""
        day = min(int(self.offset_s + elapsed_s) // DAY_S, len(self.days) - 1)
        return self.days[day].replace(" ", "\xa0") + ",\xa0"

    def _time(self, elapsed_s: float, to_the_second: bool) -> str:
        hours, seconds = divmod(int(self.offset_s + elapsed_s), HOUR_S)
        if not self.known:
            return f"{hours}:{seconds // 60:02}:{seconds % 60:02}"
        if hours < 24 * len(self.days):  # a recording that ends at midnight ends at 24:00
            hours %= 24
        else:
            hours = 24
        return f"{hours:02}:{seconds // 60:02}" + (f":{seconds % 60:02}" if to_the_second else "")


def band(low_hz: float, high_hz: float) -> str:
    """Put a band into words. Estimates end at a monitor's band, so one that equals it may be wider."""
    if math.isnan(low_hz) or math.isnan(high_hz):
        return "unknown"
    wider = " or wider" if (low_hz, high_hz) == MONITOR_HZ else ""
    return f"{low_hz:.2g} to {high_hz:.0f}\N{NO-BREAK SPACE}Hz{wider}"
