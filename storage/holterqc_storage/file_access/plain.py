"""Define the interface of a file, and implement it for files on a disk or in an object store."""

import os
import stat as modes
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

from holterqc_storage.errors import InputError

_READ_AHEAD_BYTES = 2**20


@dataclass(frozen=True)
class FileInfo:
    size: int
    modified: float
    """The time is in seconds since 1970, or 0 where the store does not give one."""
    etag: str = ""


@dataclass(frozen=True)
class Listing:
    """A listing holds the sorted names of what lies directly inside one folder."""

    folders: list[str]
    files: list[str]


@dataclass(frozen=True)
class File(ABC):
    """A File stands for whatever is at a path: a file, a folder or nothing.

    It holds no open file, and can be pickled.
    """

    path: str

    @property
    @abstractmethod
    def exists(self) -> bool: ...

    @property
    @abstractmethod
    def is_folder(self) -> bool: ...

    @abstractmethod
    def is_special(self) -> bool: ...

    @abstractmethod
    def stat(self) -> FileInfo: ...

    @abstractmethod
    def listing(self) -> Listing: ...

    @abstractmethod
    def open(self, read_ahead: bool = False) -> BinaryIO: ...

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        with self.open() as file:
            file.seek(offset)
            return file.read(-1 if size is None else size)


class PlainFile(File):
    """A plain file lies on a disk or in an object store, and not inside an archive."""

    @property
    def exists(self) -> bool:
        return bool(filesystem(self.path).exists(self.path)) if is_url(self.path) else os.path.exists(self.path)

    @property
    def is_folder(self) -> bool:
        return bool(filesystem(self.path).isdir(self.path)) if is_url(self.path) else os.path.isdir(self.path)

    def is_special(self) -> bool:
        if is_url(self.path):
            return False
        mode = os.stat(self.path).st_mode
        return not (modes.S_ISREG(mode) or modes.S_ISDIR(mode))

    def stat(self) -> FileInfo:
        if not is_url(self.path):
            result = os.stat(self.path)
            return FileInfo(result.st_size, result.st_mtime)
        info = filesystem(self.path).info(self.path)
        when = next((info[key] for key in ("LastModified", "last_modified", "mtime", "created") if info.get(key)), 0)
        modified = when.timestamp() if hasattr(when, "timestamp") else float(when)
        return FileInfo(int(info["size"]), modified, str(info.get("ETag") or info.get("etag") or ""))

    def listing(self) -> Listing:
        if is_url(self.path):
            entries = filesystem(self.path).ls(self.path, detail=True)
            # An object store can list an empty object that stands for the folder itself.
            kinds = {name(e["name"]): e["type"] == "directory" for e in entries if e["size"] or e["name"][-1] != "/"}
            kinds |= {name(e["name"]): True for e in entries if e["type"] == "directory"}
        else:
            with os.scandir(self.path) as scan:
                kinds = {entry.name: os.path.isdir(entry) if entry.is_symlink() else entry.is_dir() for entry in scan}
        names = sorted(kinds)
        return Listing([n for n in names if kinds[n]], [n for n in names if not kinds[n]])

    def open(self, read_ahead: bool = False) -> BinaryIO:
        if not is_url(self.path):
            return open(self.path, "rb")
        cache = "readahead" if read_ahead else "none"
        return cast(
            BinaryIO, filesystem(self.path).open(self.path, "rb", block_size=_READ_AHEAD_BYTES, cache_type=cache)
        )

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        if is_url(self.path) and not offset and size is None:
            return bytes(filesystem(self.path).cat_file(self.path))
        return super().read(offset, size)


def is_url(path: str) -> bool:
    return "://" in path


def name(path: str) -> str:
    return os.path.basename(path.rstrip("/"))


def filesystem(url: str) -> Any:
    """Return the fsspec file system of a URL. Its methods take the whole URL as their path."""
    import fsspec

    protocol = url.partition("://")[0]
    options = {"auto_mkdir": True} if protocol in ("file", "local") else {}
    try:
        # Other processes write to the same store, so a remembered listing would soon be wrong.
        return fsspec.filesystem(protocol, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        raise InputError(f"{protocol}:// paths cannot be used: {error}") from error
