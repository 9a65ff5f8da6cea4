"""This module defines the Prefect flows.

Prefect stores parameters, names, logs and the text of exceptions, and file names can identify patients. So a flow
takes its settings from the file that HOLTERQC_CONFIG names, tasks know a recording by its opaque id, and no exception
is allowed through to Prefect.
"""

import os

from holterqc_flows.prefect_server import NO_USAGE_REPORTS

os.environ.update(NO_USAGE_REPORTS)

import contextlib
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field, replace
from typing import Any

from prefect import State as PrefectState
from prefect import flow, get_client, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.states import Completed, Failed

from holterqc_flows.archive.faults import RETRY_DELAYS_S, Outcome
from holterqc_flows.archive.planning.jobs import Job
from holterqc_flows.archive.planning.plan import Scope
from holterqc_flows.archive.run import Run, RunResult
from holterqc_flows.notify import Notifier
from holterqc_flows.run_display import RunDisplay
from holterqc_flows.settings import load_settings
from holterqc_flows.terminal import warn
from holterqc_flows.time_limit import time_limit
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.logs import tolerating

__all__ = ["analyse_archive", "ingest_archive", "screen_archive"]

CONFIG_VARIABLE = "HOLTERQC_CONFIG"
_MAX_LISTED = 200
_STOPPING_LIMIT_S = 3
_RECORDING_LIMIT_S = 30


@flow(name="holterqc-screen", persist_result=False, log_prints=False)
def screen_archive() -> PrefectState[Any]:
    """Store and analyse whatever is new or changed, as `holterqc batch` does.

    The settings come from the file that the variable HOLTERQC_CONFIG names.

    Returns
    -------
    prefect.State
        Completed, or Failed if a recording failed, decisions are lost or the run stopped with an error. Prefect
        returns it with `return_state=True`, and otherwise raises for Failed.

    Examples
    --------
    >>> from holterqc_flows.flows import screen_archive
    >>> screen_archive.name
    'holterqc-screen'
    >>> screen_archive(return_state=True).message  # doctest: +SKIP
    'None of 14 recordings failed.'
    """
    return _run_flow(Scope.SCREEN)


@flow(name="holterqc-ingest", persist_result=False, log_prints=False)
def ingest_archive() -> PrefectState[Any]:
    """Store the signals of new and changed recordings, without analysing them.

    The settings come from the file that the variable HOLTERQC_CONFIG names.

    Returns
    -------
    prefect.State
        Completed, or Failed if a recording failed, decisions are lost or the run stopped with an error. Prefect
        returns it with `return_state=True`, and otherwise raises for Failed.

    Examples
    --------
    >>> from holterqc_flows.flows import ingest_archive
    >>> ingest_archive.name
    'holterqc-ingest'
    >>> ingest_archive(return_state=True).message  # doctest: +SKIP
    'None of 14 recordings failed.'
    """
    return _run_flow(Scope.INGEST)


@flow(name="holterqc-analyse", persist_result=False, log_prints=False)
def analyse_archive() -> PrefectState[Any]:
    """Bring the results up to date from the stored signals, without the sources.

    The settings come from the file that the variable HOLTERQC_CONFIG names.

    Returns
    -------
    prefect.State
        Completed, or Failed if a recording failed, decisions are lost or the run stopped with an error. Prefect
        returns it with `return_state=True`, and otherwise raises for Failed.

    Examples
    --------
    >>> from holterqc_flows.flows import analyse_archive
    >>> analyse_archive.name
    'holterqc-analyse'
    >>> analyse_archive(return_state=True).message  # doctest: +SKIP
    'None of 14 recordings failed.'
    """
    return _run_flow(Scope.ANALYSE)


@dataclass
class Handover:
    """`batch` passes a run that has already begun to the flow in this object, and gets the outcome back in it."""

    run: Run | None = None
    report: RunResult | None = None
    error: Exception | None = None
    work_ended: threading.Event = field(default_factory=threading.Event)
    recorded: bool = False


_handover: ContextVar[Handover] = ContextVar("handover")


def continue_in_flow(run: Run, see_recorded: bool, server_fault: Callable[[], str]) -> RunResult:
    """Finish a run that has already begun inside the Prefect flow, and return its result.

    With `see_recorded`, return only when the server has the whole history, so that it can be stopped.
    """
    handover = Handover(run)
    # Prefect calls a dead server again and again, for minutes. In a thread of its own, it can be left to that.
    flow_thread = threading.Thread(target=copy_context().run, args=(_call_flow, handover, see_recorded), daemon=True)
    flow_thread.start()
    try:
        while not handover.work_ended.wait(1):  # on Windows, Ctrl-C does not end a wait
            pass
    except KeyboardInterrupt:
        run.stop()
        flow_thread.join(_STOPPING_LIMIT_S)
        raise
    flow_thread.join(1)
    while flow_thread.is_alive() and not server_fault():
        flow_thread.join(2)
    if handover.error:
        raise handover.error
    # Without a report, the server failed before the flow began.
    report = handover.report or run.work(run.attempt_with_retries)
    return replace(report, history_lost=not handover.recorded)


