"""Find the recordings among files and folders."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from holterqc_storage import files
from holterqc_storage.errors import InputError, RecordingError
from holterqc_storage.readers import wfdb_header
from holterqc_storage.readers.detection import HEAD_BYTES, ISHNE_ANNOTATION_MAGIC, Format, detect_format

_RECORDING_SUFFIXES = (".edf", ".bdf", ".ecg", ".ishne")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_OUR_STORES = {"signal.zarr", "quality.zarr"}
_SYSTEM_FOLDERS = {"__MACOSX", "$RECYCLE.BIN", "System Volume Information", "lost+found", "@eaDir"}


@dataclass(frozen=True)
class Found:
    path: str
    """What to open; absolute."""
    files: tuple[str, ...]
    """Every existing file that the recording is read from, `path` first."""


def find_recordings(paths: Iterable[str], exclude: Iterable[str] = ()) -> list[Found]:
    """The recordings in these files and folders, each once, sorted by path.

    A file that is named, or has a recording's suffix, is returned even if it is unreadable, so that it fails in plain
    sight. Other files in a folder count only if their content is a recording. `exclude` holds files and folders that
    the search of a folder passes over.
    """
    excluded = {files.absolute(path) for path in exclude}
    named: set[str] = set()
    met: set[str] = set()
    for given in paths:
        path = files.absolute(given)
        if files.is_folder(path):
            for entry, is_file in _walk(path, excluded, set()):
                (met if is_file else named).add(entry)
        elif files.exists(path):
            named.add(_header_of(path) or path)
        elif files.exists(f"{path}.hea"):
            named.add(f"{path}.hea")
        else:
            raise InputError(f"{given} does not exist")

    present = named | met
    records = {path: _record_files(path, present) for path in present if _suffix(path) == ".hea"}
    parts = {part for members in records.values() for part in members[1:]}
    stems = {_stem(path) for path in records}
    found = [Found(path, members) for path, members in records.items() if path not in parts]
    for path in present - parts - set(records):
        # Whatever shares a WFDB record's name is its side file, unless its content says otherwise.
        beside_record = _stem(path) in stems and _suffix(path) not in (".edf", ".bdf")
        if (not beside_record and path in named) or _is_recording(path, trust_suffix=not beside_record):
            found.append(Found(path, (path,)))
    return sorted(found, key=lambda recording: recording.path)


def _walk(folder: str, excluded: set[str], visited: set[str]) -> Iterator[tuple[str, bool]]:
    """Each file below the folder with True, and each folder that cannot be listed with False."""
    identity = folder if files.is_url(folder) else os.path.realpath(folder)
    if identity in visited:
        return
    visited.add(identity)
    try:
        listing = files.list_folder(folder)
    except PermissionError:
        yield folder, False
        return
    except FileNotFoundError:
        return
    if _OUR_STORES.intersection(listing.folders):
        return
    for name in listing.files:
        if not name.startswith((".", "~$")) and (path := files.join(folder, name)) not in excluded:
            yield path, True
    for name in listing.folders:
        passed_over = name.startswith(".") or name.endswith(".zarr") or name in _SYSTEM_FOLDERS
        if not passed_over and (path := files.join(folder, name)) not in excluded:
            yield from _walk(path, excluded, visited)


def _header_of(path: str) -> str | None:
    """The WFDB header, if this is one of its signal files."""
    header = f"{_stem(path)}.hea"
    return header if files.exists(header) and path in _record_files(header, set()) else None


def _record_files(path: str, present: set[str], is_segment: bool = False) -> tuple[str, ...]:
    members = [path]
    # A broken header is reported when the recording is opened.
    with contextlib.suppress(RecordingError, OSError):
        if files.is_special(path):
            return (path,)
        header, folder = wfdb_header.read_header(path), files.parent(path)
        signal_files = dict.fromkeys(files.join(folder, signal.file) for signal in header.signals)
        members += [file for file in signal_files if file in present or files.exists(file)]
        for name, _ in () if is_segment else header.segments:
            segment = files.join(folder, f"{name}.hea")
            if segment in present or (name != wfdb_header.NO_FILE and files.exists(segment)):
                members += _record_files(segment, present, is_segment=True)
    return tuple(dict.fromkeys(members))


def _is_recording(path: str, trust_suffix: bool) -> bool:
    by_suffix = trust_suffix and _suffix(path) in _RECORDING_SUFFIXES
    try:
        if files.is_special(path):
            return by_suffix
        head = files.read_bytes(path, 0, HEAD_BYTES)
        kind = detect_format(path, head)
        # An empty CSV is more likely an export that failed than a table.
        if not head and _suffix(path) == ".csv":
            return trust_suffix
        if kind is Format.TEXT and not by_suffix:
            return _suffix(path) in _TEXT_SUFFIXES and _holds_signal(path)
    except OSError:
        return by_suffix or (trust_suffix and _suffix(path) == ".csv")
    return kind is not None or (by_suffix and not head.startswith(ISHNE_ANNOTATION_MAGIC))


def _holds_signal(path: str) -> bool:
    from holterqc_storage.readers.text_layout import holds_signal

    return holds_signal(path)


def _stem(path: str) -> str:
    return os.path.splitext(path)[0]


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
