"""Read an accelerometer beside the ECG, check its scale against gravity, and reduce its samples to `activity`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.source import FullReader, SampleReader
from holterqc_storage.readers.units import G_PER_UNIT, g_per
from holterqc_storage.recording import ACTIVITY_S, Activity, Calibration

Doubles = NDArray[np.float64]

_MINUTE_S = 60
_SAMPLES_AT_ONCE = 2**19
_PROBES = 9
_GRAVITY_G = (0.75, 1.3)
"""A sensor that was never calibrated may show gravity anywhere in this range."""
_MEAN_LENGTH_G = (0.5, 3.0)
"""The mean acceleration of a worn sensor over a segment always lies in this range."""
_SWITCHED_OFF_G = 0.01


@dataclass(frozen=True)
class Accelerometer:
    reader: SampleReader
    fs: Fraction
    n_samples: int
    calibrations: Sequence[Calibration]
    unit: str

    def counts(self, start_s: int, stop_s: int) -> tuple[int, Doubles]:
        first, stop = (min(math.ceil(seconds * self.fs), self.n_samples) for seconds in (start_s, stop_s))
        counts = np.empty((3, stop - first))
        for row, trace in zip(counts, self.reader.read([(first, stop)] * 3) if stop > first else (), strict=False):
            row[:] = trace.counts if trace.missing is None else np.where(trace.missing, np.nan, trace.counts)
        return first, counts

    def values(self, counts: Doubles) -> list[Doubles]:
        return [row * c.gain + c.offset for row, c in zip(counts, self.calibrations, strict=True)]

    def lengths(self, counts: Doubles) -> Doubles:
        with np.errstate(all="ignore"):
            x, y, z = self.values(counts)
            return np.asarray(np.sqrt(x * x + y * y + z * z))


@dataclass(frozen=True)
class _ActivityReader:
    sensor: Accelerometer
    duration_s: int

    def read_activity(self, start_s: int, stop_s: int) -> Activity:
        step_s = _MINUTE_S * max(int(_SAMPLES_AT_ONCE / self.sensor.fs / _MINUTE_S), 1)
        return np.concatenate([*self._pieces(start_s, min(stop_s, self.duration_s), step_s)], dtype=np.float32)

    def _pieces(self, start_s: int, stop_s: int, step_s: int) -> Iterator[Doubles]:
        for from_s in range(start_s, stop_s, step_s):
            to_s = min(from_s + step_s, stop_s)
            try:
                yield self._deviations(from_s, to_s)
            except RecordingError:
                # Damage costs the minute that it lies in, however much was asked for.
                lost = [np.full(math.ceil((to_s - from_s) / ACTIVITY_S), np.nan)]
                yield from self._pieces(from_s, to_s, _MINUTE_S) if step_s > _MINUTE_S else lost

    def _deviations(self, start_s: int, stop_s: int) -> Doubles:
        """Return each segment's mean amplitude deviation, or NaN unless half of its seconds have samples."""
        first, counts = self.sensor.counts(start_s, stop_s)
        lengths = self.sensor.lengths(counts) * G_PER_UNIT[self.sensor.unit]
        kept = np.flatnonzero(np.isfinite(lengths) & (lengths > _SWITCHED_OFF_G))
        samples, seconds = self.sensor.fs.as_integer_ratio()
        second = (kept + first) * seconds // samples - start_s
        lengths, segment, starts = lengths[kept], second // ACTIVITY_S, np.arange(0, stop_s - start_s, ACTIVITY_S)
        count = np.bincount(segment, minlength=len(starts))
        mean = np.bincount(segment, lengths, len(starts)) / np.maximum(count, 1)
        deviation = np.bincount(segment, np.abs(lengths - mean[segment]), len(starts)) / np.maximum(count, 1)
        has_samples = np.bincount(second, minlength=stop_s - start_s) > 0
        covered = np.add.reduceat(np.where(has_samples, 1, -1), starts) >= 0
        return np.where(covered & (mean > _MEAN_LENGTH_G[0]) & (mean < _MEAN_LENGTH_G[1]), deviation, np.nan)


def with_accelerometer(opened: Opened, find: Callable[[], Accelerometer | None]) -> Opened:
    """Add the accelerometer that `find` returns, and turn any fault of it into a note so that the ECG is read."""
    recording, reader = opened
    duration_s, notes = math.ceil(recording.duration_s), list(recording.notes)
    try:
        if (sensor := find()) is None:
            return opened
        sensor = _scaled_by_gravity(sensor, duration_s, notes)
    except (RecordingError, PermissionError) as error:
        cause = "its file may not be read" if isinstance(error, PermissionError) else error
        notes.append(f"The accelerometer is not used, so movement is unknown: {cause}.")
        return replace(recording, notes=tuple(notes)), reader
    reader = replace(FullReader.of(reader), activity=_ActivityReader(sensor, duration_s))
    return replace(recording, notes=tuple(notes), has_activity=True), reader


def _scaled_by_gravity(sensor: Accelerometer, duration_s: int, notes: list[str]) -> Accelerometer:
    """Return the sensor with the first unit of G_PER_UNIT and the first zero level under which it shows 1 g."""
    if not 1 <= sensor.fs <= limits.MAX_RATE_HZ:
        raise RecordingError(f"its rate is not from 1 to {limits.MAX_RATE_HZ} Hz")
    sensor = replace(sensor, fs=sensor.fs.limit_denominator(1_000_000))
    postures = _postures(sensor, min(duration_s, math.ceil(sensor.n_samples / sensor.fs)))
    uncentred = [replace(calibration, offset=0) for calibration in sensor.calibrations]
    readings = []
    for unit in G_PER_UNIT:
        if G_PER_UNIT[unit] == g_per(sensor.unit):
            readings += [
                (replace(sensor, unit=unit), ""),
                (replace(sensor, unit=unit, calibrations=uncentred), "without the zero level that the file states"),
            ]
    # A 10-bit converter's counts lie around 512 on every axis, which adds up to about 1000 too.
    with np.errstate(all="ignore"):
        like_counts = (np.abs(np.array(sensor.values(postures)) - 512) < 160).all()
    guesses = [unit for unit in G_PER_UNIT if not (unit == "mg" and like_counts)]
    readings += [(replace(sensor, unit=unit), f"in {unit}, which the file does not state") for unit in guesses]
    for reading, repair in readings:
        if _GRAVITY_G[0] < np.median(reading.lengths(postures)) * G_PER_UNIT[reading.unit] < _GRAVITY_G[1]:
            if repair:
                notes.append(f"The accelerometer is read {repair}: only then does it show gravity.")
            return reading
    if g_per(sensor.unit):
        raise RecordingError("it does not show gravity, so it is filtered, wrongly scaled or damaged")
    raise RecordingError("its unit is unknown, and cannot be told from gravity")


def _postures(sensor: Accelerometer, duration_s: int) -> Doubles:
    """Return the mean counts in a few stretches, as (axis, probe). Movement averages out, and gravity stays."""
    means = []
    for segment in sorted({duration_s * (2 * k + 1) // (2 * _PROBES * ACTIVITY_S) for k in range(_PROBES)}):
        try:
            _, counts = sensor.counts(segment * ACTIVITY_S, (segment + 1) * ACTIVITY_S)
        except RecordingError:
            continue
        counts = counts[:, (np.abs(counts) < 1e18).all(axis=0) & counts.any(axis=0)]
        if counts.size:
            means.append(counts.mean(axis=1))
    if not means:
        raise RecordingError("its samples are missing, all zero or damaged")
    return np.column_stack(means)
