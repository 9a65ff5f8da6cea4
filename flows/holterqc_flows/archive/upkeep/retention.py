"""Carry out `forget` and `prune`, which alone remove a result, or a signal's only copy, from the output folder."""

import contextlib
import datetime as dt
import difflib
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from holterqc.summarising.timeline import DAY_S
from holterqc_flows.archive.faults import naming_storage_faults
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import JOURNAL, TOMBSTONE, OutputFolder
from holterqc_flows.archive.folder.run_facts import load_unassigned, save_unassigned
from holterqc_flows.archive.identity.duplicates import identical_recordings
from holterqc_flows.archive.identity.forgotten import Forgotten, make_tombstone
from holterqc_flows.archive.identity.search import snapshots_in
from holterqc_flows.archive.state import REPLACED, State, Tombstone, current_sources
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.archive.summary.history import owned_keys
from holterqc_flows.archive.summary.writer import SummaryWriter
from holterqc_flows.archive.upkeep.recovery import finish_erasures, load_states
from holterqc_flows.pages.comparison.output_files import COMMANDS, PLOTS, remove_if_ours, remove_plots
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.files import canonical_path
from holterqc_storage.readers import ReadOptions
from holterqc_storage.stores.decision_log import Owner


def source_is_gone(state: State) -> bool:
    return all(source.status == REPLACED or files.is_gone(source.path) for source in state.sources)


def _stems(state: State) -> list[str]:
    return [os.path.splitext(files.name(source.path))[0] for source in state.sources]


