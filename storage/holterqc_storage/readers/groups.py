"""Turn the groups of channels that a file describes into a recording, with leads chosen, scaled and placed in time."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from holterqc_storage import limits
from holterqc_storage.clock import Clock
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import channels as choosing
from holterqc_storage.readers.accelerometer import Accelerometer
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.events import with_events
from holterqc_storage.readers.events.markers import MarkerChannel, says_marker
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.source import guesses_among, read_exactly
from holterqc_storage.recording import Calibration, Lead, Recording, StatedBand, Trace, common_band


class Samples(Protocol):
    """A reader of a group's samples can be pickled, holds no open file, and may be used from several threads."""

    def read(self, first: int, stop: int) -> NDArray[Any]:
        """Return counts as (sample, channel), always of one type, even if no samples are asked for."""


@dataclass(frozen=True)
class Interleaved:
    """Read binary samples from a file that holds all channels of one instant, then those of the next.

    Parameters
    ----------
    path : str
        The file's path or URL.
    offset : int
        The number of bytes before the first sample.
    dtype : data-type
        The type of one sample with its byte order, such as "<i2".
    n_channels : int
        The number of channels in the file, ECG or not.

    Examples
    --------
    >>> import numpy as np
    >>> from holterqc_storage import reader_api as api
    >>> np.arange(5000, dtype="<i2").tofile("ecg.bin")
    >>> samples = api.Interleaved("ecg.bin", offset=0, dtype="<i2", n_channels=2)
    >>> samples.read(1, 3).tolist()
    [[2, 3], [4, 5]]
    """

    path: str
    offset: int
    dtype: DTypeLike
    n_channels: int

    def read(self, first: int, stop: int) -> NDArray[Any]:
        frame_bytes = np.dtype(self.dtype).itemsize * self.n_channels
        data = read_exactly(self.path, self.offset + first * frame_bytes, (stop - first) * frame_bytes)
        return np.frombuffer(data, self.dtype).reshape(-1, self.n_channels)


@dataclass(frozen=True)
class InMemory:
    counts: NDArray[Any]

    def read(self, first: int, stop: int) -> NDArray[Any]:
        return self.counts[first:stop, np.newaxis]


@dataclass(frozen=True)
class StoredChannel:
    """A stored channel describes one channel of a file, whose value is count * gain + offset.

    Parameters
    ----------
    label : str
        The channel's name in the file.
    unit : str, optional
        The unit of the value, such as "uV".
    gain : float, default 1.0
        The value of one count, in `unit`.
    offset : float, default 0.0
        The value at a count of 0, in `unit`.
    is_ecg : bool, default False
        Whether the format says that the channel is ECG, whatever its label.
    adc_limits : tuple of float, optional
        The lowest and the highest count that the recorder can give.
    missing_count : int, optional
        The count that stands for a missing sample. NaN always does.
    missing_runs : sequence of (int, int), optional
        The first sample and the stop of each range that holds no signal, whatever its counts.
    stated_band_hz : tuple of (float or None), optional
        The lower and the upper edge of the recorder's band, where the file states them.

    Examples
    --------
    >>> from holterqc_storage.reader_api import StoredChannel
    >>> channel = StoredChannel("II", "uV", gain=2.5, missing_count=-32768)
    >>> 400 * channel.gain + channel.offset
    1000.0
    """

    label: str
    unit: str = ""
    gain: float = 1.0
    offset: float = 0.0
    is_ecg: bool = False
    adc_limits: tuple[float, float] | None = None
    missing_count: int | None = None
    missing_runs: Sequence[tuple[int, int]] = ()
    stated_band_hz: StatedBand = (None, None)


@dataclass(frozen=True)
class Group:
    """A group holds channels that were sampled together.

    Parameters
    ----------
    channels : sequence of StoredChannel
        The channels, in the order of the columns of `samples`.
    fs : float or fractions.Fraction
        The sampling rate in Hz.
    n_samples : int
        The number of samples in each channel.
    samples : object
        An `Interleaved`, or any object whose `read(first, stop)` returns counts with the shape (sample, channel).
        It must be picklable, hold no open file, and allow reads from several threads.
    start_s : float, default 0.0
        The time of the first sample, in seconds from the `start` that `open_groups` is given.

    Examples
    --------
    >>> import numpy as np
    >>> from holterqc_storage import reader_api as api
    >>> np.arange(5000, dtype="<i2").tofile("ecg.bin")
    >>> samples = api.Interleaved("ecg.bin", offset=0, dtype="<i2", n_channels=2)
    >>> channels = [api.StoredChannel("II", "uV", gain=2.5), api.StoredChannel("Resp")]
    >>> group = api.Group(channels, fs=250, n_samples=2500, samples=samples)
    >>> group.n_samples / group.fs
    10.0
    """

    channels: Sequence[StoredChannel]
    fs: Fraction | float
    n_samples: int
    samples: Samples
    start_s: float = 0.0