def _call_flow(handover: Handover, see_recorded: bool) -> None:
    _handover.set(handover)
    with tolerating("Prefect has failed", Exception):
        flow_state = screen_archive(return_state=True)
        if see_recorded and handover.run:
            _wait_until_recorded(flow_state, 0 if handover.error else len(handover.run.jobs))
        handover.recorded = True
    handover.work_ended.set()


def _wait_until_recorded(flow_state: PrefectState[Any], tasks: int) -> None:
    """Wait until the server has stored the end of every task, since Prefect sends and stores that in the background."""
    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=_RECORDING_LIMIT_S, at_exit=False)
    ended = {
        "flow_runs": {"id": {"any_": [str(flow_state.state_details.flow_run_id)]}},
        "task_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED"]}}},
    }
    deadline = time.monotonic() + _RECORDING_LIMIT_S
    with get_client(sync_client=True) as client:
        while client.request("POST", "/task_runs/count", json=ended).json() < tasks and time.monotonic() < deadline:
            time.sleep(0.1)


@contextlib.contextmanager
def _own_run(scope: Scope) -> Iterator[Run]:
    if not (config := os.environ.get(CONFIG_VARIABLE)):
        raise InputError(f"Set {CONFIG_VARIABLE} to the path of the settings file.")
    settings = load_settings(config)
    with Notifier(settings) as notifier, RunDisplay() as display:
        run = Run(settings, display, scope)
        with time_limit(run.stop, before_ending=notifier.send), run:
            notifier.follow(run.count)
            yield run


def _run_flow(scope: Scope) -> PrefectState[Any]:
    handover = _handover.get(Handover())
    try:
        with contextlib.nullcontext(handover.run) if handover.run else _own_run(scope) as run:
            handover.report = _work_as_tasks(run, scope)
    except Exception as error:
        handover.error = error
        if handover.run is None:
            warn(f"Error: {error}", "red")
            if not isinstance(error, HolterQCError | OSError):
                traceback.print_exc()
        return Failed(message=f"The run stopped with {type(error).__name__}; its own output gives the cause.")
    finally:
        handover.work_ended.set()
    with tolerating("Prefect has no summary of the run", Exception):
        _publish_summary(run, handover.report)
    total, failed = len(handover.report.rows), len(handover.report.failed)
    if failed:
        return Failed(message=f"{failed} of {total} recordings failed; summary.csv gives the causes.")
    if handover.report.loss:
        return Failed(message="Decisions have been lost; the worklist says which.")
    return Completed(message=f"None of {total} recordings failed.")


class RecordingFailedError(Exception):
    pass


class PassingFaultError(RecordingFailedError):
    pass


def _work_as_tasks(run: Run, scope: Scope) -> RunResult:
    jobs = {run.states[job.recording].opaque_id: job for job in run.jobs}
    fatal: list[Exception] = []

    @task(
        name=f"{scope.value}-recording",
        task_run_name="recording-{opaque_id}",
        retries=run.settings.retries,
        retry_delay_seconds=list(RETRY_DELAYS_S),
        retry_condition_fn=lambda _task, _task_run, ended: isinstance(ended.data, PassingFaultError),
        cache_policy=NO_CACHE,
        persist_result=False,
        log_prints=False,
    )
    def attempt(opaque_id: str) -> None:
        outcome = None
        try:
            outcome = run.attempt(jobs[opaque_id])
        except Exception as error:
            fatal.append(error)
        # Raised out here, where the original is not attached as its context.
        if outcome is None:
            raise RecordingFailedError("the run stopped")
        if outcome.failed:
            raise (PassingFaultError if outcome is Outcome.PASSING_FAULT else RecordingFailedError)(outcome.value)

    def handle(job: Job) -> None:
        attempt(run.states[job.recording].opaque_id, return_state=True)
        if fatal:
            raise fatal[0]

    return run.work(handle)


def _publish_summary(run: Run, report: RunResult) -> None:
    counts = Counter(row["verdict"] or row["status"] for row in report.rows)
    figures = {
        "recordings": len(report.rows),
        "unchanged since an earlier run": report.up_to_date,
        **{name: counts[name] for name in ("clean", "noisy", "skipped", "failed")},
        "with segments to review": sum(bool(row["review_segments"]) for row in report.rows),
    }
    lines = ["| | count |", "| --- | ---: |", *(f"| {name} | {count} |" for name, count in figures.items())]
    if failed := [run.states[row["recording"]].opaque_id for row in report.failed]:
        lines += ["", "Failed, by opaque id:", "", *(f"- recording-{name}" for name in failed[:_MAX_LISTED])]
        if len(failed) > _MAX_LISTED:
            lines.append(f"- and {len(failed) - _MAX_LISTED} more")
    create_markdown_artifact("\n".join(lines), key="holterqc-summary", description="Outcome of the run")
