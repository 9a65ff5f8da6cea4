"""One attempt at one recording: stage it on the workers, then commit it."""

import contextlib
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from holterqc.analysis.options import Options
from holterqc.scheduling.cluster import Cluster, ClusterLostError
from holterqc_flows.archive.faults import Outcome, SourceChangedError, diagnose
from holterqc_flows.archive.folder.lock import LockLostError
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.planning.plan import Job, WantedOutputs
from holterqc_flows.archive.state import SIGNAL, Problem, Result, State
from holterqc_flows.archive.summary.shown import shown_before
from holterqc_flows.archive.work import worker_tasks
from holterqc_flows.archive.work.worker_tasks import RecordingSummary, StagingRequest
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.sources.content import Content
from holterqc_storage.stores.inventory import output_of, take_inventory


@dataclass(frozen=True)
class RecordingProcessor:
    folder: LockedFolder
    cluster: Cluster
    wanted: WantedOutputs
    options: Options | None
    stopped: threading.Event

    def attempt(self, job: Job, state: State, on_progress: Callable[[float], None]) -> tuple[Outcome, State]:
        """Raises only what ends the whole run. `on_progress` is told the share of the work that is done."""
        try:
            try:
                return Outcome.DONE, self._stage_and_commit(job, state, on_progress)
            except StoreError:
                if not (job.from_store and job.source):
                    raise
            return Outcome.DONE, self._stage_and_commit(replace(job, from_store=False), state, on_progress)
        except (ClusterLostError, LockLostError):
            raise
        except Exception as error:
            outcome, problem = self._explain(job, error)
        if self.stopped.is_set():
            raise ClusterLostError("The run was stopped.")
        state = replace(state, problem=problem)
        # Without its state, the recording is merely tried again by the next run.
        with contextlib.suppress(Exception):
            self.folder.check_lock()
            self.folder.save(state)
        return outcome, state

    def _explain(self, job: Job, error: Exception) -> tuple[Outcome, Problem]:
        # Half a file looks like a bad one.
        if not (job.from_store or isinstance(error, SourceChangedError)):
            try:
                self._require_unchanged_source(job, once_settled=True)
            except Exception as change:
                error = change
        return diagnose(error, job.origin)

    def _stage_and_commit(self, job: Job, state: State, on_progress: Callable[[float], None]) -> State:
        staging, adopted = self.folder.new_staging(), {}
        try:
            self._require_unchanged_source(job, once_settled=False)
            if job.from_store and job.signal_unlisted:
                adopted = self.cluster.run(partial(worker_tasks.adopt_signal, self.folder.recording(job.recording)))
            content, summary = self._stage(job, state, staging, on_progress)
            self._require_unchanged_source(job, once_settled=True)
            inventory = self.cluster.run(partial(take_inventory, staging))
        except Exception:
            with contextlib.suppress(Exception):
                files.remove(staging)
            raise
        if self.stopped.is_set():
            raise ClusterLostError("The run was stopped.")
        staged = sorted(set(map(output_of, inventory)))
        result = state.result
        if summary and self.wanted.analysis:
            state = replace(state, shown_before=shown_before(self.folder, state))
            outputs = [name for name in staged if name != SIGNAL]
            result = Result(job.origin, self.wanted.analysis, outputs, summary.figures, summary.glance)
        signal = job.origin if job.keep_signal else None
        new = replace(state, content=content or state.content, signal=signal, result=result, problem=None)
        dropped = [name for name in state.outputs if name not in new.outputs]
        self.folder.commit(staging, new, staged, dropped, adopted | inventory if job.keep_signal else inventory)
        return new

    def _stage(
        self, job: Job, state: State, staging: str, on_progress: Callable[[float], None]
    ) -> tuple[Content | None, RecordingSummary | None]:
        request = StagingRequest(
            recording=job.recording,
            path=self.folder.recording(job.recording, SIGNAL) if job.from_store else state.source,
            from_store=job.from_store,
            staging=staging,
            reading=job.origin.read_options,
            keep_signal=job.keep_signal,
            options=self.options,
        )
        source, writer, blocks = self.cluster.run(partial(worker_tasks.open_source, request))
        # The digest is taken beside the blocks, so that the two mostly share one read from the disk.
        tasks: list[Callable[[], Any]] = [
            partial(worker_tasks.digest_source, job.source.found if job.source and not state.content else None),
            *(partial(worker_tasks.process_block, source, writer, self.options, block) for block in blocks),
        ]
        shares = (done / (len(tasks) + 1) for done in range(1, len(tasks) + 1))
        finish = partial(worker_tasks.finish_recording, request, source, writer, blocks)
        return self.cluster.fan_out(
            tasks, partial(worker_tasks.finish_after_digest, finish), on_done=lambda: on_progress(next(shares))
        )

    def _require_unchanged_source(self, job: Job, once_settled: bool) -> None:
        if job.source:
            if once_settled and not job.from_store:
                self.stopped.wait(max(job.source.settled_at - time.monotonic(), 0))
            job.source.require_unchanged()
