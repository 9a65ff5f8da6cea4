"""A gzip file has two paths: users know it as `ecg.edf.gz`, and readers open `ecg.edf.gz/ecg.edf`."""

import contextlib
from collections.abc import Set

from holterqc_storage import files
from holterqc_storage.errors import RecordingError

SUFFIX = ".gz"
MARK = b"\x1f\x8b"


def inner_path(path: str) -> str:
    """Return the path at which a gzip file's unpacked bytes are read.

    Any other file keeps its path, even one that a download has unpacked.
    """
    if path.lower().endswith(SUFFIX):
        with contextlib.suppress(OSError, RecordingError):  # whoever opens it meets the same fault
            if not files.is_special(path) and files.read_bytes(path, 0, len(MARK)) == MARK:
                return files.join(path, files.name(path)[: -len(SUFFIX)])
    return path


def outer_path(path: str) -> str:
    """Return the path by which users know a gzip file, given its inner path. Any other path stays as it is."""
    if SUFFIX not in path.lower():
        return path
    archive = files.parent(path)
    is_inner = files.name(archive).lower() == files.name(path).lower() + SUFFIX and not files.is_folder(archive)
    return archive if is_inner else path


def find_file(folder: str, name: str, present: Set[str] = frozenset()) -> str:
    """Return the path of a file that a header names, gzipped or not. Those in `present` are known to exist."""
    path = files.join(folder, name)
    if path in present or files.exists(path) or not files.exists(path + SUFFIX):
        return path
    return inner_path(path + SUFFIX)
