"""Read and write files at local paths and fsspec URLs alike. Local paths never touch fsspec, which is slow per call.

A path may lead into an archive, as in `week.zip/monday/ecg.edf`. Such a file can be read, and not written.
"""

import contextlib
import errno
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO, TypeVar

from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import Member, archives_around, locate
from holterqc_storage.file_access.plain import FileInfo as FileInfo
from holterqc_storage.file_access.plain import Listing as Listing
from holterqc_storage.file_access.plain import PlainFile
from holterqc_storage.file_access.plain import filesystem as filesystem
from holterqc_storage.file_access.plain import is_url as is_url
from holterqc_storage.file_access.plain import name as name

Item = TypeVar("Item")
Answer = TypeVar("Answer")

PARTIAL_SUFFIX = ".partial"
NOT_FOR_OTHERS = 0o770
"""A folder for patients' data gets this mode. The umask decides about the group."""
_REQUESTS_AT_ONCE = 16
_REMOTE_PIECE_BYTES = 2**23
_LOCAL_PIECE_BYTES = 2**18  # it is still in the processor's cache when it is digested
_FLUSHED_EARLY_BYTES = 2**21
_REPLACE_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 0.5)
# Without its type, a browser downloads a page from an object store instead of showing it.
_CONTENT_TYPES = {".html": "text/html; charset=utf-8", ".csv": "text/csv; charset=utf-8", ".json": "application/json"}


