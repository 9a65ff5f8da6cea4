"""A recording's result and samples: from its stores or, where it has none, from its unchanged source."""

from holterqc.summarising.diary import describe_clock, place_diary
from holterqc.summarising.timeline import Timeline, open_timeline
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.joined_source import open_joined
from holterqc_flows.archive.identity.sources import snapshot_at
from holterqc_flows.archive.state import QUALITY, Result, State
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.readers import open_recording
from holterqc_storage.recording import Source
from holterqc_storage.stores.signal_store import scales_of


class NoSignalError(HolterQCError):
    """Says why there is no ECG to show."""


def load_timeline(folder: OutputFolder, state: State) -> Timeline:
    """Raises HolterQCError or OSError. A result that is only a row is made again, and must come out the same."""
    assert state.result
    if not (recipe := state.result.recipe):
        return open_timeline(folder.recording(state.recording, QUALITY))
    # Numba, which the station otherwise does without.
    from holterqc.analysis.options import load_options
    from holterqc.analysis.whole_recording import assess_source

    options = load_options((), *recipe["model_paths"])
    if options.identity != state.result.analysis | {"methods": ""}:
        raise InputError("Only its row was kept, and by another release or model. Screen it again")
    source = open_unchanged_source(state, state.result)
    entries, _ = place_diary(source.recording, [entry[1:] for entry in state.diary], recipe["time_zone"])
    quality = assess_source(source, options, more_events=entries)
    require_unchanged_source(state, state.result)
    quality.attrs.update(
        scales=scales_of(source.recording), clock_note=describe_clock(source.recording, recipe["time_zone"])
    )
    return Timeline.from_quality(quality)


def open_unchanged_source(state: State, result: Result) -> Source:
    require_unchanged_source(state, result)
    if not result.parts:
        return open_recording(state.source, result.origin.read_options)
    unread = {part.keys[0]: "it was not read" for part in result.parts if not part.span_s}
    source, parts = open_joined(result.parts, unread, "", result.origin.read_options)
    if [part.span_s for part in parts] != [part.span_s for part in result.parts]:
        raise NoSignalError("The parts no longer join as they did. Screen the recording again.")
    return source


def require_unchanged_source(state: State, result: Result) -> None:
    """The file at that path may be another patient's by now."""
    parts = {part.path: part.fingerprint for part in result.parts if part.span_s}
    for path, fingerprint in (parts or {state.source: result.origin.fingerprint}).items():
        if not (snapshot := snapshot_at(path)) or snapshot.fingerprint != fingerprint:
            stored = "was pruned" if state.signal_pruned else "was not stored with this result"
            found = "has changed since" if snapshot else "is gone" if files.is_gone(path) else "cannot be read"
            raise NoSignalError(
                f"There is no ECG to show: the signal {stored}, and its source {path} {found}. "
                "Put the file back, or screen it where it is now."
            )
