"""Make one attempt at one recording: stage its result on the workers, then commit it."""

import itertools
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from holterqc.analysis.options import Options
from holterqc.scheduling.cluster import Cluster, ClusterLostError
from holterqc_flows.archive.faults import (
    DifferentSubjectsError,
    Outcome,
    RepeatedTaskError,
    SourceChangedError,
    diagnose,
)
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.planning.jobs import Job, WantedOutputs
from holterqc_flows.archive.state import SIGNAL, Result, SourceState, State, read_options, row_digest
from holterqc_flows.archive.summary.arrival import with_arrival, with_failed_arrival
from holterqc_flows.archive.work import worker_tasks
from holterqc_flows.archive.work.worker_tasks import Staged, StagingRequest
from holterqc_storage import files
from holterqc_storage.clock import Clock
from holterqc_storage.errors import StoreError
from holterqc_storage.logs import log, tolerating
from holterqc_storage.stores.inventory import output_of
from holterqc_storage.stores.lock import LockLostError

_MAX_LOST_WORKERS = 3


@dataclass(frozen=True)
class RecordingProcessor:
    folder: LockedFolder
    cluster: Cluster
    wanted: WantedOutputs
    options: Options | None
    stopped: threading.Event
    being_written: set[str] = field(default_factory=set)
    """Attempts add to this set the ids of recordings that have a changing source."""

    def attempt(
        self, job: Job, state: State, on_progress: Callable[[float], None], lost_workers: int = 0
    ) -> tuple[Outcome, State]:
        """Try a job, and return the outcome and the new state. Only an error that ends the whole run is raised.

        `on_progress` is told the share of the work that is done.
        """
        try:
            try:
                return Outcome.DONE, self._stage_and_commit(job, state, on_progress)
            except StoreError:
                afresh = replace(job, from_store=job.from_store and not job.snapshots, reuses_blocks=False)
                if afresh == job:
                    raise
                log.info("What is stored of recording %s cannot be used, so it is read afresh.", state.opaque_id)
            return Outcome.DONE, self._stage_and_commit(afresh, state, on_progress)
        except (ClusterLostError, LockLostError):
            raise
        except Exception as error:
            if isinstance(error, RepeatedTaskError) and lost_workers < _MAX_LOST_WORKERS:
                return self.attempt(job, state, on_progress, lost_workers + 1)
            cause = self._cause_of(job, error)
        if isinstance(cause, SourceChangedError):
            self.being_written.add(job.recording)
            log.info("Recording %s has %d sources that are being written.", state.opaque_id, len(cause.args))
            if rest := job.without(cause.args, state):
                return self.attempt(rest, state, on_progress, lost_workers)
        if self.stopped.is_set():
            raise ClusterLostError("The run was stopped.")
        outcome, problem = diagnose(cause, job.origin, state.opaque_id)
        state = replace(with_failed_arrival(state, job.origin), problem=problem)
        with tolerating("a failure cannot be saved, so the next run tries again", Exception, key=state.opaque_id):
            self.folder.check_lock()
            self.folder.save(state)
        return outcome, state

    def _cause_of(self, job: Job, error: Exception) -> Exception:
        """Return the error, or the change of a source that explains it, since half a file looks like a bad one."""
        try:
            if not (job.from_store or isinstance(error, SourceChangedError)):
                self._require_unchanged_sources(job, once_settled=True)
        except Exception as change:
            return change
        return error

    def _stage_and_commit(self, job: Job, state: State, on_progress: Callable[[float], None]) -> State:
        staging, adopted = self.folder.new_staging(), {}
        try:
            # A single file is begun at once. With several, it pays to learn first which must be left out.
            self._require_unchanged_sources(job, once_settled=len(state.sources) > 1)
            if job.from_store and job.signal_unlisted:
                adopted = self.cluster.run(partial(worker_tasks.adopt_signal, self.folder.recording(job.recording)))
            made = self._stage(self._request(job, state, staging), on_progress)
            self._require_unchanged_sources(job, once_settled=True)
        except Exception:
            with tolerating("a staging folder cannot be removed", Exception, key=state.opaque_id):
                files.remove(staging)
            raise
        if self.stopped.is_set():
            raise ClusterLostError("The run was stopped.")
        staged = sorted(set(map(output_of, made.inventory)))
        new = _with_sources_as_read(state, job, made)
        if (summary := made.summary) and (analysis := self.wanted.analysis):
            outputs, diary = [name for name in staged if name != SIGNAL], [*map(row_digest, state.diary)]
            result = Result(job.origin, analysis, outputs, summary.figures, summary.glance, new.parts, diary)
            model_paths = self.wanted.model_paths if job.summary_only else None
            result = replace(result, time_zone=self.wanted.time_zone, model_paths=model_paths)
            new = replace(new, result=with_arrival(result, state))
        new = replace(new, signal=job.origin if job.keep_signal else None, problem=None)
        if job.summary_only:
            self.folder.check_lock()
            self.folder.save(new)
        else:
            dropped = [name for name in state.outputs if name not in new.outputs]
            self.folder.commit(staging, new, staged, dropped, (adopted if job.keep_signal else {}) | made.inventory)
        return new

    def _stage(self, request: StagingRequest, on_progress: Callable[[float], None]) -> Staged:
        begun = self.cluster.run(partial(worker_tasks.begin_recording, request))
        if isinstance(begun, Staged):
            return begun
        shares = (done / (len(begun.tasks) + 1) for done in itertools.count(1))
        return self.cluster.fan_out(begun.tasks, begun.finish, on_done=lambda: on_progress(next(shares)))

    def _request(self, job: Job, state: State, staging: str) -> StagingRequest:
        by_subject = {source.rows.manifest.get("subject"): files.name(source.path) for source in state.sources}
        if job.snapshots and len(names := [name for subject, name in by_subject.items() if subject]) > 1:
            raise DifferentSubjectsError(
                f"The parts are not joined: the manifest gives {names[0]} and {names[1]} different subjects."
            )
        undigested = (each.key for each in state.sources if each.key in job.snapshots and not each.content)
        return StagingRequest(
            state=replace(state, result=None),
            at_hand=frozenset(job.snapshots),
            from_store=job.from_store,
            staging=staging,
            reading=read_options(job.origin.reading),
            keep_signal=job.keep_signal,
            options=self.options,
            summary_only=job.summary_only,
            undigested={key: job.snapshots[key].found for key in undigested},
            listed=self.folder.inventory(job.recording) if job.reuses_blocks else {},
            folder=self.folder.recording(job.recording),
            parts_before=state.result.parts if state.result and job.reuses_blocks else (),
            time_zone=self.wanted.time_zone,
            requirement=self.wanted.requirement,
        )

    def _require_unchanged_sources(self, job: Job, once_settled: bool) -> None:
        if once_settled and job.snapshots and not job.from_store:
            self.stopped.wait(max(max(each.settled_at for each in job.snapshots.values()) - time.monotonic(), 0))
        if changing := [key for key, snapshot in job.snapshots.items() if snapshot.has_changed()]:
            raise SourceChangedError(*changing)


def _with_sources_as_read(state: State, job: Job, made: Staged) -> State:
    """Return the state with what the attempt has learnt of each source. They are now known to be one recording."""
    parts = {part.key: part for part in made.parts}

    def as_read(source: SourceState) -> SourceState:
        if not (part := next(filter(None, map(parts.get, source.keys)), None)):
            return source
        source = replace(
            source,
            content=made.contents.get(source.key) or source.content,
            reading=job.origin.reading,
            start=Clock.from_text(part.start).local_text,
            has_heartbeat=part.key in made.summary.parts_with_a_heartbeat if made.summary else source.has_heartbeat,
            joined_in=sorted({*source.joined_in, state.opaque_id}) if state.group else source.joined_in,
        )
        if source.content and source.version == part.version:
            parts[part.key] = replace(part, content=source.content.lasting)
        return source

    sources = [*map(as_read, state.sources)]
    state = replace(state, sources=sources, parts=[*parts.values()], patient=made.patient)
    return replace(state, rows_before=None) if job.snapshots and not state.may_have_a_second_patient else state
