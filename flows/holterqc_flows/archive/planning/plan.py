"""From what was found and what the output folder remembers, what is left to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

from holterqc_flows.archive.faults import CHANGING, describe, failure
from holterqc_flows.archive.folder.lock import LockLostError
from holterqc_flows.archive.folder.locked_folder import LockedFolder, for_each
from holterqc_flows.archive.folder.run_facts import Unassigned, load_unassigned, save_unassigned
from holterqc_flows.archive.identity.duplicates import merge_copied_recordings, merge_copied_sources
from holterqc_flows.archive.identity.forgotten import Forgotten
from holterqc_flows.archive.identity.identification import identify
from holterqc_flows.archive.identity.snapshot import SourceSnapshot
from holterqc_flows.archive.planning.diary import assign_diary
from holterqc_flows.archive.planning.grouping import Grouping, with_current_sources
from holterqc_flows.archive.planning.jobs import Job, JobPlanner, Step, WantedOutputs
from holterqc_flows.archive.planning.manifest import assign_manifest, describe_unlisted
from holterqc_flows.archive.planning.owners import Owners, first_few
from holterqc_flows.archive.state import BY_FOLDER, PRESENT, State, Tombstone, read_options
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.logs import log, tolerating
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.tables.user_tables import Table


class Scope(Enum):
    SCREEN = "screen"
    INGEST = "ingest"
    """Store the signals and no more."""
    ANALYSE = "analyse"
    """Make results from the stored signals, without a look at the sources."""


@dataclass(frozen=True)
class UserTables:
    manifest: Table | None = None
    diary: Table | None = None
    join_by: str | None = None
    """This is BY_FOLDER, or a column of the manifest."""


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    recordings: list[str]
    """These are the ids that the run was pointed at, whether or not they need work, and any others that do."""
    up_to_date: int
    states: dict[str, State]
    """This has every recording in the output folder, the new ones too."""
    remarks: list[str]
    forgotten: list[str]
    """These are the sources that were passed over."""
    being_written: set[str]
    """These recordings have a source that is changing."""


def make_plan(
    folder: LockedFolder,
    known: Mapping[str, State],
    tombstones: Mapping[str, Tombstone],
    wanted: WantedOutputs,
    snapshots: Sequence[SourceSnapshot] | None,
    tables: UserTables,
) -> Plan:
    """Without `snapshots`, plan for the stored signals. What takes no work, such as a move, is saved at once."""
    if snapshots is None and not any(state.signal for state in known.values()):
        raise InputError(f"Nothing to analyse: {folder.path} holds no stored signal.")
    _require_known_column(tables, known)
    planner = _Planner(folder, known, tombstones, wanted, snapshots or [])
    planner.merge_copies()
    planner.group_and_assign_rows(tables)
    return planner.plan_jobs(from_store=snapshots is None)


class _Planner:
    def __init__(
        self,
        folder: LockedFolder,
        known: Mapping[str, State],
        tombstones: Mapping[str, Tombstone],
        wanted: WantedOutputs,
        snapshots: Sequence[SourceSnapshot],
    ) -> None:
        self._folder, self._saved, self._states, self._wanted = folder, dict(known), dict(known), wanted
        self._reading, self._remarks = read_options(wanted.reading), list[str]()
        self._found = identify(folder, snapshots, known.values(), Forgotten(folder, tombstones, self._reading))
        self._erased_rows = {row for tombstone in tombstones.values() for row in tombstone.former_rows}
        with_outputs = {source.key for state in known.values() if state.outputs for source in state.sources}
        self._jobs = JobPlanner(folder, wanted, self._found, with_outputs)

    def merge_copies(self) -> None:
        merge_copied_sources(self._found, self._states.values())
        self._refresh()
        for kept, dropped in merge_copied_recordings(self._states):
            try:
                # Cut off after any step, the next run comes to the same end.
                self._save(kept)
                FolderDecisions(self._folder).pass_on(dropped.opaque_id, kept)
                self._folder.erase(dropped)
                outcome = "and only one of their files is left: one row stays"
            except (OSError, StoreError) as error:
                outcome = f"and could not be removed. {describe(error)}"
            self._remarks.append(f"{dropped.recording} was a duplicate of {kept.recording}, {outcome}.")

    def group_and_assign_rows(self, tables: UserTables) -> None:
        unassigned = load_unassigned(self._folder)
        withheld, reasons, by_column = (
            {*unassigned.withheld},
            dict(unassigned.reasons),
            tables.join_by not in (None, BY_FOLDER),
        )

        def owners() -> Owners:
            return Owners(self._states.values(), self._found, self._erased_rows, withheld)

        if by_column and tables.manifest:  # what has no owner yet may find one once the sources are grouped
            assign_manifest(
                tables.manifest,
                first := Owners(self._states.values(), self._found, self._erased_rows, {*withheld}),
                True,
            )
            self._store(first)
        grouping = Grouping(self._states, self._jobs, tables.join_by)
        grouping.regroup()
        withheld |= grouping.withheld
        self._erase_empty()
        grouping.name_new_recordings()
        self._refresh()
        self._remarks += grouping.remarks
        if tables.manifest:
            assign_manifest(tables.manifest, of_manifest := owners(), by_column)
            reasons["manifest"] = self._store(of_manifest)
            self._remarks += [*of_manifest.remarks, *first_few(of_manifest.reasons)]
            self._remarks += describe_unlisted(
                tables.manifest, map(self._states.__getitem__, self._given()), of_manifest
            )
        if tables.diary:
            assign_diary(tables.diary, of_diary := owners(), self._reading, self._wanted.time_zone)
            reasons["diary"] = self._store(of_diary)
            self._remarks += [*of_diary.remarks, *first_few(of_diary.reasons)]
        save_unassigned(self._folder, Unassigned({kind: own for kind, own in reasons.items() if own}, sorted(withheld)))

    def plan_jobs(self, from_store: bool) -> Plan:
        states, problems = self._states, self._found.problems
        given = [name for name, state in states.items() if state.signal] if from_store else self._given()
        is_given = set() if from_store else {*given}

        def plan_one(name: str) -> Step:
            step = Step(state := states[name])
            if state.problem and state.source_status != PRESENT:  # a source that is gone has no problem any more
                step = Step(state := replace(state, problem=None))
            try:
                if name in is_given or (state.group and state.has_lost_a_part and not (state.set_aside or from_store)):
                    step = self._jobs.plan_from_sources(state)
                elif state.source_status != PRESENT or (from_store and state.signal):
                    step = self._jobs.plan_from_stored_signal(state)
                # A recording of new sources alone is saved by its attempt.
                if name in self._saved or not step.job or any(s.key not in self._found.new for s in state.sources):
                    self._save(step.state)
            except LockLostError:
                raise
            except Exception as error:
                return Step(replace(step.state, problem=failure(error, state.opaque_id)))
            return step

        # Those that may have gained a source come first, so that a run that is killed loses none.
        order = sorted(states, key=lambda name: name in self._saved and states[name].rows_before is None)
        steps = dict(zip(order, for_each(plan_one, order, self._folder.remote), strict=True))
        troubled = [name for name, step in steps.items() if step.job or (step.state.problem and step.remark)]
        recordings = list(dict.fromkeys([*given, *troubled]))
        faults = {
            name: problems[s.key] for name in given if problems for s in states[name].sources if s.key in problems
        }
        return Plan(
            jobs=[job for name in recordings if (job := steps[name].job)],
            recordings=recordings,
            up_to_date=sum(name not in faults and not steps[name].job for name in given),
            states={name: step.state for name, step in steps.items()},
            remarks=[*self._remarks, *(step.remark for step in steps.values() if step.remark)],
            forgotten=self._found.forgotten,
            being_written={name for name, problem in faults.items() if problem == CHANGING},
        )

    def _given(self) -> list[str]:
        given = self._found.given
        states = (s for s in self._states.values() if not s.set_aside and any(each.key in given for each in s.sources))
        return [name for _, name in sorted((state.source, state.recording) for state in states)]

    def _refresh(self) -> None:
        self._states.update(with_current_sources(self._states, self._found.sources))

    def _store(self, owners: Owners) -> list[str]:
        owners.store(self._states)
        self._refresh()
        return owners.reasons

    def _save(self, state: State) -> None:
        if state is not (saved := self._saved.get(state.recording)) and state != saved:
            self._folder.save(state)
            self._saved[state.recording] = state

    def _erase_empty(self) -> None:
        """A file that had no result leaves its id, and nothing else, to the next one at its path."""
        for state in [state for state in self._states.values() if not (state.has_data or state.parts)]:
            if all(source.status != PRESENT for source in state.sources):
                log.info("Recording %s had no result and has no source left, so it goes.", state.opaque_id)
                del self._states[state.recording], self._saved[state.recording]
                with tolerating("an empty recording cannot be erased", OSError, key=state.opaque_id):
                    self._folder.erase(state)


def _require_known_column(tables: UserTables, known: Mapping[str, State]) -> None:
    column, columns = tables.join_by, tables.manifest.columns if tables.manifest else ()
    if column not in (None, BY_FOLDER, *columns) and not any(column in state.manifest for state in known.values()):
        raise InputError(f"--join-by takes {BY_FOLDER!r} or a column of the manifest, and {column!r} is neither.")
