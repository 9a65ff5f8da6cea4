"""Which of the recordings in the output folder each source is. Content decides; paths only say where to look first."""

import contextlib
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace

from holterqc_flows.archive.faults import failure
from holterqc_flows.archive.folder.locked_folder import LockedFolder, for_each
from holterqc_flows.archive.identity.forgotten import Forgotten
from holterqc_flows.archive.identity.ids import assign_ids
from holterqc_flows.archive.identity.matching import SourceMatcher
from holterqc_flows.archive.identity.snapshot import SourceSnapshot, take_snapshot
from holterqc_flows.archive.state import MISSING, PRESENT, REPLACED, Problem, State, Tombstone
from holterqc_storage import files
from holterqc_storage.file_access.archive_members import archives_around
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.sources.content import read_opening, sample_files
from holterqc_storage.sources.discovery import Found


@dataclass
class Identification:
    states: dict[str, State]
    """Of every recording, new ones included."""
    matched: dict[str, SourceSnapshot] = field(default_factory=dict)
    """By id, the sources that are known to be these recordings."""
    in_doubt: set[str] = field(default_factory=set)
    """The ids whose sources could not be read to tell. Their states say why."""
    forgotten: list[str] = field(default_factory=list)
    """The sources that were passed over."""
    remarks: list[str] = field(default_factory=list)


def identify(
    folder: LockedFolder,
    sources: Sequence[SourceSnapshot],
    known: Mapping[str, State],
    tombstones: Mapping[str, Tombstone],
    reading: ReadOptions,
) -> Identification:
    """Joined recordings are left out of the answer: it is their parts that have sources."""
    joined = {name: state for name, state in known.items() if state.parts}
    identifier = _Identifier(folder, {name: state for name, state in known.items() if name not in joined})
    sources = [take_snapshot(source.found) if source.fault else source for source in sources]  # a second chance
    unmatched = [source for source in sources if not identifier.match_in_place(source)]
    identifier.note_absences([source.found for source in sources])
    identifier.add_new(identifier.match_moved(unmatched, Forgotten(folder, tombstones, reading)), joined)
    identifier.drop_empty_rows({part.keys[0] for state in joined.values() for part in state.parts})
    return identifier.identification


