"""People's decisions in an output folder: whose they are, and how they reach its states and reports.

A result's glance keeps a digest of them, which is put in place together with the report. A new result comes without
one, so the summary opens only the stores of recordings whose result or decisions have changed.
"""

import contextlib
from collections.abc import Collection, Iterator, MutableMapping
from dataclasses import replace
from typing import Any

from holterqc.summarising.timeline import Timeline, open_timeline
from holterqc.summarising.triage import Standing
from holterqc_flows.archive.folder.locked_folder import OutputFolder
from holterqc_flows.archive.folder.output_folder import TOMBSTONE, Ledger
from holterqc_flows.archive.state import QUALITY, Result, State
from holterqc_flows.archive.summary.rows import STANDING, kept_standing
from holterqc_flows.pages.report import REPORT
from holterqc_flows.pages.triage import standing_glance, with_decisions
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.decision_log import DecisionLog, Owner
from holterqc_storage.stores.inventory import find_differences, seal

Glance = dict[str, Any]


def as_owner(state: State) -> Owner:
    return Owner(state.opaque_id, state.recording, state.content.lasting if state.content and state.outputs else "")


class Decisions:
    def __init__(self, ledger: Ledger) -> None:
        self.log = DecisionLog(ledger.path)
        self._ledger = ledger
        self._known: dict[str, tuple[Result | None, Glance]] = {}

    def glances(self, states: Collection[State]) -> dict[str, Glance]:
        """By id, of those that have decisions."""
        revisions = self.log.revisions()
        decided = (state for state in states if state.opaque_id in revisions)
        return {state.recording: self._glance(state, revisions[state.opaque_id]) for state in decided}

    def without_a_row(self, states: Collection[State]) -> list[Owner]:
        keys = {state.opaque_id for state in states}
        return [owner for owner in self.log.owners() if owner.key not in keys]

    def settle(self, states: Collection[State]) -> None:
        """Under the lock: erase those of the forgotten, and give back those of a recording whose state was lost."""
        if strays := self.without_a_row(states):
            forgotten = set(self._ledger.names(TOMBSTONE))
            self.log.erase(forgotten)
            by_digest = {owner.digest: owner for owner in map(as_owner, states) if owner.digest}
            for stray in strays:
                if stray.key not in forgotten and stray.digest in by_digest:
                    self.log.pass_on(stray.key, by_digest[stray.digest])

    def lost(self, states: Collection[State]) -> Iterator[str]:
        """A fault for each recording that once had more entries than the log has now."""
        revisions = self.log.revisions()
        for state in states:
            if (kept := kept_standing(state)) and kept["revision"][0] > revisions.get(state.opaque_id, [0])[0]:
                yield f"{self.log.path} has lost decisions on {state.recording}; restore it from a backup"

    def update_reports(self, folder: OutputFolder, states: MutableMapping[str, State]) -> None:
        """Changes `states`. No result may be under way."""
        revisions = self.log.revisions()
        for state in list(states.values()):
            revision = revisions.get(state.opaque_id)
            if revision and state.result and revision != kept_standing(state).get("revision"):
                with contextlib.suppress(OSError):  # the summary has them all the same, and the next turn tries again
                    states[state.recording] = self._update_report(folder, state, state.result, revision)

    def _update_report(self, folder: OutputFolder, state: State, result: Result, revision: list[int]) -> State:
        place, standing = folder.recording(state.recording), self._standing(state)
        report = files.read_bytes(files.join(place, REPORT))
        listed = {name: entry for name, entry in folder.inventory(state.recording).items() if name == REPORT}
        # Sealing a damaged report anew would put it on record as sound.
        if not standing.timeline or find_differences(place, listed, {REPORT: len(report)}, every_byte=True):
            return state
        glance = {**result.glance, STANDING: {**standing_glance(standing), "revision": revision}}
        state, staging = replace(state, result=replace(result, glance=glance)), folder.new_staging()
        files.write_bytes(files.join(staging, REPORT), with_decisions(report, standing))
        folder.commit(staging, state, staged=[REPORT], dropped=[], sealed=seal(staging))
        return state

    def _glance(self, state: State, revision: list[int]) -> Glance:
        result, known = self._known.get(state.opaque_id, (None, {}))
        for glance in (kept_standing(state), known if result == state.result else {}):
            if glance.get("revision") == revision:
                return glance
        standing = self._standing(state)
        glance = {**standing_glance(standing), "revision": revision}
        if standing.timeline:
            self._known[state.opaque_id] = state.result, glance
        return glance

    def _standing(self, state: State) -> Standing:
        timeline: Timeline | None = None
        if state.result:
            with contextlib.suppress(StoreError, OSError):  # runs and `verify` report that
                timeline = open_timeline(self._ledger.recording(state.recording, QUALITY))
        return Standing(self.log.entries(state.opaque_id), timeline)
