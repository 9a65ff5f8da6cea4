"""Find the owners of people's decisions in an output folder, and bring the decisions into its states and reports.

A result's glance keeps a digest of them, which is put in place together with the report. A new result comes without
one, so the summary opens only the stores of recordings whose result or decisions have changed.
"""

import itertools
from collections.abc import Collection, Mapping, MutableMapping
from dataclasses import replace
from typing import Any

from holterqc.summarising.decisions import IN_PROGRESS, Call, Grading, Note, TriageChange
from holterqc.summarising.protocol import Requirement, by_whole_day
from holterqc.summarising.timeline import Timeline
from holterqc.summarising.triage import Triage
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import TOMBSTONE, OutputFolder
from holterqc_flows.archive.folder.run_facts import load_requirement
from holterqc_flows.archive.state import Result, State
from holterqc_flows.archive.summary.history import describe_seen, keys_with_decisions, triage_of
from holterqc_flows.archive.summary.results import load_timeline
from holterqc_flows.archive.summary.rows import TRIAGE, judge_protocol, kept_triage
from holterqc_flows.archive.summary.stored_report import read_sound_report, replace_report
from holterqc_flows.pages import wording
from holterqc_flows.pages.report import REPORT
from holterqc_flows.pages.triage import decisions_as_text, triage_glance, with_decisions, with_protocol
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError
from holterqc_storage.logs import tolerating
from holterqc_storage.stores.decision_log import DECISIONS, PUBLISHED, Owner
from holterqc_storage.stores.published_log import Logs

Glance = dict[str, Any]
Revision = list[int | str]

_NAMED = 5


def as_owner(state: State) -> Owner:
    return Owner(state.opaque_id, state.recording, state.likeness[0] if state.likeness else "")


def revision_of(state: State, revisions: Mapping[str, list[int]]) -> Revision | None:
    """Return a value that changes whenever a recording's decisions or sources do, or None if it has no decisions."""
    if not (revisions and (own := [revisions[key] for key in keys_with_decisions(state) if key in revisions])):
        return None
    count, checksum, lost = (sum(each[k] for each in own if k < len(each)) for k in range(3))
    return [count, checksum, lost, state.unscreened] if lost or state.unscreened else [count, checksum]


def _is_behind(state: State, result: Result, revision: Revision | None, requirement: Requirement) -> bool:
    """Tell whether a recording's report is behind its decisions or the requirement."""
    kept = kept_triage(state)
    if (revision and revision != kept.get("revision")) or (requirement.min_daily_h and "daily_s" not in result.glance):
        return True
    return not result.is_only_a_row and any(
        words != result.glance.get(name, "") for name, words in _protocol_words(state, result, requirement).items()
    )


def _protocol_words(state: State, result: Result, requirement: Requirement) -> dict[str, str]:
    """Return what a report should say of the requirement and the planned hours, in the form that its glance keeps."""
    cells = judge_protocol(state, kept_triage(state), requirement)
    return {"protocol": cells["protocol_reason"], "planned": wording.planned(result.figures | cells)}


