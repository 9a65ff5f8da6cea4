"""One attempt at one recording: stage it on the workers, then commit it."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from holterqc.analysis.options import Options
from holterqc.scheduling.cluster import Cluster, ClusterLostError
from holterqc_flows.archive.faults import Outcome, RepeatedTaskError, SourceChangedError, diagnose
from holterqc_flows.archive.folder.lock import LockLostError
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.planning.diary import diary_digest
from holterqc_flows.archive.planning.plan import Job, WantedOutputs
from holterqc_flows.archive.state import SIGNAL, Problem, Result, State
from holterqc_flows.archive.summary.shown import shown_before
from holterqc_flows.archive.work import worker_tasks
from holterqc_flows.archive.work.members import record_parts, require_one_subject, why_absent
from holterqc_flows.archive.work.worker_tasks import Staged, StagingRequest
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.sources.discovery import Found
from holterqc_storage.stores.inventory import output_of

_MAX_LOST_WORKERS = 3


@dataclass(frozen=True)
class RecordingProcessor:
    folder: LockedFolder
    cluster: Cluster
    wanted: WantedOutputs
    options: Options | None
    stopped: threading.Event

    def attempt(
        self, job: Job, state: State, on_progress: Callable[[float], None], lost_workers: int = 0
    ) -> tuple[Outcome, list[State]]:
        """Gives its state, then those of its parts. Raises only what ends the whole run.

        `on_progress` is told the share of the work that is done.
        """
        try:
            try:
                return Outcome.DONE, self._stage_and_commit(job, state, on_progress)
            except StoreError:
                afresh = replace(job, from_store=job.from_store and not job.sources, reuses_blocks=False)
                if afresh == job:
                    raise
            return Outcome.DONE, self._stage_and_commit(afresh, state, on_progress)
        except (ClusterLostError, LockLostError):
            raise
        except Exception as error:
            if isinstance(error, RepeatedTaskError) and lost_workers < _MAX_LOST_WORKERS:
                return self.attempt(job, state, on_progress, lost_workers + 1)
            outcome, problem = self._explain(job, error)
        if self.stopped.is_set():
            raise ClusterLostError("The run was stopped.")
        state = replace(state, problem=problem)
        # Without its state, the recording is merely tried again by the next run.
        with contextlib.suppress(Exception):
            self.folder.check_lock()
            self.folder.save(state)
        return outcome, [state]

    def _explain(self, job: Job, error: Exception) -> tuple[Outcome, Problem]:
        # Half a file looks like a bad one.
        if not (job.from_store or isinstance(error, SourceChangedError)):
            try:
                self._require_unchanged_source(job, once_settled=True)
            except Exception as change:
                error = change
        return diagnose(error, job.origin)

    def _stage_and_commit(self, job: Job, state: State, on_progress: Callable[[float], None]) -> list[State]:
        staging, adopted = self.folder.new_staging(), {}
        try:
            self._require_unchanged_source(job, once_settled=False)
            if job.from_store and job.signal_unlisted:
                adopted = self.cluster.run(partial(worker_tasks.adopt_signal, self.folder.recording(job.recording)))
            sources = [(state, job.source), *((member.state, member.source) for member in job.members)]
            undigested = {each.opaque_id: source.found for each, source in sources if source and not each.content}
            made = self._stage(self._request(job, state, staging, [*undigested.values()]), on_progress)
            self._require_unchanged_source(job, once_settled=True)
        except Exception:
            with contextlib.suppress(Exception):
                files.remove(staging)
            raise
        if self.stopped.is_set():
            raise ClusterLostError("The run was stopped.")
        summary, inventory, contents = made.summary, made.inventory, dict(zip(undigested, made.contents, strict=True))
        staged = sorted(set(map(output_of, inventory)))
        members: list[State] = []
        new = replace(state, content=contents.get(state.opaque_id) or state.content)
        if job.members:
            worn = summary.parts_with_a_heartbeat if summary else None
            new, members = record_parts(self.folder, state, job, made.parts, contents, worn)
        if summary and self.wanted.analysis:
            outputs = [name for name in staged if name != SIGNAL]
            diary = diary_digest(state, self.wanted.time_zone)
            result = Result(
                job.origin, self.wanted.analysis, outputs, summary.figures, summary.glance, new.parts, diary
            )
            if job.summary_only:
                recipe = {"model_paths": [*self.wanted.model_paths], "time_zone": self.wanted.time_zone or ""}
                result = replace(result, recipe=recipe)
            new = replace(new, result=result, shown_before=shown_before(self.folder, state))
        new = replace(new, signal=job.origin if job.keep_signal else None, problem=None)
        if job.summary_only:
            self.folder.check_lock()
            self.folder.save(new)
        else:
            dropped = [name for name in state.outputs if name not in new.outputs]
            self.folder.commit(staging, new, staged, dropped, adopted | inventory if job.keep_signal else inventory)
        return [new, *members]

    def _stage(self, request: StagingRequest, on_progress: Callable[[float], None]) -> Staged:
        begun = self.cluster.run(partial(worker_tasks.begin_recording, request))
        if isinstance(begun, Staged):
            return begun
        shares = (done / (len(begun.tasks) + 1) for done in itertools.count(1))
        return self.cluster.fan_out(begun.tasks, begun.finish, on_done=lambda: on_progress(next(shares)))

    def _request(self, job: Job, state: State, staging: str, undigested: Sequence[Found]) -> StagingRequest:
        require_one_subject(job.members)
        return StagingRequest(
            recording=job.recording,
            path=self.folder.recording(job.recording, SIGNAL) if job.from_store else state.source,
            from_store=job.from_store,
            staging=staging,
            reading=job.origin.read_options,
            keep_signal=job.keep_signal,
            options=self.options,
            summary_only=job.summary_only,
            undigested=undigested,
            listed=self.folder.inventory(job.recording) if job.reuses_blocks else {},
            folder=self.folder.recording(job.recording),
            reuses_blocks=job.reuses_blocks,
            parts=state.parts,
            absent={each.state.opaque_id: why_absent(each) for each in job.members if not each.source},
            diary=[entry[1:] for entry in state.diary],
            time_zone=self.wanted.time_zone or "",
            requirement=self.wanted.requirement,
        )

    def _require_unchanged_source(self, job: Job, once_settled: bool) -> None:
        for source in job.sources:
            if once_settled and not job.from_store:
                self.stopped.wait(max(source.settled_at - time.monotonic(), 0))
            source.require_unchanged()
