"""Read what a table holds beside its leads, be it text, Parquet or arrays."""

import contextlib
from collections.abc import Callable, Sequence

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.accelerometer import Accelerometer, with_accelerometer
from holterqc_storage.readers.axes import find_axes
from holterqc_storage.readers.events import with_events
from holterqc_storage.readers.events.markers import MarkerChannel, says_marker
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.source import SampleReader
from holterqc_storage.readers.text.columns import Column
from holterqc_storage.recording import Calibration


def with_other_columns(
    opened: Opened, columns: Sequence[Column], reader_of: Callable[[list[int]], SampleReader]
) -> Opened:
    """Add the accelerometer and the markers. `reader_of` gives a reader of the columns at some positions."""
    fs, n_samples = opened[0].leads[0].fs, opened[0].leads[0].n_samples

    def accelerometer() -> Accelerometer | None:
        if not (axes := [columns[at] for at in find_axes([(column.label, column.unit) for column in columns])]):
            return None
        if len({axis.unit for axis in axes}) > 1:
            raise RecordingError("its axes differ in unit")
        reader = reader_of([axis.position for axis in axes])
        return Accelerometer(reader, fs, n_samples, [Calibration(1.0)] * 3, axes[0].unit)

    with contextlib.suppress(RecordingError):  # rows of packets have no other columns
        markers = [MarkerChannel(reader_of([c.position]), fs, n_samples) for c in columns if says_marker(c.label)]
        opened = with_events(opened, markers)
    return with_accelerometer(opened, accelerometer)
