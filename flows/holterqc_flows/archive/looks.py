"""Whether a source has changed, or is changing."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass

from holterqc_storage import files

SETTLE_S = 2.0
"""A source must have been still for this long before its result is kept."""
_SAMPLE_BYTES = 4096


@dataclass(frozen=True)
class Look:
    fingerprint: str
    """Leaves out the folder, so that a recording is recognised after a move."""
    settled_at: float
    """By `time.monotonic`: when the source, if it still looks the same, has been still for long enough."""


def _sample(path: str, size: int) -> bytes:
    """A recorder without a clock gives every patient's file the same name, size and time."""
    pieces = []
    with files.open_binary(path) as file:
        for quarter in range(5):
            file.seek(max(size - _SAMPLE_BYTES, 0) * quarter // 4)
            pieces.append(file.read(_SAMPLE_BYTES))
    return b"".join(pieces)


def look_at(paths: Sequence[str]) -> Look:
    digest, newest = hashlib.sha256(), 0.0
    for path in paths:
        try:
            info = files.stat(path)
            if not (info.etag or files.is_special(path)):
                digest.update(_sample(path, info.size))
        except OSError:
            digest.update(b"unreachable")
        else:
            digest.update(repr((files.name(path), info.size, info.modified, info.etag)).encode())
            newest = max(newest, info.modified)
    # An object appears whole or not at all. A file's clock can be ahead of ours.
    wait_s = 0 if files.is_url(paths[0]) else min(newest + SETTLE_S - time.time(), SETTLE_S)
    return Look(digest.hexdigest()[:32], time.monotonic() + wait_s)
