"""People's decisions in an output folder: whose they are, and how they reach its states and reports.

A result's glance keeps a digest of them, which is put in place together with the report. A new result comes without
one, so the summary opens only the stores of recordings whose result or decisions have changed.
"""

import contextlib
from collections.abc import Collection, Iterator, MutableMapping
from dataclasses import replace
from typing import Any

from holterqc.summarising.timeline import Timeline, open_timeline
from holterqc.summarising.triage import Triage
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import TOMBSTONE, OutputFolder
from holterqc_flows.archive.state import QUALITY, Result, State
from holterqc_flows.archive.summary.rows import TRIAGE, kept_triage
from holterqc_flows.pages.report import REPORT
from holterqc_flows.pages.triage import triage_glance, with_decisions
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.decision_log import DecisionLog, Owner
from holterqc_storage.stores.inventory import find_differences, take_inventory

Glance = dict[str, Any]


def as_owner(state: State) -> Owner:
    return Owner(state.opaque_id, state.recording, state.content.lasting if state.content and state.outputs else "")


class FolderDecisions:
    def __init__(self, folder: OutputFolder) -> None:
        self.log = DecisionLog(folder.path)
        self._folder = folder
        self._known: dict[str, tuple[Result | None, Glance]] = {}

    def glances(self, states: Collection[State]) -> dict[str, Glance]:
        """By id, of those that have decisions."""
        revisions = self.log.revisions()
        decided = (state for state in states if state.opaque_id in revisions)
        return {state.recording: self._glance(state, revisions[state.opaque_id]) for state in decided}

    def without_a_row(self, states: Collection[State]) -> list[Owner]:
        keys = {state.opaque_id for state in states}
        return [owner for owner in self.log.owners() if owner.key not in keys]

    def reconcile(self, states: Collection[State]) -> None:
        """Under the lock: erase those of the forgotten, and give back those of a recording whose state was lost."""
        if without_row := self.without_a_row(states):
            forgotten = set(self._folder.names(TOMBSTONE))
            self.log.erase(forgotten)
            by_digest = {owner.digest: owner for owner in map(as_owner, states) if owner.digest}
            for former in without_row:
                if former.key not in forgotten and former.digest in by_digest:
                    self.log.pass_on(former.key, by_digest[former.digest])

    def lost(self, states: Collection[State]) -> Iterator[str]:
        """A fault for each recording that once had more entries than the log has now."""
        revisions = self.log.revisions()
        for state in states:
            if (kept := kept_triage(state)) and kept["revision"][0] > revisions.get(state.opaque_id, [0])[0]:
                yield f"{self.log.path} has lost decisions on {state.recording}; restore it from a backup"

    def update_reports(self, folder: LockedFolder, states: MutableMapping[str, State]) -> None:
        """Changes `states`. No result may be under way."""
        revisions = self.log.revisions()
        for state in list(states.values()):
            revision = revisions.get(state.opaque_id)
            if revision and state.result and revision != kept_triage(state).get("revision"):
                with contextlib.suppress(OSError):  # the summary has them all the same, and the next turn tries again
                    states[state.recording] = self._update_report(folder, state, state.result, revision)

    def _update_report(self, folder: LockedFolder, state: State, result: Result, revision: list[int]) -> State:
        place, triage = folder.recording(state.recording), self._triage(state)
        report = files.read_bytes(files.join(place, REPORT))
        listed = {name: entry for name, entry in folder.inventory(state.recording).items() if name == REPORT}
        # Listing a damaged report anew would put it on record as sound.
        if not triage.timeline or find_differences(place, listed, {REPORT: len(report)}, every_byte=True):
            return state
        glance = {**result.glance, TRIAGE: {**triage_glance(triage), "revision": revision}}
        state, staging = replace(state, result=replace(result, glance=glance)), folder.new_staging()
        files.write_bytes(files.join(staging, REPORT), with_decisions(report, triage))
        folder.commit(staging, state, staged=[REPORT], dropped=[], inventory=take_inventory(staging))
        return state

    def _glance(self, state: State, revision: list[int]) -> Glance:
        result, known = self._known.get(state.opaque_id, (None, {}))
        for glance in (kept_triage(state), known if result == state.result else {}):
            if glance.get("revision") == revision:
                return glance
        triage = self._triage(state)
        glance = {**triage_glance(triage), "revision": revision}
        if triage.timeline:
            self._known[state.opaque_id] = state.result, glance
        return glance

    def _triage(self, state: State) -> Triage:
        timeline: Timeline | None = None
        if state.result:
            with contextlib.suppress(StoreError, OSError):  # runs and `verify` report that
                timeline = open_timeline(self._folder.recording(state.recording, QUALITY))
        return Triage(self.log.entries(state.opaque_id), timeline)
