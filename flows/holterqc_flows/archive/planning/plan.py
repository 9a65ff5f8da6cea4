"""From what was found and what the output folder remembers, what is left to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from holterqc.summarising.protocol import Requirement
from holterqc_flows.archive.faults import failure
from holterqc_flows.archive.folder.damage import OutputCheck, check_outputs
from holterqc_flows.archive.folder.lock import LockLostError
from holterqc_flows.archive.folder.locked_folder import LockedFolder, for_each
from holterqc_flows.archive.identity.identification import Identification, identify
from holterqc_flows.archive.identity.snapshot import SourceSnapshot
from holterqc_flows.archive.planning.diary import apply_diary, diary_digest
from holterqc_flows.archive.planning.duplicates import merge_copies
from holterqc_flows.archive.planning.manifest import apply_manifest, first_few
from holterqc_flows.archive.planning.wears import BY_FOLDER, Member, Wears, shared_cells
from holterqc_flows.archive.state import BLOCKS, PRESENT, SIGNAL, Origin, Problem, State, Tombstone
from holterqc_storage.errors import InputError
from holterqc_storage.tables.user_tables import Table
from holterqc_storage.version import __version__


class Scope(Enum):
    SCREEN = "screen"
    INGEST = "ingest"
    """Store the signals and no more."""
    ANALYSE = "analyse"
    """Make results from the stored signals, without a look at the sources."""


@dataclass(frozen=True)
class Job:
    recording: str
    origin: Origin
    from_store: bool
    keep_signal: bool
    signal_unlisted: bool
    source: SourceSnapshot | None = None
    """None where only the stored signal is at hand, and for a joined recording."""
    members: Sequence[Member] = ()
    reuses_blocks: bool = False
    """Whether blocks whose samples have not changed can be taken from the earlier result."""
    summary_only: bool = False

    @property
    def sources(self) -> list[SourceSnapshot]:
        return [source for source in (self.source, *(member.source for member in self.members)) if source]


@dataclass(frozen=True)
class WantedOutputs:
    """What a run wants each recording's folder to hold."""

    reading: dict[str, Any]
    analysis: dict[str, str] | None
    keep_signal: bool
    time_zone: str | None = None
    requirement: Requirement = Requirement()  # noqa: RUF009
    """No result is made again for it."""
    summary_only: bool = False
    model_paths: Sequence[str | None] = (None, None)


@dataclass(frozen=True)
class UserTables:
    manifest: Table | None = None
    diary: Table | None = None
    join_by: str | None = None
    """BY_FOLDER, or a column of the manifest."""


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    recordings: list[str]
    """The ids that the run was pointed at, whether or not they need work, and any others that do."""
    up_to_date: int
    states: dict[str, State]
    """Of every recording in the output folder, new ones included."""
    remarks: list[str]
    forgotten: list[str]
    """The sources that were passed over."""
    row_of: dict[str, str]
    """For the id of each file that the run was pointed at, the id of its row: its own, or the joined recording's."""


@dataclass(frozen=True)
class _Step:
    """What is planned for one recording."""

    state: State
    job: Job | None = None
    remark: str = ""


def make_plan(
    folder: LockedFolder,
    known: Mapping[str, State],
    tombstones: Mapping[str, Tombstone],
    wanted: WantedOutputs,
    sources: Sequence[SourceSnapshot] | None,
    tables: UserTables,
) -> Plan:
    """Without `sources`, plans for the stored signals. What takes no work, such as a move, is saved at once."""
    if sources is None and not any(state.signal for state in known.values()):
        raise InputError(f"Nothing to analyse: {folder.path} holds no stored signal.")
    identification = identify(folder, sources or [], known, tombstones, Origin("", wanted.reading).read_options)
    remarks = [*identification.remarks, *merge_copies(folder, identification)]
    states, matched = identification.states, identification.matched
    erased_rows = [row for tombstone in tombstones.values() for row in tombstone.former_rows]
    members = _join(folder, identification, known, wanted, tables, erased_rows)
    row_of = {name: name for name in matched}
    row_of |= {member.state.recording: name for name, own in members.items() for member in own if member.source}
    given = sorted({*row_of.values(), *identification.in_doubt}, key=lambda name: (states[name].source, name))
    if sources is None:
        given = [name for name, state in states.items() if state.signal]
    if tables.manifest:
        expected = [[name, *(member.state.recording for member in members.get(name, ()))] for name in given]
        listed, about_manifest = apply_manifest(tables.manifest, states, erased_rows, expected, matched)
        states.update(listed)
        remarks += about_manifest
    for name, own in members.items():
        if "file" not in states[name].manifest:  # it has no row of its own
            states[name] = replace(states[name], manifest=shared_cells(own, states))
        members[name] = [replace(member, state=states[member.state.recording]) for member in own]
    if tables.diary:
        rows = {name: name for name, state in states.items() if state.has_row or name in members} | row_of
        listed, about_diary = apply_diary(tables.diary, states, rows, erased_rows)
        states.update(listed)
        remarks += [*tables.diary.notes, *first_few(about_diary)]

    def plan_one(name: str) -> _Step:
        step = _Step(states[name])
        try:
            if row_of.get(name, name) != name:
                step = _Step(replace(step.state, problem=None))
            elif name in matched or name in members:
                step = _plan_from_source(folder, wanted, step.state, matched.get(name), members.get(name, ()))
            elif step.state.source_status != PRESENT or (sources is None and step.state.signal):
                step = _plan_from_stored_signal(folder, wanted, step.state)
            # A new recording is saved by its attempt.
            if step.state != known.get(name) and (name in known or not step.job):
                folder.save(step.state)
        except LockLostError:
            raise
        except Exception as error:
            return _Step(replace(step.state, problem=failure(error)))
        return step

    steps = dict(zip(states, for_each(plan_one, list(states), folder.remote), strict=True))
    troubled = [name for name, step in steps.items() if step.job or (step.state.problem and step.remark)]
    recordings = list(dict.fromkeys([*given, *troubled]))
    return Plan(
        jobs=[job for name in recordings if (job := steps[name].job)],
        recordings=recordings,
        up_to_date=sum(name not in identification.in_doubt and not steps[name].job for name in given),
        states={name: step.state for name, step in steps.items()},
        remarks=[*remarks, *(step.remark for step in steps.values() if step.remark)],
        forgotten=identification.forgotten,
        row_of=row_of,
    )


