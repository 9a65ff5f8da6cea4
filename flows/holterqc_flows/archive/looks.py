"""Whether a source has changed, or is changing."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass

from holterqc_storage import files

SETTLE_S = 2.0
"""A source must have been still for this long before its result is kept."""


@dataclass(frozen=True)
class Look:
    fingerprint: str
    """Leaves out the folder, so that a recording is recognised after a move."""
    settled_at: float
    """By `time.monotonic`: when the source, if it still looks the same, has been still for long enough."""


def look_at(paths: Sequence[str]) -> Look:
    digest, newest = hashlib.sha256(), 0.0
    for path in paths:
        try:
            info = files.stat(path)
        except OSError:
            digest.update(b"unreachable")
        else:
            digest.update(repr((files.name(path), info.size, info.modified, info.etag)).encode())
            newest = max(newest, info.modified)
    # An object appears whole or not at all. A file's clock can be ahead of ours.
    wait_s = 0 if files.is_url(paths[0]) else min(newest + SETTLE_S - time.time(), SETTLE_S)
    return Look(digest.hexdigest()[:32], time.monotonic() + wait_s)
