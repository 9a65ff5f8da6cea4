"""The user's table of devices, subjects and the like, matched to the recordings."""

import contextlib
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from holterqc_flows.archive.identity.evidence import content_if_continued, digest_of
from holterqc_flows.archive.identity.snapshot import SourceSnapshot
from holterqc_flows.archive.identity.sources import snapshot_at
from holterqc_flows.archive.planning.diary import entry_digest
from holterqc_flows.archive.state import MISSING, REPLACED, State
from holterqc_storage.errors import RecordingError
from holterqc_storage.tables.user_tables import Table, match_files

_EXAMPLES = 5

Cells = Mapping[str, str]


def apply_manifest(
    table: Table,
    states: Mapping[str, State],
    rows_of_the_erased: Iterable[str],
    given: Sequence[Sequence[str]],
    matched: Mapping[str, SourceSnapshot],
) -> tuple[dict[str, State], list[str]]:
    """The states that get cells, and what to tell the user.

    `given` has the ids of each recording and its parts, one of which should have a row.
    The sources of `matched` were seen in this run to be those recordings.
    """
    cells, remarks = _match(table, states, given)
    erased, holders, former_holders = set(rows_of_the_erased), defaultdict(list), defaultdict(list)
    for state in states.values():
        for digest in state.former_rows:
            former_holders[digest].append(state)
        holders[state.manifest.get("file")].append(state)
    listed, stale = {}, []
    for name, row in cells.items():
        state = states[name]
        if row == state.manifest or (name not in matched and not _source_is_unchanged(state)):
            continue
        adds_nothing = all(cell == state.manifest.get(column) for column, cell in row.items() if column != "file")
        earlier = [*former_holders[_digest(row)], *(o for o in holders[row["file"]] if _was_replaced(o, row, state))]
        if not (adds_nothing or _repeats(row, state.manifest)) and (
            _digest(row) in erased or not all(_are_alike(other, state, matched.get(name)) for other in earlier)
        ):
            stale.append(
                f"{table.path}: the row for {row['file']} described an earlier recording, so {name} does not get it. "
                "Correct the row or, if it is right, add the folder to its file name."
            )
        else:
            renamed = state.manifest.get("file", row["file"]) != row["file"]
            former = rows_given_to(state) if renamed else state.former_rows
            listed[name] = replace(state, manifest=row, listed_at=state.source, former_rows=former)
    return listed, [*remarks, *first_few(stale)]


def rows_given_to(*states: State) -> list[str]:
    """As digests."""
    former = {row for state in states for row in state.former_rows}
    return sorted(former | {_digest(state.manifest) for state in states if state.manifest})


def rows_to_withhold(state: State) -> list[str]:
    """Of the manifest and the diary, once it is erased."""
    return sorted({*rows_given_to(state), *map(entry_digest, state.diary)})


def _digest(row: Cells) -> str:
    return hashlib.sha256(json.dumps(row, sort_keys=True).encode()).hexdigest()


def _repeats(row: Cells, held: Cells) -> bool:
    """Columns may have been added or removed."""
    shared = row.keys() & held.keys()
    return shared > {"file"} and all(row[column] == held[column] for column in shared)


def _are_alike(other: State, state: State, source: SourceSnapshot | None) -> bool:
    """One recording, or two copies of it. `source` is that of `state`, and is read if that has not been done yet."""
    if other is state or not (other.content and other.origin and other.likeness):
        return other is state
    if state.likeness:
        return other.likeness == state.likeness
    with contextlib.suppress(OSError, RecordingError):
        start, reading = digest_of(other.start), other.origin.read_options
        return bool(source and content_if_continued(source.found, other.content, start, True, reading))
    return False


def _was_replaced(other: State, row: Cells, state: State) -> bool:
    """Whether the row is that of `other`, which has since made way for this recording."""
    return (other.listed_at == state.source or other.listed_at != other.source) and _repeats(row, other.manifest)


def _source_is_unchanged(state: State) -> bool:
    """If not, the row may be about the file that has taken its place."""
    if state.source_status == MISSING or state.parts or not state.origin:
        return True
    snapshot = snapshot_at(state.source)
    return snapshot is not None and snapshot.fingerprint == state.fingerprint


def _match(
    table: Table, states: Mapping[str, State], expected: Sequence[Sequence[str]]
) -> tuple[dict[str, dict[str, str]], list[str]]:
    ids = {state.source: state.recording for state in states.values() if state.source_status != REPLACED}
    matches = match_files(table, ids)
    cells, conflicts = {}, []
    for source, positions in matches.rows.items():
        rows = [table.rows[position] for position in positions]
        # Where two rows name one file and disagree, either could be wrong.
        disputed = [name for name in table.columns if name != "file" and len({row[name] for row in rows}) > 1]
        cells[ids[source]] = {**rows[0], **dict.fromkeys(disputed, "")}
        if disputed:
            lines = ", ".join(str(table.lines[position]) for position in positions)
            conflicts.append(f"{table.path}, lines {lines}: one file, different {', '.join(disputed)}; left empty.")
    unlisted = [
        f"{table.path} has no row for {states[each[0]].source}" for each in expected if cells.keys().isdisjoint(each)
    ]
    return cells, [*table.notes, *first_few(matches.problems), *first_few(conflicts), *first_few(unlisted)]


def first_few(lines: list[str]) -> list[str]:
    more = len(lines) - _EXAMPLES
    return lines if more <= 1 else [*lines[:_EXAMPLES], f"... and {more} more like this."]
