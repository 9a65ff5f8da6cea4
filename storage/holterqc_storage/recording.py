"""What every source of samples looks like, be it a recorder's file, a stored signal or an array."""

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
"""Length of one stored chunk. A chunk takes one writer, so this is also the unit of work."""
ACTIVITY_S = 10
"""The stretch of one value of activity: a segment of the analysis."""

BUTTON = "button"
"""A press, from a marker channel or an annotation that says so."""
SYMPTOM = "symptom"
"""An annotation that is plainly the patient's."""
NOTICE = "notice"
"""Any other annotation, such as the recorder's own. It never counts as the patient's."""

Activity = NDArray[np.float32]
StatedBand = tuple[float | None, float | None]
"""The cut-offs of the high-pass and the low-pass filter in Hz, as a header gives them. None where it does not."""


@dataclass(frozen=True)
class Calibration:
    """From `first_sample` on, value = count * gain + offset: in mV if the lead is calibrated."""

    gain: float
    offset: float = 0.0
    adc_limits: tuple[float, float] | None = None
    """Lowest and highest count, as the source declares them."""
    adc_zero: float = 0.0
    first_sample: int = 0


@dataclass(frozen=True)
class Lead:
    name: str
    """Unique within the recording; the standard name (I, aVR, V1, ...) where there is one."""
    fs: Fraction
    n_samples: int
    """From the start of the recording, gaps included."""
    calibrations: tuple[Calibration, ...]
    """In time order, the first from sample 0. Only multi-segment WFDB records have several."""
    calibrated: bool = True
    stated_band_hz: StatedBand = field(default=(None, None), compare=False)
    """It is not compared, since a signal that an earlier release stored lacks it and is still the same signal."""

    def sample_at(self, seconds: int) -> int:
        """Index of the first sample at or after this time, held within the recording."""
        return min(max(math.ceil(seconds * self.fs), 0), self.n_samples)

    def sample_range(self, start_s: int, stop_s: int) -> tuple[int, int]:
        first = self.sample_at(start_s)
        return first, max(self.sample_at(stop_s), first)

    def scaled(self, trace: "Trace", first: int, stop: int) -> NDArray[np.float64]:
        """These samples of its trace, in mV if calibrated, with NaN in gaps."""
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
    """What neither the file nor the user said, so that the reader had to infer it."""

    rate: bool = False
    leads: tuple[str, ...] = ()
    """Names of the leads that were taken for ECG though nothing calls them so."""


@dataclass(frozen=True)
class Recording:
    """Everything about a recording but its samples. Holds nothing that identifies a person or a device."""

    format: str
    leads: tuple[Lead, ...]
    start_date: dt.date | None = None
    start_time: dt.time | None = None
    """`clock` has both, with the offset from UTC."""
    notes: tuple[str, ...] = ()
    """Repairs and doubts, one sentence each."""
    guessed: Guesses = Guesses()
    has_activity: bool = False
    """It has an accelerometer that can be used, and its source is an ActivitySource."""
    utc_offset_s: int | None = None
    in_file_order: bool = field(default=False, compare=False)
    """Its samples follow one another as its one file has them, so bytes that are appended change none of them."""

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
    """A stretch of one lead."""

    first_sample: int
    counts: NDArray[Any]
    """One dimension, contiguous: int16, int32, or floats where the source has no integer counts."""
    missing: NDArray[np.bool_] | None = None
    """True where the recorder stored nothing; None if it stored everything."""


@dataclass(frozen=True)
class Event:
    at_s: float
    """From the first sample."""
    kind: str
    """BUTTON, SYMPTOM or NOTICE."""
    text: str = ""
    """It can hold names, so it is empty unless the user asked for it."""


class Source(Protocol):
    """Small when pickled, holds no open file between reads, and may be read from several threads."""

    @property
    def recording(self) -> Recording: ...

    def read(self, start_s: int, stop_s: int) -> list[Trace]:
        """One trace per lead, from `lead.sample_at(start_s)` up to `lead.sample_at(stop_s)`."""
        ...


class ActivitySource(Protocol):
    def read_activity(self, start_s: int, stop_s: int) -> Activity:
        """Movement in g for each ACTIVITY_S from a whole minute on, within the recording. NaN where not recorded."""
        ...


def read_activity(source: Source, start_s: int, stop_s: int) -> Activity | None:
    """None without an accelerometer."""
    return cast(ActivitySource, source).read_activity(start_s, stop_s) if source.recording.has_activity else None


def read_events(source: Source, start_s: int, stop_s: int) -> list[Event]:
    """Those with start_s <= at_s < stop_s, in time order. A source that has any has a method of this name."""
    read = getattr(source, "read_events", None)
    return read(start_s, stop_s) if read else []
