"""Read compressed bytes from any position, without writing them anywhere.

Each process remembers the decompressor's state at intervals, so a read starts close to where it is wanted.
"""

import bisect
import functools
import io
import threading
import zlib
from collections.abc import Generator, Hashable
from dataclasses import dataclass
from enum import Enum
from typing import Any, BinaryIO

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.plain import File

_PIECE_BYTES = 2**15  # inflates to 34 MB at most
_FIRST_INTERVAL_BYTES = 2**21
_MAX_CHECKPOINTS = 512  # of 40 kB each
_STREAMS_REMEMBERED = 16
_DAMAGED = "its packed data is damaged or cut off"


class Packing(Enum):
    """A packing is a method of compression, and its value is zlib's `wbits`."""

    STORED = None
    DEFLATE = -15
    ZLIB = 15
    GZIP = 31


@dataclass(frozen=True)
class Stream:
    """A stream is the `length` packed bytes that lie at `offset` in a file."""

    file: File
    version: Hashable
    """The version differs once the file has changed."""
    offset: int
    length: int
    packing: Packing
    size: int | None = None
    crc: int | None = None
    """The archive declares this size and checksum for the unpacked bytes."""
    outer_ratio: float = 1.0
    """The file itself is packed by this ratio, if it lies in another archive."""

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Unpacked(self))

    def read_through(self) -> int:
        """Check every byte against the checksum, and return the unpacked size. Each process does the work once."""
        checkpoints = _checkpoints(self)
        if checkpoints.size is None:
            for _ in _pieces(self, checkpoints, limits.MAX_UNPACKED_BYTES):
                pass
        assert checkpoints.size is not None
        return checkpoints.size


def check_expansion(size: float, packed_size: float) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise RecordingError(f"it unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES >> 30} GB")
    check_ratio(size, packed_size)


def check_ratio(size: float, packed_size: float) -> None:
    if size > max(limits.ANY_RATIO_BYTES, limits.MAX_PACKING_RATIO * packed_size):
        raise RecordingError(
            f"it unpacks to more than the limit of {limits.MAX_PACKING_RATIO} times its size; "
            "if you trust it, unpack it yourself"
        )


@dataclass(frozen=True)
class _Checkpoint:
    position: int
    consumed: int
    crc: int
    inflater: Any


class _Checkpoints:
    def __init__(self) -> None:
        self.size: int | None = None
        self._marks, self._interval = [_Checkpoint(0, 0, 0, None)], _FIRST_INTERVAL_BYTES
        self._lock = threading.Lock()

    def before(self, position: int) -> _Checkpoint:
        with self._lock:
            return self._marks[bisect.bisect_right(self._marks, position, key=lambda mark: mark.position) - 1]

    def offer(self, position: int, consumed: int, crc: int, inflater: Any) -> None:
        with self._lock:
            if position >= self._marks[-1].position + self._interval:
                self._marks.append(_Checkpoint(position, consumed, crc, inflater and inflater.copy()))
                if len(self._marks) > _MAX_CHECKPOINTS:
                    self._marks, self._interval = self._marks[::2], 2 * self._interval


@functools.lru_cache(_STREAMS_REMEMBERED)
def _checkpoints(stream: Stream) -> _Checkpoints:
    return _Checkpoints()


def _pieces(stream: Stream, checkpoints: _Checkpoints, wanted: int) -> Generator[tuple[int, bytes]]:
    """Yield each unpacked piece with its position, from `wanted` or before.

    The last comes only if the whole is sound.
    """
    mark = checkpoints.before(wanted)
    position, consumed, crc, inflater = mark.position, mark.consumed, mark.crc, mark.inflater and mark.inflater.copy()
    with stream.file.open(read_ahead=True) as file:
        file.seek(stream.offset + consumed)
        while True:
            piece = file.read(min(_PIECE_BYTES, stream.length - consumed))
            consumed += len(piece)
            is_last = not piece or consumed == stream.length
            if stream.packing is not Packing.STORED:
                piece, inflater = _inflate(piece, inflater, stream.packing.value)
            end = position + len(piece)
            crc = crc if stream.crc is None else zlib.crc32(piece, crc)
            if stream.size is None:
                check_expansion(end, consumed / stream.outer_ratio)
            elif end > stream.size or (is_last and end < stream.size):
                raise RecordingError(_DAMAGED)
            if (is_last and inflater) or (end == stream.size and stream.crc not in (None, crc)):
                raise RecordingError(_DAMAGED)
            if is_last:
                checkpoints.size = end
                yield position, piece
                return
            checkpoints.offer(end, consumed, crc, inflater)
            yield position, piece
            position = end


def _inflate(packed: bytes, inflater: Any, wbits: int) -> tuple[bytes, Any]:
    """Unpack some bytes, and return them with the inflater to go on with.

    That is None between streams, since gzip files can be joined end to end and padded with zeros.
    """
    parts = []
    while packed := packed if inflater or wbits < 0 else packed.lstrip(b"\0"):
        inflater = inflater or zlib.decompressobj(wbits)
        try:
            parts.append(inflater.decompress(packed))
        except zlib.error:
            raise RecordingError(_DAMAGED) from None
        packed, inflater = inflater.unused_data, None if inflater.eof else inflater
    return b"".join(parts), inflater


class _Unpacked(io.RawIOBase):
    def __init__(self, stream: Stream) -> None:
        self._stream, self._checkpoints = stream, _checkpoints(stream)
        self._pieces: Generator[tuple[int, bytes]] | None = None
        self._position, self._start, self._piece = 0, 0, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = self._stream.read_through() if whence == io.SEEK_END else (0, self._position)[whence]
        self._position = max(origin + offset, 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        wanted, reached = self._position, self._start + len(self._piece)
        if not self._pieces or wanted < self._start or self._checkpoints.before(wanted).position > reached:
            self._pieces = _pieces(self._stream, self._checkpoints, wanted)
            self._start, self._piece = 0, b""
        while wanted >= self._start + len(self._piece):
            if (following := next(self._pieces, None)) is None:
                return 0
            self._start, self._piece = following
        part = memoryview(self._piece)[wanted - self._start :][: len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)

    def close(self) -> None:
        if self._pieces:
            self._pieces.close()
        super().close()
