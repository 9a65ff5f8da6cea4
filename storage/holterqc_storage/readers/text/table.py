"""Turn a table's columns and one pass over its rows into a recording, with leads, rate, gaps and start."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.clock import Clock
from holterqc_storage.errors import NoRateError, RecordingError
from holterqc_storage.readers import channels as choosing
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.fields import utc_notes
from holterqc_storage.readers.placement import Placement, place_rows
from holterqc_storage.readers.text.clock import RowClock, Timing
from holterqc_storage.readers.text.columns import Column, Role, names_time, steadiest, with_roles
from holterqc_storage.readers.text.dialect import Kind
from holterqc_storage.readers.text.order import Order, Sorter
from holterqc_storage.readers.text.preamble import Preamble
from holterqc_storage.readers.text.spacing import UNIT_NAMES, Given, Stamps, Unit, is_unix_time
from holterqc_storage.readers.text.stamps import start_of, utc_offset_of
from holterqc_storage.recording import Calibration, Guesses, Lead, Recording, Trace

Values = NDArray[np.float64]
"""Values have the shape (lead, row), with NaN where a sample is missing."""


@dataclass(frozen=True)
class Arrangement:
    n_leads: int
    placement: Placement
    order: Order | None
    whole_numbers: bool

    def for_others(self, n_columns: int) -> "Arrangement":
        return replace(self, n_leads=n_columns, whole_numbers=False)

    def traces(self, read_rows: Callable[[int, int], Values], first: int, stop: int) -> list[Trace]:
        """Read a range of samples as traces, from the values that `read_rows(low, high)` gives for those rows."""
        low, high = self.placement.stored_range(first, stop)
        if low == high:
            values = np.empty((self.n_leads, 0))
        elif self.order is None:
            values = read_rows(low, high)
        else:
            rows = self.order.rows_of(low, high)
            values = read_rows(int(rows.min()), int(rows.max()) + 1)[:, rows - rows.min()]
        traces = []
        for lead in values:
            absent = np.isnan(lead)
            missing = absent if absent.any() else None
            if self.whole_numbers:
                counts = (lead if missing is None else np.where(missing, 0, lead)).astype(np.int32)
            else:
                counts = np.ascontiguousarray(lead)
            traces.append(self.placement.spread(counts, missing, first, stop))
        return traces


class TableScan:
    """Choose `leads` and `time` among a table's columns, then take their rows piece by piece, in flat memory."""

    def __init__(self, columns: Sequence[Column], options: ReadOptions, preamble: Preamble | None = None) -> None:
        self.notes: list[str] = []
        self._options, self._preamble = options, preamble or Preamble()
        self._columns = with_roles(columns)
        self._times = [column for column in self._columns if column.role is Role.TIME]
        signals = [column for column in self._columns if column.role is not Role.TIME]
        self._choices = choosing.choose_leads([c.channel for c in signals], options, self.notes, limits.MAX_LEADS)
        self.leads = [signals[choice.position] for choice in self._choices]
        self.time = time = steadiest(self._times)
        self._stated_fs = self._preamble.fs or options.fs
        if not (time or self._stated_fs or self._preamble.likely_fs):
            raise NoRateError(
                "the file gives neither a sampling rate nor readable time stamps; supply the rate with --fs"
            )
        time = time or Column("")
        first_stamp = time.values[0] if time.values else 0
        self._clock = RowClock(Given(time.seconds_per_unit, self._stated_fs, first_stamp, time.is_counter))
        self._sorter, self._cycle = Sorter(), time.cycle
        self._origin, self._last_stamp, self._cycles = np.nan, 0.0, 0
        self._whole_numbers = True
        self.block_starts: list[tuple[int, dt.datetime]] = []
        self.n_added = self.n_empty = 0
        self.n_rows = 0
        """This counts the rows up to the last one that has a value."""

    def add(self, values: Values, stamps: Stamps | None = None) -> None:
        """Take more rows, whose `stamps` are the numbers of `time`, seconds if it holds dates, or else NaN."""
        if not values.size:
            return
        numbers, absent = values, np.isnan(values)
        if absent.any():
            numbers, filled = values[~absent], np.flatnonzero(~absent.all(axis=0))
            self.n_rows = self.n_added + int(filled[-1]) + 1 if filled.size else self.n_rows
            self.n_empty += values.shape[1] - len(filled)
        else:
            self.n_rows = self.n_added + values.shape[1]
        self.n_added += values.shape[1]
        if self._whole_numbers and numbers.size:
            fits = max(-numbers.min(), numbers.max()) < 2**31
            self._whole_numbers = fits and bool((numbers == np.rint(numbers)).all())
        if stamps is not None:
            self._clock.add(self._sorter.add(self._continuous(stamps), values))

    def finish(self, format_name: str) -> tuple[Recording, Arrangement]:
        if not self.n_rows:
            raise RecordingError("the file holds no samples")
        timing = order = None
        if self.time:
            self._clock.add(self._sorter.rest())
            order = self._sorter.finish(self.notes)
            timing = self._clock.finish()
        n_samples = order.count_before(self.n_rows) if order else self.n_rows
        fs, is_guess = self._rate(timing)
        choosing.check_rates([fs] * len(self.leads))
        choosing.note_overruled_rate([fs], self._options, self.notes)
        start = _start(self._times, self._preamble)
        self.notes += utc_notes(start)
        first = dt.datetime.combine(start.date, start.time) if start.date and start.time else None
        blocks_s = {row: (at - first).total_seconds() for row, at in self.block_starts if first and not order}
        placement = place_rows(n_samples, float(fs), timing.jumps_s if timing else {}, blocks_s, self.notes)
        leads = tuple(
            _lead(choice.name, column, fs, placement.n_samples, self._options)
            for choice, column in zip(self._choices, self.leads, strict=True)
        )
        choosing.note_unknown_units([lead.name for lead in leads if not lead.calibrated], self.notes)
        guessed = Guesses(is_guess, tuple(choice.name for choice in self._choices if choice.guessed))
        recording = Recording(format_name, leads, notes=tuple(self.notes), guessed=guessed).with_clock(start)
        return recording, Arrangement(len(leads), placement, order, self._whole_numbers)

    def _continuous(self, stamps: Stamps) -> Stamps:
        """Count stamps from the first, repeat the last where one is missing, and unwrap a counter that starts again."""
        known = np.isfinite(stamps)
        if np.isnan(self._origin) and known.any():
            self._origin = stamps[known.argmax()]
        stamps, last = stamps - self._origin, self._last_stamp
        if not known.all():
            stamps = np.repeat(np.append(last, stamps[known]), np.diff([0, *np.flatnonzero(known), len(known)]))
        self._last_stamp = stamps[-1]
        if self._cycle:
            cycles = self._cycles + np.cumsum(np.diff(stamps, prepend=last) < 0)
            stamps, self._cycles = stamps + cycles * self._cycle, cycles[-1]
        return stamps

    def _rate(self, timing: Timing | None) -> tuple[Fraction, bool]:
        if timing:
            self.notes.extend(timing.notes)
            if (stated := self._preamble.fs) and not choosing.rates_agree(timing.fs, stated):
                self.notes.append(
                    f"The file states {stated:g} Hz, but its time stamps show {float(timing.fs):.6g} Hz, which is used."
                )
            return timing.fs, timing.unit is Unit.GUESSED
        fs = self._stated_fs or self._preamble.likely_fs
        if fs is None:
            raise NoRateError("the time column does not show the sampling rate; supply it with --fs")
        if not self._stated_fs:
            self.notes.append(f"The {fs:g} Hz that the file mentions is taken for its rate; --fs gives another.")
        if any(names_time(column.label) and column.role is not Role.OTHER for column in self._columns):
            self.notes.append(
                "The time column does not show the rate, so the stated rate is used and gaps cannot be seen."
            )
        return Fraction(str(fs)), not self._stated_fs


