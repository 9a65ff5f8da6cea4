"""Find the recordings among files, folders and archives, and count what else is there."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass

from holterqc_storage import files
from holterqc_storage.errors import InputError, RecordingError
from holterqc_storage.gzip_paths import find_file, inner_path, outer_path
from holterqc_storage.readers import registry
from holterqc_storage.readers.interface import HEAD_BYTES, Format
from holterqc_storage.readers.unsupported import ADVICE, OTHER, PACKED_AWAY, unsupported_kind

_OUR_STORES = {"signal.zarr", "quality.zarr"}
_SYSTEM_FOLDERS = {"__MACOSX", "$RECYCLE.BIN", "System Volume Information", "lost+found", "@eaDir"}
_SYSTEM_FILES = {"Thumbs.db", "desktop.ini"}
_EXAMPLES = 5


@dataclass(frozen=True)
class Found:
    path: str
    """This is the absolute path to open."""
    files: tuple[str, ...]
    """These are all existing files that are read, with that of `path` first. A gzip file is given by its inner path."""


@dataclass(frozen=True)
class Search:
    recordings: list[Found]
    unread: dict[str, int]
    """This counts the other files of each kind, most first. A recording's side files are not among them."""


def search(paths: Iterable[str], exclude: Iterable[str] = ()) -> Search:
    """Find the recordings in these files and folders, each once, sorted by path. A zip archive is searched as a folder.

    A file that is named, has a recording's suffix or cannot be opened is returned whatever it holds, so that it fails
    in plain sight. Other files in a folder count only if their content is a recording. `exclude` holds files and
    folders that the search of a folder passes over.
    """
    formats = registry.all_formats()
    by_header = {known.header_suffix: known for known in formats if known.header_suffix}
    named, met = _gather(paths, {files.absolute(path) for path in exclude}, by_header)
    present = named | met
    records = {
        path: known.record_files(path, present) for path in sorted(present) if (known := by_header.get(_suffix(path)))
    }
    parts = {part for members in records.values() for part in members[1:]}
    others = sorted(present - parts - set(records))
    stems = {_stem(path) for path in records} if others else set()
    unshared = {suffix for known in formats if not known.shares_suffixes for suffix in known.suffixes}
    found = [members for path, members in records.items() if path not in parts]
    unread: Counter[str] = Counter()
    for path in others:
        # Whatever shares a record's name is its side file, unless its content says otherwise.
        beside_record = _stem(path) in stems and _suffix(path) not in unshared
        outcome = _examine(path, present, named=path in named and not beside_record, trust_suffix=not beside_record)
        if isinstance(outcome, str):
            unread[outcome] += 1
        elif outcome:
            found.append(outcome)
    recordings = sorted((Found(outer_path(members[0]), members) for members in found), key=lambda each: each.path)
    return Search(recordings, dict(unread.most_common()))


def find_recordings(paths: Iterable[str], exclude: Iterable[str] = ()) -> list[Found]:
    return search(paths, exclude).recordings


def find_one_recording(path: str) -> str:
    """Return the path to open for a file, an archive or a folder that holds exactly one recording."""
    result = search([path])
    paths = [found.path for found in result.recordings]
    if not paths:
        raise InputError(" ".join([f"{path} holds no recording.", *describe_unread(result.unread)]))
    if len(paths) > 1:
        more = ", ..." if len(paths) > _EXAMPLES else ""
        raise InputError(f"{path} holds {len(paths)} recordings; name one: {', '.join(paths[:_EXAMPLES])}{more}")
    return paths[0]


def describe_unread(unread: Mapping[str, int]) -> list[str]:
    """Describe the unread files in a sentence with the counts, then one for each kind that may hold a recording."""
    if not (total := sum(unread.values())):
        return []
    counts = "; ".join(f"{count:,} {kind}" for kind, count in unread.items())
    advice = [f"To screen a file that is {kind}, {ADVICE[kind]}." for kind in unread if kind in ADVICE]
    return [f"{total:,} other file{' was' if total == 1 else 's were'} not read: {counts}.", *advice]


