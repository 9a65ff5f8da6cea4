"""Guard a file so that it is safe to hand to a library which believes the lengths that it reads."""

import contextlib
import io
import math
from collections.abc import Iterator
from typing import BinaryIO, cast

from holterqc_storage import limits
from holterqc_storage.errors import HolterQCError, RecordingError
from holterqc_storage.file_access.plain import File


class _Metered(io.RawIOBase):
    def __init__(self, file: BinaryIO, size: int, max_bytes: float, max_reads: float) -> None:
        self._file, self._size, self._left, self._reads_left = file, size, max_bytes, max_reads
        self.fault: Exception | None = None

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        self._reads_left -= 1
        there = max(self._size - self.tell(), 0) if self._reads_left >= 0 else 0
        size = there if size < 0 else min(size, there)
        self._left -= size
        try:
            if self._left < 0:
                raise RecordingError(limits.LARGE_METADATA)
            return self._file.read(size)
        except Exception as error:
            self.fault = error
            raise

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(min(max(offset + (0, self.tell(), self._size)[whence], 0), self._size))

    def tell(self) -> int:
        return self._file.tell()


@contextlib.contextmanager
def open_guarded(file: File, damaged: str, is_metadata: bool = True, max_reads: float = math.inf) -> Iterator[BinaryIO]:
    """Open a file for a library, and turn whatever that raises into a RecordingError that says `damaged`.

    The library's own message is dropped, since it can quote the file.

    A fault of the disk or the network stays what it is, even if the library swallows it. Of metadata, only
    MAX_METADATA_BYTES can be read. After `max_reads`, the file seems to have ended.
    """
    with file.open(read_ahead=True) as opened:
        metered = _Metered(opened, file.stat().size, limits.MAX_METADATA_BYTES if is_metadata else math.inf, max_reads)
        try:
            yield cast(BinaryIO, metered)
        except (HolterQCError, MemoryError):
            if not metered.fault:
                raise
        except Exception:
            if not metered.fault:
                raise RecordingError(damaged) from None
        if metered.fault:
            raise metered.fault