def for_each(function: Callable[[Item], Answer], items: Iterable[Item], remote: bool) -> list[Answer]:
    """Apply a function to each item, several at once if `remote`, since small requests are nearly all waiting."""
    if not remote:
        return list(map(function, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(function, items))


def absolute(path: str) -> str:
    """Spell a path so that it means the same in any working directory. A file:// URL becomes a local path."""
    path = path.removeprefix("file://")
    return path.rstrip("/") if is_url(path) else os.path.abspath(path)


def canonical_path(path: str) -> str:
    """Resolve links, so that a folder has one spelling however it is reached. A link to a file keeps its own name."""
    path = absolute(path)
    if is_url(path):
        return path
    if os.path.isdir(path):
        return os.path.realpath(path)
    file = next((archive for archive in archives_around(path) if os.path.isfile(archive)), path)
    return os.path.join(os.path.realpath(os.path.dirname(file)), os.path.basename(file)) + path.removeprefix(file)


def join(folder: str, *names: str) -> str:
    return "/".join([folder.rstrip("/"), *names]) if is_url(folder) else os.path.join(folder, *names)


def parent(path: str) -> str:
    return os.path.dirname(path.rstrip("/"))


def shared_folder(paths: Iterable[str]) -> str:
    """Return the deepest folder that holds all of these paths."""
    return parent(os.path.commonprefix([*paths]) + "_")  # noqa: RUF071, since `commonpath` would mangle a URL


def exists(path: str) -> bool:
    try:
        return locate(path).exists
    except RecordingError:
        return False


def is_gone(path: str) -> bool:
    """Tell whether a path surely does not exist. Unlike `not exists`, this is False if the store does not answer."""
    try:
        if isinstance(file := locate(path), Member):
            return not file.exists
        file.stat()
    except Exception as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def is_folder(path: str) -> bool:
    return locate(path).is_folder


def is_special(path: str) -> bool:
    """Tell whether a path is a pipe, socket or device, where reading could wait for ever."""
    return not is_url(path) and locate(path).is_special()


def stat(path: str) -> FileInfo:
    """Look up a file's size and the time of its last change.

    Parameters
    ----------
    path : str
        A local path or an fsspec URL, which can lead into an archive.

    Returns
    -------
    FileInfo
        A record whose `size` is the file's length in bytes.

    Examples
    --------
    >>> from pathlib import Path
    >>> from holterqc_storage import reader_api as api
    >>> _ = Path("ecg.acme").write_bytes(b"ACME1234")
    >>> api.stat("ecg.acme").size
    8
    """
    return locate(path).stat()


def list_folder(path: str) -> Listing:
    """List what lies directly in a folder. A zip archive counts as a folder."""
    inside = locate(join(path, ""))
    return (inside if isinstance(inside, Member) else PlainFile(path)).listing()


def sizes_below(folder: str) -> dict[str, int]:
    """Map the path of every file below a folder, with / between names, to its size. A missing folder gives none."""
    if is_url(folder):
        store = filesystem(folder)
        prefix = f"{store._strip_protocol(folder)}/"
        return {path.removeprefix(prefix): info["size"] for path, info in store.find(folder, detail=True).items()}
    sizes = {}
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as scan:
        for entry in scan:
            if entry.is_dir():
                sizes.update({f"{entry.name}/{path}": size for path, size in sizes_below(entry.path).items()})
            elif entry.is_file():
                sizes[entry.name] = entry.stat().st_size
    return sizes


def open_binary(path: str, *, read_ahead: bool = False) -> BinaryIO:
    """Open a file to read its bytes.

    Parameters
    ----------
    path : str
        A local path or an fsspec URL, which can lead into an archive.
    read_ahead : bool, default False
        Whether to gather small reads. Otherwise each read from an object store is a request of its own.

    Returns
    -------
    BinaryIO
        The open file, which the caller closes.

    Examples
    --------
    >>> from pathlib import Path
    >>> from holterqc_storage import reader_api as api
    >>> _ = Path("ecg.acme").write_bytes(b"ACME1234")
    >>> with api.open_binary("ecg.acme") as file:
    ...     file.read(4)
    b'ACME'
    """
    return locate(path).open(read_ahead)


def read_bytes(path: str, offset: int = 0, size: int | None = None) -> bytes:
    """Read a whole file, or a range of its bytes.

    Parameters
    ----------
    path : str
        A local path or an fsspec URL, which can lead into an archive.
    offset : int, default 0
        The position of the first byte to read.
    size : int, optional
        The most bytes to read. By default, the file is read to its end.

    Returns
    -------
    bytes
        The bytes, which are fewer than `size` if the file ends first.

    Examples
    --------
    >>> from pathlib import Path
    >>> from holterqc_storage import reader_api as api
    >>> _ = Path("ecg.acme").write_bytes(b"ACME1234")
    >>> api.read_bytes("ecg.acme", 4, 2)
    b'12'
    """
    return locate(path).read(offset, size)


def read_pieces(path: str, size: int) -> Iterator[bytes]:
    """Yield up to `size` bytes from the start of a file, in pieces of a few MB at most."""
    at_once = _REMOTE_PIECE_BYTES if is_url(path) else _LOCAL_PIECE_BYTES
    with open_binary(path) as file:
        while size > 0 and (piece := file.read(min(size, at_once))):
            size -= len(piece)
            yield piece


def write_bytes(path: str, *parts: bytes | memoryview, atomic: bool = True, durable: bool = False) -> None:
    """Write the parts as one file, making its folder. Readers see the old file or the new one, never a piece.

    `atomic=False` saves the rename, for a file that nobody reads until something else marks it complete.
    With `durable`, it is on disk when this returns.
    """
    if is_url(path):
        kind = _CONTENT_TYPES.get(os.path.splitext(path)[1]) if path.startswith(("s3://", "s3a://")) else None
        filesystem(path).pipe_file(path, b"".join(parts), **({"ContentType": kind} if kind else {}))
        return
    target = join(parent(path), f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}") if atomic else path
    try:
        with _create(target) as file:
            for part in parts:
                file.write(part)
            if file.tell() > _FLUSHED_EARLY_BYTES:
                file.flush()
                _begin_to_flush(file.fileno())  # so that little is left when the workers are done
        if durable:
            force_to_disk(target)
        if atomic:
            replace(target, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(target)
        if isinstance(error, OSError) and error.filename == target:
            error.filename = path  # the partial file's name would tell the user nothing
        raise
    if durable:
        force_to_disk(parent(path))


def replace(source: str | os.PathLike[str], target: str | os.PathLike[str]) -> None:
    """Move a local file or folder as `os.replace` does, and try for about a second while that is refused.

    Windows refuses while any program has either of them open, as virus scanners and indexers do for a moment. A
    Windows share does the same to other systems.
    """
    for pause_s in _REPLACE_PAUSES_S:
        try:
            return os.replace(source, target)
        except OSError as error:
            if not (isinstance(error, PermissionError) or error.errno == errno.EBUSY):
                raise
        time.sleep(pause_s)
    return os.replace(source, target)


def create_once(path: str) -> None:
    """Make an empty file. Of several who try, on any machines, all but one get FileExistsError."""
    if is_url(path):
        filesystem(path).pipe_file(path, b"", mode="create")
    else:
        make_folder(parent(path))
        open(path, "xb").close()


def share(path: str, copy: str) -> None:
    """Give a file that never changes a second name. Where there are no hard links, copy it."""
    if is_url(path):
        filesystem(path).cp_file(path, copy)
        return
    try:
        os.link(path, copy)
    except FileExistsError:  # a task can run twice
        pass
    except OSError:
        write_bytes(copy, read_bytes(path))


def _begin_to_flush(descriptor: int) -> None:
    """Ask the system to start writing a file to disk, without waiting for it."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def force_to_disk(*paths: str) -> None:
    """Flush the bytes of files, and the names in folders, to disk. An object store has done so when it answers."""
    # Windows cannot open a folder, and flushes only what is open for writing.
    local = [path for path in paths if not (is_url(path) or (os.name == "nt" and os.path.isdir(path)))]
    # Once all are under way, a file system serves them at one go.
    for step in (_begin_to_flush, _flush) if len(local) > 2 else (_flush,):
        for path in local:
            descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
            try:
                step(descriptor)
            finally:
                os.close(descriptor)


def _flush(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some shares cannot flush a folder
            raise


def make_folder(path: str, mode: int = 0o777) -> None:
    """Make a folder with its parents. Object stores have no folders, so for a URL this does nothing."""
    if not is_url(path):
        os.makedirs(path, mode, exist_ok=True)


def remove(path: str) -> None:
    """Remove a file, or a folder with all it holds. A path that does not exist is no error."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        if is_url(path):
            store = filesystem(path)
            # Deleting by listed name keeps fsspec from reading brackets in `path` as a pattern.
            for found in store.find(path):
                store.rm_file(found)
        elif os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            os.unlink(path)


def _create(path: str) -> BinaryIO:
    try:
        return open(path, "wb")
    except FileNotFoundError:
        make_folder(parent(path))
        return open(path, "wb")
