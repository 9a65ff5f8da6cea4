"""The file or folder that a path names inside an archive."""

import errno
import os
import re
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.inflating import Packing, Stream
from holterqc_storage.file_access.zip_directory import Names, ZipDirectory, read_directory

_TAIL_BYTES = 4096


@dataclass(frozen=True)
class Member(ABC):
    path: str
    archive: str
    names: Names
    """Its path within the archive."""
    outer: "Member | None"
    """The archive, if that lies in another."""

    @property
    @abstractmethod
    def exists(self) -> bool: ...

    @property
    def is_folder(self) -> bool:
        return False

    @abstractmethod
    def stat(self) -> files.FileInfo: ...

    @abstractmethod
    def stream(self) -> Stream: ...

    def listing(self) -> files.Listing:
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), self.path)

    def require(self) -> None:
        if not self.exists:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.path)

    @property
    def depth(self) -> int:
        return 1 + (self.outer.depth if self.outer else 0)

    def _look_at_archive(self) -> tuple[files.FileInfo, float]:
        """What it is now, and how much it is packed itself."""
        if self.depth > limits.MAX_ARCHIVE_DEPTH:
            raise RecordingError(f"archives are nested more than {limits.MAX_ARCHIVE_DEPTH} deep, which is the limit")
        if files.is_special(self.archive):
            raise RecordingError("not a regular file")
        info = files.stat(self.archive)
        if not info.etag:
            # Another archive can have the same name, size and time. Both kinds end in checksums.
            tail = files.read_bytes(self.archive, max(info.size - _TAIL_BYTES, 0))
            info = files.FileInfo(info.size, info.modified, f"{zlib.crc32(tail):08x}")
        return info, max(info.size / max(self.outer.stream().length, 1), 1.0) if self.outer else 1.0


class _InGzip(Member):
    @property
    def exists(self) -> bool:
        return self.names == (files.name(self.archive)[: -len(".gz")],)

    def stat(self) -> files.FileInfo:
        """Unpacks all of it, since a gzip file states only the last 32 bits of the size."""
        info = self._look_at_archive()[0]
        return files.FileInfo(self.stream().read_through(), info.modified, info.etag)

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

    def listing(self) -> files.Listing:
        return self._directory().listing(self.names) if self.is_folder else super().listing()

    def stat(self) -> files.FileInfo:
        entry = self._directory_with_file().members[self.names][0]
        return files.FileInfo(entry.file_size, files.stat(self.archive).modified, f"{entry.CRC:08x}")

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
    """By their names alone, the outermost first."""
    return [path[: match.end()] for match in files.ARCHIVE_END.finditer(path)]


def locate(path: str) -> Member | None:
    """None if the path leads into no archive: a folder can be called `old.zip` too."""
    found = None
    for archive in archives_around(path):
        outer = _member(archive, found.archive, found.outer) if found else None
        if (outer.exists and not outer.is_folder) if outer else _is_file(archive):
            found = _member(path, archive, outer)
    return found


def check_packed(path: str) -> None:
    """Raises RecordingError if the file lies in an archive and fails its checksum."""
    if member := locate(path):
        member.stream().read_through()


def _member(path: str, archive: str, outer: Member | None) -> Member:
    names = tuple(filter(None, re.split(r"[/\\]", path[len(archive) :])))
    return (_InGzip if archive.lower().endswith(".gz") else _InZip)(path, archive, names, outer)


def _is_file(path: str) -> bool:
    if not files.is_url(path):
        return os.path.exists(path) and not os.path.isdir(path)
    try:
        return bool(files.filesystem(path).info(path)["type"] == "file")
    except FileNotFoundError:
        return False
