"""Match the rows of the manifest, the user's table of devices, subjects and the like, to the recordings."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from holterqc_flows.archive.identity.evidence import content_if_continued, digest_of
from holterqc_flows.archive.identity.search import snapshot_of
from holterqc_flows.archive.planning.owners import Owner, Owners, first_few
from holterqc_flows.archive.state import MISSING, PRESENT, read_options, row_digest
from holterqc_storage.errors import RecordingError
from holterqc_storage.logs import tolerating
from holterqc_storage.tables.file_matching import BY_ID
from holterqc_storage.tables.user_tables import Table

Cells = Mapping[str, str]


def assign_manifest(table: Table, owners: Owners, names_parts: bool) -> set[str]:
    """Give each row to its owner, and return their ids. With `names_parts`, a bare name can be that of any part."""
    holders = owners.by_digest(lambda rows: [rows.manifest["file"]] if "file" in rows.manifest else [])
    former_holders = owners.by_digest(lambda rows: rows.former)
    positions_of = defaultdict(list)
    for position, (row, fitting) in enumerate(zip(table.rows, owners.fitting(table, ever=False), strict=True)):
        holding = [owner for owner in holders[row["file"]] if _repeats(row, owner.rows.manifest)]
        named = fitting if names_parts else owners.without_parts(row["file"], fitting)
        if len({owner.path for owner in named}) == 1:  # a manifest describes the files that are there now
            named = [owner for owner in named if owner.status == PRESENT] or named
        if len(named := [owner for owner in fitting if owner in holding and len(named) != 1] or named) == 1:
            positions_of[named[0]].append(position)
        elif not holding:
            owners.refuse(table, position, row_digest(row), fitting, named, for_good=bool(named))
    changed, conflicts = {}, []
    for owner, positions in positions_of.items():
        rows, held = [table.rows[position] for position in positions], owner.rows.manifest
        # Where two rows name one file and disagree, either could be wrong.
        disputed = [name for name in table.columns if name != "file" and len({row[name] for row in rows}) > 1]
        if disputed:
            lines = ", ".join(str(table.lines[position]) for position in positions)
            conflicts.append(f"{table.path}, lines {lines}: one file, different {', '.join(disputed)}; left empty.")
        if (row := rows[0] | dict.fromkeys(disputed, "")) == held or not _is_still_there(owner):
            continue
        digest, where = row_digest(row), table.where(positions[0])
        earlier = [*former_holders[digest], *(o for o in holders[row["file"]] if _has_made_way(o, row, owner))]
        is_anothers = owners.is_barred(digest) or not all(_are_alike(other, owner, owners) for other in earlier)
        if _repeats(row, held) or all(cell == held.get(name) for name, cell in row.items() if name != "file"):
            changed[owner] = row
        elif is_anothers:
            owners.reasons.append(
                f"{where}: the row for {row['file']} described an earlier recording, or may have, so {owner.name} does "
                f"not get it. Correct the row or, if it is right, write its file as {BY_ID}{owner.name}."
            )
        elif owner.status == MISSING and _names_another_subject(row, held):
            owners.reasons.append(
                f"{where}: {row['file']} is gone, and the row may be for the next file of that name, so {owner.name} "
                f"keeps its subject. To correct that, write the row's file as {BY_ID}{owner.name}."
            )
        else:
            changed[owner] = row
    names = {row["file"] for row in table.rows}
    dropped = [owner for name in holders.keys() - names for owner in holders[name] if owner not in positions_of]
    _take_back_corrected(
        changed, dropped, len(positions_of) > len(changed) and all(each.is_given for each in dropped), owners
    )
    for owner, row in changed.items():
        held = owner.rows.manifest
        if _names_another_subject(row, held) and held.get("file") != row["file"]:  # it was filed under another patient
            owners.withhold_entries(owner, held.get("file", ""))
        former = {*owner.rows.former, *([row_digest(held)] if held and held.get("file") != row["file"] else [])}
        owner.rows = replace(owner.rows, manifest=row, listed_at=owner.path, former=sorted(former))
    for owner in (*dropped, *(owner for owner in positions_of if owner.rows.unlisted)):
        digests = [row_digest(owner.rows.manifest)]
        owner.note_unlisted(digests, digests if owner in positions_of else ())
    owners.remarks += [*table.notes, *first_few(conflicts)]
    return {owner.name for owner in positions_of}


def _take_back_corrected(
    changed: Mapping[Owner, Cells], dropped: Sequence[Owner], keeps_others: bool, owners: Owners
) -> None:
    """Take a row from its former recording if its `file` has just been corrected to name another one."""
    by_cells: dict[str, tuple[list[Owner], list[Owner]]] = defaultdict(lambda: ([], []))
    for owner in dropped:
        if row_digest(owner.rows.manifest) not in owner.rows.unlisted:
            by_cells[row_digest(owner.rows.manifest | {"file": ""})][0].append(owner)
    for owner, row in changed.items() if by_cells else ():
        # A new recording's row may only be like the dropped one, unless a table that is kept up has lost that alone.
        if (owner.recording and owner.recording.parts) or (keeps_others and row.get("subject")):
            by_cells[row_digest({**row, "file": ""})][1].append(owner)
    for before, now in by_cells.values():
        if len(before) == len(now) == 1 and before[0].name != now[0].name:
            before[0].rows = replace(before[0].rows, manifest={})
            owners.remarks.append(f"The manifest's row for {before[0].name} now names {now[0].name}, and has moved.")


def _repeats(row: Cells, held: Cells) -> bool:
    """Tell whether a row is the one that is held, apart from columns that were added or removed."""
    shared = row.keys() & held.keys()
    return row == held or (shared > {"file"} and all(row[column] == held[column] for column in shared))


def _names_another_subject(row: Cells, held: Cells) -> bool:
    return len({row.get("subject"), held.get("subject")} - {None, ""}) > 1 and not row["file"].startswith(BY_ID)


def _are_alike(other: Owner, owner: Owner, owners: Owners) -> bool:
    """Tell whether two owners are the same, or copies of one file. The file of `owner` is read if that is needed."""
    known, source = other.source, owner.source
    if other is owner or not (known and source and known.content and known.reading and known.likeness):
        return other is owner
    if source.likeness:
        return known.likeness == source.likeness
    with tolerating("a file cannot be compared with its possible copy", OSError, RecordingError, key=source.key):
        snapshot, start = owners.identification.given.get(source.key), digest_of(known.start)
        reading = read_options(known.reading)
        return bool(snapshot and content_if_continued(snapshot.found, known.content, start, True, reading))
    return False


def _has_made_way(other: Owner, row: Cells, owner: Owner) -> bool:
    """Tell whether the row is that of `other`, which has since made way for this owner."""
    listed_at = other.rows.listed_at
    return (listed_at == owner.path or listed_at != other.path) and _repeats(row, other.rows.manifest)


def _is_still_there(owner: Owner) -> bool:
    """Tell whether an owner's file is still the known one.

    If not, its row may be about the file that took its place.
    """
    source = owner.source
    return not (source and source.reading) or owner.is_given or owner.status != PRESENT or bool(snapshot_of(source))