@dataclass(frozen=True)
class _Piece:
    group: Group
    column: int

    @property
    def channel(self) -> StoredChannel:
        return self.group.channels[self.column]

    @property
    def fs(self) -> Fraction:
        return Fraction(self.group.fs).limit_denominator(1_000_000)

    @property
    def span(self) -> range:
        first = round(self.group.start_s * self.fs)
        return range(first, first + self.group.n_samples)


@dataclass(frozen=True)
class _GroupReader:
    leads: tuple[list[_Piece], ...]
    dtype: np.dtype[Any]

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        traces, tables = [], {}
        for pieces, (first, stop) in zip(self.leads, ranges, strict=True):
            counts, missing = np.zeros(stop - first, self.dtype), np.ones(stop - first, bool)
            for piece in pieces:
                start = piece.span.start
                if (low := max(first, start)) < (high := min(stop, piece.span.stop)):
                    if (key := id(piece.group)) not in tables:
                        tables[key] = piece.group.samples.read(low - start, high - start)
                    values, place = tables[key][:, piece.column], slice(low - first, high - first)
                    counts[place], missing[place] = values, ~np.isfinite(values)
                    if piece.channel.missing_count is not None:
                        missing[place] |= values == piece.channel.missing_count
                    for begin, end in piece.channel.missing_runs:
                        missing[place][max(start + begin - low, 0) : max(start + end - low, 0)] = True
            if self.dtype.kind == "f":
                counts[missing] = np.nan
            traces.append(Trace(first, counts, missing if missing.any() else None))
        return traces


def open_groups(
    name: str,
    groups: Sequence[Group],
    options: ReadOptions,
    start: dt.datetime | None = None,
    notes: Sequence[str] = (),
) -> Opened:
    """Choose the ECG leads among a file's channels, scale them to mV and place them in time.

    Channels of one label in groups that follow each other become one lead, which is missing in between.

    Parameters
    ----------
    name : str
        The name of the format.
    groups : sequence of Group
        All of the file's channels.
    options : ReadOptions
        The options that `Format.open` was given.
    start : datetime.datetime, optional
        The time from which the groups count their `start_s`.
    notes : sequence of str, optional
        Sentences for the user about what the reader repaired or assumed.

    Returns
    -------
    tuple
        The description of the recording and the reader of its samples, which `Format.open` returns as they are.

    Raises
    ------
    RecordingError
        If no channel is ECG, or the groups are outside the limits.

    Examples
    --------
    >>> import numpy as np
    >>> from holterqc_storage import reader_api as api
    >>> np.arange(5000, dtype="<i2").tofile("ecg.bin")
    >>> samples = api.Interleaved("ecg.bin", offset=0, dtype="<i2", n_channels=2)
    >>> channels = [api.StoredChannel("II", "uV", gain=2.5), api.StoredChannel("Resp")]
    >>> group = api.Group(channels, fs=250, n_samples=2500, samples=samples)
    >>> recording, reader = api.open_groups("Acme", [group], api.ReadOptions())
    >>> [lead.name for lead in recording.leads]
    ['II']
    """
    notes = list(notes)
    rows = _join_in_time(groups)
    described = [choosing.Channel(p.channel.label, p.channel.unit, p.fs, p.channel.is_ecg) for p, *_ in rows]
    choices = choosing.choose_leads(described, options, notes)
    origin_s = min(rows[choice.position][0].group.start_s for choice in choices)
    shifted = {id(group): replace(group, start_s=group.start_s - origin_s) for group in groups}
    rows = [[_Piece(shifted[id(piece.group)], piece.column) for piece in pieces] for pieces in rows]
    chosen = [rows[choice.position] for choice in choices]
    duration_s = max(pieces[-1].span.stop / pieces[0].fs for pieces in chosen)

    leads, empty, with_gaps = [], list[str](), list[str]()
    for choice, pieces in zip(choices, chosen, strict=True):
        scales = [choosing.unit_scale(piece.channel.unit, options) for piece in pieces]
        calibrations = [_calibration(piece, scale) for piece, scale in zip(pieces, scales, strict=True)]
        calibrations[0] = replace(calibrations[0], first_sample=0)
        n_samples = math.floor(duration_s * pieces[0].fs)
        band = common_band(piece.channel.stated_band_hz for piece in pieces)
        leads.append(Lead(choice.name, pieces[0].fs, n_samples, tuple(calibrations), all(scales), band))
        if (n_held := sum(len(piece.span) for piece in pieces)) < n_samples - 1:
            (with_gaps if n_held else empty).append(choice.name)
    choosing.note_unknown_units([lead.name for lead in leads if not lead.calibrated], notes)
    if empty:
        notes.append(f"Listed in the file without any samples, and so missing throughout: {', '.join(empty)}.")
    if with_gaps:
        notes.append(f"Recorded for only part of the time, and missing for the rest: {', '.join(with_gaps)}.")

    recording = Recording(name, tuple(leads), notes=tuple(notes), guessed=guesses_among(choices))
    if start and dt.MINYEAR < start.year < dt.MAXYEAR:
        recording = recording.with_clock(Clock.at(start + dt.timedelta(seconds=origin_s)))
    markers = [
        MarkerChannel(_GroupReader((pieces,), np.dtype(float)), pieces[0].fs, max(pieces[-1].span.stop, 0))
        for pieces in rows
        if says_marker(pieces[0].channel.label) and pieces[0].fs
    ]
    return with_events((recording, _GroupReader(tuple(chosen), _count_type(chosen))), markers)


