"""The patients' diary, matched to the recordings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from holterqc.summarising.diary import is_dated_within
from holterqc_flows.archive.identity.samples import parts_by_source
from holterqc_flows.archive.planning.owners import BY_ID, Owner, Owners, first_few, note_unlisted
from holterqc_flows.archive.state import State, row_digest
from holterqc_flows.logs import tolerating
from holterqc_storage import limits
from holterqc_storage.clock import Clock
from holterqc_storage.errors import HolterQCError
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.tables.typed_times import MAX_LENGTH
from holterqc_storage.tables.user_tables import Table

DIARY_COLUMNS = ("file", "time")
MAX_TEXT = 500


def assign_diary(table: Table, owners: Owners, reading: ReadOptions, time_zone: str) -> None:
    """Give each entry to its owner. A recording that has no row in the table keeps the entries that it has."""
    entries = [
        [
            row["file"],
            f"{row.get('date', '')} {row['time']}".strip()[:MAX_LENGTH],
            " ".join(row.get("text", "").split())[:MAX_TEXT],
        ]
        for row in table.rows
    ]
    digests, held = (
        [*map(row_digest, entries)],
        {each: [*map(row_digest, each.rows.diary)] for each in owners.all.values()},
    )
    holders, former_holders = defaultdict(list), defaultdict(list)
    for owner in held:
        for digest in {*held[owner]}:
            holders[digest].append(owner)
        for digest in owner.rows.former:
            former_holders[digest].append(owner)
    times_of = cache(lambda owner: [*_times_of(owner.recording, owners, reading)])

    def lies_within(owner: Owner, typed: str) -> bool | None:
        answers = {times and is_dated_within(*times, typed, time_zone) for times in times_of(owner)}
        return True if True in answers else False if answers == {False} else None

    assigned, passed_over = defaultdict(list), dict[str, str]()
    for position, fitting in enumerate(owners.fitting(table, ever=True)):
        (name, typed, _), digest = entries[position], digests[position]
        named, own = owners.without_parts(name, fitting), holders.get(digest) or former_holders.get(digest, [])
        if not own and (digest in owners.erased or digest in owners.withheld):
            pass
        elif not own and len(named) == 1:
            own = named
        # An entry whose date lies outside its recording has not found its owner yet.
        elif len(named) > 1 and all(lies_within(owner, typed) is False for owner in own):
            answers = [lies_within(owner, typed) for owner in named]
            if answers.count(True) == 1 and None not in answers:
                own = [named[answers.index(True)]]
            elif not own and (True in answers or False not in answers):
                owners.refuse(table, position, digest, fitting, named)
                owners.withheld.add(digest)
                continue
        for owner in own:
            assigned[owner].append(entries[position])
        if not own:
            owners.refuse(table, position, digest, fitting, named)
        elif not any(owner.is_given for owner in own):
            passed_over |= {other.name: name for other in named if other.is_given and other not in assigned}
    _keep_entries(owners, held, assigned, entries, {*digests}.difference(holders))
    note_unlisted({owner: [*map(row_digest, owner.rows.diary)] for owner in held if owner.rows.diary}, digests)
    without_text = [f"{table.path} has no column `text`, so its entries are shown without words."]
    not_given = [
        f"{table.path}: entries for {name} described an earlier recording, so {other} does not get them. "
        f"If they are right, write their file as {BY_ID}{other}."
        for other, name in passed_over.items()
    ]
    owners.remarks += [*table.notes, *without_text * ("text" not in table.columns), *first_few(not_given)]


def _keep_entries(
    owners: Owners,
    held: dict[Owner, list[str]],
    assigned: dict[Owner, list[list[str]]],
    entries: Sequence[list[str]],
    new: set[str],
) -> None:
    """An entry that the table lacks stays, unless its recording has other rows there or its file was just corrected."""
    with_rows, listed = {owner.name for owner in assigned}, {*map(row_digest, entries)}
    corrected = {(time, text) for name, time, text in entries if row_digest([name, time, text]) in new}
    for owner, digests in held.items():
        diary = assigned.get(owner, [])
        if digests and owner.name not in with_rows:
            diary = [
                entry
                for entry, digest in zip(owner.rows.diary, digests, strict=True)
                if digest not in listed and (digest in owner.rows.unlisted or (entry[1], entry[2]) not in corrected)
            ]
            if len(diary) < len(digests):
                owners.remarks.append(f"Diary entries of {owner.name} now name another recording, and have left it.")
        if len(diary) > limits.MAX_PATIENT_ANNOTATIONS:
            owners.remarks.append(f"{owner.name} gets only its first {limits.MAX_PATIENT_ANNOTATIONS:,} diary entries.")
        if (diary := diary[: limits.MAX_PATIENT_ANNOTATIONS]) != owner.rows.diary:
            former = {*owner.rows.former, *digests} - listed
            owner.rows = replace(owner.rows, diary=diary, former=sorted(former))


def _times_of(state: State | None, owners: Owners, reading: ReadOptions) -> Iterator[tuple[Clock, float] | None]:
    """Give the start and the length of what was screened, and of each file that has changed since. None is unknown."""
    assert state
    if state.parts:
        yield Clock.from_text(state.parts[0].start), max(part.span_s[1] for part in state.parts)
    parts = parts_by_source(state.sources, state.parts)
    for source in state.sources:
        if source.key in owners.identification.given and source.version != getattr(
            parts.get(source.key), "version", ""
        ):
            times = None
            with tolerating("a file's clock cannot be read", HolterQCError, OSError, key=source.key):
                recording = open_recording(source.path, reading).recording
                times = recording.clock, float(recording.duration_s)
            yield times