class FolderDecisions:
    def __init__(self, folder: OutputFolder) -> None:
        self.logs = Logs(folder.path)
        self._folder = folder
        self._known: dict[str, tuple[Result | None, Glance]] = {}

    def triage(self, state: State, timeline: Timeline | None) -> Triage:
        return triage_of(state, timeline, self.logs.entries([*keys_with_decisions(state)]))

    def glances(self, states: Collection[State]) -> dict[str, Glance]:
        """Return the triage glance of each recording that has decisions, by id."""
        revisions = self.logs.revisions()
        return {
            state.recording: self._glance(state, revision)
            for state in states
            if (revision := revision_of(state, revisions))
        }

    def without_a_recording(self, states: Collection[State]) -> list[Owner]:
        if not (owners := self.logs.owners()):
            return []
        keys = {key for state in states for own in (state.keys, *(each.keys for each in state.sources)) for key in own}
        return [owner for owner in owners if owner.key not in keys]

    def pass_on(self, key: str, heir: State) -> None:
        self.logs.pass_on(key, as_owner(heir))

    def hand_over(self, keys: Collection[str], heir: State) -> None:
        """Log the calls and grades under these keys again, for a recording that has their samples."""
        triage = self._stored_triage(heir)
        # Those that came later are repeated too, or the earlier ones would now overrule them.
        for each in itertools.dropwhile(lambda each: each.owner not in keys, triage.decisions):
            if isinstance(each, Call | Grading) and triage.timeline:
                seen = describe_seen(heir, triage.timeline, *each.extent_s)
                # What was seen on other samples must go on saying so.
                seen = tuple(
                    part._replace(leads={n: v for n, v in part.leads.items() if n not in each.outdated})
                    for part in seen
                )
                self.logs.append(as_owner(heir), replace(each, seen=seen).as_entry())

    def reconcile(self, states: Collection[State]) -> None:
        """Bring the logs in line with the states. Call this under the lock, before any result is replaced.

        It renews the published copy, erases the decisions on forgotten recordings, and gives back those of a recording
        whose state was lost.
        """
        self.logs.publish()
        for state in self._lost_without_a_copy(states):
            self._keep_the_reports_words(state)
        forgotten = set(self._folder.names(TOMBSTONE))
        if forgotten and any(owner.key in forgotten for owner in self.logs.owners()):
            self.logs.erase(forgotten)
        if without_row := self.without_a_recording(states):
            by_digest = {as_owner(state).digest: state for state in states if state.likeness and state.has_row}
            for former in without_row:
                if former.key not in forgotten and former.digest in by_digest:
                    self.pass_on(former.key, by_digest[former.digest])

    def lost(self, states: Collection[State]) -> list[State]:
        """Return the recordings with decisions that were published, and are no longer in the log."""
        lost = self.logs.lost()
        return [
            *(
                state
                for state in states
                if lost and state.has_row and not lost.keys().isdisjoint(keys_with_decisions(state))
            ),
            *self._lost_without_a_copy(states),
        ]

    def describe_loss(self, states: Collection[State]) -> str:
        """Return a message that names the recordings with lost decisions, or an empty string if there are none."""
        if not (names := sorted(state.recording for state in self.lost(states))):
            return ""
        more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
        return (
            f"{DECISIONS} has lost decisions on {', '.join(names[:_NAMED])}{more}. They are shown as they were last "
            f"published. Restore it from a newer backup or from {PUBLISHED}, or run `holterqc verify --accept-loss`."
        )

    def accept_loss(self, folder: LockedFolder, states: MutableMapping[str, State], who: str) -> list[str]:
        """Give up the lost decisions, so that their recordings wait for a person again.

        Update `states`, and return the ids.
        """
        lost = self.lost(states.values())
        for state in lost:
            self.logs.append(as_owner(state), TriageChange(who=who, state=IN_PROGRESS, after_loss=True).as_entry())
        self.logs.discard_the_copy()
        self.update_reports(folder, states)
        for state in self._lost_without_a_copy(states.values()):  # its report is damaged, and could not be updated
            assert state.result
            glance = {name: value for name, value in state.result.glance.items() if name != TRIAGE}
            states[state.recording] = replace(state, result=replace(state.result, glance=glance))
            folder.save(states[state.recording])
        return sorted(state.recording for state in lost)

    def update_reports(self, folder: LockedFolder, states: MutableMapping[str, State]) -> None:
        """Rewrite the reports that are behind the decisions or the requirement, and update `states`.

        No result may be under way.
        """
        revisions = self.logs.revisions()
        self.logs.publish()
        requirement = load_requirement(folder)
        for state in list(states.values()):
            revision = revision_of(state, revisions)
            if state.result and _is_behind(state, state.result, revision, requirement):
                with tolerating("a report lacks decisions until the next turn", OSError, key=state.opaque_id):
                    states[state.recording] = self._update_report(folder, state, state.result, revision, requirement)

    def _lost_without_a_copy(self, states: Collection[State]) -> list[State]:
        """Return the recordings that have lost decisions of release 0.2.0.

        That release kept no copy, only the number of entries that each report had.
        """
        revisions, lost = self.logs.revisions(), self.logs.lost()
        return [
            state
            for state in states
            if (kept := kept_triage(state)) and lost.keys().isdisjoint(keys_with_decisions(state))
            # It did not join files either, and a joined recording has fewer entries once a part has left it.
            if not any(source.joined_in for source in state.sources) and not state.group
            if kept["revision"][0] > (revision_of(state, revisions) or [0])[0]
        ]

    def _keep_the_reports_words(self, state: State) -> None:
        """Save a report's words on lost decisions as a note in the published copy, as if that note were lost."""
        words = kept_triage(state)["cells"]["triage_note"] or ""
        with tolerating("a report with lost decisions cannot be read", OSError, key=state.opaque_id):
            words = decisions_as_text(files.read_bytes(self._folder.recording(state.recording, REPORT))) or words
        note = Note(text=f"Before decisions were lost, the report said: {words}")
        self.logs.published.append(as_owner(state), "holterqc", note.kind, note.what, after_id=self.logs.log.last_id())

    def _update_report(
        self, folder: LockedFolder, state: State, result: Result, revision: Revision | None, requirement: Requirement
    ) -> State:
        triage = self._stored_triage(state)
        if result.is_only_a_row:
            if triage.timeline:
                kept = {TRIAGE: {**triage_glance(triage), "revision": revision}}
                folder.save(state := replace(state, result=replace(result, glance=result.glance | kept)))
            return state
        if not (triage.timeline and (report := read_sound_report(folder, state))):
            return state
        glance = {**result.glance, "daily_s": by_whole_day(triage.timeline.edges_s, triage.timeline.analysable_s)}
        if revision:
            glance[TRIAGE] = {**triage_glance(triage), "revision": revision}
            report = with_decisions(
                report, triage, lost=not self.logs.lost().keys().isdisjoint(keys_with_decisions(state))
            )
        state = replace(state, result=replace(result, glance=glance))
        glance |= _protocol_words(state, result, requirement)
        replace_report(folder, state, with_protocol(report, glance["protocol"], glance["planned"]))
        return state

    def _glance(self, state: State, revision: Revision) -> Glance:
        result, known = self._known.get(state.opaque_id, (None, {}))
        for glance in (kept_triage(state), known if result == state.result else {}):
            if glance.get("revision") == revision:
                return glance
        triage = self._stored_triage(state)
        glance = {**triage_glance(triage), "revision": revision}
        if triage.timeline:
            self._known[state.opaque_id] = state.result, glance
        return glance

    def _stored_triage(self, state: State) -> Triage:
        timeline: Timeline | None = None
        if state.result:
            with tolerating("a result cannot be read, which runs report", HolterQCError, OSError, key=state.opaque_id):
                timeline = load_timeline(self._folder, state)
        return self.triage(state, timeline)
