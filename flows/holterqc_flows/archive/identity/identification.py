"""Find out which of the known sources each file is. Content decides, and paths only say where to look first."""

import os
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from holterqc_flows.archive.faults import failure
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.identity.forgotten import Forgotten
from holterqc_flows.archive.identity.matching import SourceMatcher
from holterqc_flows.archive.state import MISSING, PRESENT, REPLACED, Problem, SourceState, State, current_sources
from holterqc_storage import files
from holterqc_storage.file_access.archive_members import archives_around
from holterqc_storage.files import for_each
from holterqc_storage.logs import log
from holterqc_storage.readers import open_recording
from holterqc_storage.sources.content import read_opening, sample_files
from holterqc_storage.sources.snapshot import SourceSnapshot, take_snapshot


@dataclass
class Identification:
    """This says which source each file of a run is. All mappings are by the key of a source."""

    sources: dict[str, SourceState]
    """This has every source, the new ones too."""
    given: dict[str, SourceSnapshot] = field(default_factory=dict)
    """These are the sources that the run was pointed at."""
    problems: dict[str, Problem] = field(default_factory=dict)
    """These say why a given file could not be read to tell whether it still is that source."""
    new: set[str] = field(default_factory=set)
    forgotten: list[str] = field(default_factory=list)
    """These are the paths of the files that were passed over."""

    def update_copies(self, states: dict[str, State]) -> None:
        """Bring each recording's copies of its sources up to date."""
        by_key = {key: source for source in self.sources.values() for key in source.former_keys} | self.sources
        for name, state in states.items():
            if (own := [by_key[source.key] for source in state.sources]) != state.sources:
                states[name] = replace(state, sources=[*{source.key: source for source in own}.values()])


def identify(
    folder: LockedFolder, snapshots: Sequence[SourceSnapshot], states: Collection[State], forgotten: Forgotten
) -> Identification:
    identifier = _Identifier(folder, states, forgotten)
    snapshots = [take_snapshot(each.found) if each.fault else each for each in snapshots]  # a second chance
    unmatched = [snapshot for snapshot in snapshots if not identifier.match_in_place(snapshot)]
    identifier.note_absences(snapshots)
    identifier.match_moved_or_add(unmatched)
    return identifier.found


class _Identifier:
    def __init__(self, folder: LockedFolder, states: Collection[State], forgotten: Forgotten) -> None:
        self._known = current_sources(states)
        self.found = Identification(dict(self._known))
        self._folder, self._forgotten = folder, forgotten
        self._states = {state.recording: state for state in sorted(states, key=lambda state: not state.set_aside)}
        self._holders = {source.key: name for name, state in self._states.items() for source in state.sources}
        self._at_path = defaultdict(list)
        for source in self._known.values():
            if source.status != REPLACED:
                self._at_path[source.path].append(source)

    def match_in_place(self, snapshot: SourceSnapshot) -> bool:
        """Tell whether the file is the source that was last at its path, or cannot be told from it for now."""
        for source in self._at_path.get(snapshot.found.path, ()):
            try:
                matcher = SourceMatcher(self._folder, snapshot)
                if source.reading and source.fingerprint != snapshot.fingerprint and not sample_files(snapshot.found):
                    open_recording(snapshot.found.path)  # raises, and says which file it lacks
                # A file that was never read could be any source, so those that have moved come first.
                if source.reading and self._match(matcher, snapshot, [source]):
                    return True
            except Exception as error:
                self._add(replace(source, status=PRESENT), snapshot, failure(error, source.key))
                return True
        return False

    def note_absences(self, snapshots: Sequence[SourceSnapshot]) -> None:
        if not (unseen := list(self._unmatched(self._known.values()))):
            return
        given = {each.found.path for each in snapshots}
        # An archive or an index has a row of its own only until the recordings in it can be found.
        holders = {path for each in snapshots for path in (*archives_around(each.found.path), *each.found.files[1:])}

        def status(source: SourceState) -> str:
            if source.status == REPLACED or source.path in given or (source.path in holders and not source.reading):
                return REPLACED
            return MISSING if files.is_gone(source.path) else PRESENT

        remote = any(files.is_url(source.path) for source in unseen)
        for source, now in zip(unseen, for_each(status, unseen, remote), strict=True):
            self.found.sources[source.key] = source if now == source.status else replace(source, status=now)

    def match_moved_or_add(self, unmatched: Sequence[SourceSnapshot]) -> None:
        """Look for each file among the sources that have left their paths."""
        by_fingerprint, by_opening, by_suffix = defaultdict(list), defaultdict(list), defaultdict(list)
        absent = (source for source in self.found.sources.values() if source.status != PRESENT)
        for source in sorted(absent, key=lambda source: (not source.reading, source.added)):
            by_fingerprint[source.fingerprint or source.path].append(source)
            if source.reading and source.content:
                by_opening[source.content.opening].append(source)
            elif source.reading:
                by_suffix[_suffix(source.path)].append(source)

        def possible(snapshot: SourceSnapshot) -> Iterator[SourceState]:
            alike = by_fingerprint[snapshot.fingerprint] + by_fingerprint[snapshot.found.path]
            yield from (source for source in alike if source.reading)
            yield from by_opening[read_opening(snapshot.found)] if by_opening else ()
            yield from by_suffix[_suffix(snapshot.found.path)] + by_suffix[""] + alike

        now = time.time()
        for snapshot in unmatched:
            source = SourceState(snapshot.found.path, now)
            try:
                matcher, is_forgotten = SourceMatcher(self._folder, snapshot), self._forgotten.knows(snapshot)
                if not is_forgotten and self._match(matcher, snapshot, possible(snapshot)):
                    continue
                if is_forgotten or self._forgotten.match(snapshot):
                    self.found.forgotten.append(source.path)
                    continue
                self._add(replace(source, fingerprint=snapshot.fingerprint, version=snapshot.fingerprint), snapshot)
            except Exception as error:
                self._add(source, snapshot, failure(error, source.key))
            self.found.new.add(source.key)

    def _match(self, matcher: SourceMatcher, snapshot: SourceSnapshot, possible: Iterable[SourceState]) -> bool:
        for each in self._unmatched(possible):
            earlier, holder = self._known[each.key], self._states[self._holders[each.key]]
            if source := matcher.match(earlier, holder):
                if source.fingerprint != earlier.fingerprint:
                    log.info("Source %s is the same file as before, or has grown.", source.key)
                    # A run that is cut short need not read the whole file again.
                    sources = [source if other.key == source.key else other for other in holder.sources]
                    self._states[holder.recording] = replace(holder, sources=sources)
                    self._folder.save(self._states[holder.recording])
                self._add(source, snapshot)
                return True
        return False

    def _add(self, source: SourceState, snapshot: SourceSnapshot, problem: Problem | None = None) -> None:
        self.found.sources[source.key], self.found.given[source.key] = source, snapshot
        if problem:
            self.found.problems[source.key] = problem

    def _unmatched(self, sources: Iterable[SourceState]) -> Iterator[SourceState]:
        return (source for source in sources if source.key not in self.found.given)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
