"""A decision belongs to the samples and leads that were shown. Each entry says which they were."""

import contextlib
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from holterqc.summarising.timeline import Timeline, open_timeline
from holterqc.summarising.triage import CALL, GRADE, OUTDATED, STATE, UNDO, Triage
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.state import QUALITY, SIGNAL, State
from holterqc_flows.archive.summary.shown_parts import PARTS, Place, moved, parts_in_sight
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.decision_log import Entry
from holterqc_storage.stores.signal_store import open_signal, scales_of

SHOWN = "shown"
ABOUT_SAMPLES = (CALL, GRADE, STATE)

Shown = dict[str, Any]


def describe_shown(state: State, timeline: Timeline, start_s: float, stop_s: float) -> Shown:
    """For a decision on this time."""
    if not (state.result and state.result.parts):
        return describe_samples(timeline)
    layout = {
        part.keys[0]: Place(part.span_s[0], part.span_s[1], part.scales) for part in state.result.parts if part.span_s
    }
    return {PARTS: parts_in_sight(layout, start_s, stop_s)}


def describe_samples(timeline: Timeline) -> Shown:
    """For each lead, a checksum of its minutes and its scale. Not the last minute, which changes as a file grows."""
    minutes = 0 if timeline.peak_count is None else max(len(timeline.peak_count) - 1, 0)
    return {"duration_s": timeline.duration_s, "minutes": minutes, "leads": _describe_leads(timeline, minutes)}


def shown_before(folder: OutputFolder, state: State) -> Shown:
    """What `State.shown_before` must become before its result is replaced."""
    if state.shown_before is None and state.result and not state.result.recipe:
        with contextlib.suppress(StoreError):
            if (timeline := open_timeline(folder.recording(state.recording, QUALITY))).scales is None:
                with contextlib.suppress(StoreError):
                    if state.signal == state.result.origin:
                        signal = open_signal(folder.recording(state.recording, SIGNAL))
                        timeline = replace(timeline, scales=scales_of(signal.recording))
                return describe_samples(timeline)
    return state.shown_before or {}


def triage_of(state: State, timeline: Timeline | None, entries: Sequence[Entry]) -> Triage:
    if not timeline:
        return Triage(_without_stray_undos(entries), None, state.unscreened)
    parts = [part for part in state.result.parts if part.span_s] if state.result else []
    layout = {
        key: Place(part.span_s[0], part.span_s[1], part.scales) for part in parts for key in part.keys if part.span_s
    }
    before = {key: part.shown_before for part in parts for key in part.keys}
    if not parts:
        layout = dict.fromkeys(state.keys, _as_a_part(describe_samples(timeline)))
        own = state.shown_before
        before = dict.fromkeys(
            state.keys, describe_samples(timeline) if own is None and not timeline.scales else own or {}
        )
    # A recording does not shrink. If an entry of release 0.2.0 saw a longer one, that was read at another rate.
    misread_until = {
        entry.owner: entry.id
        for entry in entries
        if SHOWN not in entry.what
        and entry.what.get("duration_s", 0) > before.get(entry.owner, {}).get("duration_s", 0)
    }
    unchanged: dict[str, set[str]] = {}

    def held_against_the_result(entry: Entry) -> dict[str, Any] | None:
        what = entry.what
        if entry.kind not in ABOUT_SAMPLES or (entry.kind == STATE and not what.get("duration_s")):  # it saw no result
            return what
        shown = what.get(SHOWN, before.get(entry.owner, {}) if entry.id > misread_until.get(entry.owner, 0) else {})
        if PARTS in shown:
            return moved(
                entry.kind, what, {key: Place(*each) for key, each in shown[PARTS].items()}, layout, timeline.leads
            )
        if parts:
            return moved(entry.kind, what, {entry.owner: _as_a_part(shown)}, layout, timeline.leads)
        if (leads := unchanged.get(key := repr(shown))) is None:
            leads = unchanged[key] = _unchanged_leads(shown, timeline)
        involved = what["leads"] if entry.kind == GRADE else [*timeline.leads, *shown.get("leads", ())]
        return {**what, OUTDATED: changed} if (changed := sorted({*involved} - leads)) else what

    placed = [entry._replace(what=what) for entry in entries if (what := held_against_the_result(entry)) is not None]
    return Triage(_without_stray_undos(placed), timeline, state.unscreened)


def _as_a_part(shown: Shown) -> Place:
    return Place(0, shown.get("duration_s", 0), {name: scale for name, (_, scale) in shown.get("leads", {}).items()})


def _without_stray_undos(entries: Sequence[Entry]) -> list[Entry]:
    """An undo at a joined recording can be about another part."""
    kept: dict[int, Entry] = {}
    for entry in entries:
        if entry.kind != UNDO or entry.what["entry"] in kept:
            kept[entry.id] = entry
    return [*kept.values()]


def _describe_leads(timeline: Timeline, minutes: int) -> dict[str, list[Any]]:
    peaks = np.empty((0, len(timeline.leads))) if timeline.peak_count is None else timeline.peak_count[:minutes]
    checksums = [zlib.crc32(counts.tobytes()) for counts in np.nan_to_num(peaks, nan=-1).astype("<i4").T]
    scales = timeline.scales or {}
    return {name: [checksum, scales.get(name)] for name, checksum in zip(timeline.leads, checksums, strict=True)}


def _unchanged_leads(shown: Shown, timeline: Timeline) -> set[str]:
    if not shown or timeline.duration_s < shown["duration_s"]:
        return set()
    unchanged = set()
    for name, (checksum, scale) in _describe_leads(timeline, shown["minutes"]).items():
        checksum_then, scale_then = shown["leads"].get(name, (None, None))
        # With no scale and no whole minute to go by, growth cannot be told from a lower rate.
        alike = scale == scale_then if scale and scale_then else shown["minutes"]
        if checksum == checksum_then and (alike or (not scale_then and timeline.duration_s == shown["duration_s"])):
            unchanged.add(name)
    return unchanged
