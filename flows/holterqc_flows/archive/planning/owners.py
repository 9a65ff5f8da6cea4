"""Find who can own a row of the user's tables, a source or a joined recording. A row is bound when exactly one fits."""

import itertools
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from holterqc_flows.archive.identity.identification import Identification
from holterqc_flows.archive.planning.continuation import PART_NAME
from holterqc_flows.archive.state import PRESENT, REPLACED, SourceState, State, TableRows, row_digest
from holterqc_storage import files
from holterqc_storage.tables.file_matching import BY_ID, fitting_paths
from holterqc_storage.tables.user_tables import Table

_EXAMPLES = 5


@dataclass(eq=False)
class Owner:
    path: str
    status: str
    rows: TableRows
    is_given: bool
    recording: State | None
    """This is None for a new source, until the sources are grouped."""
    source: SourceState | None = None
    """This is None for a joined recording."""
    wear: State | None = None
    """For a source, this is a joined recording that it is in, even one that is set aside."""

    @property
    def name(self) -> str:
        return self.recording.recording if self.recording else files.name(self.path)

    def note_unlisted(self, digests: Iterable[str], listed: Collection[str]) -> None:
        """Note which of the owner's rows the table no longer has. A table for other folders says nothing of them."""
        if self.is_given or self.status != PRESENT:
            unlisted = sorted(digest for digest in {*self.rows.unlisted, *digests} if digest not in listed)
            self.rows = self.rows if unlisted == self.rows.unlisted else replace(self.rows, unlisted=unlisted)


class Owners:
    """This context manager holds every owner in `all`. On exit, it copies their rows to the sources and recordings."""

    def __init__(self, by_id: dict[str, State], found: Identification, erased: set[str], withheld: set[str]) -> None:
        self._states, self.identification, self._erased, self._withheld = by_id, found, erased, withheld
        self.reasons: list[str] = []
        """These sentences say why rows have no owner."""
        self.remarks: list[str] = []
        self._names_of_forgotten: set[str] = set()
        states, given = by_id.values(), found.given
        ordered = sorted(states, key=lambda state: not state.set_aside)
        holders = {source.key: state for state in ordered for source in state.sources}
        wears = {source.key: state for state in ordered if state.group for source in state.sources}
        self.all = {
            key: Owner(each.path, each.status, each.rows, key in given, holders.get(key), each, wears.get(key))
            for key, each in found.sources.items()
            if key in holders or key in given
        }
        for wear in (state for state in states if state.group):
            statuses = {source.status for source in wear.sources}
            status = REPLACED if wear.is_closed or not statuses else max(statuses)  # present, or else missing
            is_given = any(source.key in given for source in wear.sources)
            self.all[wear.opaque_id] = Owner(wear.source, status, wear.rows, is_given, wear)
        self._by_id = {
            each.recording: self.all[each.opaque_id if each.group else each.sources[0].key] for each in states
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for key, owner in self.all.items():
            if owner.source and owner.rows is not owner.source.rows:
                self.identification.sources[key] = replace(owner.source, rows=owner.rows)
            elif not owner.source and owner.recording and owner.rows is not owner.recording.rows:
                self._states[owner.name] = replace(owner.recording, rows=owner.rows)
        self.identification.update_copies(self._states)

    def by_digest(self, digests_of: Callable[[TableRows], Iterable[str]]) -> defaultdict[str, list[Owner]]:
        owners = defaultdict(list)
        for owner in self.all.values():
            for digest in digests_of(owner.rows):
                owners[digest].append(owner)
        return owners

    def is_barred(self, digest: str) -> bool:
        """Tell whether the row was that of an erased recording, or has once been in doubt."""
        return digest in self._erased or digest in self._withheld

    def withhold_entries(self, owner: Owner, name: str) -> None:
        """Take from an owner the diary entries that were filed under `name`, and keep them from any other owner."""
        self._withheld.update(row_digest(entry) for entry in owner.rows.diary if entry[0] == name)
        owner.rows = replace(owner.rows, diary=[entry for entry in owner.rows.diary if entry[0] != name])

    def fitting(self, table: Table, ever: bool) -> list[list[Owner]]:
        """Return, for each row, the owners whose path its name fits.

        With `ever`, former paths and bare ids count too.
        """
        at_path = defaultdict(list)
        for owner in self.all.values():
            if owner.status != REPLACED or (ever and owner.recording and owner.recording.sources):
                for path in (owner.path, *(owner.source.former_paths if owner.source and ever else ())):
                    at_path[path].append(owner)
        names, found = [row["file"] for row in table.rows], []
        if forgotten := [*{*self.identification.forgotten, *map(files.parent, self.identification.forgotten)}]:
            self._names_of_forgotten = {*itertools.compress(names, fitting_paths(names, forgotten, table.folder))}
        for name, paths in zip(names, fitting_paths(names, [*at_path], table.folder), strict=True):
            by_id = self._by_id.get(name.removeprefix(BY_ID).strip()) if ever or name.startswith(BY_ID) else None
            by_path = [owner for path in paths for owner in at_path[path]]
            found.append([*dict.fromkeys([*by_path, by_id] if by_id else by_path)])
        return found

    def without_parts(self, name: str, fitting: Sequence[Owner]) -> list[Owner]:
        """Return the owners less any part whose name could also mean a later folder, as 002 for 001/002.edf."""

        def may_mean_a_folder(owner: Owner) -> bool:
            stem = os.path.splitext(files.name(owner.path).casefold().removesuffix(".gz"))[0]
            if not owner.wear or name.casefold() != stem or PART_NAME.fullmatch(name):
                return False
            return files.name(owner.wear.source).casefold() not in stem.replace("-", "_").split("_")

        return [owner for owner in fitting if not may_mean_a_folder(owner)]

    def refuse(
        self, table: Table, row: int, digest: str, fitting: list[Owner], named: list[Owner], for_good: bool
    ) -> None:
        """Record why a row gets no owner.

        `fitting` are the owners that its name fits, and `named` those that may be meant.
        """
        name, ids = table.rows[row]["file"], _listed([owner.name for owner in named or fitting])
        where = table.where(row)
        if named and self.is_barred(digest):
            self.reasons.append(
                f"{where}: {name} described an earlier recording, or may have, so {ids} does not get it. "
                f"If it is right, write its file as {BY_ID}{ids if len(named) == 1 else ' and the right id'}."
            )
        elif digest in self._withheld:
            self.reasons.append(f"{where}: its recording has come into doubt. Write its file as {BY_ID} and an id.")
        elif named:
            self.reasons.append(f"{where}: {name} fits {ids}. Add its folder or date, or write {BY_ID} and an id.")
        elif fitting:
            self.reasons.append(f"{where}: {name} fits only a part of {ids}. If that is meant, add the file's ending.")
        elif digest not in self._erased and name not in self._names_of_forgotten:
            self.reasons.append(f"{where}: {name or 'a row without a file name'} matches no recording")
        self._withheld.update([digest] if for_good else [])


def first_few(lines: list[str]) -> list[str]:
    more = len(lines) - _EXAMPLES
    return lines if more <= 1 else [*lines[:_EXAMPLES], f"... and {more} more like this."]


def _listed(names: Sequence[str]) -> str:
    *others, last = [*dict.fromkeys(names)][-_EXAMPLES:] or [""]
    return f"{', '.join(others)} and {last}" if others else last
