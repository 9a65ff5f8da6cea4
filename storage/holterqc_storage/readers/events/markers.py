"""Find button presses in a marker channel, which are the moments at which it leaves its usual level or counts up."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.readers.source import SampleReader
from holterqc_storage.recording import BUTTON, Event

_MARKER = re.compile(
    r"(?:(?:patient|pat\.?|user|event)[ _-]?)*(?:mark(?:er)?|button|event)s?[ _#-]?(?:count(?:er)?|\d{1,3})?"
)
_REST_S = 1
"""The channel must be still for this long before a press, so that a contact that bounces gives only one."""
_PROBE_S = 60
_MOST_PRESSES_IN_A_PROBE = 10
_LEAST_PROBED_SAMPLES = 10


def says_marker(label: str) -> bool:
    return bool(_MARKER.fullmatch(label[:40].strip().lower()))


@dataclass(frozen=True)
class MarkerChannel:
    """Read button presses from one channel, whose samples begin at the start of the recording."""

    reader: SampleReader
    fs: Fraction
    n_samples: int
    bits: int | None = None
    """Buttons set these bits of a count, in a channel whose other bits say something else."""

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        first, values = self._values(start_s - _PROBE_S - _REST_S - 1, stop_s)
        if np.isnan(values).all() or (values == values[0]).all() or (rest := self._rest()) is None:
            return []
        values = np.nan_to_num(values, nan=rest)
        known = np.flatnonzero(~np.isnan(values))
        changes = known[1:][(np.diff(values[known]) != 0) & (np.diff(known) <= int(_PROBE_S * self.fs))]
        is_press = (np.diff(changes, prepend=-np.inf) >= math.ceil(_REST_S * self.fs)) & (values[changes] != rest)
        presses = (first + changes[is_press]).tolist()
        return [Event(float(at / self.fs), BUTTON) for at in presses if at >= start_s * self.fs]

    def _rest(self) -> float | None:
        """Give the usual level at the start, middle and end, or NaN for a counter, or None for beat flags."""
        last_s = max(math.ceil(self.n_samples / self.fs) - _PROBE_S, 0)
        probes = [self._values(start_s, start_s + _PROBE_S)[1] for start_s in sorted({0, last_s // 2, last_s})]
        steps = [np.diff(probe[~np.isnan(probe)]) for probe in probes]
        if np.median([np.count_nonzero(each) for each in steps]) > 2 * _MOST_PRESSES_IN_A_PROBE:
            return None
        if len(known := (values := np.concatenate(probes))[~np.isnan(values)]) < _LEAST_PROBED_SAMPLES:
            return 0.0  # a column of a table can be empty but for the presses
        levels, counts = np.unique(known, return_counts=True)
        is_counter = known[0] != known[-1] and all((each >= 0).all() for each in steps)
        return math.nan if is_counter else float(levels[counts.argmax()])

    def _values(self, start_s: int, stop_s: int) -> tuple[int, NDArray[np.float64]]:
        first, stop = (min(max(math.ceil(seconds * self.fs), 0), self.n_samples) for seconds in (start_s, stop_s))
        if stop <= first:
            return first, np.empty(0)
        (trace,) = self.reader.read([(first, stop)])
        counts = trace.counts & self.bits if self.bits else trace.counts
        return first, np.where(False if trace.missing is None else trace.missing, np.nan, counts)
