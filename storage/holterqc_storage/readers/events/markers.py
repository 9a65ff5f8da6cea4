"""Button presses in a marker channel: the moments at which it leaves the level that it rests at."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.readers.source import SampleReader
from holterqc_storage.recording import BUTTON, Event

_MARKER = re.compile(r"(?:(?:patient|pat\.?|user|event)[ _-]?)*(?:mark(?:er)?|button|event)s?")
_REST_S = 1
"""Before a press. A contact that bounces gives one."""
_PROBE_S = 60
_MOST_PRESSES_IN_A_PROBE = 10
_LEAST_PROBED_SAMPLES = 10


def says_marker(label: str) -> bool:
    return bool(_MARKER.fullmatch(label[:40].strip().lower()))


@dataclass(frozen=True)
class MarkerChannel:
    """One channel, from the recording's first instant."""

    reader: SampleReader
    fs: Fraction
    n_samples: int

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        first, values = self._values(start_s - _REST_S - 1, stop_s)
        if np.isnan(values).all() or (values == values[0]).all() or (rest := self._rest()) is None:
            return []
        held = np.flatnonzero(~np.isnan(values) & (values != rest))
        presses = first + held[np.diff(held, prepend=-np.inf) > math.ceil(_REST_S * self.fs)]
        # What is held from the first sample on began before the recording.
        return [Event(float(at / self.fs), BUTTON) for at in presses.tolist() if at and at >= start_s * self.fs]

    def _rest(self) -> float | None:
        """Its usual level at the start, middle and end. None if it is too busy for a button, as beat flags are."""
        last_s = max(math.ceil(self.n_samples / self.fs) - _PROBE_S, 0)
        probes = [self._values(start_s, start_s + _PROBE_S)[1] for start_s in {0, last_s // 2, last_s}]
        known = [probe[~np.isnan(probe)] for probe in probes]
        if np.median([np.count_nonzero(np.diff(probe)) for probe in known]) > 2 * _MOST_PRESSES_IN_A_PROBE:
            return None
        levels, counts = np.unique(np.concatenate(known), return_counts=True)
        # A column of a table can be empty but for the presses.
        return float(levels[counts.argmax()]) if counts.sum() >= _LEAST_PROBED_SAMPLES else 0.0

    def _values(self, start_s: int, stop_s: int) -> tuple[int, NDArray[np.float64]]:
        first, stop = (min(max(math.ceil(seconds * self.fs), 0), self.n_samples) for seconds in (start_s, stop_s))
        if stop <= first:
            return first, np.empty(0)
        (trace,) = self.reader.read([(first, stop)])
        return first, np.where(False if trace.missing is None else trace.missing, np.nan, trace.counts)
