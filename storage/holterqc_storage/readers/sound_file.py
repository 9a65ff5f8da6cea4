"""Open a FLAC or WAV file such that a fault of the disk is not taken for damage to the file."""

import contextlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from holterqc_storage import files
from holterqc_storage.errors import RecordingError


class _WatchedFile:
    """Remember a file's first fault, since libsndfile reads from C, where an exception looks like the file's end."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.fault: Exception | None = None

    def read(self, size: int) -> bytes:
        return bytes(self._call("read", size) or b"")

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._call("seek", offset, whence) or 0)

    def tell(self) -> int:
        return int(self._call("tell") or 0)

    def _call(self, method: str, *arguments: int) -> Any:
        try:
            return getattr(self._file, method)(*arguments)
        except Exception as error:
            self.fault = self.fault or error
            return None


@contextlib.contextmanager
def open_sound(path: str, damaged: str) -> Iterator[Any]:
    """Open a `soundfile.SoundFile`. `damaged` is the message for a file whose bytes arrive and make no sense."""
    import soundfile

    with files.open_binary(path, read_ahead=True) as file:
        watched = _WatchedFile(file)
        try:
            with soundfile.SoundFile(watched) as sound:
                yield sound
        except (soundfile.SoundFileError, EOFError):
            raise RecordingError(damaged) from None
        finally:
            if watched.fault:
                raise watched.fault
