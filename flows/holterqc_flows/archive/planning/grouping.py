"""Decide which sources make up each recording.

A recording is known by its sources, and they by their content. It is never changed into another patient's: where it is
in doubt whether files continue it, they are a new recording.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from holterqc_flows.archive.planning.continuation import is_continued
from holterqc_flows.archive.planning.jobs import JobPlanner
from holterqc_flows.archive.state import (
    BY_FOLDER,
    MISSING,
    NO_ROWS,
    PRESENT,
    Group,
    SourceState,
    State,
    read_options,
    row_digest,
)
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError
from holterqc_storage.logs import log, tolerating
from holterqc_storage.readers import open_recording, registry
from holterqc_storage.sources.discovery import Found
from holterqc_storage.sources.ids import assign_ids


class Grouping:
    """Creating this regroups `states`, and adds to `withheld` the digests of rows whose owner has come into doubt."""

    def __init__(self, states: dict[str, State], jobs: JobPlanner, join_by: str | None, withheld: set[str]) -> None:
        self._states, self._jobs, self._by, self._withheld = states, jobs, join_by, withheld
        self._sources = jobs.identification.sources
        self._groups: dict[str, Group | None] = {}
        self._in_group: dict[Group | None, list[str]] = defaultdict(list)
        for key, snapshot in jobs.identification.given.items():
            cell = self._sources[key].rows.manifest.get(join_by or "")
            value = _folder_of(snapshot.found) if join_by == BY_FOLDER else cell
            self._groups[key] = Group(join_by, value) if join_by and value else None
            self._in_group[self._groups[key]].append(key)
        self._wears = sorted((each for each in states.values() if each.group), key=lambda s: (s.set_aside, -s.added))
        self._wears_of, self._wears_in = defaultdict(list), defaultdict(list)
        for wear in self._wears:
            self._wears_in[wear.group].append(wear)
            for source in _known_sources(wear):
                self._wears_of[source.key].append(wear)
        self._taken: set[str] = set()
        self._new: list[State] = []
        self._regroup_wears()
        self._regroup_single_files()

    def _regroup_wears(self) -> None:
        kept = {wear.recording: self._follow(wear) for wear in self._wears}
        in_group = defaultdict(list)
        for wear in kept.values():
            in_group[wear.group].append(wear)
        for group, keys in self._in_group.items():
            if group and (free := [self._sources[key] for key in keys if key not in self._taken]):
                if found := self._wear_for(in_group[group], free):
                    kept[found.recording] = replace(found, sources=[*found.sources, *free], set_aside=False)
                else:
                    self._add_wear(group, free)
        for before in self._wears:
            self._settle(before, kept[before.recording])

    def add_new_recordings(self) -> list[str]:
        """Give the new recordings their ids, and return remarks for the user.

        Call this once the recordings that have come to nothing are erased, which frees their ids.
        """
        remarks, states = [], self._states
        for is_joined in sorted({bool(state.group) for state in self._new}):
            new = [state for state in self._new if bool(state.group) == is_joined]
            known = {_path_for_id(state): name for name, state in states.items() if bool(state.group) == is_joined}
            ids = assign_ids([*map(_path_for_id, new)], known, [*states, *self._jobs.folder.held_ids()])
            for state, name in zip(new, ids, strict=True):
                states[name] = replace(state, recording=name)
                log.info("Recording %s is new, with %d sources.", state.opaque_id, len(state.sources))
                if (earlier := known.get(_path_for_id(state))) and states[earlier].has_data:
                    change = f"{state.source} is no longer the recording {earlier}, whose result stays."
                    remarks.append(f"{change} It is screened as {name}.")
        if self._wears or self._new:
            self._jobs.identification.update_copies(states)
        return remarks

    def _follow(self, wear: State) -> State:
        """Return a joined recording in the group that it now has, with the known sources that are still its own."""
        is_given = any(source.key in self._groups for source in wear.sources)
        group = self._group_now(wear) if is_given else wear.group
        assert group
        if is_given and group.by != self._by:
            return replace(wear, set_aside=True, problem=None)
        known, sources = {source.key for source in _known_sources(wear)}, []
        for source in wear.sources:
            if source.key in self._groups:
                stays = source.key in known and self._groups[source.key] == group and source.key not in self._taken
            elif source.status == PRESENT:
                stays = True
            else:
                stays = source.key in known and (wear.has_data or wear.set_aside) and not self._is_filled(source, group)
            sources += [source] * stays
        if not wear.parts and wear.problem and wear.problem.join_refused and sources != wear.sources:
            sources = []  # nothing shows which of its patients is left
        self._taken.update(source.key for source in sources)
        if wear.group and group.by == wear.group.by != BY_FOLDER and group != wear.group:  # it had another's subject
            self._withheld.update(map(row_digest, wear.rows.diary))
            wear = replace(wear, rows=replace(wear.rows, diary=[]))
        path = wear.group_path if group == wear.group else _path_of(group, sources)
        return replace(wear, sources=sources, group=group, group_path=path, set_aside=wear.set_aside and not is_given)

    def _is_filled(self, source: SourceState, group: Group) -> bool:
        """Tell whether the source had no heartbeat, and a file of the same name and start has come in its place."""
        others = (self._sources[key].path for key in self._in_group[group] if source.has_heartbeat is False)
        for path in (path for path in others if files.name(path) == files.name(source.path)):
            with tolerating("a file's clock cannot be read", HolterQCError, OSError, key=source.key):
                opened = open_recording(path, read_options(self._jobs.wanted.reading))
                return opened.recording.clock.local_text == source.start
        return False

    def _group_now(self, wear: State) -> Group | None:
        """Return a joined recording's present group, which changes if its sources have moved together.

        A source that moves alone may be a misfiled part, and leaves the recording.
        """
        assert wear.group
        present = [source for source in _known_sources(wear) if source.status == PRESENT]
        targets = {self._groups.get(source.key, wear.group) for source in present}
        if len(targets) != 1 or (target := targets.pop()) in (None, wear.group):
            return wear.group
        assert target
        holders = [self._wears_of[key] for key in self._in_group[target]]
        others = {each.group for own in holders for each in own} - {wear.group}
        if any(other and other.by in (self._by, wear.group.by) for other in others):
            return wear.group
        is_in_use = bool(self._wears_in[target])
        left_behind = sum(source.status == MISSING for source in _known_sources(wear))
        is_whole = not left_behind or len(present) > 1 or files.name(target.value) == files.name(wear.group_path)
        if wear.group.by == BY_FOLDER and is_whole and not is_in_use and files.is_gone(wear.group_path):
            return target
        return target if len(present) > max(left_behind, is_in_use or not all(holders)) else wear.group

    def _wear_for(self, wears: Sequence[State], free: list[SourceState]) -> State | None:
        """Return the recording of a group that the `free` sources continue, if any. `wears` has the newest first."""
        for wear in wears:
            is_back = any(wear.opaque_id in source.joined_in for source in free)
            if not wear.is_closed and (is_back or any(source.status == PRESENT for source in wear.sources)):
                return wear
        latest = next((wear for wear in wears if wear.sources), None)
        is_open = latest and not latest.is_closed and self._jobs.can_be_read(latest)
        return latest if latest and is_open and is_continued(latest, free, self._jobs) else None

    def _add_wear(self, group: Group, sources: list[SourceState], like: State | None = None) -> None:
        wear = State("", sources, time.time(), group=group, group_path=_path_of(group, sources), rows_before=NO_ROWS)
        self._new.append(replace(wear, rows=like.rows) if like else wear)

    def _settle(self, before: State, wear: State) -> None:
        """Update a joined recording whose sources have changed, and withhold the table rows that are now in doubt."""
        group = wear.group
        assert group
        keys, keys_before = ({source.key for source in each.sources} for each in (wear, before))
        was_refused = before.problem and before.problem.join_refused
        if (keys_before - keys or wear.set_aside) and was_refused and before.rows_before is not None:
            # The rows that came with the refused files may be about these.
            self._withheld |= wear.rows.digests - before.rows_before.digests
            wear = replace(wear, rows=before.rows_before, problem=None)
        for source in (each for each in before.joined_sources if each.key not in keys and each.key in self._groups):
            log.info("Source %s has left recording %s.", source.key, wear.opaque_id)
            rows = source.rows if group.by == BY_FOLDER else replace(NO_ROWS, diary=source.rows.diary)
            self._withheld |= rows.digests
            rows = NO_ROWS if group.by == BY_FOLDER else replace(source.rows, diary=[])
            self._sources[source.key] = replace(source, rows=rows)
        if keys - keys_before:
            wear = replace(wear, rows_before=wear.rows_before or wear.rows)
        given = [source for source in wear.sources if source.key in self._groups]
        if given and not wear.set_aside and (wear.unscreened or not wear.result) and not self._jobs.can_be_read(wear):
            if wear.has_data:
                log.info("Recording %s lacks the samples of a part, so its other sources go on alone.", wear.opaque_id)
                self._add_wear(group, given, wear if any(each in given for each in wear.joined_sources) else None)
                wear = replace(wear, sources=[source for source in wear.sources if source not in given])
            else:
                wear = replace(wear, sources=[source for source in wear.sources if source.status == PRESENT])
        if not wear.sources and wear.parts:
            wear = replace(wear, set_aside=True, problem=None)
        wear = replace(wear, sources=sorted(wear.sources, key=lambda source: source.path))
        self._states[wear.recording] = before if wear == before else wear

    def _regroup_single_files(self) -> None:
        set_aside = (state for state in self._states.values() if state.group and state.set_aside)
        part_of = {source.key: wear.opaque_id for wear in set_aside for source in wear.joined_sources}
        alone = dict.fromkeys(self._in_group[None])
        in_wears = {source.key for state in self._states.values() if state.group for source in state.sources}
        for name, state in self._states.items():
            if not state.group and ((key := state.sources[0].key) in self._groups or state.set_aside):
                now = self._groups[key] is not None if key in self._groups else key in in_wears, part_of.get(key, "")
                if now != (state.set_aside, state.part_of):
                    self._states[name] = replace(state, set_aside=now[0], part_of=now[1], problem=None)
                alone.pop(key, None)
        for source in map(self._sources.__getitem__, alone):
            self._new.append(State("", [source], source.added, source.key, part_of=part_of.get(source.key, "")))


def _known_sources(wear: State) -> list[SourceState]:
    """Return the sources that a recording was joined from, or all its sources if it was never joined."""
    return wear.joined_sources if wear.parts else wear.sources


def _path_of(group: Group, sources: Iterable[SourceState]) -> str:
    if group.by == BY_FOLDER:
        return group.value
    return files.join(files.shared_folder(source.path for source in sources), group.value)


def _folder_of(found: Found) -> str:
    """Return the folder that groups a source.

    A format with an index has a folder for each part, so it is the next one up.
    """
    indexes, folder = {known.index_name for known in registry.all_formats()}, files.parent(found.path)
    return files.parent(folder) if any(files.name(path).lower() in indexes for path in found.files) else folder


def _path_for_id(state: State) -> str:
    """Return the path from which a recording's id is made.

    An id leaves out the ending, so a folder is given one, or J.Smith would become J.
    """
    return f"{state.source.removesuffix('.zip')}.parts" if state.group else state.source
