"""An export comes into the user's folder whole or not at all, and never in place of another program's file."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError


class NameTakenError(HolterQCError):
    """A file that must not be replaced has the name that an export needs."""


def prepare_folder(folder: str) -> Path:
    """Make the folder if it is missing. Raise InputError if nothing can be written there."""
    if files.is_url(path := files.absolute(folder)):
        raise InputError(f"Exports are written to a folder on a disk, and {folder} is none. Copy them afterwards.")
    try:
        files.make_folder(path, files.NOT_FOR_OTHERS)
        _new_staging(Path(path)).rmdir()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Nothing can be written to {folder}: {reason}. Choose another --to.") from None
    return Path(path)


@contextlib.contextmanager
def placing(folder: Path, names: Sequence[str], is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    """Give a hidden folder in which to write these files or folders, and move them into `folder` at the end."""
    _require_free(folder, names, is_ours)
    staging = _new_staging(folder)
    try:
        yield staging
        files.force_to_disk(*map(str, staging.rglob("*")))
        _require_free(folder, names, is_ours)  # writing can take minutes
        _move_all(staging, folder, names)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _new_staging(folder: Path) -> Path:
    (staging := folder / f".{uuid.uuid4().hex}{files.PARTIAL_SUFFIX}").mkdir()
    return staging


def _require_free(folder: Path, names: Sequence[str], is_ours: Callable[[Path], bool]) -> None:
    for path in (folder / name for name in names):
        if os.path.lexists(path) and (path.is_symlink() or not is_ours(path)):
            raise NameTakenError(
                f"{path} exists, and is not an earlier copy of this export. Move it, or choose another --to"
            )


def _move_all(staging: Path, folder: Path, names: Sequence[str]) -> None:
    """Move an export into place. If a move fails, the earlier one is put back, so old and new tables never mix."""
    away = [(folder / name, staging / f"earlier-{k}") for k, name in enumerate(names) if (folder / name).exists()]
    done = []
    try:
        for source, target in (*away, *((staging / name, folder / name) for name in names)):
            files.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            files.replace(target, source)
        raise
