"""Read any stretch of a recording's ECG, from its stored signal or else its source."""

import math
import threading
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from holterqc.array_types import Floats
from holterqc.summarising.timeline import Timeline
from holterqc.variables import SEGMENT_S
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.state import SIGNAL, State
from holterqc_flows.archive.summary.results import NoSignalError, open_unchanged_sources, require_unchanged_sources
from holterqc_flows.pages.strips import encode_points
from holterqc_storage.recording import BLOCK_S, Trace
from holterqc_storage.stores.signal_store import open_signal

FILTER_HZ = (0.5, 40.0)

_BEHIND_S, _AHEAD_S, _WINDOWS_KEPT = 120, 600, 2
_FILTER_MARGIN_S = 6
_TYPICAL_HEIGHT_MV = 1.5
_reading = threading.Lock()
"""Only one read goes on at a time, since each unpacks an hour of every lead."""


class Ecg:
    def __init__(self, folder: OutputFolder, state: State, timeline: Timeline | None) -> None:
        if not (timeline and state.result):
            raise NoSignalError("This recording has no result.")
        self._state, self._result, self._timeline = state, state.result, timeline
        self._stored = state.signal == state.result.origin
        self._windows: list[tuple[int, int, list[Trace]]] = []
        if self._stored:
            self._source = open_signal(folder.recording(state.recording, SIGNAL))
        else:
            self._source = open_unchanged_sources(state, state.result)
        if tuple(lead.name for lead in self._source.recording.leads) != timeline.leads:
            raise NoSignalError("The signal has other leads than the result. Screen the recording again.")

    def page(self, start_s: int, stop_s: int, leads: list[int], most_points: int, filtered: bool) -> dict[str, Any]:
        margin_s = _FILTER_MARGIN_S if filtered else 0
        traces = []
        for position in leads:
            lead = self._source.recording.leads[position]
            first, stop = lead.sample_range(start_s, stop_s)
            values = self._values(position, max(start_s - margin_s, 0), stop_s + margin_s)
            if filtered:
                values = _filtered(values, float(lead.fs))[first - lead.sample_at(start_s - margin_s) :][: stop - first]
            points = encode_points(values, float(lead.fs), most_points)
            if not lead.calibrated:
                points = replace(points, unit=points.unit * self._stand_in_gains[position])
            from_s = float(first / lead.fs)
            traces.append({"lead": position, "calibrated": lead.calibrated, "from_s": from_s, **asdict(points)})
        beats = np.empty(0) if self._timeline.beats_s is None else self._timeline.beats_s
        shown = slice(*np.searchsorted(beats, (start_s, stop_s)))
        times, doubtful = beats[shown].round(3), self._timeline.doubtful_beats[shown]
        return {"traces": traces, "beats": times.tolist(), "doubtful": times[doubtful].tolist()}

    @cached_property
    def _stand_in_gains(self) -> list[float]:
        """Return a gain for each lead, to use if it is uncalibrated.

        It comes from the lead's best segment, so that a silent page is not blown up into noise.
        """
        gains = []
        for position, noise in enumerate(self._timeline.noise.T):
            start_s = int(noise.argmin()) * SEGMENT_S
            values = self._values(position, start_s, start_s + SEGMENT_S)
            values = values[np.isfinite(values)]
            gains.append(_TYPICAL_HEIGHT_MV / ((float(np.ptp(values)) if values.size else 0) or 1))
        return gains

    def _values(self, position: int, start_s: int, stop_s: int) -> Floats:
        if not (traces := self._kept(start_s, stop_s)):
            with _reading:
                traces = self._kept(start_s, stop_s) or self._read_around(start_s, stop_s)
        lead = self._source.recording.leads[position]
        return lead.scaled(traces[position], *lead.sample_range(start_s, stop_s)).astype(np.float32)

    def _kept(self, start_s: int, stop_s: int) -> list[Trace] | None:
        return next((traces for first, last, traces in self._windows if first <= start_s and stop_s <= last), None)

    def _read_around(self, start_s: int, stop_s: int) -> list[Trace]:
        """Read and keep a span with some time on either side, as far as that needs no further chunk of the store."""
        first = max(start_s - _BEHIND_S, start_s // BLOCK_S * BLOCK_S)
        last = min(stop_s + _AHEAD_S, math.ceil(stop_s / BLOCK_S) * BLOCK_S)
        self._windows = self._windows[1 - _WINDOWS_KEPT :]
        traces = self._source.read(first, last)
        if not self._stored:
            require_unchanged_sources(self._state, self._result)
        self._windows = [*self._windows, (first, last, traces)]
        return traces


def _filtered(values: Floats, fs: float) -> Floats:
    """Filter with the gain of a Butterworth band-pass applied both ways, so that no wave moves.

    A gap is bridged for the filter, and stays a gap. This uses the FFT, since importing SciPy's filters would cost a
    second and 50 MB.
    """
    present, margin = np.isfinite(values), int(_FILTER_MARGIN_S * fs)
    if not present.any():
        return values
    bridged = np.interp(np.arange(len(present)), np.flatnonzero(present), values[present])
    padded = np.pad(bridged, margin, "reflect")
    low, high = (np.fft.rfftfreq(len(padded), 1 / fs) / edge_hz for edge_hz in FILTER_HZ)
    gain = low**8 / (1 + low**8) / (1 + high**8)
    return np.where(present, np.fft.irfft(np.fft.rfft(padded) * gain, len(padded))[margin:-margin], np.nan)
