"""Decide what an exception means for a recording. All error policy is in this module."""

import contextlib
import traceback
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum

from holterqc_flows.archive.state import Origin, Problem
from holterqc_storage.errors import (
    DecoderError,
    HolterQCError,
    InputError,
    NoEcgError,
    NotOneWearError,
    RecordingError,
    StoreError,
    is_storage_fault,
)
from holterqc_storage.logs import log, without_text
from holterqc_storage.version import __version__

RETRY_DELAYS_S = (1, 4, 15, 60, 60, 60, 60, 60, 60, 60)


class Outcome(Enum):
    """An outcome says how an attempt ended. These values are all that Prefect is told."""

    DONE = "done"
    NO_ECG = "the file holds no ECG"
    CHANGING = "the file is still being copied"
    BAD_FILE = "the file is not a readable recording"
    PASSING_FAULT = "storage or a worker failed"
    FAULT = "access was denied, or holterqc itself failed"

    @property
    def failed(self) -> bool:
        return self in (Outcome.BAD_FILE, Outcome.PASSING_FAULT, Outcome.FAULT)


CHANGING = Problem("skipped", "The file is still being copied or written; it is left for the next run.")


class SourceChangedError(Exception):
    """Sources changed while they were read. The arguments are their keys."""


class DifferentSubjectsError(InputError):
    """The manifest names different subjects for the parts of one wear. They are tried again once it is corrected."""


class RepeatedTaskError(OSError):
    """The worker that began the task was lost, and may still be writing."""


@contextlib.contextmanager
def naming_storage_faults(kind: type[HolterQCError], what: str) -> Iterator[None]:
    """Turn a storage fault into an error of `kind` whose message begins with `what`, which ends the whole run."""
    try:
        yield
    except Exception as error:
        if is_storage_fault(error):
            raise kind(f"{what}: {describe(error)}") from error
        raise


def diagnose(error: Exception, origin: Origin | None, key: str) -> tuple[Outcome, Problem]:
    """Log an attempt's error, and return its outcome and its problem.

    A fault of the file is remembered for `origin`.
    """
    outcome, problem = _classify(error, origin)
    log.warning("No result for %s, since %s: %s.", key, outcome.value, without_text(error))
    return outcome, replace(problem, join_refused=isinstance(error, NotOneWearError | DifferentSubjectsError))


def _classify(error: Exception, origin: Origin | None) -> tuple[Outcome, Problem]:
    if isinstance(error, SourceChangedError):
        return Outcome.CHANGING, CHANGING
    if isinstance(error, NoEcgError):
        return Outcome.NO_ECG, Problem("skipped", str(error), origin, __version__)
    if isinstance(error, RecordingError) and not isinstance(error, DecoderError):
        return Outcome.BAD_FILE, Problem("failed", str(error), origin, __version__)
    if isinstance(error, PermissionError):
        return Outcome.FAULT, Problem("failed", _for_now(error))
    if is_storage_fault(error) or isinstance(error, MemoryError | StoreError):
        return Outcome.PASSING_FAULT, Problem("failed", _for_now(error))
    if isinstance(error, HolterQCError):
        return Outcome.FAULT, Problem("failed", str(error))
    frames = "".join(traceback.format_exception(error, limit=-20))
    return Outcome.FAULT, Problem("failed", f"Internal error, {type(error).__name__}: {error}", traceback=frames)


def failure(error: Exception, key: str) -> Problem:
    """Return the problem for an error outside an attempt, which is never held against the file."""
    return diagnose(error, None, key)[1]


def _for_now(error: Exception) -> str:
    return f"{describe(error)}. The next run tries again."


def describe(error: Exception) -> str:
    cause = "Out of memory" if isinstance(error, MemoryError) else str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        cause = f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    first = cause[0] if isinstance(error, HolterQCError) else cause[0].upper()  # ours can begin with a path
    return f"{first}{cause[1:].rstrip('.')}"
