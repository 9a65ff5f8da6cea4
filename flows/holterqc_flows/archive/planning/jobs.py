"""Work out what is left to do for one recording."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from holterqc.analysis.kept_blocks import BLOCKS
from holterqc.summarising.protocol import Requirement
from holterqc_flows.archive.faults import CHANGING
from holterqc_flows.archive.folder.damage import OutputCheck, check_outputs
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.identity.identification import Identification
from holterqc_flows.archive.identity.samples import parts_by_source
from holterqc_flows.archive.identity.search import snapshot_of
from holterqc_flows.archive.state import PRESENT, SIGNAL, Origin, Problem, State, join_versions, row_digest
from holterqc_storage.logs import log
from holterqc_storage.readers.registry import FORMATS
from holterqc_storage.sources.snapshot import SourceSnapshot
from holterqc_storage.version import __version__

_NOT_TEXT = tuple(suffix for each in FORMATS for suffix in (*each.suffixes, each.header_suffix) if suffix)


@dataclass(frozen=True)
class WantedOutputs:
    """This describes what a run wants each recording's folder to hold."""

    reading: dict[str, Any]
    analysis: dict[str, str] | None
    keep_signal: bool
    time_zone: str = ""
    requirement: Requirement = field(default_factory=Requirement)
    """A change of the requirement causes no result to be made again."""
    summary_only: bool = False
    model_paths: list[str | None] = field(default_factory=lambda: [None, None])

    def reading_for(self, state: State) -> dict[str, Any]:
        """Return the read options for a recording.

        They lack the encoding if no source can be text, so that setting one for the diary grades no EDF file again.
        """
        if "encoding" in self.reading and all(each.path.lower().endswith(_NOT_TEXT) for each in state.sources):
            return {name: value for name, value in self.reading.items() if name != "encoding"}
        return self.reading


@dataclass(frozen=True)
class Job:
    recording: str
    origin: Origin
    from_store: bool
    keep_signal: bool
    signal_unlisted: bool
    snapshots: Mapping[str, SourceSnapshot] = field(default_factory=dict)
    """These are the sources whose files can be read, by key."""
    has_stored_parts: bool = False
    """The stored signal can stand in for the files that it was made from."""
    summary_only: bool = False
    reuses_blocks: bool = False
    """Blocks whose samples have not changed can be taken from the earlier result."""

    def without(self, keys: Collection[str], state: State) -> "Job | None":
        """Return the job without the sources that have these keys, or None if it cannot do without them."""
        snapshots = {key: snapshot for key, snapshot in self.snapshots.items() if key not in keys}
        needs_store = _needs_store(state, snapshots)
        if len(keys) == len(state.sources) or not (self.has_stored_parts if needs_store else snapshots):
            return None
        origin = replace(self.origin, versions=_versions(state, snapshots))
        return replace(self, origin=origin, snapshots=snapshots, keep_signal=self.keep_signal or needs_store)


class Step(NamedTuple):
    """A step is what is planned for one recording."""

    state: State
    job: Job | None = None
    remark: str = ""


