"""Lay out several sources in time as one. What none of them covers is a gap."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from holterqc_storage.clock import Clock
from holterqc_storage.recording import (
    ACTIVITY_S,
    Activity,
    Calibration,
    Event,
    Lead,
    Recording,
    Source,
    Trace,
    common_band,
    read_activity,
    read_events,
)

_MINUTE_S = 60


@dataclass(frozen=True)
class Placed:
    """A placed source has a place in a joined recording, whose leads and rates it shares in any order."""

    source: Source
    offset_s: Fraction
    """The source's first sample lies at this time of the whole."""
    start_s: Fraction
    stop_s: Fraction
    """This span of the whole is read from the source. It starts late where the source repeats an earlier one."""

    @property
    def span_s(self) -> list[float]:
        return [float(self.offset_s), float(self.stop_s)]

    def own(self, lead: Lead) -> tuple[int, Lead]:
        """Return the source's own lead of the same name, with its position."""
        return next(pair for pair in enumerate(self.source.recording.leads) if pair[1].name == lead.name)

    def sample_range(self, lead: Lead) -> tuple[int, int, int]:
        """Return where the source's first sample lies, and the range that is read from it, in samples of the whole."""
        offset, start, stop = (round(seconds * lead.fs) for seconds in (self.offset_s, self.start_s, self.stop_s))
        return offset, max(start, offset), min(stop, offset + self.own(lead)[1].n_samples)


@dataclass(frozen=True)
class JoinedSource:
    recording: Recording
    placed: tuple[Placed, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, like: Recording, placed: Sequence[Placed], duration_s: Fraction) -> "JoinedSource":
        """Join sources that are placed in time order. `like` gives all but the leads' lengths and calibrations."""
        leads = tuple(_joined_lead(lead, placed, duration_s) for lead in like.leads)
        dtype = np.result_type(*(trace.counts for each in placed for trace in each.source.read(0, 1)))
        has_activity = any(each.source.recording.has_activity for each in placed)
        return cls(replace(like, leads=leads, has_activity=has_activity, in_file_order=False), tuple(placed), dtype)

    def read(self, start_s: int, stop_s: int) -> list[Trace]:
        leads = self.recording.leads
        ranges = [lead.sample_range(start_s, stop_s) for lead in leads]
        counts = [np.zeros(stop - first, self.dtype) for first, stop in ranges]
        missing = [np.ones(stop - first, bool) for first, stop in ranges]
        for each in self._between(start_s, stop_s):
            # The source's own rate can differ a little, and it counts in its own seconds.
            pace = leads[0].fs / each.own(leads[0])[1].fs
            since_s, until_s = ((seconds - each.offset_s) * pace for seconds in (start_s, stop_s))
            traces = each.source.read(math.floor(since_s) - 1, math.ceil(until_s) + 1)
            for lead, (first, stop), values, absent in zip(leads, ranges, counts, missing, strict=True):
                (offset, low, high), trace = each.sample_range(lead), traces[each.own(lead)[0]]
                if (low := max(low, first)) < (high := min(high, stop)):
                    taken = slice(low - offset - trace.first_sample, high - offset - trace.first_sample)
                    values[low - first : high - first] = trace.counts[taken]
                    absent[low - first : high - first] = False if trace.missing is None else trace.missing[taken]
        return [
            Trace(first, values, absent if absent.any() else None)
            for (first, _), values, absent in zip(ranges, counts, missing, strict=True)
        ]

    def read_activity(self, start_s: int, stop_s: int) -> Activity:
        """Read the movement. Each segment takes the value of the source's own segment that holds its middle."""
        stop_s = min(stop_s, math.ceil(self.recording.duration_s))
        middles = np.minimum(np.arange(start_s, stop_s, ACTIVITY_S) + ACTIVITY_S / 2, stop_s - 0.5)
        activity = np.full(len(middles), np.nan, np.float32)
        for each in self._between(start_s, stop_s):
            inside = (middles >= float(each.start_s)) & (middles < float(each.stop_s))
            if inside.any() and each.source.recording.has_activity:
                own = (middles[inside] - float(each.offset_s)).astype(np.int64)
                since_s = int(own[0]) // _MINUTE_S * _MINUTE_S
                values = read_activity(each.source, since_s, (int(own[-1]) // _MINUTE_S + 1) * _MINUTE_S)
                activity[inside] = np.asarray(values).take((own - since_s) // ACTIVITY_S, mode="clip")
        return activity

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        found = []
        for each in self._between(start_s, stop_s):
            since_s, until_s = max(math.floor(start_s - each.offset_s), 0), math.ceil(stop_s - each.offset_s)
            for event in read_events(each.source, since_s, until_s):
                at_s = round(event.at_s + float(each.offset_s), 6)
                if start_s <= at_s < stop_s and each.start_s <= at_s < each.stop_s:
                    found.append(replace(event, at_s=at_s))
        return found

    def _between(self, start_s: int, stop_s: int) -> Iterator[Placed]:
        return (each for each in self.placed if each.start_s < stop_s + 1 and each.stop_s > start_s - 1)


def excerpt(source: Source, span_s: Sequence[float], clock: Clock, notes: Sequence[str]) -> JoinedSource:
    """Give a stretch of a source as one of its own, with this clock and these notes."""
    fs, like = source.recording.leads[0].fs, replace(source.recording.with_clock(clock), notes=tuple(notes))
    start_s, stop_s = (round(seconds * fs) / fs for seconds in span_s)
    return JoinedSource.of(like, [Placed(source, -start_s, Fraction(0), stop_s - start_s)], stop_s - start_s)


def _joined_lead(lead: Lead, placed: Sequence[Placed], duration_s: Fraction) -> Lead:
    calibrations: list[Calibration] = []
    for each in placed:
        offset, low, high = each.sample_range(lead)
        own = each.own(lead)[1].calibrations
        for calibration, following in zip(own, [*(later.first_sample for later in own[1:]), math.inf], strict=True):
            first = max(calibration.first_sample + offset, low)
            changes = (
                not calibrations or replace(calibrations[-1], first_sample=calibration.first_sample) != calibration
            )
            if first < min(following + offset, high) and changes:
                calibrations.append(replace(calibration, first_sample=first if calibrations else 0))
    calibrated = all(each.own(lead)[1].calibrated for each in placed)
    band = common_band(each.own(lead)[1].stated_band_hz for each in placed)
    n_samples = round(duration_s * lead.fs)
    return Lead(lead.name, lead.fs, n_samples, tuple(calibrations) or lead.calibrations, calibrated, band)
