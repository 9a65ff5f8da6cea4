"""Measure one lead, which gives the indices of its segments and the network output."""

from typing import NamedTuple

import numpy as np

from holterqc.array_types import Floats, Indices, Mask
from holterqc.measuring.beat_network import BeatNetwork, NetworkOutput
from holterqc.measuring.kernels import levels, network_features, peak_detectors, segment, signal_statistics
from holterqc.measuring.kernels.columns import column_names, row_type
from holterqc.measuring.kernels.grid import CELLS, SLICES, WAVE
from holterqc.measuring.kernels.network_input import split_off_baseline
from holterqc.measuring.kernels.raw import mains_waves
from holterqc.measuring.kernels.resampling import bridge_gaps, resample_segments
from holterqc.measuring.kernels.segment import SHORTEST_S
from holterqc.variables import SEGMENT_S

_FEATURES = {**peak_detectors.FIELDS, **signal_statistics.FIELDS, **levels.FIELDS, **network_features.FIELDS}
_FIELDS = {**_FEATURES, **segment.FACTS, **network_features.FACTS}
_ROW = row_type(_FIELDS)
FEATURES = column_names(_FEATURES)
"""The models see these features. None depends on gain, offset or polarity, nor on anything above 50 Hz."""
COLUMNS = {name: column for column, name in enumerate(column_names(_FIELDS))}


class Measurements(NamedTuple):
    """Measurements are arrays with the segment first, and with the lead second if there are several."""

    table: Floats
    """The table has the shape (segment, COLUMNS), and is never NaN."""
    peaks: Mask
    """This flags the cells in which the energy detector found a beat."""
    still: Mask
    """This flags the slices that are part of a constant stretch or a straight line."""
    missing: Mask
    """This flags the slices that were not recorded."""
    wave: Floats
    """The wave is at 128 Hz, without its baseline."""
    baseline: Floats
    """The baseline is what was taken off the wave, with a value for each frame."""
    beat: Floats
    ventricular: Floats
    run: Floats
    noise: Floats
    """`beat`, `ventricular`, `run` and `noise` are those of `NetworkOutput`."""

    @classmethod
    def of_leads(cls, leads: list["Measurements"]) -> "Measurements":
        # Each lead stays in one piece, so that it can be read along time without a copy.
        return cls._make(np.stack(parts).swapaxes(0, 1) for parts in zip(*leads, strict=True))

    def column(self, name: str) -> Floats:
        return self.table[..., COLUMNS[name]]

    @property
    def features(self) -> Floats:
        return self.table[..., : len(FEATURES)]


def measure(values: Floats, bounds: Indices, fs: float, network: BeatNetwork) -> Measurements:
    """Measure each `values[bounds[k] : bounds[k + 1]]`. The first must start on a whole minute."""
    count = bounds.size - 1
    table, peaks = np.zeros((count, len(COLUMNS)), np.float32), np.zeros((count, CELLS), bool)
    rows, (still, missing) = table.view(_ROW)[:, 0], np.zeros((2, count, SLICES), bool)
    segment.describe_samples(values, bounds, fs, mains_waves(fs), rows, still, missing)
    resampled = resample_segments(values, bounds, fs)
    wave, baseline = split_off_baseline(resampled)
    output = network.predict(wave)
    lengths_s = np.where(np.diff(bounds) >= int(SEGMENT_S * fs), SEGMENT_S, np.diff(bounds) / fs)
    filled = NetworkOutput._make(_filled(part, lengths_s) for part in output)
    network_features.describe_network_output(_filled(wave, lengths_s), *filled, rows)
    segment.describe_waves(_filled(resampled, lengths_s), rows, peaks)
    return Measurements(table, peaks, still, missing, wave, baseline, *output)


def compile_slowest() -> None:
    """Compile the last kernel of `measure`, which takes nearly as long as all others together."""
    segment.describe_waves(np.empty((0, WAVE), np.float32), np.empty(0, _ROW), np.empty((0, CELLS), bool))


def _filled(values: Floats, lengths_s: Floats) -> Floats:
    """Mirror a lead's short last segment to full length, so that it is measured like any other."""
    for k in np.flatnonzero((lengths_s > 0) & (lengths_s < SEGMENT_S)):
        size, values = values.shape[1], values.copy()
        stop = k * size + max(int(lengths_s[k] * size / SEGMENT_S), 1)
        recorded = values.ravel()[max(min(k * size, stop - size * SHORTEST_S // SEGMENT_S), 0) : stop].copy()
        bridge_gaps(recorded)
        values[k] = np.pad(recorded, (0, size - recorded.size), "symmetric")
    return values
