"""Which files are parts of one wear, and which joined recording each such group continues.

A joined recording is known by its parts, and they by their content. It is never changed into another patient's: files
that share no part with it, or that come to a folder in which one of its parts was replaced, are a new recording.
"""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.identity.evidence import digest_of
from holterqc_flows.archive.identity.identification import Identification
from holterqc_flows.archive.identity.ids import assign_ids
from holterqc_flows.archive.identity.snapshot import SourceSnapshot
from holterqc_flows.archive.identity.sources import snapshot_at
from holterqc_flows.archive.state import MISSING, PRESENT, REPLACED, Part, State
from holterqc_storage import files
from holterqc_storage.readers import registry

BY_FOLDER = "folder"


@dataclass(frozen=True)
class Member:
    """A file of a wear, as this run finds it."""

    state: State
    part: Part
    source: SourceSnapshot | None
    """None if it cannot be read now. Its samples then come from the stored signal, if that has them."""


class Wears:
    """Adds the joined recordings to the run's states."""

    def __init__(
        self,
        folder: LockedFolder,
        identification: Identification,
        known: Collection[State],
        holds_its_signal: Callable[[State], bool],
    ) -> None:
        self.members: dict[str, list[Member]] = {}
        """By id, of the joined recordings that the run was pointed at."""
        self._folder, self._identification, self._holds_its_signal = folder, identification, holds_its_signal
        self._states = identification.states
        self._by_key = {key: state for state in self._states.values() for key in state.keys}
        self._known = sorted((state for state in known if state.parts), key=lambda state: state.added)
        self._saved = {state.recording for state in known}
        self._wears_of, self._wears_at = defaultdict(list), defaultdict(list)
        for wear in self._known:
            self._wears_at[wear.source].append(wear)
            for _, state in self._parts_of(wear):
                self._wears_of[state.recording].append(wear)

    def join(self, by: str | None) -> None:
        groups: dict[str, list[str]] = defaultdict(list)
        for name, source in self._identification.matched.items() if by else ():
            if place := _folder_of(source) if by == BY_FOLDER else self._states[name].manifest.get(by or ""):
                groups[place].append(name)
        new = []
        for place, names in groups.items():
            path = place if by == BY_FOLDER else files.join(files.shared_folder(map(self._source_of, names)), place)
            for group in self._keep_patients_apart(names):
                if wear := self._continued_by(group, path):
                    self._add(wear, path, group)
                else:
                    new.append((path, group))
        for wear in self._known:
            if wear.recording not in self.members:
                self._leave(wear)
        self._add_new(new)

    def _source_of(self, name: str) -> str:
        return self._states[name].source

    def _parts_of(self, wear: State) -> list[tuple[Part, State]]:
        """Without those whose place another file has taken, and that held nothing to know a patient by."""
        found = [(part, state) for part in wear.parts if (state := self._by_key.get(part.keys[0]))]
        return [
            (part, state)
            for part, state in found
            if state.source_status != REPLACED or (state.as_part and state.as_part.has_heartbeat is not False)
        ]

    def _is_closed(self, wear: State) -> bool:
        return any(state.source_status == REPLACED for _, state in self._parts_of(wear))

    def _keep_patients_apart(self, names: Sequence[str]) -> list[list[str]]:
        groups = defaultdict(list)
        for name in names:
            closed = (wear.recording for wear in self._wears_of[name] if self._is_closed(wear))
            groups[next(closed, None)].append(name)
        return list(groups.values())

    def _continued_by(self, group: Sequence[str], path: str) -> State | None:
        """The oldest whose every sample is still to be had, and none of whose parts has gone to another recording."""
        near = {wear.recording: wear for name in group for wear in self._wears_of[name]}
        near |= {wear.recording: wear for wear in self._wears_at[path] if self._has_parts_not_given(wear)}
        for wear in sorted(near.values(), key=lambda wear: wear.added):
            placed = [state for part, state in self._parts_of(wear) if part.span_s or not wear.has_data]
            others = [state for state in placed if state.recording not in group]
            shared = len(others) < len(placed) or self._has_parts_not_given(wear)
            taken = wear.recording in self.members or any(s.recording in self._identification.matched for s in others)
            if shared and not taken:
                at_hand = all(map(self._snapshot, others)) or not wear.has_data
                if at_hand or self._holds_its_signal(wear):
                    return wear
        return None

    def _has_parts_not_given(self, wear: State) -> bool:
        unseen = (state for _, state in self._parts_of(wear) if state.recording not in self._identification.matched)
        return not self._is_closed(wear) and any(map(self._snapshot, unseen))

    def _snapshot(self, state: State) -> SourceSnapshot | None:
        if state.recording in self._identification.matched:
            return self._identification.matched[state.recording]
        source = snapshot_at(state.source) if state.source_status == PRESENT else None
        return source if source and source.fingerprint == state.fingerprint else None

    def _add(self, wear: State, path: str, group: Sequence[str]) -> None:
        earlier = {state.recording: part for part, state in self._parts_of(wear)}
        absent = [name for name in earlier if name not in self._identification.matched]
        members = []
        for state in (self._states[name] for name in dict.fromkeys([*group, *absent])):
            part = replace(earlier.get(state.recording) or Part([], ""), keys=state.keys, path=state.source)
            members.append(Member(state, part, self._snapshot(state)))
        self.members[wear.recording] = members
        if wear.result:  # a part can have moved, or merged with its copy, with nothing to screen again
            states = [self._by_key.get(part.keys[0]) for part in wear.result.parts]
            parts = [
                replace(p, keys=s.keys, path=s.source) if s else p
                for p, s in zip(wear.result.parts, states, strict=True)
            ]
            keys = {*wear.former_keys, *(key for part in parts if part.span_s for key in part.keys)} - {wear.opaque_id}
            wear = replace(wear, result=replace(wear.result, parts=parts), former_keys=sorted(keys))
        self._states[wear.recording] = replace(
            wear,
            source=path,
            source_status=PRESENT,
            fingerprint=digest_of(
                sorted((each.state.opaque_id, each.state.fingerprint, bool(each.source)) for each in members)
            ),
            parts=[member.part for member in members],
        )

    def _add_new(self, new: Sequence[tuple[str, Sequence[str]]]) -> None:
        known = {_for_its_id(wear.source): wear.recording for wear in self._known if wear.recording in self._states}
        held = self._folder.held_ids() if new else []
        for path, group in new:
            named = _for_its_id(path)
            group = self._free_the_id(group, assign_ids([named], {})[named])
            taken = [*self._states, *held]
            known[named] = name = assign_ids([named], {named: known[named]} if named in known else {}, taken)[named]
            # Parts that are gone for good stay on its list, as gaps, and still close it to another patient's files.
            gone = [
                Part(part.keys, part.path)
                for wear in {wear.recording: wear for each in group for wear in self._wears_of[each]}.values()
                for part, state in self._parts_of(wear)
                if state.source_status != PRESENT
            ]
            self._add(State(name, path, time.time(), parts=gone), path, group)

    def _free_the_id(self, group: Sequence[str], wanted: str) -> list[str]:
        """A new file that is called like its folder leaves the id to the joined recording."""
        matched, other = self._identification.matched, f"{wanted}-part"
        if wanted not in group or wanted in self._saved or other in self._states:
            return [*group]
        self._states[other], matched[other] = replace(self._states.pop(wanted), recording=other), matched.pop(wanted)
        return [other if name == wanted else name for name in group]

    def _leave(self, wear: State) -> None:
        """One that this run does not continue."""
        parts = [state for _, state in self._parts_of(wear)]
        regrouped = any(state.recording in self._identification.matched for state in parts)
        present = any(state.source_status == PRESENT for state in parts)
        status = REPLACED if regrouped or (not present and self._is_closed(wear)) else PRESENT if present else MISSING
        if status == PRESENT or wear.has_data:
            problem = wear.problem if status == PRESENT else None
            self._states[wear.recording] = replace(wear, source_status=status, problem=problem)
        else:
            with contextlib.suppress(OSError):  # the next run tries again
                self._folder.erase(wear)


def shared_cells(members: Sequence[Member], states: Mapping[str, State]) -> dict[str, str]:
    """The manifest's cells on which the parts agree. One that a part leaves empty is no disagreement."""
    values: dict[str, set[str]] = defaultdict(set)
    for member in members:
        for column, cell in states[member.state.recording].manifest.items():
            values[column] |= {cell} - {""}
    return {column: min(cells) if len(cells) == 1 else "" for column, cells in values.items() if column != "file"}


def _folder_of(source: SourceSnapshot) -> str:
    """A format with an index has a folder for each recording, so its parts are folders side by side."""
    indexes = {known.index_name for known in registry.all_formats()}
    folder = files.parent(source.found.path)
    return files.parent(folder) if any(files.name(path).lower() in indexes for path in source.found.files) else folder


def _for_its_id(path: str) -> str:
    """An id leaves out the ending, and a folder called J.Smith has none."""
    return f"{path.removesuffix('.zip')}.parts"
