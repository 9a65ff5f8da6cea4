"""Open a WFDB record, and read its leads across its segments."""

import bisect
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.gzip_paths import find_file, outer_path
from holterqc_storage.lead_names import unique_names
from holterqc_storage.readers import channels as choosing
from holterqc_storage.readers.channels import Channel, ReadOptions
from holterqc_storage.readers.source import SampleReader, guesses_among
from holterqc_storage.readers.wfdb.header import NO_FILE, WfdbHeader, WfdbSignal, read_header
from holterqc_storage.readers.wfdb.samples import HIGHEST_COUNT, INVALID_COUNT, count_frames, read_signal_file
from holterqc_storage.recording import Calibration, Lead, Recording, Trace

_DEFAULT_GAIN = 200.0
_SMALL_SKEW = 1000


@dataclass(frozen=True)
class _Segment:
    first_frame: int
    n_frames: int
    signals: tuple[WfdbSignal, ...]
    positions: tuple[int | None, ...] = ()


@dataclass(frozen=True)
class _WfdbReader:
    folder: str
    segments: tuple[_Segment, ...]
    widths: tuple[int, ...]
    """This gives each lead's samples per frame."""
    dtype: str

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        first = min(low // width for (low, _), width in zip(ranges, self.widths, strict=True))
        stop = max(-(-high // width) for (_, high), width in zip(ranges, self.widths, strict=True))
        counts = [np.zeros((stop - first) * width, self.dtype) for width in self.widths]
        missing = [np.ones(len(values), bool) for values in counts]
        start = max(bisect.bisect_right(self.segments, first, key=lambda segment: segment.first_frame) - 1, 0)
        for segment in self.segments[start:]:
            if segment.first_frame >= stop:
                break
            low, high = max(first, segment.first_frame), min(stop, segment.first_frame + segment.n_frames)
            present = {lead: position for lead, position in enumerate(segment.positions) if position is not None}
            if low >= high:
                continue
            decoded: dict[int, NDArray[Any]] = {}
            for lead, position in present.items():
                if position not in decoded:
                    decoded |= self._decode_file(segment, position, low, high)
                values = decoded[position]
                span = slice((low - first) * self.widths[lead], (high - first) * self.widths[lead])
                invalid = INVALID_COUNT[segment.signals[position].format]
                counts[lead][span] = values
                missing[lead][span] = False if invalid is None else values == invalid
        traces = []
        for values, absent, width, (low, high) in zip(counts, missing, self.widths, ranges, strict=True):
            span = slice(low - first * width, high - first * width)
            traces.append(Trace(low, values[span], absent[span] if absent[span].any() else None))
        return traces

    def _decode_file(self, segment: _Segment, position: int, first: int, stop: int) -> dict[int, NDArray[Any]]:
        """Decode all signals that share a file with this one, and key them by their positions."""
        name = segment.signals[position].file
        sharing = {place: signal for place, signal in enumerate(segment.signals) if signal.file == name}
        frames = first - segment.first_frame, stop - segment.first_frame
        decoded = read_signal_file(find_file(self.folder, name), [*sharing.values()], segment.n_frames, *frames)
        return dict(zip(sharing, decoded, strict=True))


def open_wfdb(path: str, options: ReadOptions) -> tuple[Recording, SampleReader]:
    notes: list[str] = []
    folder = files.parent(outer_path(path))
    header = read_header(path)
    if not header.frame_rate:
        raise RecordingError("the header gives a sampling rate of 0")
    choosing.check_duration(max(header.n_frames or 0, sum(length for _, length in header.segments)) / header.frame_rate)
    layout, segments = _read_segments(folder, header)
    channels = [Channel(signal.label, signal.unit, header.frame_rate * signal.samples_per_frame) for signal in layout]
    choices = choosing.choose_leads(channels, options, notes)
    widths = [layout[choice.position].samples_per_frame for choice in choices]
    choosing.check_rates([header.frame_rate * width for width in widths])

    keys = unique_names(signal.label for signal in layout)
    located = [_locate(segment, [keys[choice.position] for choice in choices], widths) for segment in segments]
    segments = [
        _fit_to_files(folder, segment, notes) for segment in located if any(p is not None for p in segment.positions)
    ]
    if not segments:
        raise RecordingError("no segment of the record holds an ECG channel")
    n_frames = sum(length for _, length in header.segments) or segments[0].n_frames

    leads, without_unit = [], []
    for index, (choice, width) in enumerate(zip(choices, widths, strict=True)):
        parts = [(s.first_frame * width, s.signals[p]) for s in segments if (p := s.positions[index]) is not None]
        parts = parts or [(0, layout[choice.position])]
        has_gain = all(signal.gain for _, signal in parts)
        has_unit = all(choosing.unit_scale(signal.unit, options) for _, signal in parts)
        if not has_gain:
            notes.append(f"Lead {choice.name} is uncalibrated: the header gives it no gain.")
        elif not has_unit:
            without_unit.append(choice.name)
        calibrations = _calibrations(parts, options)
        leads.append(
            Lead(choice.name, header.frame_rate * width, n_frames * width, calibrations, has_gain and has_unit)
        )
    choosing.note_unknown_units(without_unit, notes)
    formats = {s.signals[p].format for s in segments for p in s.positions if p is not None}
    wide = any(HIGHEST_COUNT[name] >= 2**15 for name in formats)
    recording = Recording(
        "WFDB", tuple(leads), header.start_date, header.start_time, tuple(notes), guesses_among(choices)
    )
    return recording, _WfdbReader(folder, tuple(segments), tuple(widths), "int32" if wide else "int16")


def _read_segments(folder: str, header: WfdbHeader) -> tuple[tuple[WfdbSignal, ...], list[_Segment]]:
    if not header.segments:
        return header.signals, [_Segment(0, header.n_frames or 0, header.signals)]
    layout: tuple[WfdbSignal, ...] = ()
    segments, absent, frame = [], [], 0
    for name, length in header.segments:
        if name != NO_FILE:
            try:
                part = read_header(find_file(folder, f"{name}.hea"))
            except FileNotFoundError:
                absent.append(name)
                continue
            except RecordingError as error:
                raise RecordingError(f"in segment {name}, {error}") from None
            if part.segments or part.frame_rate != header.frame_rate:
                raise RecordingError(f"segment {name} has another rate than the record, or segments of its own")
            layout = layout or part.signals
            if length:
                segments.append(_Segment(frame, length, part.signals))
        frame += length
    if absent:
        total = sum(name != NO_FILE and length > 0 for name, length in header.segments)
        raise RecordingError(
            f"{len(absent)} of the record's {total} segments are missing, the first being {absent[0]}.hea"
        )
    return layout, segments


def _locate(segment: _Segment, wanted: list[str], widths: list[int]) -> _Segment:
    keys = unique_names(signal.label for signal in segment.signals)
    stored = {keys[at]: at for at, each in enumerate(segment.signals) if each.file != NO_FILE and each.format != "0"}
    positions = tuple(stored.get(key) for key in wanted)
    for position, width in zip(positions, widths, strict=True):
        if position is not None and segment.signals[position].samples_per_frame != width:
            raise RecordingError("a lead changes its rate between segments")
    return dataclasses.replace(segment, positions=positions)


def _fit_to_files(folder: str, segment: _Segment, notes: list[str]) -> _Segment:
    held = {}
    for name in sorted({segment.signals[p].file for p in segment.positions if p is not None}):
        places = [place for place, signal in enumerate(segment.signals) if signal.file == name]
        signals = [segment.signals[place] for place in places]
        if places[-1] - places[0] >= len(places) or len({signal.format for signal in signals}) > 1:
            raise RecordingError(f"the signals of {name} are not listed together with one format")
        if signals[0].format not in HIGHEST_COUNT:
            raise RecordingError(f"{name} has signal format {signals[0].format}, which WFDB does not define")
        try:
            held[name] = count_frames(find_file(folder, name), signals)
        except FileNotFoundError:
            raise RecordingError(f"the signal file {name} is missing") from None
    name = min(held, key=held.__getitem__)
    if not held[name]:
        raise RecordingError(f"the signal file {name} holds no samples")
    if max(signal.skew for signal in segment.signals) > max(held[name], _SMALL_SKEW):
        raise RecordingError("a signal's skew is longer than the record")
    if not segment.n_frames:
        notes.append("The header gives no length; it is taken from the size of the signal file.")
    elif held[name] < segment.n_frames:
        notes.append(f"A signal file is cut short; its {held[name]} whole frames of {segment.n_frames} are kept.")
    return dataclasses.replace(segment, n_frames=min(held[name], segment.n_frames or held[name]))


def _calibrations(parts: list[tuple[int, WfdbSignal]], options: ReadOptions) -> tuple[Calibration, ...]:
    calibrations: list[Calibration] = []
    for first_sample, signal in parts:
        gain = (choosing.unit_scale(signal.unit, options) or 1.0) / (signal.gain or _DEFAULT_GAIN)
        calibration = Calibration(gain, -signal.baseline * gain, _adc_limits(signal), signal.adc_zero)
        if not calibrations:
            calibrations.append(calibration)
        elif calibration != dataclasses.replace(calibrations[-1], first_sample=0):
            calibrations.append(dataclasses.replace(calibration, first_sample=first_sample))
    return tuple(calibrations)


def _adc_limits(signal: WfdbSignal) -> tuple[int, int] | None:
    if signal.format not in HIGHEST_COUNT:
        return None
    # The format's lowest value marks an invalid sample, so no signal reaches it.
    highest = HIGHEST_COUNT[signal.format]
    half = 2 ** ((signal.bits or 64) - 1)
    low, high = max(signal.adc_zero - half, -highest), min(signal.adc_zero + half - 1, highest)
    return (low, high) if low < high else None
