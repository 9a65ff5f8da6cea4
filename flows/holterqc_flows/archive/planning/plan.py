"""Plan a run, from the sources that were found and from what the output folder remembers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

from holterqc_flows.archive.faults import CHANGING, describe, failure
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.run_facts import load_unassigned, save_unassigned
from holterqc_flows.archive.identity.duplicates import merge_copied_recordings, merge_copied_sources
from holterqc_flows.archive.identity.forgotten import Forgotten
from holterqc_flows.archive.identity.identification import identify
from holterqc_flows.archive.planning.diary import assign_diary
from holterqc_flows.archive.planning.grouping import Grouping
from holterqc_flows.archive.planning.jobs import Job, JobPlanner, Step, WantedOutputs
from holterqc_flows.archive.planning.manifest import assign_manifest
from holterqc_flows.archive.planning.owners import Owners, first_few
from holterqc_flows.archive.state import BY_FOLDER, MISSING, PRESENT, State, Tombstone, read_options
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.files import for_each
from holterqc_storage.logs import log, tolerating
from holterqc_storage.sources.snapshot import SourceSnapshot
from holterqc_storage.stores.lock import LockLostError
from holterqc_storage.tables.user_tables import Table


class Scope(Enum):
    SCREEN = "screen"
    INGEST = "ingest"
    """The run stores the signals and does no more."""
    ANALYSE = "analyse"
    """The run makes results from the stored signals, without looking at the sources."""


@dataclass(frozen=True)
class UserTables:
    manifest: Table | None = None
    diary: Table | None = None
    join_by: str | None = None
    """This is BY_FOLDER, or a column of the manifest."""


class Plan:
    """A plan has a run's jobs and states. Creating it saves the changes that take no work, such as a move.

    Without `snapshots`, the plan is for the stored signals.
    """

    def __init__(
        self,
        folder: LockedFolder,
        known: Mapping[str, State],
        tombstones: Mapping[str, Tombstone],
        wanted: WantedOutputs,
        snapshots: Sequence[SourceSnapshot] | None,
        tables: UserTables,
    ) -> None:
        if snapshots is None and not any(state.signal for state in known.values()):
            raise InputError(f"Nothing to analyse: {folder.path} holds no stored signal.")
        column, columns = tables.join_by, tables.manifest.columns if tables.manifest else ()
        if column not in (None, BY_FOLDER, *columns) and not any(column in state.manifest for state in known.values()):
            raise InputError(f"--join-by takes {BY_FOLDER!r} or a column of the manifest, and {column!r} is neither.")
        self.states, self.remarks = dict(known), list[str]()
        self._folder, self._saved, self._wanted = folder, dict(known), wanted
        forgotten = Forgotten(folder, tombstones, read_options(wanted.reading))
        self.identification = identify(folder, snapshots or [], known.values(), forgotten)
        with_outputs = {source.key for state in known.values() if state.outputs for source in state.sources}
        self._planner = JobPlanner(folder, wanted, self.identification, with_outputs)
        self._merge_copies()
        self._group_and_assign_rows(tables, {row for each in tombstones.values() for row in each.former_rows})
        given = [name for name, state in self.states.items() if state.signal] if snapshots is None else self._given()
        steps = self._plan_each({*given}, from_store=snapshots is None)
        self.states = {name: step.state for name, step in steps.items()}
        self.remarks += [step.remark for step in steps.values() if step.remark]
        troubled = [name for name, step in steps.items() if step.job or (step.state.problem and step.remark)]
        self.recordings = list(dict.fromkeys([*given, *troubled]))
        """These are the ids that the run was pointed at, whether or not they need work, and any others that do."""
        self.jobs: list[Job] = [job for name in self.recordings if (job := steps[name].job)]
        faults = {name: self._planner.faults_of(self.states[name]) for name in given if self.identification.problems}
        self.up_to_date = sum(not (faults.get(name) or steps[name].job) for name in given)
        self.being_written = {name for name, own in faults.items() if CHANGING in own.values()}

    def _merge_copies(self) -> None:
        merge_copied_sources(self.identification, self.states.values())
        self.identification.update_copies(self.states)
        for kept, dropped in merge_copied_recordings(self.states):
            try:
                # Cut off after any step, the next run comes to the same end.
                self._save(kept)
                FolderDecisions(self._folder).pass_on(dropped.opaque_id, kept)
                self._folder.erase(dropped)
                outcome = "and only one of their files is left: one row stays"
            except (OSError, StoreError) as error:
                outcome = f"and could not be removed. {describe(error)}"
            self.remarks.append(f"{dropped.recording} was a duplicate of {kept.recording}, {outcome}.")

    def _group_and_assign_rows(self, tables: UserTables, erased: set[str]) -> None:
        unassigned, by_column = load_unassigned(self._folder), tables.join_by not in (None, BY_FOLDER)
        withheld = {*unassigned.withheld}
        if by_column and tables.manifest:  # a row that finds no owner now may find one once the sources are grouped
            with Owners(self.states, self.identification, erased, {*withheld}) as owners:
                assign_manifest(tables.manifest, owners, names_parts=True)
        grouping = Grouping(self.states, self._planner, tables.join_by, withheld)
        self._erase_empty(withheld)
        self.remarks += grouping.add_new_recordings()
        if table := tables.manifest:
            with Owners(self.states, self.identification, erased, withheld) as owners:
                described = assign_manifest(table, owners, by_column)
            unlisted = [
                f"{table.path} has no row for {self.states[n].source}" for n in self._given() if n not in described
            ]
            self.remarks += [*owners.remarks, *first_few(owners.reasons), *first_few(unlisted)]
            unassigned.reasons["manifest"] = owners.reasons
        if table := tables.diary:
            with Owners(self.states, self.identification, erased, withheld) as owners:
                assign_diary(table, owners, read_options(self._wanted.reading), self._wanted.time_zone)
            self.remarks += [*owners.remarks, *first_few(owners.reasons)]
            unassigned.reasons["diary"] = owners.reasons
        save_unassigned(self._folder, replace(unassigned, withheld=sorted(withheld)))

    def _plan_each(self, given: set[str], from_store: bool) -> dict[str, Step]:
        def plan_one(name: str) -> Step:
            state, new = self.states[name], self.identification.new
            is_gone = name not in given and state.source_status != PRESENT
            step = Step(state := replace(state, problem=None) if is_gone and state.problem else state)
            try:
                if not from_store and (name in given or (state.has_lost_a_part and not state.set_aside)):
                    step = self._planner.plan_from_sources(state)
                elif is_gone or name in given:
                    step = self._planner.plan_from_stored_signal(state)
                # A recording of new sources alone is saved by its attempt.
                if name in self._saved or not step.job or any(source.key not in new for source in state.sources):
                    self._save(step.state)
            except LockLostError:
                raise
            except Exception as error:
                return Step(replace(step.state, problem=failure(error, state.opaque_id)))
            return step

        # Those that may have gained a source come first, so that a run that is killed loses none.
        order = sorted(self.states, key=lambda name: name in self._saved and self.states[name].rows_before is None)
        return dict(zip(order, for_each(plan_one, order, self._folder.remote), strict=True))

    def _given(self) -> list[str]:
        keys, active = self.identification.given, (state for state in self.states.values() if not state.set_aside)
        given = {state.recording: state.source for state in active for source in state.sources if source.key in keys}
        return sorted(sorted(given), key=given.__getitem__)

    def _save(self, state: State) -> None:
        if state is not (saved := self._saved.get(state.recording)) and state != saved:
            self._folder.save(state)
            self._saved[state.recording] = state

    def _erase_empty(self, withheld: set[str]) -> None:
        """Erase the recordings that have neither data nor a file left, which frees their ids for the next files."""
        for state in [state for state in self.states.values() if not (state.has_data or (state.group and state.parts))]:
            if all(source.status != PRESENT for source in state.sources):
                log.info("Recording %s had no result and has no source left, so it goes.", state.opaque_id)
                sources = [self.identification.sources.get(each.key) for each in self._saved[state.recording].sources]
                if state.problem != CHANGING and all(each and each.status == MISSING for each in sources):
                    withheld |= state.rows.digests  # the folder's next files may be the next patient's
                del self.states[state.recording], self._saved[state.recording]
                with tolerating("an empty recording cannot be erased", OSError, key=state.opaque_id):
                    self._folder.erase(state)
