"""Carry out one run over an archive: find the sources, plan, work, and write the summary."""

import contextlib
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from holterqc.analysis.options import load_options
from holterqc.scheduling.dispatch import dispatch
from holterqc.scheduling.early_attempts import EarlyAttempts
from holterqc.summarising.diary import find_zone
from holterqc.summarising.protocol import Requirement
from holterqc_flows.allocator import making_no_garbage
from holterqc_flows.archive.faults import RETRY_DELAYS_S, Outcome, naming_storage_faults
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.run_facts import save_requirement, save_shown_columns, save_unread
from holterqc_flows.archive.identity.search import find_sources, require_leads, take_snapshots
from holterqc_flows.archive.observer import Observer
from holterqc_flows.archive.planning.continuation import describe_likely_parts
from holterqc_flows.archive.planning.diary import DIARY_COLUMNS
from holterqc_flows.archive.planning.jobs import Job, WantedOutputs
from holterqc_flows.archive.planning.plan import Plan, Scope, UserTables
from holterqc_flows.archive.state import reading_of
from holterqc_flows.archive.summary.counts import count_changes
from holterqc_flows.archive.summary.planned_hours import check_planned_hours, describe_unplanned
from holterqc_flows.archive.summary.rows import Row, summary_row
from holterqc_flows.archive.summary.shown_columns import require_columns
from holterqc_flows.archive.summary.writer import SummaryWriter
from holterqc_flows.archive.upkeep.recovery import load_states
from holterqc_flows.archive.upkeep.regrouping import drop_superseded
from holterqc_flows.archive.work.processor import RecordingProcessor
from holterqc_flows.archive.work.workers import check_workers, compile_once, open_cluster, prepare_process
from holterqc_flows.notify import Counts, Notifier
from holterqc_flows.pages.worklist import WORKLIST
from holterqc_flows.settings import Settings, checked_encoding
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.files import canonical_path
from holterqc_storage.logs import log, log_to_stderr, tolerating
from holterqc_storage.readers import ReadOptions
from holterqc_storage.tables.user_tables import column_name, read_table

_MANY_RECORDINGS, _MANY_ROWS = 100, 400
"""From this many recordings, or summary-only rows, worker processes repay the seconds that they take to start."""


@dataclass(frozen=True)
class RunResult:
    rows: list[Row]
    """These are the rows of the recordings that the run was pointed at, and of any others that needed work."""
    up_to_date: int
    """This many of those recordings needed no work."""
    worklist: str
    history_lost: bool = False
    """This is true if the Prefect server failed during the run."""
    unread: dict[str, int] = field(default_factory=dict)
    """This counts, by kind, the files that were found and are no recording that can be read."""
    loss: str = ""
    """This message says which decisions have been lost. It is empty if none have."""

    @property
    def failed(self) -> list[Row]:
        return [row for row in self.rows if row["status"] == "failed"]


