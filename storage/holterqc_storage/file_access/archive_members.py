"""Find and read the file or folder that a path names inside an archive."""

import errno
import os
import re
import zlib
from abc import abstractmethod
from dataclasses import dataclass
from typing import BinaryIO

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.inflating import Packing, Stream
from holterqc_storage.file_access.plain import File, FileInfo, Listing, PlainFile, filesystem, is_url, name
from holterqc_storage.file_access.zip_directory import Names, ZipDirectory, read_directory

_ARCHIVE_END = re.compile(r"\.(?:zip|gz)(?=[/\\])", re.IGNORECASE)
"""This matches the places where a path may enter an archive."""
_TAIL_BYTES = 4096


@dataclass(frozen=True)
class Member(File):
    archive: File
    """The archive is itself a Member if it lies in another archive."""
    names: Names
    """These names form the member's path within the archive."""

    @property
    def is_folder(self) -> bool:
        return False

    @abstractmethod
    def stream(self) -> Stream: ...

    def is_special(self) -> bool:
        self.require()
        return False

    def listing(self) -> Listing:
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), self.path)

    def open(self, read_ahead: bool = False) -> BinaryIO:
        return self.stream().open()

    def require(self) -> None:
        if not self.exists:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.path)

    @property
    def depth(self) -> int:
        return 1 + (self.archive.depth if isinstance(self.archive, Member) else 0)

    def _look_at_archive(self) -> tuple[FileInfo, float]:
        """Return the archive's current size, time and checksum, and the ratio by which it is packed itself."""
        if self.depth > limits.MAX_ARCHIVE_DEPTH:
            raise RecordingError(f"archives are nested more than {limits.MAX_ARCHIVE_DEPTH} deep, which is the limit")
        if self.archive.is_special():
            raise RecordingError("not a regular file")
        info = self.archive.stat()
        if not info.etag:
            # Another archive can have the same name, size and time. Both kinds end in checksums.
            tail = self.archive.read(max(info.size - _TAIL_BYTES, 0))
            info = FileInfo(info.size, info.modified, f"{zlib.crc32(tail):08x}")
        if not isinstance(self.archive, Member):
            return info, 1.0
        return info, max(info.size / max(self.archive.stream().length, 1), 1.0)


class _InGzip(Member):
    @property
    def exists(self) -> bool:
        return self.names == (name(self.archive.path)[: -len(".gz")],)

    def stat(self) -> FileInfo:
        """Unpack the whole file to learn its size, since gzip states only the last 32 bits of that."""
        info = self._look_at_archive()[0]
        return FileInfo(self.stream().read_through(), info.modified, info.etag)

    def stream(self) -> Stream:
        self.require()
        info, ratio = self._look_at_archive()
        return Stream(self.archive, info, 0, info.size, Packing.GZIP, outer_ratio=ratio)


class _InZip(Member):
    @property
    def exists(self) -> bool:
        directory = self._directory()
        return self.names in directory.members or self.names in directory.folders

    @property
    def is_folder(self) -> bool:
        return self.names in self._directory().folders

    def listing(self) -> Listing:
        return self._directory().listing(self.names) if self.is_folder else super().listing()

    def stat(self) -> FileInfo:
        entry = self._directory_with_file().members[self.names][0]
        return FileInfo(entry.file_size, self.archive.stat().modified, f"{entry.CRC:08x}")

    def stream(self) -> Stream:
        return self._directory_with_file().stream(self.names)

    def _directory(self) -> ZipDirectory:
        info, ratio = self._look_at_archive()
        return read_directory(self.archive, info, info.size, ratio)

    def _directory_with_file(self) -> ZipDirectory:
        if self.names not in (directory := self._directory()).members:
            self.require()
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), self.path)
        return directory


def archives_around(path: str) -> list[str]:
    """List the archives that a path seems to lead through, judged by name alone, with the outermost first."""
    return [path[: match.end()] for match in _ARCHIVE_END.finditer(path)]


def locate(path: str) -> File:
    """Return the file at a path.

    It is a Member only inside a real archive, since a folder can be called `old.zip` too.
    """
    innermost: File | None = None
    for archive in archives_around(path):
        file = _within(innermost, archive)
        if (file.exists and not file.is_folder) if innermost else _is_file(archive):
            innermost = file
    return _within(innermost, path)


def check_packed(path: str) -> None:
    """Raise RecordingError if the file lies in an archive and fails its checksum."""
    if isinstance(file := locate(path), Member):
        file.stream().read_through()


def _within(archive: File | None, path: str) -> File:
    if archive is None:
        return PlainFile(path)
    names = tuple(filter(None, re.split(r"[/\\]", path[len(archive.path) :])))
    return (_InGzip if archive.path.lower().endswith(".gz") else _InZip)(path, archive, names)


def _is_file(path: str) -> bool:
    if not is_url(path):
        return os.path.exists(path) and not os.path.isdir(path)
    try:
        return bool(filesystem(path).info(path)["type"] == "file")
    except FileNotFoundError:
        return False
