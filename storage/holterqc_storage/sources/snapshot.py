"""Tell whether a source has changed, or is changing."""

import hashlib
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass

from holterqc_storage import files
from holterqc_storage.errors import RecordingError, is_storage_fault
from holterqc_storage.gzip_paths import outer_path
from holterqc_storage.sources.discovery import Found

SETTLE_S = 2.0
"""A source must have been still for this long before its result is kept."""
_SAMPLE_BYTES = 4096
_COARSEST_TICK_NS = 10**7


@dataclass(frozen=True)
class SourceSnapshot:
    """A snapshot describes a source as it was at one moment."""

    found: Found
    fingerprint: str
    """The fingerprint leaves out the folder, so that a recording is recognised after a move."""
    settled_at: float
    """At this `time.monotonic`, the source will have been still for long enough, unless it changes."""
    fault: Exception | None
    """The fault says why one of the files could not be looked at."""
    stamp: str = ""
    """The stamp changes with any write to the files, and takes no reading. It is empty where that is not certain."""

    def has_changed(self) -> bool:
        """Tell whether the source has changed since the snapshot. Raise if it cannot be looked at now."""
        if (now := take_snapshot(self.found)).fault:
            raise now.fault
        return now.fingerprint != self.fingerprint


def _sample(path: str, size: int) -> bytes:
    """Read a few spread pieces of a file, since a recorder without a clock gives all files one name, size and time."""
    pieces = []
    with files.open_binary(path) as file:
        for quarter in range(5):
            file.seek(max(size - _SAMPLE_BYTES, 0) * quarter // 4)
            pieces.append(file.read(_SAMPLE_BYTES))
    return b"".join(pieces)


def _stamp(found: Found) -> tuple[str, float]:
    """Return the source's stamp and its newest modification time.

    The stamp rests on the time at which a file's inode last changed, which no program can set.

    A card's FAT has no such time and gives a round one, Windows gives the time of creation, and an archive's member or
    an object has none. A second write within one tick of the clock would not show either.
    """
    try:
        results = [] if os.name == "nt" else [*map(os.stat, found.files)]
    except OSError:
        results = []
    latest_ns = time.time_ns() - 5 * _COARSEST_TICK_NS
    if not results or not all(
        each.st_ctime_ns % _COARSEST_TICK_NS and each.st_ctime_ns < latest_ns for each in results
    ):
        return "", 0
    facts = found.files, [(each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in results]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24], max(each.st_mtime for each in results)


def take_snapshot(found: Found, known: Mapping[str, str] | None = None) -> SourceSnapshot:
    """Fingerprint a source as it is now. `known` maps the stamps of earlier snapshots to their fingerprints."""
    stamp, newest = ("", 0.0) if known is None else _stamp(found)
    if known and stamp in known:
        return SourceSnapshot(found, known[stamp], _settled_at(found, newest), None, stamp)
    digest, fault = hashlib.sha256(), None
    for inner in found.files:
        try:
            path = outer_path(inner)  # a gzip file would have to be unpacked even to learn its size
            info = files.stat(path)
            if not (info.etag or files.is_special(path)):
                digest.update(_sample(path, info.size))
        except Exception as error:
            if not (is_storage_fault(error) or isinstance(error, RecordingError)):
                raise
            digest.update(b"unreachable")
            fault = error
        else:
            digest.update(repr((files.name(path), info.size, info.modified, info.etag)).encode())
            newest = max(newest, info.modified)
    return SourceSnapshot(found, digest.hexdigest()[:32], _settled_at(found, newest), fault, "" if fault else stamp)


def _settled_at(found: Found, newest: float) -> float:
    """Return when a source will have been still for long enough.

    An object appears whole or not at all, and a file's clock can be ahead of ours.
    """
    return time.monotonic() + (0 if files.is_url(found.files[0]) else min(newest + SETTLE_S - time.time(), SETTLE_S))