def _join(
    folder: LockedFolder,
    identification: Identification,
    known: Mapping[str, State],
    wanted: WantedOutputs,
    tables: UserTables,
    erased_rows: Sequence[str],
) -> dict[str, list[Member]]:
    states, column = identification.states, tables.join_by
    if column not in (None, BY_FOLDER):
        columns = {
            *(tables.manifest.columns if tables.manifest else ()),
            *(c for s in states.values() for c in s.manifest),
        }
        if column not in columns:
            raise InputError(f"--join-by takes {BY_FOLDER!r} or a column of the manifest, and {column!r} is neither.")
        if tables.manifest:
            states.update(apply_manifest(tables.manifest, states, erased_rows, [], identification.matched)[0])

    def holds_its_signal(state: State) -> bool:
        as_wanted = state.signal and state.signal.reading == wanted.reading and wanted.keep_signal
        return bool(as_wanted) and SIGNAL not in check_outputs(folder, state).damage

    wears = Wears(folder, identification, known.values(), holds_its_signal)
    wears.join(column)
    return wears.members


def _plan_from_source(
    folder: LockedFolder, wanted: WantedOutputs, state: State, source: SourceSnapshot | None, members: Sequence[Member]
) -> _Step:
    origin = Origin(state.fingerprint, wanted.reading)
    if state.problem and (state.problem.origin, state.problem.version) == (origin, __version__):
        return _Step(state)
    check = check_outputs(folder, state)
    # What has a folder keeps it, and a joined recording takes over from its parts.
    summary_only = wanted.summary_only and not any(each.outputs for each in (state, *(m.state for m in members)))
    keep_signal = wanted.keep_signal and not (state.signal_pruned or summary_only)
    complete = summary_only or not (state.result and state.result.recipe)
    stored = state.signal == origin and SIGNAL not in check.damage
    unlisted = SIGNAL in check.unlisted
    if complete and (not keep_signal or (stored and not unlisted)) and _has_result(wanted, state, origin, check):
        # What went wrong since the result was made no longer matters.
        state = replace(state, problem=None)
        return _Step(folder.drop_signal(state) if state.signal and not keep_signal else state)
    job = Job(state.recording, origin, stored, keep_signal, unlisted, source, members, summary_only=summary_only)
    job = replace(job, reuses_blocks=_can_reuse_blocks(wanted, state, job, check))
    return _Step(state, job, _remark_on(state, check, "It is made again."))


def _plan_from_stored_signal(folder: LockedFolder, wanted: WantedOutputs, state: State) -> _Step:
    check = check_outputs(folder, state)
    if state.signal and SIGNAL not in check.damage:
        if _has_result(wanted, state, state.signal, check):
            return _Step(state)
        # Without its source, the stored signal is the only copy. Only `prune` drops that.
        keep_signal = wanted.keep_signal or state.source_status != PRESENT
        job = Job(state.recording, state.signal, True, keep_signal, SIGNAL in check.unlisted)
        job = replace(job, reuses_blocks=_can_reuse_blocks(wanted, state, job, check))
        return _Step(state, job, _remark_on(state, check, "It is made again."))
    if remark := _remark_on(state, check, "Only its source or a backup can mend that."):
        state = replace(state, problem=Problem("failed", remark.removeprefix(f"{state.recording}: ")))
    elif state.diary and state.result and state.result.diary != diary_digest(state, wanted.time_zone):
        remark = f"{state.recording}: its diary's changes are not shown, since neither source nor signal is left."
    return _Step(state, remark=remark)


def _can_reuse_blocks(wanted: WantedOutputs, state: State, job: Job, check: OutputCheck) -> bool:
    result = state.result
    if not result or BLOCKS not in result.outputs or check.damage or check.unlisted:
        return False
    has_chunks = job.from_store or not job.keep_signal or state.signal == result.origin
    return has_chunks and (result.analysis, result.origin.reading) == (wanted.analysis, job.origin.reading)


def _remark_on(state: State, check: OutputCheck, outlook: str) -> str:
    return f"{state.recording}: {'; '.join(check.damage.values())}. {outlook}" if check.damage else ""


def _has_result(wanted: WantedOutputs, state: State, origin: Origin, check: OutputCheck) -> bool:
    if wanted.analysis is None:
        return True
    result = state.result
    return (
        result is not None
        and (result.origin, result.analysis) == (origin, wanted.analysis)
        and result.diary == diary_digest(state, wanted.time_zone)
        and {*check.damage, *check.unlisted}.isdisjoint(result.outputs)
    )
