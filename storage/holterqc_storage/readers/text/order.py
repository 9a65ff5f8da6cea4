"""Put rows in the order of time, where a radio link has repeated packets or delivered them late."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.text.spacing import Stamps

Rows = NDArray[np.intp]

MAX_PLACES = 2_000_000
"""Rows may be left out or moved in this many places. Each place takes 16 bytes of memory."""
_BATCH = 400_000
_REACH = 50_000
"""A packet can be this many rows away from its place, or from its copy."""
_LEAST_PACKET = 4
"""Fewer rows than this repeat or change places by chance, where stamps jitter."""
_FLAT_PACKETS = range(8, 257)


@dataclass(frozen=True)
class Order:
    """An order says that the samples from `starts[k]` up to `starts[k + 1]` lie in the file from row `rows[k]` on."""

    starts: NDArray[np.int64]
    rows: NDArray[np.int64]

    def rows_of(self, low: int, high: int) -> NDArray[np.int64]:
        samples = np.arange(low, high)
        stretches = np.searchsorted(self.starts, samples, side="right") - 1
        return self.rows[stretches] + samples - self.starts[stretches]

    def count_before(self, row: int) -> int:
        return int(np.clip(row - self.rows, 0, np.diff(self.starts)).sum())


class Sorter:
    """Take rows piece by piece, and hand their stamps on in order. Only a few hundred thousand are held at once."""

    def __init__(self) -> None:
        self._stamps: list[Stamps] = [np.empty(0)]
        self._values: list[NDArray[np.float64]] = []
        self._first_row = 0
        self._done = 0
        """This many of the held rows have been handed on. They stay so that their copies can be recognised."""
        self._stretches: list[NDArray[np.int64]] = []
        self._n_kept = self._n_places = self._n_late = 0
        self._next_row = -1

    def add(self, stamps: Stamps, values: NDArray[np.float64]) -> Stamps:
        """Take more rows, with `values` as (lead, row), and return the stamps of those whose place is now certain."""
        self._stamps.append(stamps)
        self._values.append(values)
        return self._release(_REACH) if sum(map(len, self._stamps)) >= _BATCH + 2 * _REACH else stamps[:0]

    def rest(self) -> Stamps:
        return self._release(0)

    def finish(self, notes: list[str]) -> Order | None:
        n_repeated = self._first_row + self._done - self._n_kept
        if n_repeated:
            notes.append(f"Rows that repeat earlier ones, stamps and values alike, are read once: {n_repeated}.")
        if self._n_late:
            notes.append(f"Packets that came out of order are put in their place: {self._n_late}.")
        if not (n_repeated or self._n_late):
            return None
        starts, rows = np.concatenate(self._stretches, axis=1)
        return Order(np.append(starts, self._n_kept), rows)

    def _release(self, held_back: int) -> Stamps:
        stamps = np.concatenate(self._stamps)
        stop = len(stamps) - held_back
        values = np.concatenate(self._values, axis=1)
        if np.all(stamps[1:] > stamps[:-1]):
            released = stamps[self._done : stop]
            self._remember(np.array([0]), np.array([self._done]), stop, len(released))
        else:
            rows = _in_order(stamps, values)
            rows = rows[rows >= self._done]
            if held_back:
                rows, stop = _up_to_a_clean_cut(rows, stop)
            released, steps = stamps[rows], np.diff(rows, prepend=-2)
            self._n_late += int(np.count_nonzero(steps < 0))
            if rows.size:
                self._remember(np.flatnonzero(steps != 1), rows[steps != 1], int(rows[-1]) + 1, len(rows))
        keep = max(stop - _REACH, 0)
        self._stamps, self._values = [stamps[keep:]], [values[:, keep:]]
        self._first_row, self._done = self._first_row + keep, stop - keep
        return released

    def _remember(self, starts: Rows, rows: Rows, next_row: int, count: int) -> None:
        continues = int(self._first_row + rows[0] == self._next_row)
        self._stretches.append(np.array([self._n_kept + starts, self._first_row + rows], np.int64)[:, continues:])
        self._n_kept, self._next_row = self._n_kept + count, self._first_row + next_row
        self._n_places += len(starts) - continues
        if self._n_places > MAX_PLACES:
            raise RecordingError(f"rows are repeated or out of order in more than the limit of {MAX_PLACES} places")


def _up_to_a_clean_cut(rows: Rows, stop: int) -> tuple[Rows, int]:
    """Take the first rows, none from `stop` on, such that all the others come later in the file too."""
    latest = np.maximum.accumulate(rows)
    clean = np.flatnonzero((latest[:-1] < np.minimum.accumulate(rows[::-1])[::-1][1:]) & (latest[:-1] < stop))
    if clean.size and latest[clean[-1]] >= stop - _REACH:
        return rows[: clean[-1] + 1], int(latest[clean[-1]]) + 1
    return np.sort(rows[rows < stop]), stop


def _in_order(stamps: Stamps, values: NDArray[np.float64]) -> Rows:
    rows = np.arange(len(stamps))
    # One number that stands for all the leads of a row.
    content = sum((np.nan_to_num(lead) * np.pi**k for k, lead in enumerate(values)), np.zeros(len(stamps)))
    steps = np.diff(stamps)
    if np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0):
        return rows
    if np.any(steps < 0):
        rows = rows[~_copies_of_earlier_rows(stamps, content)]
        rows = rows[_late_packets_in_place(stamps[rows])]
    return rows[~_second_halves(stamps[rows], content[rows])] if np.any(steps == 0) else rows


def _copies_of_earlier_rows(stamps: Stamps, content: Stamps) -> NDArray[np.bool_]:
    single = stamps * np.e + content
    _, first, which = np.unique(single[:-1] + single[1:] / np.e, return_index=True, return_inverse=True)
    origin, steps = first[which], np.diff(stamps, prepend=-np.inf)[:-1]
    is_seen = origin < np.arange(len(origin))
    begins = is_seen & (steps != 0) & ((steps < 0) | (np.diff(origin, prepend=-2) != 1))
    begins &= stamps[:-1] <= np.maximum.accumulate(np.append(-np.inf, stamps[:-2]))
    is_habit = np.count_nonzero(steps < 0) >= 5 and is_seen[steps < 0].mean() > 0.9 and _moves(content)
    copies = np.zeros(len(stamps), bool)
    starts = np.flatnonzero(begins)
    for at, limit in zip(starts.tolist(), np.append(starts, len(stamps))[1:].tolist(), strict=True):
        source, length = origin[at], min(limit - at, at - origin[at])
        same = single[at : at + length] == single[source : source + length]
        length = length if same.all() else same.argmin()
        resumes = at + length == limit or stamps[at + length] >= stamps[at - 1]
        if is_habit or not length:
            copies[at : at + length] = True
        elif np.ptp(content[at : at + length]):
            copies[at : at + length] = length >= _LEAST_PACKET * (1 if resumes else 4)
        else:
            # A flat line under a clock that was set back looks the same, so only a packet's length counts.
            copies[at : at + length] = resumes and length in _FLAT_PACKETS
    return copies


def _second_halves(stamps: Stamps, content: Stamps) -> NDArray[np.bool_]:
    """Flag the copy of a packet that is stamped once, which follows it under the same stamp."""
    starts = np.flatnonzero(np.diff(stamps, prepend=-np.inf))
    sizes = np.diff(starts, append=len(stamps))
    n_shared, halves = np.count_nonzero(sizes > 1), sizes // 2
    possible = (sizes % 2 == 0) & (content[starts] == content[starts + halves])
    starts, halves = starts[possible], halves[possible]
    copies = np.zeros(len(stamps), bool)
    if starts.size:
        edges = np.cumsum(halves) - halves
        rows = np.arange(halves.sum()) + np.repeat(starts + halves - edges, halves)
        doubled = np.logical_and.reduceat(content[rows] == content[rows - np.repeat(halves, halves)], edges)
        changes = np.add.reduceat(content[rows] != content[rows - 1], edges, dtype=int)
        is_habit = doubled.sum() >= max(5, 0.95 * n_shared) and _moves(content)
        copies[rows] = np.repeat(doubled & (is_habit | (changes > _LEAST_PACKET)), halves)
    return copies


def _moves(content: Stamps) -> bool:
    return bool(np.mean(content[1:] != content[:-1]) > 0.2)


def _late_packets_in_place(stamps: Stamps) -> Rows:
    """Move rows only where they fill a hole, since sorting by a clock that jitters or is set back would mix them."""
    rows, steps = np.arange(len(stamps)), np.diff(stamps, prepend=stamps[0])
    if not (np.any(steps < 0) and np.any(steps > 0)):
        return rows
    # Where rounding gives two packets the same stamp, the one that began earlier goes first.
    begins_packet = (steps < 0) | (steps > 2.5 * np.median(steps[steps > 0]))
    order = np.lexsort((stamps[np.maximum.accumulate(np.where(begins_packet, rows, 0))], stamps))
    ordered, span = stamps[order], max(min(len(stamps) // 4, 2048), 1)
    period = np.median(ordered[span:] - ordered[:-span]) / span
    # A tangle is a stretch of rows that change places only among themselves.
    lasts = np.flatnonzero(np.maximum.accumulate(order) == rows)
    sizes = np.diff(lasts, prepend=-1)
    firsts = lasts - sizes + 1
    stretches = np.diff(np.flatnonzero(np.diff(order, prepend=-2) != 1), append=len(rows))
    whole_packets = np.minimum.reduceat(np.repeat(stretches, stretches), firsts) >= _LEAST_PACKET
    fills_hole = ordered[lasts] - ordered[firsts] <= 2 * sizes * period
    unevenness = np.abs(np.diff(ordered, prepend=ordered[0] - period) - period)
    even = (np.maximum.reduceat(unevenness, firsts) < 0.6 * period) & (np.mean(unevenness > 0.25 * period) < 0.05)
    return np.where(np.repeat((whole_packets & fills_hole) | even, sizes), order, rows)
