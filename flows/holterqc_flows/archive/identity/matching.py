"""Decide whether a file is a source that the output folder knows."""

from dataclasses import replace

from holterqc_flows.archive.faults import SourceChangedError
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.evidence import content_if_continued, digest_of
from holterqc_flows.archive.identity.matching_by_samples import SampleMatcher
from holterqc_flows.archive.state import PRESENT, SIGNAL, SourceState, State, read_options
from holterqc_storage.errors import StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.sources.content import Content
from holterqc_storage.sources.snapshot import SourceSnapshot
from holterqc_storage.stores.signal_store import open_signal


def found_at(source: SourceState, path: str, fingerprint: str, content: Content | None) -> SourceState:
    """Return the source updated to its file at `path`. If no byte differs, what was made from it stays valid."""
    if (path, fingerprint, PRESENT) == (source.path, source.fingerprint, source.status):
        return source
    same_bytes = fingerprint == source.fingerprint or (
        content and source.content and content.whole == source.content.whole
    )
    has_only_grown = bool(source.content and not source.content.written)
    return replace(
        source,
        path=path,
        status=PRESENT,
        fingerprint=fingerprint,
        version=source.version if same_bytes else fingerprint,
        grown_from=source.grown_from if same_bytes else (source.grown_from or source.version) * has_only_grown,
        content=content,
        former_paths=sorted({*source.former_paths, source.path} - {path}),
    )


def start_digest(folder: OutputFolder, source: SourceState, holder: State) -> str | None:
    """Return the digest of a source's start time, or None if that is not known.

    `holder` is the recording that has it.
    """
    if source.start is not None:
        return digest_of(source.start)
    with tolerating("the start of a stored signal cannot be read", StoreError, key=source.key):
        return digest_of(open_signal(folder.recording(holder.recording, SIGNAL)).recording.clock.local_text)
    return None


class SourceMatcher:
    """This compares one file with known sources. It raises if the file cannot be read or is changing."""

    def __init__(self, folder: OutputFolder, snapshot: SourceSnapshot) -> None:
        if snapshot.fault:
            raise snapshot.fault
        self._folder, self._snapshot = folder, snapshot
        self._by_samples: SampleMatcher | None = None

    def match(self, source: SourceState, holder: State) -> SourceState | None:
        """Return the source brought up to date if the file is that source, as it was or grown, and otherwise None."""
        snapshot, content = self._snapshot, source.content
        if snapshot.fingerprint != source.fingerprint and (source.fingerprint or source.reading):
            if not source.reading:
                return None
            if content:
                start, reading = start_digest(self._folder, source, holder), read_options(source.reading)
                content = content_if_continued(snapshot.found, content, start, bool(source.has_heartbeat), reading)
            else:
                self._by_samples = self._by_samples or SampleMatcher(self._folder, snapshot.found.path)
            if not (content if source.content else self._by_samples and self._by_samples.fits(holder)):
                return None
            if snapshot.has_changed():
                raise SourceChangedError
        return found_at(source, snapshot.found.path, snapshot.fingerprint, content)
