"""Bundle a recording's result with people's decisions, for every kind of export."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from holterqc.summarising.decisions import ARTEFACT
from holterqc.summarising.timeline import Timeline
from holterqc.summarising.triage import CalledEpisode, Grades, Triage
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.state import SIGNAL, Result, State
from holterqc_flows.archive.summary.results import NoSignalError, open_unchanged_sources, require_unchanged_sources
from holterqc_storage.recording import Source
from holterqc_storage.stores.signal_store import open_signal

NOT_A_DEVICE = "holterqc is not a certified medical device. It makes no diagnosis, and it can miss an arrhythmia."


class Document(NamedTuple):
    """This is one exported file, whose bytes may be made only as they are asked for."""

    name: str
    pieces: Iterable[bytes]
    remark: str = ""


@dataclass(frozen=True)
class Reviewed:
    """This is a recording that has a result, with the decisions on it."""

    folder: OutputFolder
    state: State
    triage: Triage
    has_lost_decisions: bool = False

    @property
    def timeline(self) -> Timeline:
        assert self.triage.timeline
        return self.triage.timeline

    @property
    def result(self) -> Result:
        assert self.state.result
        return self.state.result

    @property
    def episodes(self) -> list[CalledEpisode]:
        """Return the episodes that nobody has dismissed, in order of time."""
        kept = (each for each in self.triage.episodes if each.call != ARTEFACT)
        return sorted(kept, key=lambda each: each.episode.start_s)

    @property
    def grades(self) -> Grades:
        return self.triage.grades

    @property
    def stamp(self) -> str:
        """Return the words by which a later export knows this recording's file."""
        return _stamp(self.state.opaque_id)

    def is_stamped(self, head: bytes) -> bool:
        """Tell whether these bytes are from an export of this recording. Its id may have been another patient's."""
        return any(_stamp(key).encode() in head for key in self.state.keys)

    def open_signal(self) -> Source:
        """Open the stored signal, or else the sources. Raise NoSignalError if there is neither."""
        if self.state.signal == self.result.origin:
            source = open_signal(self.folder.recording(self.state.recording, SIGNAL))
        else:
            source = open_unchanged_sources(self.state, self.result)
        if tuple(lead.name for lead in source.recording.leads) != self.timeline.leads:
            raise NoSignalError("The signal has other leads than the result. Screen the recording again.")
        return source

    def require_same_signal(self) -> None:
        """Raise NoSignalError if a source was replaced while it was being read."""
        if self.state.signal != self.result.origin:
            require_unchanged_sources(self.state, self.result)


def read_start(path: Path, size: int) -> bytes:
    """Read the first bytes of a plain file. Return no bytes for anything else."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)


def _stamp(key: str) -> str:
    return f"holterqc-{key}"
