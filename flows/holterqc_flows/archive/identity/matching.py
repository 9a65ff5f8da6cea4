"""Whether a source is a recording that the output folder knows."""

from dataclasses import replace

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.matching_by_samples import SampleMatcher
from holterqc_flows.archive.identity.snapshot import SourceSnapshot
from holterqc_flows.archive.state import PRESENT, Origin, State
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import open_recording
from holterqc_storage.sources.content import Content, content_if_same


def found_at(state: State, path: str, fingerprint: str, content: Content | None) -> State:
    """The state once its source is known to be at `path`. If no byte differs, what was made from it stays valid."""
    same_bytes = bool(content and state.content and content.whole == state.content.whole)

    def renewed(origin: Origin) -> Origin:
        current = same_bytes and origin.fingerprint == state.fingerprint
        return replace(origin, fingerprint=fingerprint) if current else origin

    return replace(
        state,
        source=path,
        source_status=PRESENT,
        fingerprint=fingerprint,
        content=content,
        signal=state.signal and renewed(state.signal),
        result=state.result and replace(state.result, origin=renewed(state.result.origin)),
    )


def fails_as_before(state: State, source: SourceSnapshot) -> bool:
    """All that can be compared of a bad file whose content was never taken down."""
    if state.problem and state.problem.origin:
        try:
            open_recording(source.found.path, state.problem.origin.read_options)
        except RecordingError as error:
            return str(error) == state.problem.message
    return False


class SourceMatcher:
    """For one source. Raises if it cannot be read or is changing, since nothing can be said of it then."""

    def __init__(self, folder: OutputFolder, source: SourceSnapshot) -> None:
        if source.fault:
            raise source.fault
        self._source, self._by_samples = source, SampleMatcher(folder, source.found.path)

    def match(self, state: State) -> State | None:
        """The state brought up to date, if the source is that recording, as it was or grown."""
        source, content = self._source, state.content
        if source.fingerprint != state.fingerprint:
            content = content and content_if_same(source.found, content)
            if not (content if state.content else self._by_samples.fits(state)):
                return None
            source.require_unchanged()
        return found_at(state, source.found.path, source.fingerprint, content)
