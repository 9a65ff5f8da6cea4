"""These types describe every source of samples, be it a recorder's file, a stored signal or an array."""

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.clock import Clock

BLOCK_S = 3600
"""One stored chunk is this long. A chunk takes one writer, so this is also the unit of work."""
ACTIVITY_S = 10
"""One value of activity covers this long, which is a segment of the analysis."""

BUTTON = "button"
"""This kind of event is a press, from a marker channel or an annotation that says so."""
SYMPTOM = "symptom"
"""This kind of event is an annotation in a person's words, which are any that are not known as a machine's."""
NOTICE = "notice"
"""This kind of event is an annotation that is known as a machine's. It never counts as the patient's."""

Activity = NDArray[np.float32]
StatedBand = tuple[float | None, float | None]
"""A band is the high-pass and the low-pass cut-off in Hz, each None where the header does not give it."""


@dataclass(frozen=True)
class Calibration:
    """From `first_sample` on, a value is count * gain + offset. It is in mV if the lead is calibrated."""

    gain: float
    offset: float = 0.0
    adc_limits: tuple[float, float] | None = None
    """These are the lowest and the highest count, as the source declares them."""
    adc_zero: float = 0.0
    first_sample: int = 0


@dataclass(frozen=True)
class Lead:
    name: str
    """The name is unique in the recording, and is the standard one (I, aVR, V1, ...) where there is one."""
    fs: Fraction
    n_samples: int
    """Samples are counted from the start of the recording, gaps included."""
    calibrations: tuple[Calibration, ...]
    """Calibrations are in time order, from sample 0. Multi-segment WFDB records and joined sources can have several."""
    calibrated: bool = True
    stated_band_hz: StatedBand = field(default=(None, None), compare=False)
    """The band is not compared, since a signal that an earlier release stored lacks it and is still the same signal."""

    def sample_at(self, seconds: int) -> int:
        """Return the index of the first sample at or after this time, held within the recording."""
        return min(max(math.ceil(seconds * self.fs), 0), self.n_samples)

    def sample_range(self, start_s: int, stop_s: int) -> tuple[int, int]:
        first = self.sample_at(start_s)
        return first, max(self.sample_at(stop_s), first)

    def scaled(self, trace: "Trace", first: int, stop: int) -> NDArray[np.float64]:
        """Return a range of a trace's samples as values, in mV if the lead is calibrated, with NaN in gaps."""
        wanted = slice(first - trace.first_sample, stop - trace.first_sample)
        counts = trace.counts[wanted]
        values = np.empty(len(counts))
        for calibration in self.calibrations:
            onward = slice(max(calibration.first_sample - first, 0), None)
            values[onward] = counts[onward] * float(calibration.gain) + calibration.offset
        if trace.missing is not None:
            values[trace.missing[wanted]] = np.nan
        return values


def common_band(bands: Iterable[StatedBand]) -> StatedBand:
    """Give the band that all parts of a lead state, or none if they differ."""
    first, *others = set(bands) or {(None, None)}
    return (None, None) if others else first


@dataclass(frozen=True)
class Guesses:
    """Guesses are what the reader had to infer, because neither the file nor the user said it."""

    rate: bool = False
    leads: tuple[str, ...] = ()
    """These leads were taken for ECG though nothing calls them so."""


@dataclass(frozen=True)
class Recording:
    """A Recording describes all but the samples. It holds nothing that identifies a person or a device."""

    format: str
    leads: tuple[Lead, ...]
    start_date: dt.date | None = None
    start_time: dt.time | None = None
    """`clock` gives the date and the time together with the offset from UTC."""
    notes: tuple[str, ...] = ()
    """Each note is one sentence about a repair or a doubt."""
    guessed: Guesses = Guesses()
    has_activity: bool = False
    """The recording has a usable accelerometer, and its source is an ActivitySource."""
    utc_offset_s: int | None = None
    in_file_order: bool = field(default=False, compare=False)
    """The samples lie in one file in time order, so bytes that are appended change none of them."""

    @property
    def clock(self) -> Clock:
        return Clock(self.start_date, self.start_time, self.utc_offset_s)

    def with_clock(self, clock: Clock) -> "Recording":
        return replace(self, start_date=clock.date, start_time=clock.time, utc_offset_s=clock.utc_offset_s)

    @property
    def duration_s(self) -> Fraction:
        return max(lead.n_samples / lead.fs for lead in self.leads)


@dataclass(frozen=True)
class Trace:
    """A trace holds consecutive samples of one lead."""

    first_sample: int
    counts: NDArray[Any]
    """The counts are one contiguous row of int16 or int32, or of floats where the source has no integers."""
    missing: NDArray[np.bool_] | None = None
    """The mask is true where the recorder stored nothing, and is None if it stored everything."""


@dataclass(frozen=True)
class Event:
    at_s: float
    """The time counts from the first sample."""
    kind: str
    """The kind is BUTTON, SYMPTOM or NOTICE."""
    text: str = ""
    """The text can hold names, so it is empty unless the user asked for it."""


class Source(Protocol):
    """A source gives a recording's samples.

    It is small when pickled, holds no open file between reads, and may be read from several threads.
    """

    @property
    def recording(self) -> Recording: ...

    def read(self, start_s: int, stop_s: int) -> list[Trace]:
        """Return one trace per lead, from `lead.sample_at(start_s)` up to `lead.sample_at(stop_s)`."""
        ...


class ActivitySource(Protocol):
    def read_activity(self, start_s: int, stop_s: int) -> Activity:
        """Return the movement in g for each ACTIVITY_S within the recording, or NaN where it is not recorded.

        `start_s` must be a whole minute.
        """
        ...


def read_activity(source: Source, start_s: int, stop_s: int) -> Activity | None:
    """Read a source's movement, or return None if it has no accelerometer."""
    return cast(ActivitySource, source).read_activity(start_s, stop_s) if source.recording.has_activity else None


def read_events(source: Source, start_s: int, stop_s: int) -> list[Event]:
    """Return the events with start_s <= at_s < stop_s, in time order.

    A source that has any has a method of this name.
    """
    read = getattr(source, "read_events", None)
    return read(start_s, stop_s) if read else []
