"""Write summary.csv and the worklist now and then during a run, and at its end, however it ends."""

import time
from collections.abc import MutableMapping

from holterqc_flows.archive.faults import naming_storage_faults
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import SUMMARY
from holterqc_flows.archive.state import State
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.archive.summary.rows import Row, write_summary
from holterqc_flows.archive.summary.shown_columns import update_report_columns
from holterqc_flows.archive.summary.unassigned import describe_unassigned
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, StoreError
from holterqc_storage.logs import tolerating

_INTERVAL_S = 300


class SummaryWriter:
    def __init__(self, folder: LockedFolder, states: MutableMapping[str, State]) -> None:
        """Follow `states`, the run's own mapping, which its threads go on changing."""
        self._folder = folder
        self._states = states
        self._decisions = FolderDecisions(folder)
        self._due = time.monotonic() + _INTERVAL_S
        self._final_written = False
        self.loss = ""
        """This message says which decisions were last found to be lost."""
        self.rows: dict[str, Row] = {}
        """These are the rows that were last written."""

    def prepare(self) -> None:
        """Bring the logs of decisions in line with the states. Call this before any result is replaced."""
        with tolerating("the decisions cannot be read, which the final summary reports", StoreError):
            self._decisions.reconcile(list(self._states.values()))

    def write_if_due(self) -> None:
        if time.monotonic() > self._due:
            with tolerating("an interim summary cannot be written", Exception):
                self._write()
            self._due = time.monotonic() + _INTERVAL_S

    def write_final(self) -> None:
        with naming_storage_faults(HolterQCError, f"The summary cannot be written in {self._folder.path}"):
            self._write(with_reports=True)
        self._final_written = True

    def write_if_cut_short(self) -> None:
        if not self._final_written:
            with tolerating("no summary can be written for a run that was cut short", Exception):
                self._write()

    def _write(self, with_reports: bool = False) -> None:
        self._folder.check_lock()
        triages, unassigned = {}, []
        try:
            if with_reports:
                update_report_columns(self._folder, self._states)
            self._decisions.reconcile(list(self._states.values()))
            self.loss = self._decisions.describe_loss(list(self._states.values()))
            if with_reports:
                self._decisions.update_reports(self._folder, self._states)
            triages = self._decisions.glances(list(self._states.values()))
            unassigned = describe_unassigned(self._folder, self._decisions, list(self._states.values()))
        finally:  # a log that cannot be read must not keep new episodes off the worklist
            begun = [state for state in list(self._states.values()) if state.has_row]
            if begun or files.exists(files.join(self._folder.path, SUMMARY)):
                self.rows = write_summary(self._folder, begun, triages, self.loss, unassigned)
