"""`forget` and `prune`: the only ways in which a result, or the only copy of a signal, leaves the output folder."""

import contextlib
import datetime as dt
import difflib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from holterqc.summarising.timeline import DAY_S
from holterqc_flows.archive.faults import naming_storage_faults
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import JOURNAL, TOMBSTONE, OutputFolder
from holterqc_flows.archive.identity.forgotten import Forgotten, make_tombstone
from holterqc_flows.archive.identity.sources import canonical_path, snapshots_in
from holterqc_flows.archive.planning.manifest import rows_to_withhold
from holterqc_flows.archive.state import REPLACED, State, Tombstone
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.archive.summary.rows import identical_recordings
from holterqc_flows.archive.summary.writer import SummaryWriter
from holterqc_flows.archive.upkeep.recovery import load_states
from holterqc_flows.pages.comparison.output_files import ALIGNMENT, PAGE, PLOTS, TABLE, remove_if_ours, remove_plots
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.readers import ReadOptions
from holterqc_storage.stores.decision_log import Owner


def source_is_gone(state: State) -> bool:
    return state.source_status == REPLACED or all(map(files.is_gone, [p.path for p in state.parts] or [state.source]))


class Retention:
    """A locked output folder. Get one from `open_for_retention`."""

    def __init__(self, folder: LockedFolder, remark: Callable[[str], None]) -> None:
        self._folder, self._remark = folder, remark
        self.states, self._tombstones = load_states(folder, remark)
        self._decisions = FolderDecisions(folder)
        self._decisions.reconcile(self.states.values())
        owners = self._decisions.logs.owners()
        self._decided_keys = {owner.key for owner in owners}
        self.decided = {owner.name for owner in owners}
        """The ids that people's decisions were made under. A recording that never had a result can lose its row."""

    @property
    def rows(self) -> list[State]:
        """Without the parts of joined recordings."""
        return [state for _, state in sorted(self.states.items()) if state.has_row]

    def named(self, ids: Sequence[str]) -> list[State]:
        for name in ids:
            if name in self.states and (wears := self._wears_with(self.states[name])) and not self.states[name].has_row:
                raise InputError(f"{name} is a part of {wears[0].recording}, and can be erased only with it.")
            if name not in self.states and name not in self.decided:
                close = difflib.get_close_matches(name, [state.recording for state in self.rows], 1)
                hint = f"Did you mean {close[0]!r}?" if close else "The ids are in the first column of summary.csv."
                raise InputError(f"{self._folder.path} has no recording {name!r}, so nothing is erased. {hint}")
        return [self.states[name] for name in dict.fromkeys(ids) if name in self.states]

    def due(self, older_than_days: float | None, missing_source: bool) -> list[State]:
        """Those that meet every condition that is given."""
        return [
            state
            for state in self.rows
            if older_than_days is None or time.time() - state.added > older_than_days * DAY_S
            if not missing_source or source_is_gone(state)
        ]

    def decisions_due(self, older_than_days: float | None) -> list[Owner]:
        """Those that belong to no row. Their source is gone, and their age is that of their last entry."""

        def age_s(owner: Owner) -> float:
            return time.time() - dt.datetime.fromisoformat(self._decisions.logs.entries([owner.key])[-1].at).timestamp()

        return [
            owner
            for owner in self._decisions.without_a_row(self.states.values())
            if not (owner.digest and owner.name in self.states)  # a rebuilt state gets them back
            if older_than_days is None or age_s(owner) > older_than_days * DAY_S
        ]

    def has_decisions(self, state: State) -> bool:
        return not self._decided_keys.isdisjoint(state.keys)

    def stored_bytes(self, state: State, *names: str) -> int:
        return sum(files.sizes_below(self._folder.recording(state.recording, *names)).values())

    def drop_signals(self, states: Sequence[State]) -> None:
        for state in states:
            with naming_storage_faults(HolterQCError, f"The signal of {state.recording} cannot be dropped"):
                self.states[state.recording] = self._folder.drop_signal(replace(state, signal_pruned=True))
        SummaryWriter(self._folder, self.states).write_final()

    def erase(self, states: Sequence[State], allow_return: bool = False) -> None:
        """With `allow_return`, a source that returns is screened again."""
        self._decisions.logs.require_writable()
        copies = identical_recordings(self.rows)
        self._remove_comparison()
        try:
            for state in states:
                with naming_storage_faults(
                    HolterQCError, f"{state.recording} is not wholly erased; the next run tries again"
                ):
                    for each in (*self._parts_only_of(state), state):
                        self._erase(each, allow_return)
        finally:
            SummaryWriter(self._folder, self.states).write_final()
        self.erase_decisions_without_a_row([state.recording for state in states])
        keys = {key for state in states for key in state.keys}
        self.erase_decisions([each for each in self._decisions.without_a_row(self.states.values()) if each.key in keys])
        for group in copies:
            if 0 < len(left := [each.recording for each in group if each.recording in self.states]) < len(group):
                self._remark(f"The same recording is still here as {', '.join(left)}.")
        if files.sizes_below(staging := self._folder.private(JOURNAL)):
            self._remark(f"{staging} could not be emptied, and may hold parts of any recording.")

    def erase_decisions_without_a_row(self, ids: Sequence[str]) -> None:
        """Those that were made under these ids and belong to no row."""
        without_row = self._decisions.without_a_row(self.states.values())
        self.erase_decisions([owner for owner in without_row if owner.name in ids])

    def erase_decisions(self, owners: Sequence[Owner]) -> None:
        self._decisions.logs.erase({owner.key for owner in owners})

    def accept_loss(self, who: str) -> list[str]:
        """Returns the ids of the recordings that have lost decisions."""
        ids = self._decisions.accept_loss(self._folder, self.states, who)
        SummaryWriter(self._folder, self.states).write_final()
        return ids

    def allow_again(self, paths: Sequence[str]) -> None:
        forgotten, names = Forgotten(self._folder, self._tombstones, ReadOptions()), []
        for path in paths:
            if not (sources := snapshots_in(canonical_path(path))):
                raise InputError(f"{path} is not a recording that can be read. --undo takes source files, not ids.")
            if not (fitting := [name for source in sources for name in forgotten.match(source)]):
                raise InputError(f"{path} is not among the recordings that {self._folder.path} has forgotten.")
            names += fitting
        for name in names:
            files.remove(self._folder.json_path(TOMBSTONE, name))

    def _wears_with(self, part: State) -> list[State]:
        return [
            wear
            for wear in self.states.values()
            if wear is not part and any(each.keys[0] in part.keys for each in wear.parts)
        ]

    def _parts_only_of(self, wear: State) -> list[State]:
        """Those that no other row rests on."""
        keys = {part.keys[0] for part in wear.parts}
        parts = [
            state for state in self.states.values() if not (state.parts or state.has_row or keys.isdisjoint(state.keys))
        ]
        return [state for state in parts if self._wears_with(state) == [wear]]

    def _erase(self, state: State, allow_return: bool) -> None:
        rows = rows_to_withhold(state)
        tombstone = Tombstone([], None, rows) if allow_return else make_tombstone(self._folder, state, rows)
        if state.has_heartbeat and not (allow_return or state.parts or tombstone.content or tombstone.samples):
            self._remark(
                f"Too little is left of {state.recording} to know its source by, so that may be screened again."
            )
        # The moment of commitment: whoever holds the lock next finishes the erasure.
        self._folder.save_tombstone(state.opaque_id, tombstone)
        del self.states[state.recording]
        self._folder.erase(state)
        if files.exists(place := self._folder.recording(state.recording)):
            self._remark(f"{place} stays, since it holds files that holterqc did not write.")

    def _remove_comparison(self) -> None:
        """It can name recordings and subjects, its figures rest on them, and its plots hold ECG."""
        for name in (TABLE, PAGE, ALIGNMENT):
            if remove_if_ours(self._folder.path, name):
                self._remark(f"{files.join(self._folder.path, name)} is removed; `holterqc compare` makes it again.")
        plots = files.join(self._folder.path, PLOTS)
        if remove_plots(self._folder.path):
            self._remark(f"The plots in {plots} are removed; `holterqc compare` makes them again.")
        if files.exists(plots):
            self._remark(f"{plots} stays, since it holds files that holterqc did not write.")


@contextlib.contextmanager
def open_for_retention(out: str, remark: Callable[[str], None]) -> Iterator[Retention]:
    out = canonical_path(out)
    with naming_storage_faults(HolterQCError, f"{out} cannot be changed"):
        OutputFolder(out).require_output_folder()
        with contextlib.closing(LockedFolder(out)) as folder:
            yield Retention(folder, remark)
