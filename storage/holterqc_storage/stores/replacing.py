"""Replace or remove a file or a store, such that what an interruption leaves of it cannot be opened."""

import os
import uuid

from holterqc_storage import files
from holterqc_storage.logs import tolerating

_STORE_METADATA = "zarr.json"


def put_in_place(new: str, place: str) -> None:
    """Move a file or a store from a staging folder. This can be cut off anywhere and repeated."""
    (_replace_by_copying if files.is_url(place) else _replace_by_renaming)(new, place)


def remove(path: str) -> None:
    files.remove(files.join(path, _STORE_METADATA))
    files.remove(path)


def remove_partial_files(folder: str) -> None:
    """Remove the files that a killed `files.write_bytes` leaves, named by a dot, 32 hex digits and the suffix."""
    with tolerating("a partial file cannot be removed", OSError):
        for name in os.listdir(folder) if os.path.isdir(folder) else ():
            if name.startswith(".") and name[33:] == files.PARTIAL_SUFFIX and not name[1:33].strip("0123456789abcdef"):
                os.unlink(os.path.join(folder, name))


def _replace_by_renaming(new: str, place: str) -> None:
    if not os.path.lexists(new):  # moved before the interruption
        return
    if os.path.isdir(new):
        withdraw(place, files.parent(new))
    try:
        files.replace(new, place)
    except OSError as error:
        error.filename = place  # the staged file's name would tell the user nothing
        raise


def _replace_by_copying(new: str, place: str) -> None:
    """Copy a staged result into place, since object stores cannot rename.

    A store's mark goes first and comes last, so a half-copied one does not open.
    """
    store = files.filesystem(new)
    if not store.isdir(new):
        if not store.exists(new):
            raise FileNotFoundError(f"its staged copy of {files.name(new)} is gone")
        store.cp_file(new, place)
        return
    withdraw(place, files.parent(new))
    prefix = store._strip_protocol(new)
    parts = [path.removeprefix(f"{prefix}/") for path in store.find(new)]

    def copy(part: str) -> None:
        store.cp_file(files.join(new, part), files.join(place, part))

    files.for_each(copy, [part for part in parts if part != _STORE_METADATA], remote=True)
    copy(_STORE_METADATA)


def withdraw(path: str, staging: str) -> None:
    """Remove something such that what an interruption leaves of it cannot be opened."""
    if files.is_url(path):
        remove(path)
    elif os.path.lexists(path):
        files.make_folder(staging)
        files.replace(path, files.join(staging, f"withdrawn-{uuid.uuid4().hex}"))
