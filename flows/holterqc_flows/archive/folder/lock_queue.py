"""A second lock, which is waited for. The station holds it with the folder's lock, so that a run waits for it."""

import contextlib

from holterqc_storage import files

_TIMEOUT_S = 600


def lock_queue(lock_folder: str) -> contextlib.AbstractContextManager[object]:
    """A thread that holds it can take it again. Earlier releases know its file by this name."""
    import filelock

    return filelock.FileLock(files.join(lock_folder, "turnstile"), timeout=_TIMEOUT_S, is_singleton=True)