class _Identifier:
    def __init__(self, folder: LockedFolder, known: Mapping[str, State]) -> None:
        self.identification = Identification(dict(known))
        self._folder, self._known = folder, known
        self._doubts: dict[str, Problem] = {}
        self._at_path = defaultdict(list)
        for state in known.values():
            if state.source_status != REPLACED:
                self._at_path[state.source].append(state)

    def match_in_place(self, source: SourceSnapshot) -> bool:
        """Whether the source is the recording that was last at its path, or cannot be told from it for now."""
        for state in self._at_path[source.found.path]:
            try:
                matcher = SourceMatcher(self._folder, source)
                if state.origin and state.fingerprint != source.fingerprint and not sample_files(source.found):
                    open_recording(source.found.path)  # raises, and says which file it lacks
                # A file that was never read could be any recording, so those that have moved come first.
                if state.origin and self._match(matcher, source, [state]):
                    return True
            except Exception as error:
                self._doubt(state, failure(error))
                return True
        return False

    def note_absences(self, sources: Sequence[Found]) -> None:
        given = {found.path for found in sources}
        # An archive or an index has a row of its own only until the recordings in it can be found.
        holders = {path for found in sources for path in (*archives_around(found.path), *found.files[1:])}

        def status(state: State) -> str:
            if state.source in given or state.source_status == REPLACED:
                return REPLACED
            if state.source in holders and not state.origin:
                return REPLACED
            return MISSING if files.is_gone(state.source) else PRESENT

        unseen = list(self._unmatched(self._known.values()))
        remote = any(files.is_url(state.source) for state in unseen)
        for state, found in zip(unseen, for_each(status, unseen, remote), strict=True):
            # A source that is gone has no problem any more.
            problem = state.problem if found == PRESENT else None
            self.identification.states[state.recording] = replace(state, source_status=found, problem=problem)

    def match_moved(self, unmatched: Sequence[SourceSnapshot], forgotten: Forgotten) -> list[SourceSnapshot]:
        """Look for each among the recordings that have left their paths. Returns the sources that are new."""
        by_fingerprint, by_opening, by_suffix = defaultdict(list), defaultdict(list), defaultdict(list)
        for state in sorted(self.identification.states.values(), key=lambda state: (not state.origin, state.added)):
            if state.source_status != PRESENT:
                by_fingerprint[state.fingerprint].append(state)
                if state.origin and state.content:
                    by_opening[state.content.opening].append(state)
                elif state.origin:
                    by_suffix[_suffix(state.source)].append(state)

        def possible(source: SourceSnapshot) -> Iterator[State]:
            alike = by_fingerprint[source.fingerprint]
            yield from (state for state in alike if state.origin)
            yield from by_opening[read_opening(source.found)] if by_opening else ()
            yield from by_suffix[_suffix(source.found.path)] + by_suffix[""] + alike

        new = []
        for source in unmatched:
            try:
                matcher = SourceMatcher(self._folder, source)
                if source.fingerprint not in forgotten.fingerprints:
                    if self._match(matcher, source, possible(source)):
                        continue
                    if not forgotten.match(source):
                        new.append(source)
                        continue
                self.identification.forgotten.append(source.found.path)
            except Exception as error:
                self._doubts[source.found.path] = failure(error)
                new.append(source)
        return new

    def add_new(self, new: Sequence[SourceSnapshot], taken: Iterable[str]) -> None:
        """Give each a state. A file that had no result leaves its id to the next one at its path."""
        now, states = time.time(), self.identification.states
        without_result = {state.source: state for state in self._unmatched(self._known.values()) if not state.origin}
        paths = [source.found.path for source in new if source.found.path not in without_result]
        ids = assign_ids(
            paths, {state.source: name for name, state in states.items()}, [*states, *taken, *self._folder.held_ids()]
        )
        for source in new:
            path = source.found.path
            state = without_result.get(path) or State(ids[path], path, now)
            if path in self._doubts:
                self._doubt(state, self._doubts[path])
                continue
            if state.fingerprint not in ("", source.fingerprint):
                state = State(state.recording, path, now)
            states[state.recording] = replace(state, fingerprint=source.fingerprint, source_status=PRESENT)
            self.identification.matched[state.recording] = source
            for earlier in self._unmatched(each for each in self._at_path[path] if each.has_data):
                self.identification.remarks.append(
                    f"{path} is no longer the recording {earlier.recording}, whose result stays. "
                    f"It is screened as {state.recording}."
                )

    def drop_empty_rows(self, parts: Set[str]) -> None:
        for state in list(self.identification.states.values()):
            needed = state.has_data or (state.as_part and not parts.isdisjoint(state.keys))
            if state.source_status != PRESENT and not needed:
                del self.identification.states[state.recording]
                with contextlib.suppress(OSError):  # the next run tries again
                    self._folder.erase(state)

    def _match(self, matcher: SourceMatcher, source: SourceSnapshot, possible: Iterable[State]) -> bool:
        for each in self._unmatched(possible):
            earlier = self._known[each.recording]
            if state := matcher.match(earlier):
                if state.fingerprint != earlier.fingerprint:
                    self._folder.save(state)  # a run that is cut short need not read the whole source again
                self.identification.states[state.recording], self.identification.matched[state.recording] = (
                    state,
                    source,
                )
                return True
        return False

    def _doubt(self, state: State, problem: Problem) -> None:
        self.identification.states[state.recording] = replace(state, problem=problem, source_status=PRESENT)
        self.identification.in_doubt.add(state.recording)

    def _unmatched(self, states: Iterable[State]) -> Iterator[State]:
        matched, in_doubt = self.identification.matched, self.identification.in_doubt
        return (state for state in states if state.recording not in matched and state.recording not in in_doubt)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
