"""Carry decisions to summary.csv and the static pages in the background, so that saving never waits for that."""

import contextlib
import threading
import time
from collections.abc import Callable

from holterqc_flows.archive.faults import describe
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import SUMMARY, OutputFolder
from holterqc_flows.archive.summary.folder_decisions import revision_of
from holterqc_flows.archive.summary.rows import kept_triage
from holterqc_flows.archive.summary.writer import SummaryWriter
from holterqc_flows.archive.upkeep.recovery import load_states
from holterqc_flows.station.catalogue import Catalogue
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.lock import lock_queue

_LEAST_PAUSE_S, _RETRY_S = 1, 10
_PAUSE_PER_SECOND_OF_WORK = 10


def is_behind(catalogue: Catalogue) -> bool:
    """Tell whether decisions may be unpublished, as after a station was killed."""
    if catalogue.loss():
        return True
    if not files.exists(catalogue.log.path):
        return False
    try:
        revisions, summary = (
            catalogue.decisions.logs.revisions(),
            files.stat(files.join(catalogue.folder.path, SUMMARY)),
        )
    except (StoreError, OSError):
        return True
    decided = [state for state in catalogue.list_states()[0] if revision_of(state, revisions)]
    unpublished = any(kept_triage(state).get("revision") != revision_of(state, revisions) for state in decided)
    return unpublished or summary.modified <= files.stat(catalogue.log.path).modified


def publish(folder: OutputFolder, remark: Callable[[str], None]) -> None:
    """Write the decisions into the summary and the reports.

    This raises while a run has the folder; that run does it then.
    """
    with lock_queue(folder.private("lock")), contextlib.closing(LockedFolder(folder.path)) as locked:
        SummaryWriter(locked, load_states(locked, remark)[0]).write_final()


class Publisher:
    def __init__(self, folder: OutputFolder, remark: Callable[[str], None]) -> None:
        self.fault = ""
        """This says why the last attempt to publish failed."""
        self._folder, self._remark = folder, remark
        self._due, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="holterqc-publisher", daemon=True)
        self._thread.start()

    def request(self) -> None:
        self._due.set()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._attempt_if_due()

    def _work(self) -> None:
        pause_s: float = _LEAST_PAUSE_S
        while not self._closing.wait(pause_s):
            began = time.monotonic()
            self._attempt_if_due()
            least_s = _RETRY_S if self.fault else _LEAST_PAUSE_S
            pause_s = max(least_s, _PAUSE_PER_SECOND_OF_WORK * (time.monotonic() - began))

    def _attempt_if_due(self) -> None:
        if not self._due.is_set():
            return
        self._due.clear()
        try:
            publish(self._folder, self._remark)
            self.fault = ""
        except Exception as error:  # the decisions themselves are safe, and this thread must live to try again
            self._due.set()
            fault = f"Decisions are saved, but summary.csv and the static pages are behind. {describe(error)}."
            if fault != self.fault:
                self._remark(fault)
            self.fault = fault