class Run:
    """This context manager is one run.

    Entering it checks the settings, locks the output folder and plans the jobs. Leaving it stops the work and frees the
    folder.
    """

    def __init__(self, settings: Settings, observer: Observer | None = None, scope: Scope = Scope.SCREEN) -> None:
        self.settings = settings
        self._observer = observer or Observer()
        self._scope = scope
        self._stopped = threading.Event()
        self._early_attempts = EarlyAttempts(self._attempt_now, self._dispatch)

    @naming_storage_faults(InputError, "The run cannot start")
    def __enter__(self) -> Self:
        settings = self.settings
        if settings.verbose:
            log_to_stderr()
        if not settings.out:
            raise InputError("No output folder: give --out, or `out` in the settings file.")
        if self._scope is Scope.INGEST and (settings.results_only or settings.summary_only):
            raise InputError("Ingest stores signals, so it cannot run with results_only or summary_only.")
        out = canonical_path(settings.out)
        encoding = checked_encoding(settings.encoding)
        reading = ReadOptions(settings.leads, settings.fs, settings.unit, settings.event_text, encoding)
        with making_no_garbage():
            found = None if self._scope is Scope.ANALYSE else find_sources(settings, out)
        self._unread = found.unread if found else {}
        tables = UserTables(
            manifest=read_table(settings.manifest, ["file"], encoding) if settings.manifest else None,
            diary=read_table(settings.diary, DIARY_COLUMNS, encoding) if settings.diary else None,
            join_by=column_name(settings.join_by) if settings.join_by else None,
        )
        shown = list(dict.fromkeys(map(column_name, settings.show)))
        if tables.manifest:
            require_columns(shown, tables.manifest.columns, tables.manifest.path)
        if settings.time_zone:
            find_zone(settings.time_zone)
        options = None
        if self._scope is not Scope.INGEST:
            options = load_options(settings.methods, settings.segment_model, settings.verdict_model)
        wanted = WantedOutputs(
            reading=reading_of(reading),
            analysis=options.identity if options else None,
            keep_signal=not settings.results_only,
            time_zone=settings.time_zone or "",
            summary_only=settings.summary_only,
            model_paths=[path and files.absolute(path) for path in (settings.segment_model, settings.verdict_model)],
            requirement=Requirement(
                settings.min_analysable_h, settings.min_daily_h, settings.min_share, settings.planned_h
            ),
        )
        with contextlib.ExitStack() as stack:
            self._folder = stack.enter_context(contextlib.closing(LockedFolder(out)))
            with making_no_garbage():
                known, tombstones = load_states(self._folder, self._observer.remark)
                sources = take_snapshots(self._folder, found.recordings, known.values()) if found else None
            if found and reading.leads:
                require_leads(found.recordings, reading, known.values())
            check_planned_hours(wanted.requirement, tables.manifest, known.values())
            if shown and not tables.manifest:  # recordings keep the rows of earlier manifests
                kept = sorted({name for state in known.values() for name in state.manifest})
                require_columns(shown, kept, "the output folder")
            self._cluster = stack.enter_context(contextlib.closing(open_cluster(settings)))
            if settings.scheduler:
                check_workers(self._cluster, self._folder, sources or [], self._observer.remark)
            plan = Plan(self._folder, known, tombstones, wanted, sources, tables)
            save_requirement(self._folder, wanted.requirement)
            save_shown_columns(self._folder, shown)
            if sources:
                save_unread(self._folder, self._unread)
            self.jobs, self.states, self._plan = plan.jobs, plan.states, plan
            self._processor = RecordingProcessor(
                self._folder, self._cluster, wanted, options, self._stopped, plan.being_written
            )
            log.info("Of %d recordings, %d need work.", len(plan.recordings), len(plan.jobs))
            self._summary = SummaryWriter(self._folder, self.states)
            self._summary.prepare()
            self._states_before = dict(self.states)
            for remark in (*plan.remarks, *_describe_forgotten(plan.identification.forgotten, settings.list_forgotten)):
                self._observer.remark(remark)
            if self.jobs and options:
                compile_once(self._cluster, self._observer.compiling)
            # An object store's settings may be known to this process alone, and its threads mostly wait.
            is_local = not any(map(files.is_url, (out, *settings.paths)))
            if is_local and len(self.jobs) >= (_MANY_ROWS if settings.summary_only else _MANY_RECORDINGS):
                self._cluster.expect_many_small_tasks(prepare_process)
            self._observer.planned(len(self.jobs))
            stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._early_attempts.end(wait=False)
        with contextlib.closing(self._folder):
            self._cluster.close()
            self._summary.write_if_cut_short()

    def stop(self) -> None:
        """Stop the run, from any thread. `work` then raises."""
        self._stopped.set()

    def count(self) -> Counts:
        """Count what the run has brought so far, without reading a file."""
        plan = self._plan
        return count_changes(
            self._states_before, dict(self.states), plan.recordings, plan.being_written, self._summary.loss
        )

    def attempt(self, job: Job) -> Outcome:
        return self._early_attempts.take_outcome(job) or self._attempt_now(job)

    def attempt_with_retries(self, job: Job) -> None:
        for delay_s in (*RETRY_DELAYS_S[: self.settings.retries], None):
            if self.attempt(job) is not Outcome.PASSING_FAULT or delay_s is None or self._stopped.wait(delay_s):
                return

    def start_early(self) -> None:
        """Make first attempts in the background until `work` is called. `attempt` then hands out their outcomes."""
        self._early_attempts.begin(self.jobs)

    def work(self, handle: Callable[[Job], object]) -> RunResult:
        """Call `handle`, which must call `attempt`, for each job, several at once; then write the summary."""
        self._early_attempts.end(wait=True)

        def handle_and_tell(job: Job) -> None:
            handle(job)
            self._observer.finished(summary_row(self.states[job.recording]))

        self._dispatch((partial(handle_and_tell, job) for job in self.jobs), self._stopped)
        if self._stopped.is_set():
            raise HolterQCError("The run was stopped. Finished recordings are kept, and the next run does the rest.")
        with tolerating("the folder is left for the next run to tidy", Exception):
            self._folder.check_lock()
            self._folder.recover(self.states)
            drop_superseded(self._folder, self.states)
        self._summary.write_final()
        rows = self._summary.rows
        worklist = files.join(self._folder.path, WORKLIST)
        given = [rows[recording] for recording in self._plan.recordings if recording in rows]
        unjoined = (self.states[row["recording"]] for row in given if self.jobs and not self.settings.join_by)
        if hint := describe_likely_parts(unjoined):
            self._observer.remark(hint)
        if unplanned := describe_unplanned(given, self._processor.wanted.requirement):
            self._observer.remark(unplanned)
        for name in sorted(name for name in self._plan.being_written if rows.get(name, {}).get("status") == "ok"):
            self._observer.remark(f"{name}: a part is still being written, and is left for the next run.")
        return RunResult(given, self._plan.up_to_date, worklist, unread=self._unread, loss=self._summary.loss)

    def _attempt_now(self, job: Job) -> Outcome:
        on_progress = partial(self._observer.advanced, job.recording)
        outcome, self.states[job.recording] = self._processor.attempt(job, self.states[job.recording], on_progress)
        on_progress(1.0)
        return outcome

    def _dispatch(self, calls: Iterable[Callable[[], None]], until: threading.Event) -> None:
        dispatch(calls, self._cluster, until, while_waiting=self._summary.write_if_due)


def _describe_forgotten(sources: list[str], by_name: bool) -> list[str]:
    why = "since they were forgotten or pruned"
    if by_name or not sources:
        return [f"Passed over, since it was forgotten or pruned: {source}" for source in sources]
    return [f"Sources passed over, {why}: {len(sources)}. --list-forgotten names them."]


def run_screen(settings: Settings, observer: Observer | None = None) -> RunResult:
    with Notifier(settings) as notifier, Run(settings, observer) as run:
        notifier.follow(run.count)
        return run.work(run.attempt_with_retries)
