"""Change the output folder, and only in ways that survive being killed.

A result is made in a staging folder. Writing its journal is the moment of commitment: before that, the earlier result
is untouched; after it, whoever holds the lock next finishes putting the new one in place.
"""

import os
import uuid
from dataclasses import replace
from typing import Any

from holterqc.analysis.kept_blocks import BLOCKS
from holterqc_flows.archive.faults import describe, failure, naming_storage_faults
from holterqc_flows.archive.folder.damage import check_outputs
from holterqc_flows.archive.folder.output_folder import (
    DAMAGE,
    INVENTORY,
    JOURNAL,
    SPARE,
    STATE,
    SUMMARY,
    TOMBSTONE,
    OutputFolder,
)
from holterqc_flows.archive.state import QUALITY, SIGNAL, State
from holterqc_flows.pages import exports
from holterqc_flows.pages.report import REPORT
from holterqc_flows.pages.worklist import WORKLIST
from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.stores import replacing
from holterqc_storage.stores.inventory import Inventory, output_of
from holterqc_storage.stores.json_files import encode, read_json, write_json
from holterqc_storage.stores.lock import acquire_lock

RESULT_NAMES = (
    *(QUALITY, BLOCKS, REPORT, exports.EPISODES_CSV, exports.REVIEW_CSV, exports.EVENTS_CSV),
    *(exports.EDF_ANNOTATIONS, exports.WFDB_ANNOTATIONS, exports.WFDB_BEATS),
)
"""holterqc writes these names in a recording's folder, besides the signal. They serve where no state lists them."""


class LockedFolder(OutputFolder):
    """This output folder holds its lock from construction until `close`."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        with naming_storage_faults(InputError, f"{path} cannot be used as the output folder"):
            self._refuse_to_overwrite_other_files()
            files.make_folder(path, files.NOT_FOR_OTHERS)
            files.make_folder(self.private("lock"))
            self._lock = acquire_lock(self.private("lock"), path)

    def close(self) -> None:
        self._lock.release()

    def check_lock(self) -> None:
        self._lock.check()

    def new_staging(self) -> str:
        """Return the path of a new staging folder.

        None is used twice, so a task that outlives its attempt does no harm.
        """
        return self.private(JOURNAL, uuid.uuid4().hex)

    def commit(self, staging: str, state: State, staged: list[str], dropped: list[str], inventory: Inventory) -> None:
        """Put the `staged` names in place, remove the `dropped` ones, and save the state.

        What is staged must be on disk, and listed in `inventory`.
        """
        self._lock.check()
        changed = {*staged, *dropped}
        kept = {
            path: entry for path, entry in self.inventory(state.recording).items() if output_of(path) not in changed
        }
        entry = {"staging": files.name(staging), "staged": staged, "dropped": dropped, "inventory": kept | inventory}
        write_json(self.json_path(JOURNAL, state.recording), {**encode(state), **entry})
        self._carry_out(state, entry)

    def drop_signal(self, state: State) -> State:
        state = replace(state, signal=None)
        self.commit(self.new_staging(), state, staged=[], dropped=[SIGNAL], inventory={})
        return state

    def drop_outputs(self, state: State) -> State:
        """Remove a recording's signal and result, once others hold all its samples.

        Its state stays, with its rows and keys.
        """
        bare = replace(state, signal=None, result=None, problem=None)
        self.commit(self.new_staging(), bare, staged=[], dropped=state.outputs, inventory={})
        self._remove_if_empty(state)
        return bare

    def erase(self, state: State) -> None:
        """Remove all that holterqc wrote for a recording, and nothing else.

        The state goes last, so this can be repeated.
        """
        self._lock.check()
        for name in {SIGNAL, *RESULT_NAMES, *state.outputs}:
            replacing.remove(self.recording(state.recording, name))
        self._remove_if_empty(state)
        for kind in (JOURNAL, DAMAGE, INVENTORY, SPARE, STATE):
            files.remove(self.json_path(kind, state.recording))

    def recover(self, states: dict[str, State]) -> list[str]:
        """Finish what was committed, and clear away what was not. Update `states`, and return remarks for the user."""
        remarks = []
        for recording in self.names(JOURNAL):
            journal = self.json_path(JOURNAL, recording)
            try:
                entry = read_json(journal)
                state = self.decode_state(entry, journal)
            except (StoreError, OSError) as error:
                remarks.append(f"{recording}: an interrupted result is dropped. {describe(error)}.")
                continue
            try:
                self._carry_out(state, entry)
                # Staged files that were lost meanwhile look just like those that were moved.
                self.note_damage(recording, check_outputs(self, state, every_byte=True).damage)
            except Exception as error:
                # Given up, or it would stand in the way of every later run. The recording is made again.
                remarks.append(f"{recording}: its new result could not be put in place. {describe(error)}.")
                earlier = states.get(recording) or replace(state, signal=None, result=None)
                state = replace(earlier, problem=failure(error, state.opaque_id))
                with tolerating("a result that was given up is not on record", Exception, key=state.opaque_id):
                    self.save(state)
                    files.remove(journal)
            states[recording] = state
        with tolerating("staging/ stays, where a dead run's tasks may still be writing", OSError):
            files.remove(self.private(JOURNAL))
        if not self.remote:
            for folder in (self.path, self.private(), *map(self.private, (STATE, SPARE, INVENTORY, TOMBSTONE, "lock"))):
                replacing.remove_partial_files(folder)
        return remarks

    def _remove_if_empty(self, state: State) -> None:
        if not self.remote and os.path.isdir(place := self.recording(state.recording)):
            with tolerating("a folder stays, in which someone keeps files", OSError, key=state.opaque_id):
                os.rmdir(place)

    def _carry_out(self, state: State, entry: dict[str, Any]) -> None:
        """Put a committed result in place and save its state. This can be cut off anywhere and repeated."""
        recording, staging = state.recording, self.private(JOURNAL, entry["staging"])
        folder = self.recording(recording)
        files.make_folder(folder)
        for name in sorted(entry["staged"], key=lambda name: (name != SIGNAL, name == QUALITY)):
            replacing.put_in_place(files.join(staging, name), files.join(folder, name))
        for name in entry["dropped"]:
            replacing.withdraw(files.join(folder, name), staging)
        files.force_to_disk(folder, files.parent(folder))
        write_json(self.json_path(INVENTORY, recording), {"files": entry.get("inventory", {})})
        if noted := self.noted_damage(recording):
            self.note_damage(recording, {name: noted[name] for name in noted.keys() - entry["staged"]})
        self.save(state)
        files.remove(self.json_path(JOURNAL, recording))
        with tolerating("a staging folder cannot be removed", OSError, key=state.opaque_id):
            files.remove(staging)

    def _refuse_to_overwrite_other_files(self) -> None:
        if files.exists(self.private()):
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
