"""The way to an output folder's lock. The review station stands in it while it holds the lock, so a run waits."""

import contextlib

from holterqc_storage import files

_PATIENCE_S = 600


def turnstile(lock_folder: str) -> contextlib.AbstractContextManager[object]:
    """A thread that is in it can enter again."""
    import filelock

    return filelock.FileLock(files.join(lock_folder, "turnstile"), timeout=_PATIENCE_S, is_singleton=True)