def _lead(name: str, column: Column, fs: Fraction, n_samples: int, options: ReadOptions) -> Lead:
    scale, to_unit = choosing.unit_scale(column.unit, options), column.calibration or Calibration(1.0)
    calibration = replace(to_unit, gain=to_unit.gain * (scale or 1), offset=to_unit.offset * (scale or 1))
    return Lead(name, fs, n_samples, (calibration,), calibrated=scale is not None)


def _start(times: Sequence[Column], preamble: Preamble) -> Clock:
    stamped = [column for column in times if column.kind is Kind.STAMP]
    if clock := next((column for column in stamped if ":" in column.first_cell), None):
        date, time = start_of(clock.first_cell)
        # A date in a column of its own counts only under that name or just before the time: it could be a birth date.
        dated = [
            column.first_cell
            for column in stamped
            if column.label.lower() in ("date", "datum") or (not column.label and column.position == clock.position - 1)
        ]
        if time is not None:
            date = date or (start_of(dated[0])[0] if dated else preamble.start[0])
            return Clock(date, time, utc_offset_of(clock.first_cell))
    if any(preamble.start):
        return Clock(*preamble.start)
    for column in times:
        for unit in UNIT_NAMES:
            seconds = column.values[0] / round(1 / unit) if column.values else 0
            # A recorder's own microseconds can be as large as Unix seconds, but they take far longer steps.
            if is_unix_time(seconds) and _spans_samples(column, unit):
                return Clock.at(dt.datetime.fromtimestamp(seconds, dt.UTC))
    return Clock()


def _spans_samples(column: Column, unit: float) -> bool:
    steps = np.diff(column.values)
    return not steps.any() or float(np.median(np.abs(steps[steps != 0]))) * unit <= 2
