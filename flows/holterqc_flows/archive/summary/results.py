"""Open a recording's result and samples, from its stores or, where it has none, from its unchanged sources."""

from dataclasses import replace

from holterqc.summarising.diary import describe_clock, place_rows
from holterqc.summarising.patient_events import unplaced_variables
from holterqc.summarising.timeline import Timeline, open_timeline
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.samples import open_samples, parts_by_source
from holterqc_flows.archive.identity.search import snapshot_of
from holterqc_flows.archive.state import QUALITY, Result, State, read_options
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.recording import Source
from holterqc_storage.stores.signal_store import scales_of


class NoSignalError(HolterQCError):
    """There is no ECG to show, and the message says why."""


def load_timeline(folder: OutputFolder, state: State) -> Timeline:
    """Return the timeline of a recording's result, or raise HolterQCError or OSError.

    A summary-only result is computed again, from unchanged sources and with the same release and models.
    """
    result = state.result
    assert result
    if result.model_paths is None:
        return open_timeline(folder.recording(state.recording, QUALITY))
    # Numba, which the station otherwise does without.
    from holterqc.analysis.options import load_options
    from holterqc.analysis.whole_recording import assess_source

    options = load_options((), *result.model_paths)
    if options.identity != result.analysis | {"methods": ""}:
        raise InputError("Only its row was kept, and by another release or model. Screen it again")
    source = open_unchanged_sources(state, result)
    diary = place_rows(source.recording, state.diary, result.time_zone, state.late_entries)
    quality = assess_source(source, options, more_events=diary.events).assign(unplaced_variables(diary.unplaced))
    require_unchanged_sources(state, result)
    clock_note = describe_clock(source.recording.clock, quality.attrs["duration_s"], result.time_zone)
    return Timeline.from_quality(quality.assign_attrs(scales=scales_of(source.recording), clock_note=clock_note))


def open_unchanged_sources(state: State, result: Result) -> Source:
    at_hand = require_unchanged_sources(state, result)
    samples = open_samples(replace(state, parts=[]), at_hand, "", read_options(result.origin.reading))
    if state.group and [part.span_s for part in samples.parts] != sorted(part.span_s for part in result.parts):
        raise NoSignalError("The parts no longer join as they did. Screen the recording again.")
    return samples.source


def require_unchanged_sources(state: State, result: Result) -> set[str]:
    """Return the keys of a result's sources, and raise if one has changed, since it may be another patient's by now."""
    parts = parts_by_source(state.sources, result.parts)
    stored = "was pruned" if state.signal_pruned else "was not stored with this result"
    if len(parts) < len(result.parts):
        raise NoSignalError(f"There is no ECG to show: the signal {stored}, and a part is now in another recording.")
    for source in state.sources:
        if source.key in parts and not (source.version == parts[source.key].version and snapshot_of(source)):
            found = "is gone" if files.is_gone(source.path) else "has changed since, or cannot be read"
            raise NoSignalError(
                f"There is no ECG to show: the signal {stored}, and its source {source.path} {found}. "
                "Put the file back, or screen it where it is now."
            )
    return {*parts}