@dataclass(frozen=True)
class JobPlanner:
    folder: LockedFolder
    wanted: WantedOutputs
    identification: Identification
    with_outputs: Collection[str]
    """These sources have had a folder, and keep one however they are grouped."""

    def can_be_read(self, state: State) -> bool:
        """Tell whether all the samples that a recording was joined from are still in its files or its stored signal."""
        at_hand = self._snapshots(state)
        return not _needs_store(state, at_hand) or self._has_stored_parts(state, check_outputs(self.folder, state))

    def faults_of(self, state: State) -> dict[str, Problem]:
        problems = self.identification.problems
        return {source.key: problems[source.key] for source in state.sources if source.key in problems}

    def plan_from_sources(self, state: State) -> Step:
        wanted, faults = self.wanted, self.faults_of(state)
        if faults and (fault := next((problem for problem in faults.values() if problem != CHANGING), None)):
            return Step(replace(state, problem=fault))
        snapshots, check = self._snapshots(state), check_outputs(self.folder, state)
        origin = Origin(_versions(state, snapshots), wanted.reading_for(state))
        has_parts = self._has_stored_parts(state, check)
        if (needs_store := _needs_store(state, snapshots)) and not has_parts:
            return self.plan_from_stored_signal(state)
        if state.problem and (state.problem.origin, state.problem.version) == (origin, __version__):
            return Step(state)
        summary_only = wanted.summary_only and not any(source.key in self.with_outputs for source in state.sources)
        # Where a file is gone, the stored signal is the only copy. Only `prune` drops that.
        keep_signal = needs_store or (wanted.keep_signal and not (state.signal_pruned or summary_only))
        stored, unlisted = state.signal == origin and SIGNAL not in check.damage, SIGNAL in check.unlisted
        job = Job(state.recording, origin, stored, keep_signal, unlisted, snapshots, has_parts, summary_only)
        if not (rest := job.without(faults, state) if faults else job):
            return Step(replace(state, problem=CHANGING))
        job, why = rest, self._why_behind(state, rest.origin, check)
        if not why and state.result and state.result.is_only_a_row and not summary_only:
            why = "only its row was kept"
        if not why and job.keep_signal and (unlisted or not stored):
            why = "its signal is not stored as it should be"
        if why:
            return self._with_job(state, job, check, why)
        if state.problem or state.rows_before:  # what went wrong since the result was made no longer matters
            rows_before = state.rows_before if state.may_have_a_second_patient else None
            state = replace(state, problem=None, rows_before=rows_before)
        return Step(self.folder.drop_signal(state) if state.signal and not job.keep_signal else state)

    def plan_from_stored_signal(self, state: State) -> Step:
        check, remark = check_outputs(self.folder, state), ""
        if state.signal and SIGNAL not in check.damage:
            if not (why := self._why_behind(state, state.signal, check)):
                return Step(state)
            keep_signal = self.wanted.keep_signal or any(source.status != PRESENT for source in state.sources)
            job = Job(state.recording, state.signal, True, keep_signal, SIGNAL in check.unlisted)
            return self._with_job(state, job, check, why)
        if remark := _remark_on(state, check, "Only its source or a backup can mend that."):
            state = replace(state, problem=Problem("failed", remark.removeprefix(f"{state.recording}: ")))
        elif state.result and state.result.diary != [*map(row_digest, state.diary)]:
            remark = f"{state.recording}: its diary's changes are not shown, since neither source nor signal is left."
        return Step(state, remark=remark)

    def _snapshots(self, state: State) -> dict[str, SourceSnapshot]:
        given, present = self.identification.given, (each for each in state.sources if each.status == PRESENT)
        return {each.key: snapshot for each in present if (snapshot := given.get(each.key) or snapshot_of(each))}

    def _has_stored_parts(self, state: State, check: OutputCheck) -> bool:
        reading = self.wanted.reading_for(state)
        return bool(state.signal and state.signal.reading == reading and SIGNAL not in check.damage)

    def _why_behind(self, state: State, origin: Origin, check: OutputCheck) -> str:
        """Return why a recording's result must be made again, or an empty string if it is as wanted."""
        if self.wanted.analysis is None:
            return ""
        if not (result := state.result):
            return "it has no result"
        if result.origin != origin:
            return "its sources have changed" if result.origin.reading == origin.reading else "it is read otherwise"
        if result.analysis != self.wanted.analysis:
            return "the version, a model or a method has changed"
        if (result.diary, result.time_zone) != ([*map(row_digest, state.diary)], self.wanted.time_zone):
            return "its diary or the time zone has changed"
        return "" if {*check.damage, *check.unlisted}.isdisjoint(result.outputs) else "its outputs cannot be trusted"

    def _with_job(self, state: State, job: Job, check: OutputCheck, why: str) -> Step:
        log.info("Recording %s needs work, since %s.", state.opaque_id, why)
        if (result := state.result) and BLOCKS in result.outputs and not (check.damage or check.unlisted):
            has_chunks = job.from_store or not job.keep_signal or state.signal == result.origin
            is_alike = (result.analysis, result.origin.reading) == (self.wanted.analysis, job.origin.reading)
            job = replace(job, reuses_blocks=has_chunks and is_alike)
        return Step(state, job, _remark_on(state, check, "It is made again."))


def _needs_store(state: State, at_hand: Collection[str]) -> bool:
    return len(at_hand) < len(state.sources) and any(source.key not in at_hand for source in state.joined_sources)


def _versions(state: State, at_hand: Collection[str]) -> str:
    """Return the joined versions of a recording's sources. One whose file is not at hand counts as it was stored."""
    stored = parts_by_source(state.sources, state.parts) if len(at_hand) < len(state.sources) else {}
    read = (source if source.key in at_hand else stored.get(source.key) for source in state.sources)
    return join_versions(each.version for each in read if each)


def _remark_on(state: State, check: OutputCheck, outlook: str) -> str:
    return f"{state.recording}: {'; '.join(check.damage.values())}. {outlook}" if check.damage else ""
