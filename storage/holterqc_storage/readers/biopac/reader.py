"""Open an AcqKnowledge file. bioread knows its headers and its interleaving, but reads only from the start."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import bioread
import numpy as np
from bioread.data_reader import chunk_pattern, sample_pattern
from numpy.typing import NDArray

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import locate
from holterqc_storage.file_access.guarded import open_guarded
from holterqc_storage.file_access.inflating import Packing, Stream, check_expansion
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.events import with_events
from holterqc_storage.readers.events.annotations import listed_events
from holterqc_storage.readers.groups import Group, Samples, StoredChannel, open_groups
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.source import read_exactly

_PIECE_BYTES = 2**20
_MAX_FRAME_SAMPLES = 2**18
_MAX_HEADERS = 10_000  # bioread makes a class for each, and follows any count that it finds
# The other types mark waves and beats. Old files have no types.
_WORDED_MARKERS = {None, "apnd", "defl", "flag", "star", "ansh", "anmd", "anlg", *(f"usr{n}" for n in range(1, 10))}
_DAMAGED = "the AcqKnowledge file is damaged or cut off, or is compressed and has thousands of markers"

logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it would print its own account of a damaged file


@dataclass(frozen=True)
class _Frames:
    """Read one channel of an uncompressed file, whose frames repeat until a channel runs out of samples."""

    path: str
    offset: int
    owners: NDArray[np.int16]
    """This gives the channel that each byte of a frame belongs to."""
    lengths: NDArray[np.int64]
    channel: int
    dtype: np.dtype[Any]

    def read(self, first: int, stop: int) -> NDArray[Any]:
        shares = np.bincount(self.owners)
        per_frame, step = shares[self.channel] // self.dtype.itemsize, max(_PIECE_BYTES // len(self.owners), 1)
        frames, parts = range(first // per_frame, math.ceil(stop / per_frame)), [np.empty(0, np.uint8)]
        for frame in frames[::step]:
            before = np.minimum(self.lengths, frame * shares)
            owners = chunk_pattern(np.tile(self.owners, min(step, frames.stop - frame)), self.lengths - before)
            data = read_exactly(self.path, self.offset + int(before.sum()), len(owners))
            parts.append(np.frombuffer(data, np.uint8)[owners == self.channel])
        return np.concatenate(parts).view(self.dtype)[first % per_frame :][: stop - first, np.newaxis]


@dataclass(frozen=True)
class _Compressed:
    stream: Stream
    dtype: np.dtype[Any]

    def read(self, first: int, stop: int) -> NDArray[Any]:
        if first < stop:
            self.stream.read_through()  # the checksum comes last
        with self.stream.open() as file:
            file.seek(first * self.dtype.itemsize)
            return np.frombuffer(file.read((stop - first) * self.dtype.itemsize), self.dtype)[:, np.newaxis]


def open_biopac(path: str, options: ReadOptions) -> Opened:
    info, notes = files.stat(path), []
    with open_guarded(locate(path), _DAMAGED, max_reads=_MAX_HEADERS) as file:
        reader = bioread.reader.Reader.read_headers(file)
        channels = reader.datafile.channels
        if len(channels) > limits.MAX_CHANNELS or any(c.point_count < 0 or c.frequency_divider < 1 for c in channels):
            raise RecordingError(_DAMAGED)
        stored = _compressed(path, info, reader) if reader.is_compressed else _frames(path, info, reader)
        groups = [
            Group(
                [StoredChannel(channel.name, channel.units, channel.raw_scale_factor, channel.raw_offset)],
                channel.samples_per_second,
                n_samples,
                samples,
            )
            for channel, (samples, n_samples) in zip(channels, stored, strict=True)
        ]
    if any(group.n_samples < channel.point_count for group, channel in zip(groups, channels, strict=True)):
        notes.append("The file is cut off; the samples that it holds are read.")
    elif reader.event_markers is None:
        notes.append("The markers are damaged or too many to read, so pauses in the recording cannot be seen.")
    if joins := sum(marker.type_code == "apnd" and marker.sample_index > 0 for marker in reader.event_markers or ()):
        notes.append(f"The file was recorded in {joins + 1} segments, which are joined without the pauses between.")
    worded = [marker for marker in reader.event_markers or () if marker.type_code in _WORDED_MARKERS]
    events = listed_events([(marker.time_index, marker.text) for marker in worded], options.event_text)
    return with_events(open_groups("BIOPAC", groups, options, notes=notes), [events])


def _frames(path: str, info: files.FileInfo, reader: Any) -> list[tuple[Samples, int]]:
    channels, offset = reader.datafile.channels, reader.data_start_offset
    dividers = [channel.frequency_divider for channel in channels]
    if (period := math.lcm(*dividers)) * len(channels) > _MAX_FRAME_SAMPLES:
        raise RecordingError("the rates of its channels are too far apart")
    order = sample_pattern(dividers)
    owners = order.repeat(np.array([channel.sample_size for channel in channels])[order]).astype(np.int16)
    lengths = np.array([channel.data_length for channel in channels], np.int64)
    held = (info.size - offset) // len(owners) if offset + lengths.sum() > info.size else 2**32
    return [
        (_Frames(path, offset, owners, lengths, k, each.dtype), min(each.point_count, held * period // dividers[k]))
        for k, each in enumerate(channels)
    ]


def _compressed(path: str, info: files.FileInfo, reader: Any) -> list[tuple[Samples, int]]:
    stored: list[tuple[Samples, int]] = []
    for channel, header in zip(reader.datafile.channels, reader.channel_compression_headers, strict=True):
        offset, length = header.compressed_data_offset, header.compressed_data_len
        if min(offset, length) < 0:
            raise RecordingError(_DAMAGED)
        check_expansion(channel.data_length, length)
        stream = Stream(locate(path), info, offset, length, Packing.ZLIB, channel.data_length)
        stored.append((_Compressed(stream, channel.dtype), channel.point_count))
    return stored
