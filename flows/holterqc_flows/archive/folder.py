"""The output folder, changed only in ways that survive being killed.

A result is made in a staging folder. Writing its journal is the moment of commitment: before that, the earlier result
is untouched; after it, whoever holds the lock next finishes putting the new one in place.
"""

import contextlib
import json
import os
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from holterqc_flows.archive.faults import naming_storage_faults
from holterqc_flows.archive.lock import acquire_lock
from holterqc_flows.archive.state import QUALITY, SIGNAL, State, decode, encode
from holterqc_flows.archive.summary import SUMMARY
from holterqc_flows.pages.worklist import WORKLIST
from holterqc_storage import files
from holterqc_storage.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_STORE_MARK = "zarr.json"
_REQUESTS_AT_ONCE = 16


def for_each(function: Callable[[Item], Answer], items: Iterable[Item], remote: bool) -> list[Answer]:
    """Small requests to an object store are nearly all waiting, so they are made several at once."""
    if not remote:
        return list(map(function, items))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(function, items))


class OutputFolder:
    """Locked from construction until `close`."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.remote = files.is_url(path)
        self._private = files.join(path, ".holterqc")
        self._states = files.join(self._private, "state")
        self._staging = files.join(self._private, "staging")
        with naming_storage_faults(InputError, f"{path} cannot be used as the output folder"):
            self._refuse_to_overwrite_strangers()
            files.make_folder(files.join(self._private, "lock"))
            self._lock = acquire_lock(files.join(self._private, "lock"), path)

    def close(self) -> None:
        self._lock.release()

    def check_lock(self) -> None:
        self._lock.check()

    def recording(self, recording: str, *names: str) -> str:
        return files.join(self.path, "recordings", recording, *names)

    def load_states(self) -> dict[str, State]:
        paths = [files.join(self._states, name) for name in _json_files(self._states)]
        states = for_each(lambda path: decode(files.read_bytes(path), path), paths, self.remote)
        return {state.recording: state for state in states if state}

    def save(self, state: State) -> None:
        files.write_bytes(files.join(self._states, f"{state.recording}.json"), encode(state))

    def forget(self, recording: str) -> None:
        files.remove(files.join(self._states, f"{recording}.json"))

    def holds(self, recording: str, names: Iterable[str]) -> bool:
        """Whether these outputs are still there: people delete things."""
        return all(
            files.exists(self.recording(recording, name, *([_STORE_MARK] if name in (SIGNAL, QUALITY) else [])))
            for name in names
        )

    def new_staging(self) -> str:
        """Never used twice, so that tasks which outlive their attempt write where nobody reads."""
        return files.join(self._staging, uuid.uuid4().hex)

    def commit(self, staging: str, state: State, staged: list[str], dropped: list[str]) -> None:
        """Put the `staged` names in place, remove the `dropped` ones, and save the state."""
        self._lock.check()
        journal = files.join(self._staging, f"{state.recording}.json")
        files.write_bytes(journal, encode(state, staging=files.name(staging), staged=staged, dropped=dropped))
        self._carry_out(journal, staging, state, staged, dropped)

    def recover(self) -> list[State]:
        """Finish what was committed, and clear away what was not. Returns the states that this changed."""
        recovered = []
        for name in _json_files(self._staging):
            journal = files.join(self._staging, name)
            content = files.read_bytes(journal)
            if state := decode(content, journal):
                entry = json.loads(content)
                staging = files.join(self._staging, entry["staging"])
                self._carry_out(journal, staging, state, entry["staged"], entry["dropped"])
                recovered.append(state)
        with contextlib.suppress(OSError):  # a dead run's tasks may still be writing there
            files.remove(self._staging)
        if not self.remote:
            for folder in (self.path, self._states, files.join(self._private, "lock")):
                _remove_partial_files(folder)
        return recovered

    def _carry_out(self, journal: str, staging: str, state: State, staged: list[str], dropped: list[str]) -> None:
        """Can be cut off anywhere and repeated."""
        folder = self.recording(state.recording)
        replace = _replace_by_copying if self.remote else _replace_by_renaming
        files.make_folder(folder)
        for name in sorted(staged, key=lambda name: (name != SIGNAL, name == QUALITY)):
            replace(files.join(staging, name), files.join(folder, name))
        for name in dropped:
            _withdraw(files.join(folder, name), staging)
        self.save(state)
        files.remove(journal)
        with contextlib.suppress(OSError):
            files.remove(staging)

    def _refuse_to_overwrite_strangers(self) -> None:
        if files.exists(self._private):
            return
        summary = files.join(self.path, SUMMARY)
        if files.exists(summary) and files.read_bytes(summary, 0, 64).startswith(b"recording,source,status,"):
            return
        for name in (SUMMARY, WORKLIST):
            if files.exists(files.join(self.path, name)):
                raise InputError(
                    f"{files.join(self.path, name)} was not written by holterqc and would be overwritten. "
                    "Move it, or use another output folder."
                )


def _json_files(folder: str) -> list[str]:
    try:
        return [name for name in files.list_folder(folder).files if name.endswith(".json")]
    except FileNotFoundError:
        return []


def _remove_partial_files(folder: str) -> None:
    """What `files.write_bytes` leaves when it is killed: a dot, 32 hex digits and the suffix."""
    with contextlib.suppress(OSError):
        for name in os.listdir(folder):
            if name.startswith(".") and name[33:] == files.PARTIAL_SUFFIX and not name[1:33].strip("0123456789abcdef"):
                os.unlink(os.path.join(folder, name))


def _replace_by_renaming(new: str, place: str) -> None:
    if not os.path.lexists(new):  # moved before the interruption
        return
    if os.path.isdir(new):
        _withdraw(place, files.parent(new))
    os.replace(new, place)


def _replace_by_copying(new: str, place: str) -> None:
    """Object stores cannot rename. A store's mark goes first and comes last, so a half-copied one does not open."""
    store = files.filesystem(new)
    if not store.isdir(new):
        store.cp_file(new, place)
        return
    _withdraw(place, files.parent(new))
    prefix = store._strip_protocol(new)
    parts = [path.removeprefix(f"{prefix}/") for path in store.find(new)]

    def copy(part: str) -> None:
        store.cp_file(files.join(new, part), files.join(place, part))

    for_each(copy, [part for part in parts if part != _STORE_MARK], remote=True)
    copy(_STORE_MARK)


def _withdraw(path: str, staging: str) -> None:
    """Remove something such that what an interruption leaves of it cannot be opened."""
    if files.is_url(path):
        files.remove(files.join(path, _STORE_MARK))
        files.remove(path)
    elif os.path.lexists(path):
        files.make_folder(staging)
        os.replace(path, files.join(staging, f"withdrawn-{uuid.uuid4().hex}"))
