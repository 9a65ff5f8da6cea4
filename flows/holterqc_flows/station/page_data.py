"""What the station's pages are told of the worklist and of a recording."""

from functools import lru_cache
from typing import Any

import numpy as np

from holterqc.summarising.decisions import AboutSamples, Decision, Undo
from holterqc.summarising.review_episodes import ReviewEpisode
from holterqc.summarising.triage import Triage, in_force, span_of
from holterqc_flows.archive.folder.run_facts import load_requirement, load_unread
from holterqc_flows.archive.summary.rows import summary_row, summary_rows, worklist_glances
from holterqc_flows.archive.summary.unassigned import describe_unassigned
from holterqc_flows.pages import wording
from holterqc_flows.pages.timeline_data import timeline_data
from holterqc_flows.pages.worklist import worklist_context
from holterqc_flows.station.catalogue import Catalogue, Opened, version_of
from holterqc_flows.station.ecg import FILTER_HZ
from holterqc_flows.station.submissions import subject_of
from holterqc_storage.errors import StoreError

_HISTORY = 200


def worklist_page(catalogue: Catalogue, tag: str = "", words: str = "") -> dict[str, Any]:
    every_state, faults = catalogue.list_states(also_without_a_row=True)
    states = [state for state in every_state if state.has_row]
    try:
        triages = catalogue.decisions.glances(states)
        unassigned = describe_unassigned(catalogue.folder, catalogue.decisions, every_state)
    except StoreError as error:
        triages, unassigned, faults = {}, [], [*faults, f"{error}."]
    rows = list(summary_rows(states, triages, load_requirement(catalogue.folder)).values())
    context = worklist_context(rows, worklist_glances(states, triages), load_unread(catalogue.folder), tag, words)
    keys = {state.recording: state.opaque_id for state in states}
    for entry in context["entries"]:
        entry.link = f"/recordings/{keys[entry.name]}"
    return {**context, "faults": faults, "unassigned": unassigned, "loss": catalogue.loss(states)}


def recording_page(opened: Opened) -> dict[str, Any]:
    state, timeline = opened.state, opened.timeline
    data: dict[str, Any] = {"key": state.opaque_id, "version": version_of(state), "states": wording.STATES}
    data |= {"offsetS": 0, "clockKnown": False}
    clock = timeline and wording.Clock(timeline)
    if timeline and clock:
        clearest = np.argsort(timeline.noise.mean(axis=0), kind="stable").tolist()
        data |= timeline_data(timeline, clock) | {"clearest": clearest, "filterHz": FILTER_HZ}
    extremes = state.result.glance.get("rate_extremes", []) if state.result else []
    return {
        "row": summary_row(state),
        "extremes": extremes,
        "timeline": timeline,
        "clock": clock,
        "fault": opened.fault,
        "data": data,
    }


def triage_data(opened: Opened, triage: Triage, user: str) -> dict[str, Any]:
    protocol = load_requirement(opened.folder).judge(triage.analysable_s or 0, triage.daily_s)["protocol_reason"]
    entries, timeline = list(triage.history), opened.timeline
    live = {entry.id for entry in in_force(entries)}
    mine = [entry for entry in entries if entry.who == user]
    # Redoing is undoing an undo, so long as nothing else was decided since.
    since = next((entry.id for entry in reversed(mine) if not isinstance(entry, Undo)), 0)
    undos = [e for e in mine if e.id > since and e.id in live and subject_of(e, entries).id not in live]
    return {
        "version": version_of(opened.state),
        "seen": entries[-1].id if entries else 0,
        "state": triage.state,
        "reopened": triage.reopened,
        "note": triage.note,
        "analysable": timeline and _analysable(float(timeline.analysable_s.sum()), triage),
        "protocol": protocol if timeline else "",
        "episodes": [
            _described(each.episode)
            | {"call": each.call, "who": each.decision and each.decision.who, "marked": each.marked}
            | {"provenance": wording.provenance(each)}
            for each in triage.episodes
        ],
        "corrections": [
            {"from": start_s, "to": stop_s, "lead": lead, "grade": grading.grade, "who": grading.who}
            for start_s, stop_s, lead, grading in triage.corrections()
        ],
        "history": [_told(entry, entries) | {"live": entry.id in live} for entry in entries[: -_HISTORY - 1 : -1]],
        "undo": next((_told(e, entries) for e in reversed(triage.decisions) if e.who == user), None),
        "redo": _told(undos[-1], entries) if undos else None,
    }


def _analysable(by_model_s: float, triage: Triage) -> str:
    by_model = f"{wording.duration(by_model_s)} analysable"
    if not any(triage.corrections()):
        return by_model
    change_s = (triage.analysable_s or 0) - by_model_s
    change = f"{wording.duration(abs(change_s))} {'more' if change_s > 0 else 'less'}"
    return f"{by_model} by the model, {change if abs(change_s) > 0.01 else 'the same'} as corrected"


@lru_cache(2**14)
def _described(episode: ReviewEpisode) -> dict[str, Any]:
    kind = wording.kind(episode)
    group = ", ".join(filter(None, kind))
    return {"span": span_of(episode), "name": kind.name, "group": group, "figures": wording.episode_figures([episode])}


def _told(entry: Decision, entries: list[Decision]) -> dict[str, Any]:
    subject = subject_of(entry, entries)
    what = {name: value for name, value in subject.what.items() if name not in ("marks", "figures", "seen", "diary")}
    if isinstance(subject, AboutSamples) and subject.outdated:
        what["outdated"] = subject.outdated
    return {
        "id": entry.id,
        "who": entry.who,
        "at": entry.at,
        "kind": subject.kind,
        "undoes": subject is not entry,
        **what,
    }