def accelerometer_in(group: Group, axes: Sequence[int]) -> Accelerometer:
    """Build an accelerometer from these channels of a group that starts with the recording."""
    pieces = [_Piece(group, column) for column in axes]
    reader = _GroupReader(tuple([piece] for piece in pieces), np.dtype(float))
    calibrations = [_calibration(piece, None) for piece in pieces]
    return Accelerometer(reader, pieces[0].fs, group.n_samples, calibrations, pieces[0].channel.unit)


def _join_in_time(groups: Sequence[Group]) -> list[list[_Piece]]:
    """List each channel's pieces in time order. A piece of the same name that overlaps is another channel."""
    if len(groups) > limits.MAX_SAMPLE_GROUPS:
        raise RecordingError(f"the file has more than the limit of {limits.MAX_SAMPLE_GROUPS} groups of samples")
    if not all(0 < group.fs < 1e9 for group in groups):
        raise RecordingError("the file gives no sampling rate, or an impossible one")
    rows: list[list[_Piece]] = []
    same_name: dict[tuple[str, Fraction], list[list[_Piece]]] = {}
    for group in sorted(groups, key=lambda group: group.start_s):
        choosing.check_duration(abs(group.start_s))
        for piece in (_Piece(group, column) for column in range(len(group.channels))):
            earlier = same_name.setdefault((piece.channel.label, piece.fs), [])
            start = piece.span.start + 1  # a start that is rounded can be a sample early
            if row := next((row for row in earlier if row[-1].span.stop <= start and row[-1].group is not group), None):
                row.append(piece)
            else:
                rows.append([piece])
                earlier.append(rows[-1])
            if len(rows) > limits.MAX_CHANNELS:
                raise RecordingError(f"the file has more than the limit of {limits.MAX_CHANNELS} channels")
    return rows


def _calibration(piece: _Piece, scale: float | None) -> Calibration:
    channel, scale = piece.channel, scale or 1.0
    middle = (sum(channel.adc_limits) + 1) // 2 if channel.adc_limits else 0
    return Calibration(channel.gain * scale, channel.offset * scale, channel.adc_limits, middle, piece.span.start)


def _count_type(leads: Sequence[Sequence[_Piece]]) -> np.dtype[Any]:
    stored = {piece.group.samples.read(0, 0).dtype for pieces in leads for piece in pieces}
    fitting = (kind for kind in (np.int16, np.int32) if all(np.can_cast(each, kind) for each in stored))
    return np.dtype(next(fitting, np.float64))
