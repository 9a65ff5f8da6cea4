"""Everything that is measured on one lead: the indices of its segments, and the network output."""

from typing import NamedTuple

import numpy as np

from holterqc.array_types import Floats, Indices, Mask
from holterqc.measuring.beat_network import BeatNetwork, NetworkOutput
from holterqc.measuring.kernels import levels, network_features, peak_detectors, segment, signal_statistics
from holterqc.measuring.kernels.columns import column_names, row_type
from holterqc.measuring.kernels.grid import CELLS, FRAMES, SLICES, WAVE
from holterqc.measuring.kernels.network_input import without_baseline
from holterqc.measuring.kernels.raw import mains_waves
from holterqc.measuring.kernels.resampling import bridge_gaps, resample_segments
from holterqc.measuring.kernels.segment import SHORTEST_S
from holterqc.variables import SEGMENT_S

_FEATURES = {**peak_detectors.FIELDS, **signal_statistics.FIELDS, **levels.FIELDS, **network_features.FIELDS}
_FIELDS = {**_FEATURES, **segment.FACTS, **network_features.FACTS}
_ROW = row_type(_FIELDS)
FEATURES = column_names(_FEATURES)
"""What the models see. None depends on gain, offset or polarity, nor on anything above 50 Hz."""
COLUMNS = {name: column for column, name in enumerate(column_names(_FIELDS))}


class Measurements(NamedTuple):
    """Of one lead, segment first; or of several, with `lead` as the second dimension."""

    table: Floats
    """(segment, COLUMNS), never NaN."""
    peaks: Mask
    """Per cell: the energy detector found a beat."""
    still: Mask
    """Per slice: part of a constant stretch or a straight line."""
    missing: Mask
    """Per slice: not recorded."""
    wave: Floats
    """At 128 Hz, without its baseline."""
    baseline: Floats
    """Per frame: what was taken off the wave."""
    beat: Floats
    ventricular: Floats
    run: Floats
    noise: Floats
    """These four are those of `NetworkOutput`."""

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
    wave = without_baseline(resampled)
    output = network.predict(wave)
    lengths_s = np.where(np.diff(bounds) >= int(SEGMENT_S * fs), SEGMENT_S, np.diff(bounds) / fs)
    filled = NetworkOutput._make(_filled(part, lengths_s) for part in output)
    network_features.describe_network_output(_filled(wave, lengths_s), *filled, rows)
    segment.describe_waves(_filled(resampled, lengths_s), rows, peaks)
    centres = slice(WAVE // FRAMES // 2, None, WAVE // FRAMES)
    baseline = np.nan_to_num(resampled[:, centres] - wave[:, centres])
    return Measurements(table, peaks, still, missing, wave, baseline, *output)


def compile_slowest() -> None:
    """The last kernel of `measure`, which takes nearly as long to compile as all others together."""
    segment.describe_waves(np.empty((0, WAVE), np.float32), np.empty(0, _ROW), np.empty((0, CELLS), bool))


def _filled(values: Floats, lengths_s: Floats) -> Floats:
    """With a lead's short last segment mirrored to full length, so that it is measured like any other."""
    for k in np.flatnonzero((lengths_s > 0) & (lengths_s < SEGMENT_S)):
        size, values = values.shape[1], values.copy()
        stop = k * size + max(int(lengths_s[k] * size / SEGMENT_S), 1)
        recorded = values.ravel()[max(min(k * size, stop - size * SHORTEST_S // SEGMENT_S), 0) : stop].copy()
        bridge_gaps(recorded)
        values[k] = np.pad(recorded, (0, size - recorded.size), "symmetric")
    return values
