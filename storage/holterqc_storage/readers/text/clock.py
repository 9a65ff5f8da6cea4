"""Find the rate and the gaps of a table, from time stamps that may be rounded, repeat, jitter or jump."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import check_duration
from holterqc_storage.readers.placement import check_gap_count, without_outliers
from holterqc_storage.readers.text.spacing import (
    LEAST_GAP_S,
    UNIT_NAMES,
    Given,
    Spacing,
    Stamps,
    Unit,
    measure_spacing,
    rounding_steps,
)

_BATCH = 200_000
_SETTLING_S = 3.0
_CHECKPOINT_S = 10.0
_NOTABLE_DRIFT_S = 1.0
_SLOWER_ROWS = 100
"""This many rows in a row, each after a jump, are a lower rate and not gaps."""
_RATE_CHANGES = "the time stamps show the sampling rate changing; split the file where it does"


@dataclass(frozen=True)
class Timing:
    fs: Fraction
    unit: Unit
    jumps_s: dict[int, float]
    """Each jump is keyed by the first row after it. Those forwards are gaps."""
    notes: tuple[str, ...]


class RowClock:
    """Measure the rate and the jumps from time stamps, piece by piece, so that memory does not grow with the file."""

    def __init__(self, given: Given) -> None:
        self._given = given
        self._spacing: Spacing | None = None
        self._useless = False
        self._stamps: Stamps = np.empty(0)
        self._first_row = 0
        self._done = 1
        """Steps into the rows before this one have been judged."""
        self._jumps: dict[int, float] = {}
        self._shift = 0.0
        self._rounding_s = 0.0
        """This is the coarsest rounding met so far. Stamps with a fixed number of digits get coarser as they grow."""
        self._checkpoints: list[Stamps] = []
        """Each checkpoint holds some rows, and their times less the jumps before them."""

    def add(self, stamps: Stamps) -> None:
        if not self._useless and stamps.size:
            self._stamps = np.concatenate([self._stamps, stamps])
            if len(self._stamps) >= 2 * _BATCH:
                self._check_steps(len(self._stamps) - _BATCH // 2)

    def finish(self) -> Timing | None:
        self._check_steps(len(self._stamps))
        if (spacing := self._spacing) is None:
            return None
        rows, times = np.concatenate(self._checkpoints, axis=1)
        if rows[-1] == rows[0] or times[-1] <= times[0]:
            return None
        measured = (rows[-1] - rows[0]) / (times[-1] - times[0])
        error = 2 * max(spacing.error, self._rounding_s) * (1 + len(self._jumps)) ** 0.5
        doubt = np.inf if spacing.unit is Unit.TICKS else measured * max(error / (times[-1] - times[0]), 1e-7)
        plain = [self._given.fs or 0, *(round(measured, digits) for digits in range(8)), measured]
        fs = next(rate for rate in plain if rate and abs(rate - measured) <= doubt)

        notes = _unit_notes(spacing, fs)
        if not spacing.exact:
            notes.append(f"The time stamps repeat or jitter; the samples are taken as evenly spaced at {fs:.6g} Hz.")
        spans, counted = times[2:] - times[:-2], (rows[2:] - rows[:-2]) / fs
        if np.count_nonzero(np.abs(spans - counted) > 0.05 * counted + 0.5) > 0.1 * len(spans):
            raise RecordingError(_RATE_CHANGES)
        drift = np.abs(times - times[0] - (rows - rows[0]) / fs).max()
        if drift > _NOTABLE_DRIFT_S and spacing.unit is not Unit.TICKS:
            notes.append(f"The time stamps stray up to {drift:.3g} s from a steady rate, so times are that uncertain.")
        return Timing(Fraction(str(float(fs))), spacing.unit, self._jumps, tuple(notes))

    def _check_steps(self, stop: int) -> None:
        """Find the jumps before position `stop` of the held stamps, and let go of those no longer needed."""
        if self._spacing is None and not self._useless:
            self._spacing = measure_spacing(without_outliers(self._stamps[: 2 * _BATCH]), self._given)
        if self._spacing is None:
            self._useless, self._stamps = True, np.empty(0)
            return
        spacing, start = self._spacing, self._done - self._first_row
        times, jumps = self._stamps * spacing.scale, dict[int, float]()
        if not spacing.exact:
            times = without_outliers(times)
            self._find_lasting_jumps(times, _odd_steps(times, spacing, start, stop), spacing, spacing.least_gap, jumps)
        elif _odd_steps(times, spacing, start, stop).size:
            times = _with_outliers_in_line(times, spacing)
            self._find_lost_samples(times, _odd_steps(times, spacing, start, stop), spacing, jumps)
        self._jumps |= {self._first_row + at: jumps[at] for at in sorted(jumps)}
        check_gap_count(len(self._jumps))
        check_duration(sum(jump for jump in self._jumps.values() if jump > 0))

        steady = times[start:stop]
        if jumps:
            steady = steady - np.cumsum(np.bincount(np.array([*jumps]) - start, [*jumps.values()], stop - start))
        at = _least_late(steady, spacing.period)
        self._checkpoints.append(np.array([self._first_row + start + at, steady[at] - self._shift]))
        self._shift += sum(jumps.values())
        keep = max(stop - _BATCH // 2, 0)
        self._stamps, self._done, self._first_row = self._stamps[keep:], self._first_row + stop, self._first_row + keep

    def _find_lost_samples(
        self, times: Stamps, odd_steps: NDArray[np.intp], spacing: Spacing, jumps: dict[int, float]
    ) -> None:
        steps = np.diff(times, prepend=times[0] - spacing.period, append=times[-1] + spacing.period)
        odd_steps = odd_steps[(steps[odd_steps] > spacing.period) | (steps[odd_steps] < 0)]
        if not self._given.is_counter:
            rounded = rounding_steps(steps / spacing.scale, odd_steps, spacing.period / spacing.scale)
            self._rounding_s = max(self._rounding_s, steps[rounded].max(initial=0) / 2)
            odd_steps = np.setdiff1d(odd_steps, rounded, assume_unique=True)
        # Beside a stamp that repeats, a long step may only be the last digit turning over.
        coarse = (steps[odd_steps - 1] == 0) | (steps[odd_steps + 1] == 0)
        self._rounding_s = max(self._rounding_s, np.median(steps[odd_steps[coarse]]) if coarse.sum() > 2 else 0)
        self._find_lasting_jumps(times, odd_steps[coarse], spacing, max(LEAST_GAP_S, self._rounding_s), jumps)
        odd_steps = odd_steps[~coarse]
        if np.any(odd_steps[_SLOWER_ROWS:] - odd_steps[:-_SLOWER_ROWS] == _SLOWER_ROWS):
            raise RecordingError(_RATE_CHANGES)
        jumps.update(zip(odd_steps.tolist(), (steps[odd_steps] - spacing.period).tolist(), strict=True))

    def _find_lasting_jumps(
        self, times: Stamps, odd_steps: NDArray[np.intp], spacing: Spacing, least_gap: float, jumps: dict[int, float]
    ) -> None:
        """Add to `jumps` the gaps after which all rows stay late, unlike a late packet, after which rows catch up."""
        odd_steps = odd_steps[np.abs(times[odd_steps] - times[odd_steps - 1] - spacing.period) > least_gap]
        if not odd_steps.size:
            return
        lateness = times - np.arange(len(times)) * spacing.period
        window = max(round(max(_SETTLING_S, spacing.packet) / spacing.period), 1)
        previous = max(next(reversed(self._jumps), 0) - self._first_row, 0)
        for at in odd_steps.tolist():
            step = times[at] - times[at - 1]
            catching_up = int(min(max(step, 0) / spacing.period, _BATCH // 2))
            jump = lateness[at : at + window + catching_up].min() - lateness[max(at - window, previous) : at].min()
            if abs(jump) > least_gap and jump * step > 0:
                whole_packets = round(jump / spacing.packet) * spacing.packet if spacing.packet else jump
                jumps[at], previous = whole_packets if abs(jump - whole_packets) <= 2 * spacing.jitter else jump, at


def _odd_steps(times: Stamps, spacing: Spacing, start: int, stop: int) -> NDArray[np.intp]:
    steps = np.diff(times[start - 1 : stop])
    odd = np.flatnonzero((steps > spacing.period + spacing.least_gap) | (steps < spacing.period - spacing.least_gap))
    if spacing.packet:
        ends_early = (np.diff(odd, prepend=-np.inf) < spacing.packet / spacing.period - 3) & spacing.shows_loss
        odd = odd[(steps[odd] > 1.25 * spacing.packet) | (steps[odd] < 0) | ends_early]
    return start + odd


def _with_outliers_in_line(times: Stamps, spacing: Spacing) -> Stamps:
    repaired = times.copy()
    neighbours_agree = np.abs(times[2:] - times[:-2] - 2 * spacing.period) <= spacing.least_gap
    stray = neighbours_agree & (np.abs(times[1:-1] - times[:-2] - spacing.period) > spacing.least_gap)
    # Where rounding has made a step long, the step before or after it is a little short and no more.
    stray &= np.minimum(times[1:-1] - times[:-2], times[2:] - times[1:-1]) < 0.45 * spacing.period
    repaired[1:-1][stray] = times[:-2][stray] + spacing.period
    return repaired


def _least_late(times: Stamps, period: float) -> NDArray[np.intp]:
    """Find the least late row in each stretch. It tells the time best, since a stamp can be late and never early."""
    lateness = np.arange(len(times), dtype=float)
    lateness *= -period
    lateness += times
    stretches = np.array_split(lateness, min(max(int(len(times) * period / _CHECKPOINT_S), 4), len(times)))
    starts = np.cumsum([0, *map(len, stretches[:-1])])
    return np.array([start + part.argmin() for start, part in zip(starts, stretches, strict=True)], np.intp)


def _unit_notes(spacing: Spacing, fs: float) -> list[str]:
    if spacing.unit is Unit.GUESSED:
        return [f"The time column gives no unit; it is taken to be in {UNIT_NAMES[spacing.scale]}, so {fs:.6g} Hz."]
    if spacing.unit is Unit.TICKS and round(step := spacing.period / spacing.scale, 6) > 1:
        return [f"The time column gives no unit; its steps of {step:.6g} are taken as one sample at {fs:.6g} Hz."]
    return []