def _gather(paths: Iterable[str], excluded: set[str], by_header: Mapping[str, Format]) -> tuple[set[str], set[str]]:
    """Return the files that must be opened, and those that were met in a folder."""
    by_index = {known.index_name: known for known in registry.all_formats()}
    named: set[str] = set()
    met: set[str] = set()
    for given in paths:
        path = inner_path(files.absolute(given))
        if not files.exists(path):
            headers = (find_file(files.parent(path), files.name(path) + suffix) for suffix in by_header)
            if not (existing := [header for header in headers if files.exists(header)]):
                raise InputError(f"{given} does not exist")
            named.update(existing)
        elif files.is_folder(path) or _suffix(path) == ".zip":
            for entry, is_file in _walk(path, excluded, set()):
                (met if is_file else named).add(entry)
        elif indexed := by_index.get(files.name(path).lower()):
            named.update(indexed.recordings_in(path))
        else:
            named.add(_header_of(path, by_header) or path)
    return named, met


def _walk(folder: str, excluded: set[str], visited: set[str]) -> Iterator[tuple[str, bool]]:
    """Yield each file below the folder with True, and each folder or zip archive that cannot be listed with False."""
    identity = folder if files.is_url(folder) else os.path.realpath(folder)
    if identity in visited:
        return
    visited.add(identity)
    try:
        listing = files.list_folder(folder)
    except FileNotFoundError:
        yield from [(folder, False)] if os.path.islink(folder) else []
        return
    except (OSError, RecordingError):
        yield folder, False
        return
    if _OUR_STORES.intersection(listing.folders):
        return
    for name in listing.files:
        passed_over = name.startswith((".", "~$")) or name in _SYSTEM_FILES
        if not passed_over and (path := files.join(folder, name)) not in excluded:
            path = inner_path(path)
            yield from _walk(path, excluded, visited) if path.lower().endswith(".zip") else [(path, True)]
    for name in listing.folders:
        passed_over = name.startswith(".") or name.endswith(".zarr") or name in _SYSTEM_FOLDERS
        if not passed_over and (path := files.join(folder, name)) not in excluded:
            yield from _walk(path, excluded, visited)


def _header_of(path: str, by_header: Mapping[str, Format]) -> str | None:
    """Return the header of the record that this file belongs to, if there is one."""
    for suffix, known in by_header.items():
        header = find_file(files.parent(_stem(path)), files.name(_stem(path)) + suffix)
        if files.exists(header) and path in known.record_files(header, set()):
            return header
    return None


def _examine(path: str, present: Set[str], named: bool, trust_suffix: bool) -> tuple[str, ...] | str | None:
    """Return a file's recording as its files, or the file's kind if it is no recording, or None for a side file."""
    formats, suffix, alone = registry.all_formats(), _suffix(path), (path,)
    by_suffix = trust_suffix and any(suffix in known.suffixes for known in formats)
    likely = named or by_suffix or (trust_suffix and any(suffix in known.likely_suffixes for known in formats))
    try:
        if files.is_special(path):
            return alone if named or by_suffix else OTHER
        head = files.read_bytes(path, 0, HEAD_BYTES)
        if registry.is_side_file(head):
            return alone if named else None
        detected = registry.detect_format(path, head)
        if detected and (named or by_suffix or detected.holds_signal(path)):
            return detected.record_files(path, present)
    except FileNotFoundError:
        return alone if likely or (trust_suffix and os.path.islink(path)) else None
    except RecordingError:
        return alone if likely else PACKED_AWAY
    except Exception:  # of the disk, or of another package's reader
        return alone if trust_suffix else None
    if named or by_suffix or (likely and not head):
        return alone
    if detected and detected.index_name:
        return None
    return unsupported_kind(head, path) or OTHER if trust_suffix else unsupported_kind(head)


def _stem(path: str) -> str:
    """Return a path without its suffix. A gzip file counts as lying in its own folder."""
    return files.join(files.parent(outer_path(path)), os.path.splitext(files.name(path))[0])


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
