"""Place a file's samples in time, when the file leaves out the gaps between them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import check_duration
from holterqc_storage.recording import Trace


@dataclass(frozen=True)
class Placement:
    """A placement puts the file's samples from `stored[k]` up to `stored[k + 1]` at `placed[k]` in time."""

    stored: NDArray[np.int64]
    placed: NDArray[np.int64]

    @classmethod
    def with_gaps(cls, n_stored: int, resumes_at: ArrayLike = (), skipped: ArrayLike = ()) -> Self:
        """Build a placement that lacks `skipped[k]` samples in all before the file's sample `resumes_at[k]`."""
        starts = np.append(0, np.asarray(resumes_at, np.int64))
        return cls(np.append(starts, n_stored), starts + np.append(0, np.rint(skipped).astype(np.int64)))

    @property
    def n_samples(self) -> int:
        return int(self.placed[-1] + self.stored[-1] - self.stored[-2])

    def stored_range(self, first: int, stop: int) -> tuple[int, int]:
        """Return the range of the file's samples that fall between these two places in time."""
        return self._stored_before(first), self._stored_before(stop)

    def spread(self, counts: NDArray[Any], missing: NDArray[np.bool_] | None, first: int, stop: int) -> Trace:
        if len(counts) == stop - first:
            return Trace(first, counts, missing)
        values = np.full(stop - first, np.nan if counts.dtype.kind == "f" else 0, counts.dtype)
        absent = np.ones(stop - first, bool)
        low, high = self.stored_range(first, stop)
        for stretch in range(self._stretch_at(first), self._stretch_at(stop) + 1):
            begin, end = max(int(self.stored[stretch]), low), min(int(self.stored[stretch + 1]), high)
            if begin < end:
                at = int(self.placed[stretch] - self.stored[stretch]) + begin - first
                values[at : at + end - begin] = counts[begin - low : end - low]
                absent[at : at + end - begin] = False if missing is None else missing[begin - low : end - low]
        return Trace(first, values, absent)

    def _stretch_at(self, sample: int) -> int:
        return int(np.searchsorted(self.placed, sample, side="right")) - 1

    def _stored_before(self, sample: int) -> int:
        stretch = self._stretch_at(sample)
        return int(min(self.stored[stretch] + sample - self.placed[stretch], self.stored[stretch + 1]))


def place_rows(
    n_samples: int, fs: float, jumps_s: dict[int, float], blocks_s: dict[int, float], notes: list[str]
) -> Placement:
    """Place rows in time by their stamps' jumps, or else their blocks' times. Both are keyed by the next row."""
    lost: dict[int, int] = {}
    total = back = 0
    for row in sorted(row for row in {*jumps_s, *blocks_s} if 0 < row < n_samples):
        jump_s, late_s = jumps_s.get(row, 0), blocks_s.get(row, -np.inf) - (row + total) / fs
        if jump_s > 0 or late_s > 1:  # a start may be stated to the second
            lost[row] = total = total + round((jump_s if jump_s > 0 else late_s) * fs)
        back += jump_s <= 0 and late_s < -1
    if back:
        notes.append(f"Places where the time stamps run backwards: {back}; the samples there are joined end to end.")
    check_duration((n_samples + total) / fs)
    note_gaps(len(lost), total / fs, notes)
    return Placement.with_gaps(n_samples, [*lost], [*lost.values()])


def without_outliers(stamps: NDArray[np.float64]) -> NDArray[np.float64]:
    """Take the running median of three, which overrules one stray stamp and leaves a rising series as it is."""
    steady = stamps.copy()
    before, here, after = stamps[:-2], stamps[1:-1], stamps[2:]
    steady[1:-1] = np.maximum(np.minimum(before, here), np.minimum(np.maximum(before, here), after))
    return steady


def check_gap_count(count: int) -> None:
    if count > limits.MAX_GAPS:
        raise RecordingError(f"the time stamps show more than {limits.MAX_GAPS} gaps, which is the limit")


def note_gaps(count: int, total_s: float, notes: list[str]) -> None:
    if count:
        gaps = "1 gap" if count == 1 else f"{count} gaps"
        notes.append(
            f"The time stamps show {gaps}, {round(total_s, 3):.10g} s in all, kept in place as missing signal."
        )
