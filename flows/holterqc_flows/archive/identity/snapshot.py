"""Whether a source has changed, or is changing."""

import hashlib
import time
from dataclasses import dataclass

from holterqc_flows.archive.faults import is_storage_fault
from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.gzip_paths import outer_path
from holterqc_storage.sources.discovery import Found

SETTLE_S = 2.0
"""A source must have been still for this long before its result is kept."""
_SAMPLE_BYTES = 4096


@dataclass(frozen=True)
class SourceSnapshot:
    """A source as it was at one moment."""

    found: Found
    fingerprint: str
    """Leaves out the folder, so that a recording is recognised after a move."""
    settled_at: float
    """By `time.monotonic`: when the source, if it has not changed, has been still for long enough."""
    fault: Exception | None
    """Why one of its files could not be looked at."""

    def has_changed(self) -> bool:
        """Raise if the source cannot be looked at now."""
        if (now := take_snapshot(self.found)).fault:
            raise now.fault
        return now.fingerprint != self.fingerprint


def _sample(path: str, size: int) -> bytes:
    """A recorder without a clock gives every patient's file the same name, size and time."""
    pieces = []
    with files.open_binary(path) as file:
        for quarter in range(5):
            file.seek(max(size - _SAMPLE_BYTES, 0) * quarter // 4)
            pieces.append(file.read(_SAMPLE_BYTES))
    return b"".join(pieces)


def take_snapshot(found: Found) -> SourceSnapshot:
    digest, newest, fault = hashlib.sha256(), 0.0, None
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
    # An object appears whole or not at all. A file's clock can be ahead of ours.
    wait_s = 0 if files.is_url(found.files[0]) else min(newest + SETTLE_S - time.time(), SETTLE_S)
    return SourceSnapshot(found, digest.hexdigest()[:32], time.monotonic() + wait_s, fault)
