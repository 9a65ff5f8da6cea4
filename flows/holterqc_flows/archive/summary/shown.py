"""A decision belongs to the samples and leads that were shown. Each entry says which they were."""

import contextlib
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from holterqc.summarising.timeline import Timeline, open_timeline
from holterqc.summarising.triage import CALL, GRADE, OUTDATED, STATE, Triage
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.state import QUALITY, SIGNAL, State
from holterqc_storage.errors import StoreError
from holterqc_storage.recording import Recording
from holterqc_storage.stores.decision_log import Entry
from holterqc_storage.stores.signal_store import open_signal

SHOWN = "shown"
ABOUT_SAMPLES = (CALL, GRADE, STATE)

Shown = dict[str, Any]


def scales_of(recording: Recording) -> list[str]:
    return [f"{lead.fs} {lead.calibrations[0].gain:.6g}" for lead in recording.leads]


def describe_samples(timeline: Timeline) -> Shown:
    """For each lead, a checksum of its minutes and its scale. Not the last minute, which changes as a file grows."""
    minutes = 0 if timeline.peak_count is None else max(len(timeline.peak_count) - 1, 0)
    return {"duration_s": timeline.duration_s, "minutes": minutes, "leads": _describe_leads(timeline, minutes)}


def shown_before(folder: OutputFolder, state: State) -> Shown:
    """What `State.shown_before` must become before its result is replaced."""
    if state.shown_before is None and state.result:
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
        return Triage(entries, None, state.unscreened)
    before = state.shown_before
    if before is None:
        before = describe_samples(timeline) if timeline.scales is None else {}
    # A recording does not shrink. If an entry of release 0.2.0 saw a longer one, that was read at another rate.
    older = [entry for entry in entries if SHOWN not in entry.what]
    misread_until = max((e.id for e in older if e.what.get("duration_s", 0) > before.get("duration_s", 0)), default=0)
    unchanged: dict[str, set[str]] = {}

    def held_against_the_result(entry: Entry) -> Entry:
        if entry.kind not in ABOUT_SAMPLES or entry.what.get("duration_s") == 0:  # then there was no result to see
            return entry
        shown = entry.what.get(SHOWN, before if entry.id > misread_until else {})
        if (leads := unchanged.get(key := repr(shown))) is None:
            leads = unchanged[key] = _unchanged_leads(shown, timeline)
        if entry.kind == GRADE:
            changed = sorted(set(entry.what["leads"]) - leads)
        else:
            changed = sorted({*timeline.leads, *shown.get("leads", ())} - leads)
        return entry._replace(what={**entry.what, OUTDATED: changed}) if changed else entry

    return Triage([*map(held_against_the_result, entries)], timeline, state.unscreened)


def _describe_leads(timeline: Timeline, minutes: int) -> dict[str, list[Any]]:
    peaks = np.empty((0, len(timeline.leads))) if timeline.peak_count is None else timeline.peak_count[:minutes]
    checksums = [zlib.crc32(counts.tobytes()) for counts in np.nan_to_num(peaks, nan=-1).astype("<i4").T]
    scales: Sequence[str | None] = timeline.scales or [None] * len(timeline.leads)
    return {name: list(facts) for name, *facts in zip(timeline.leads, checksums, scales, strict=True)}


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