class Retention:
    """This erases recordings and signals from a locked output folder. Get one from `open_for_retention`."""

    def __init__(self, folder: LockedFolder, remark: Callable[[str], None]) -> None:
        self._folder, self._remark = folder, remark
        self.states, self._tombstones = load_states(folder, remark)
        self._decisions = FolderDecisions(folder)
        self._decisions.reconcile(self.states.values())
        owners = self._decisions.logs.owners()
        self._decided_keys = {owner.key for owner in owners}
        self.decided = {owner.name for owner in owners}
        """People's decisions were made under these ids. A recording that never had a result can have lost its row."""

    @property
    def rows(self) -> list[State]:
        """Return the recordings that have a row, or that all their sources have left."""
        return [state for _, state in sorted(self.states.items()) if state.has_row or not state.sources]

    def named(self, ids: Sequence[str]) -> list[State]:
        for name in ids:
            wears = (state for state in self.rows if state.group and name not in self.states)
            if wear := next((state for state in wears if name in _stems(state)), None):
                raise InputError(f"{name} is a part of {wear.recording}, and can be erased only with it.")
            if name not in self.states and name not in self.decided:
                close = difflib.get_close_matches(name, [state.recording for state in self.rows], 1)
                hint = f"Did you mean {close[0]!r}?" if close else "The ids are in the first column of summary.csv."
                raise InputError(f"{self._folder.path} has no recording {name!r}, so nothing is erased. {hint}")
        return [self.states[name] for name in dict.fromkeys(ids) if name in self.states]

    def due(self, older_than_days: float | None, missing_source: bool) -> list[State]:
        """Return the recordings that meet every condition that is given."""
        return [
            state
            for state in self.rows
            if older_than_days is None or time.time() - state.added > older_than_days * DAY_S
            if not missing_source or source_is_gone(state)
        ]

    def decisions_due(self, older_than_days: float | None) -> list[Owner]:
        """Return the owners of decisions that belong to no recording, if their last entry is old enough."""

        def age_s(owner: Owner) -> float:
            return time.time() - dt.datetime.fromisoformat(self._decisions.logs.entries([owner.key])[-1].at).timestamp()

        return [
            owner
            for owner in self._decisions.without_a_recording(self.states.values())
            if not (owner.digest and owner.name in self.states)  # a rebuilt state gets them back
            if older_than_days is None or age_s(owner) > older_than_days * DAY_S
        ]

    def has_decisions(self, state: State) -> bool:
        return not self._decided_keys.isdisjoint(owned_keys(state))

    def stored_bytes(self, state: State, *names: str) -> int:
        return sum(files.sizes_below(self._folder.recording(state.recording, *names)).values())

    def drop_signals(self, states: Sequence[State]) -> None:
        for state in states:
            with naming_storage_faults(HolterQCError, f"The signal of {state.recording} cannot be dropped"):
                self.states[state.recording] = self._folder.drop_signal(replace(state, signal_pruned=True))
        SummaryWriter(self._folder, self.states).write_final()

    def erase(self, states: Sequence[State], allow_return: bool = False) -> None:
        """Erase recordings with their decisions. With `allow_return`, a source that returns is screened again."""
        self._decisions.logs.require_writable()
        copies = identical_recordings(self.rows)
        self._remove_comparison_and_trends()
        try:
            for state in states:
                with naming_storage_faults(
                    HolterQCError, f"{state.recording} is not wholly erased; the next run tries again"
                ):
                    if state.recording in self.states:
                        self._erase(state, allow_return)
        finally:
            SummaryWriter(self._folder, self.states).write_final()
        self.erase_decisions_without_a_row([state.recording for state in states])
        keys = {key for state in states for key in (*state.keys, *(k for each in state.sources for k in each.keys))}
        self.erase_decisions(
            [each for each in self._decisions.without_a_recording(self.states.values()) if each.key in keys]
        )
        for other in self.rows:
            has_its_files = other.has_row == bool(other.sources) and any(part.key in keys for part in other.parts)
            if has_its_files or any(entry in state.rows.diary for entry in other.rows.diary for state in states):
                self._remark(
                    f"{other.recording} stays, and was made with the same {'files' if has_its_files else 'diary'}. "
                    "It may be the same patient's."
                )
        for group in copies:
            if 0 < len(left := [each.recording for each in group if each.recording in self.states]) < len(group):
                self._remark(f"The same recording is still here as {', '.join(left)}.")
        if files.sizes_below(staging := self._folder.private(JOURNAL)):
            self._remark(f"{staging} could not be emptied, and may hold parts of any recording.")

    def erase_decisions_without_a_row(self, ids: Sequence[str]) -> None:
        """Erase the decisions that were made under these ids and belong to no recording."""
        without_row = self._decisions.without_a_recording(self.states.values())
        self.erase_decisions([owner for owner in without_row if owner.name in ids])

    def erase_decisions(self, owners: Sequence[Owner]) -> None:
        self._decisions.logs.erase({owner.key for owner in owners})

    def accept_loss(self, who: str) -> list[str]:
        """Give up the lost decisions, and return the ids of their recordings."""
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

    def _erase(self, state: State, allow_return: bool) -> None:
        self._hand_over_calls(state)
        # Files that were refused by a recording with samples of its own are another patient's, and are screened next.
        is_refused = state.problem and state.problem.join_refused
        sources, tombstones = current_sources(self.states.values()), {}
        for source in state.own_sources if is_refused else state.sources:
            tombstone = make_tombstone(self._folder, sources.get(source.key, source), state)
            if source.has_heartbeat and not (allow_return or tombstone.content or tombstone.samples):
                self._remark(
                    f"Too little is left of {state.recording} to know its source by, so that may be screened again."
                )
            tombstones[source.key] = Tombstone([], None, tombstone.former_rows) if allow_return else tombstone
        tombstones.setdefault(state.opaque_id, Tombstone([], None, sorted(state.rows.digests)))
        unassigned, names = load_unassigned(self._folder), "|".join(map(re.escape, (state.recording, *_stems(state))))
        for lines in unassigned.reasons.values():  # the next run with that table names the rows again
            lines[:] = [line for line in lines if not re.search(rf"(?i): .*(?<![^\W_])(?:{names})(?![^\W_])", line)]
        save_unassigned(self._folder, unassigned)
        self._erase_former_paths(state)
        # The moment of commitment: whoever holds the lock next finishes the erasure.
        for key, tombstone in sorted(tombstones.items(), key=lambda each: each[0] != state.opaque_id):
            self._folder.save_tombstone(key, tombstone)
        del self.states[state.recording]
        self._folder.erase(state)
        if state.group or any(other.group for other in self.states.values()):
            finish_erasures(self._folder, self.states, self._remark)
        if files.exists(place := self._folder.recording(state.recording)):
            self._remark(f"{place} stays, since it holds files that holterqc did not write.")

    def _erase_former_paths(self, state: State) -> None:
        """Remove a joined recording's folder from other sources' former paths, since its name can be the patient's."""
        for name, other in self.states.items() if state.group else ():
            sources = [
                replace(each, former_paths=[p for p in each.former_paths if files.parent(p) != state.group_path])
                for each in other.sources
            ]
            if other is not state and sources != other.sources:
                self.states[name] = replace(other, sources=sources)
                self._folder.save(self.states[name])

    def _hand_over_calls(self, state: State) -> None:
        """Log the calls and grades on a part again for the recording to which that part has since moved."""
        own = {source.key for source in state.sources}
        for heir in self.states.values() if state.group and self.has_decisions(state) else ():
            if any(source.key not in own and not {*state.keys}.isdisjoint(source.joined_in) for source in heir.sources):
                self._decisions.hand_over(state.keys, heir)

    def _remove_comparison_and_trends(self) -> None:
        """Remove the comparison and the trends, which can name recordings and subjects, and whose plots hold ECG."""
        for name, command in COMMANDS.items():
            if remove_if_ours(self._folder.path, name):
                self._remark(f"{files.join(self._folder.path, name)} is removed; `holterqc {command}` makes it again.")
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
