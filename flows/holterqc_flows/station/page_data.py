"""Gather the data that the station's pages need about a recording."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from holterqc.summarising.decisions import AboutSamples, Decision, Undo
from holterqc.summarising.diary import find_moments
from holterqc.summarising.review_episodes import ReviewEpisode
from holterqc.summarising.timeline import HOUR_S
from holterqc.summarising.triage import Triage, in_force, span_of
from holterqc.variables import MINUTE_S
from holterqc_flows.archive.folder.run_facts import load_requirement
from holterqc_flows.archive.summary.planned_hours import period_of
from holterqc_flows.archive.summary.rows import summary_row
from holterqc_flows.pages import wording
from holterqc_flows.pages.timeline_data import timeline_data
from holterqc_flows.station.catalogue import Opened, version_of
from holterqc_flows.station.ecg import FILTER_HZ
from holterqc_flows.station.submissions import subject_of
from holterqc_storage.errors import InputError

_HISTORY = 200
_ELAPSED = re.compile(r"([0-9]{1,5})[:.]([0-5][0-9])(?:[:.]([0-5][0-9]))?")


def recording_page(opened: Opened) -> dict[str, Any]:
    state, timeline = opened.state, opened.timeline
    data: dict[str, Any] = {"key": state.opaque_id, "version": version_of(state), "states": wording.TRIAGE_STATES}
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
    requirement, result = load_requirement(opened.folder), opened.state.result
    period = period_of(opened.state, result.figures, result.glance, requirement) if result else None
    judged = requirement.judge(triage.analysable_s or 0, triage.daily_s, period)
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
        "protocol": judged["protocol_reason"] if timeline else "",
        "planned": wording.planned(judged) if timeline else "",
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


def find_time(opened: Opened, words: str, near_s: float) -> float:
    """Find the second that a typed time means on the clock that the page shows. Of several, return the nearest."""
    if not (timeline := opened.timeline):
        raise InputError("This recording has no ECG to go to.")
    clock = timeline.clock
    if clock.time is None:
        elapsed = _ELAPSED.fullmatch(words.strip())
        times = [float(int(elapsed[1]) * HOUR_S + int(elapsed[2]) * MINUTE_S + int(elapsed[3] or 0))] if elapsed else []
    else:
        shown = replace(clock, time=clock.time.replace(microsecond=0))
        try:
            times = [*find_moments(shown, timeline.duration_s, words, None)]
        except InputError as error:
            raise InputError(f"That {error}.") from None
    if not (within := [each for each in times if each < timeline.duration_s]):
        raise InputError("The recording has no such time.")
    return min(within, key=lambda each: abs(each - near_s))
