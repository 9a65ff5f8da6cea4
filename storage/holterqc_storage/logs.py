"""The log says why things happened. Whoever writes to it must keep patients' details out.

It can reach Prefect and the system's journal. So it names a recording or a source only by its random key, and an
exception only by its type and the line that raised it: names, paths and messages can identify a patient.
"""

import contextlib
import errno
import logging
import os
import sys
import traceback
from collections.abc import Iterator

log = logging.getLogger("holterqc")
log.addHandler(logging.NullHandler())


class _ToStderr(logging.Handler):
    """Print log lines to whatever `sys.stderr` is at the time, since a progress bar replaces it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)


def log_to_stderr() -> None:
    """Print the whole log from now on, as `--verbose` asks."""
    if not any(isinstance(handler, _ToStderr) for handler in log.handlers):
        log.addHandler(handler := _ToStderr())
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.setLevel(logging.INFO)


@contextlib.contextmanager
def tolerating(what: str, *kinds: type[Exception], key: str = "") -> Iterator[None]:
    """Go on after errors of these kinds, and log that `what` has happened to the recording or source with this key."""
    try:
        yield
    except kinds as error:
        log.warning("Going on although %s%s: %s.", what, key and f" ({key})", without_text(error))


def without_text(error: Exception) -> str:
    """Describe an error for the log by its type and place, without its message, which could identify a patient."""
    code = errno.errorcode.get(error.errno or 0, "") if isinstance(error, OSError) else ""
    frames = traceback.extract_tb(error.__traceback__)[-1:]
    places = [f"in {os.path.basename(frame.filename)}, line {frame.lineno}" for frame in frames]
    return " ".join(filter(None, [type(error).__name__, code, *places]))
