"""One pass over a signal finds its gaps, and the scale on which EDF or BDF can hold each lead."""

import math
from dataclasses import dataclass

import numpy as np

from holterqc_storage.recording import BLOCK_S, Lead, Source

EDF_BITS, BDF_BITS = 16, 24
FIELD_WIDTH = 8

_ENDS_TRIED = 2000
_CLOSE_ENOUGH_COUNTS = 0.01


@dataclass(frozen=True)
class Scale:
    """A lead's value is its digital number times `gain`, plus `offset`."""

    gain: float
    offset: float
    lowest: int
    highest: int
    keeps_counts: bool


@dataclass
class Survey:
    """A survey holds the gaps and the range of values that one lead turned out to have."""

    lead: Lead
    gaps: list[tuple[int, int]]
    """Each gap has its first sample, and the one after its last."""
    least: float = math.inf
    most: float = -math.inf
    is_whole: bool = True
    """This is true if all of the lead's counts are whole numbers."""

    @property
    def counts(self) -> tuple[int, int] | None:
        """Give the lowest and the highest count, or None if no one scale turns whole counts into its values."""
        first = self.lead.calibrations[0]
        if not self.is_whole or len({(each.gain, each.offset) for each in self.lead.calibrations}) > 1:
            return None
        low, high = sorted(round((value - first.offset) / first.gain) for value in self._extremes)
        return low, high

    def fits(self, bits: int) -> bool:
        return self.counts is not None and self.counts[1] - self.counts[0] < 2**bits

    def scale(self, bits: int) -> Scale:
        """Keep the recorder's counts if they fit, and otherwise spread the values over all the bits."""
        bottom, top = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
        if not (self.counts and self.fits(bits)):
            # A power of ten can be written exactly in the header.
            reach = 10.0 ** math.ceil(math.log10(max(*map(abs, self._extremes), 1e-3)))
            return Scale(reach / top, 0.0, -top, top, keeps_counts=False)
        calibration, (low, high) = self.lead.calibrations[0], self.counts
        first, last = map(round, calibration.adc_limits or (bottom, top))
        first, last = min(first, low), max(last, high)
        if last - first >= 2**bits:
            spare = 2**bits - 1 - (high - low)
            first, last = (bottom, top) if bottom <= low and high <= top else (low - spare // 2, high + spare // 2)
        shift = min(first - bottom, 0) + max(last - top, 0)  # unsigned counts are moved into the signed range
        gain, offset = float(calibration.gain), calibration.offset + shift * calibration.gain
        first = _printable_end(range(first - shift, low - shift + 1), gain, offset)
        last = _printable_end(range(last - shift, high - shift - 1, -1), gain, offset)
        if first == last:  # a flat lead still needs a range
            first, last = bottom, top
        return Scale(gain, offset, first, last, keeps_counts=True)

    @property
    def _extremes(self) -> tuple[float, float]:
        return (self.least, self.most) if self.least <= self.most else (self.lead.calibrations[0].offset,) * 2


def survey_leads(source: Source) -> list[Survey]:
    """Find each lead's gaps and range of values, reading one block at a time."""
    surveys = [Survey(lead, []) for lead in source.recording.leads]
    for start_s in range(0, math.ceil(source.recording.duration_s), BLOCK_S):
        for survey, trace in zip(surveys, source.read(start_s, start_s + BLOCK_S), strict=True):
            first, stop = survey.lead.sample_range(start_s, start_s + BLOCK_S)
            values = survey.lead.scaled(trace, first, stop)
            present = np.isfinite(values)
            survey.least = values.min(initial=survey.least, where=present)
            survey.most = values.max(initial=survey.most, where=present)
            if trace.counts.dtype.kind == "f":
                survey.is_whole &= bool((trace.counts == np.rint(trace.counts))[present].all())
            edges = first + np.flatnonzero(np.diff(~present, prepend=False, append=False))
            for begin, end in edges.reshape(-1, 2).tolist():
                is_continued = survey.gaps and survey.gaps[-1][1] == begin
                survey.gaps.append((survey.gaps.pop()[0] if is_continued else begin, end))
    return surveys


def header_number(value: float) -> str:
    """Write a number as exactly as the eight characters of a header's field allow."""
    for places in range(FIELD_WIDTH - 2, 0, -1):
        if len(text := f"{value:.{places}f}") <= FIELD_WIDTH:
            return text.rstrip("0").rstrip(".")
    return text if len(text := f"{value:.0f}") <= FIELD_WIDTH else f"{value:.1e}"


def _printable_end(candidates: range, gain: float, offset: float) -> int:
    """Choose the end of the digital range whose value the header rounds least, since readers get the gain from it."""

    def error(count: int) -> float:
        value = count * gain + offset
        return max(abs((float(header_number(value)) - value) / gain), _CLOSE_ENOUGH_COUNTS)

    return min(candidates[:_ENDS_TRIED], key=error)
