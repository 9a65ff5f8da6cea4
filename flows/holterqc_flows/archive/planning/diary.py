"""The patients' diary, matched to the recordings."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from holterqc_flows.archive.state import PRESENT, State
from holterqc_storage import limits
from holterqc_storage.tables.typed_times import MAX_LENGTH
from holterqc_storage.tables.user_tables import Table, match_files

DIARY_COLUMNS = ("file", "time")
MAX_TEXT = 500


def entry_digest(entry: Sequence[str]) -> str:
    return hashlib.sha256(json.dumps(entry).encode()).hexdigest()


def diary_digest(state: State, time_zone: str | None) -> str:
    """A result is made again when this changes."""
    return entry_digest([time_zone or "", *map(entry_digest, state.diary)]) if state.diary or time_zone else ""


def apply_diary(
    table: Table, states: Mapping[str, State], row_of: Mapping[str, str], of_the_erased: Iterable[str]
) -> tuple[dict[str, State], list[str]]:
    """The states that get entries, and what to tell the user. A recording that has no row in it keeps those it has.

    `row_of` gives, for the id of each recording or part that an entry can name, the id of its row.
    """
    entries, problems = _match(table, states, row_of)
    holders = defaultdict(list)
    for state in states.values():
        for entry in state.diary:
            holders[entry_digest(entry)].append(state)
    erased, listed = set(of_the_erased), {}
    for name, own in entries.items():
        state = states[name]
        keys = {*state.keys, *(key for part in state.parts for key in part.keys)}

        def is_anothers(entry: list[str], state: State = state, keys: set[str] = keys) -> bool:
            """A time without a date fits whoever wears the recorder next."""
            digest = entry_digest(entry)
            others = (
                other for other in holders[digest] if other.source_status != PRESENT or other.source != state.source
            )
            return entry not in state.diary and (digest in erased or any(keys.isdisjoint(o.keys) for o in others))

        fresh = [entry for entry in own if not is_anothers(entry)]
        if len(fresh) < len(own):
            problems.append(
                f"{table.path}: entries for {own[0][0]} described an earlier recording, so {name} does not get them. "
                "If they are right, write their time or file differently."
            )
        if len(fresh) > limits.MAX_PATIENT_ANNOTATIONS:
            problems.append(f"{table.path}: {name} gets only its first {limits.MAX_PATIENT_ANNOTATIONS:,} entries.")
        listed[name] = replace(state, diary=fresh[: limits.MAX_PATIENT_ANNOTATIONS])
    return listed, problems


def _match(
    table: Table, states: Mapping[str, State], row_of: Mapping[str, str]
) -> tuple[dict[str, list[list[str]]], list[str]]:
    """A name is a file before it is an id, since HOLTER can be both the new file and the earlier recording."""
    ids = {states[name].source: row for name, row in row_of.items() if states[name].source_status == PRESENT}
    matches = match_files(table, ids)
    owners = {position: ids[path] for path, positions in matches.rows.items() for position in positions}
    gone = {states[name].source: row for name, row in row_of.items() if states[name].source not in ids}
    owners = {k: gone[path] for path, positions in match_files(table, gone).rows.items() for k in positions} | owners
    entries, problems = defaultdict(list), []
    if "text" not in table.columns:
        problems.append(f"{table.path} has no column `text`, so its entries are shown without words.")
    for position, row in enumerate(table.rows):
        name = row["file"]
        ambiguous = position in matches.ambiguous
        if not (owner := (None if ambiguous else owners.get(position)) or (name if row_of.get(name) == name else None)):
            cause = "fits several recordings; add its folder, or give the id" if ambiguous else "matches no recording"
            problems.append(f"{table.where(position)}: {name or 'a row without a file name'} {cause}")
            continue
        time = f"{row.get('date', '')} {row['time']}".strip()[:MAX_LENGTH]
        entries[owner].append([name, time, " ".join(row.get("text", "").split())[:MAX_TEXT]])
    return entries, problems
