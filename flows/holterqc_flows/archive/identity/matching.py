"""Whether a source is a recording that the output folder knows."""

import contextlib
from dataclasses import replace

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.evidence import content_if_continued, digest_of, start_of
from holterqc_flows.archive.identity.matching_by_samples import SampleMatcher
from holterqc_flows.archive.identity.snapshot import SourceSnapshot
from holterqc_flows.archive.state import PRESENT, SIGNAL, Origin, State
from holterqc_storage.errors import StoreError
from holterqc_storage.sources.content import Content
from holterqc_storage.stores.signal_store import open_signal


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


def start_digest(folder: OutputFolder, state: State) -> str | None:
    """None if its start is not known."""
    if state.start is not None:
        return digest_of(state.start)
    with contextlib.suppress(StoreError):
        return digest_of(start_of(open_signal(folder.recording(state.recording, SIGNAL)).recording))
    return None


class SourceMatcher:
    """For one source. Raises if it cannot be read or is changing, since nothing can be said of it then."""

    def __init__(self, folder: OutputFolder, source: SourceSnapshot) -> None:
        if source.fault:
            raise source.fault
        self._folder, self._source, self._by_samples = folder, source, SampleMatcher(folder, source.found.path)

    def match(self, state: State) -> State | None:
        """The state brought up to date, if the source is that recording, as it was or grown."""
        source, content = self._source, state.content
        if source.fingerprint != state.fingerprint:
            if not state.origin:  # a file that was never read could be anyone's
                return None
            if content:
                start, reading = start_digest(self._folder, state), state.origin.read_options
                content = content_if_continued(source.found, content, start, state.has_heartbeat, reading)
            if not (content if state.content else self._by_samples.fits(state)):
                return None
            source.require_unchanged()
        return found_at(state, source.found.path, source.fingerprint, content)
