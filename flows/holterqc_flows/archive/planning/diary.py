"""Match the entries of the patients' diary to the recordings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

from holterqc.summarising.diary import is_dated_within
from holterqc_flows.archive.identity.samples import parts_by_source
from holterqc_flows.archive.planning.owners import Owner, Owners, first_few
from holterqc_flows.archive.state import REPLACED, row_digest
from holterqc_storage.clock import Clock
from holterqc_storage.errors import HolterQCError
from holterqc_storage.limits import MAX_PATIENT_ANNOTATIONS
from holterqc_storage.logs import tolerating
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.tables.file_matching import BY_ID
from holterqc_storage.tables.typed_times import MAX_LENGTH
from holterqc_storage.tables.user_tables import Table

DIARY_COLUMNS = ("file", "time")
MAX_TEXT = 500


def assign_diary(table: Table, owners: Owners, reading: ReadOptions, time_zone: str) -> None:
    """Give each entry to its owner. A recording that has no row in the table keeps the entries that it has."""
    entries, holders = [*map(_entry, table.rows)], owners.by_digest(lambda rows: {*map(row_digest, rows.diary)})
    former_holders = owners.by_digest(lambda rows: rows.former)
    times_of = cache(lambda owner: [*_times_of(owner, owners, reading)])

    def lies_within(owner: Owner, typed: str) -> bool | None:
        answers = {times and is_dated_within(*times, typed, time_zone) for times in times_of(owner)}
        return True if True in answers else False if answers == {False} else None

    assigned, listed, passed_over = defaultdict(list), dict[str, list[str]](), dict[str, str]()
    for position, (entry, fitting) in enumerate(zip(entries, owners.fitting(table, ever=True), strict=True)):
        listed[digest := row_digest(entry)], named, is_in_doubt = entry, owners.without_parts(entry[0], fitting), False
        if (own := holders[digest] or former_holders[digest]) or not owners.is_barred(digest):
            own = _one_of(own, named) or (named if len(named) == 1 else [])
            # An entry whose date lies outside its recording has not found its owner yet.
            if len(named) > 1 and all(lies_within(owner, entry[1]) is False for owner in own):
                answers = [lies_within(owner, entry[1]) for owner in named]
                own = [named[answers.index(True)]] if answers.count(True) == 1 and None not in answers else own
                is_in_doubt = True in answers or False not in answers
        for owner in own:
            assigned[owner].append(entry)
        if not own:
            owners.refuse(table, position, digest, fitting, named, is_in_doubt)
        elif not any(owner.is_given for owner in own):
            passed_over |= {other.name: entry[0] for other in named if other.is_given and other not in assigned}
    late = {digest for owner in assigned for digest in owner.rows.late}
    for owner in (owner for owner in assigned if owner.recording and owner.recording.parts):
        late |= {d for entry in assigned[owner] if not (holders[d := row_digest(entry)] or entry[0].startswith(BY_ID))}
    # Entries that may all be for the next patient do not replace this one's.
    with_rows = {
        owner.name
        for owner, own in assigned.items()
        if any(row_digest(entry) not in late or lies_within(owner, entry[1]) is not False for entry in own)
    }
    new = {tuple(entry[1:]) for digest, entry in listed.items() if not holders[digest]}
    for owner in (owner for owner in owners.all.values() if owner.rows.diary or owner in assigned):
        diary, before = assigned.get(owner, []), {row_digest(entry): entry for entry in owner.rows.diary}
        if owner.name not in with_rows:  # its entries stay, but for one whose file has just been corrected
            left = {d for d, entry in before.items() if d not in owner.rows.unlisted and tuple(entry[1:]) in new}
            left |= before.keys() & listed.keys() - {*map(row_digest, diary)}
            kept = before.keys() - left - (late if diary else set())
            diary = [*(entry for digest, entry in before.items() if digest in kept), *diary]
            owners.remarks += [f"Diary entries have moved from {owner.name} to another recording."] if left else []
        if len(diary) > MAX_PATIENT_ANNOTATIONS:
            owners.remarks.append(f"{owner.name} gets only its first {MAX_PATIENT_ANNOTATIONS:,} diary entries.")
        if (diary := diary[:MAX_PATIENT_ANNOTATIONS]) != owner.rows.diary:
            former = sorted({*owner.rows.former, *before} - listed.keys())
            owner.rows = replace(owner.rows, diary=diary, former=former, late=sorted(late & {*map(row_digest, diary)}))
        owner.note_unlisted(map(row_digest, diary), listed)
    not_given = [
        f"{table.path}: entries for {name} described an earlier recording, so {other} does not get them. "
        f"If they are right, write their file as {BY_ID}{other}."
        for other, name in passed_over.items()
    ]
    if "text" not in table.columns:
        owners.remarks.append(f"{table.path} has no column `text`, so its entries are shown without words.")
    owners.remarks += [*table.notes, *first_few(not_given)]


def _one_of(holders: list[Owner], named: list[Owner]) -> list[Owner]:
    """Choose an entry's owner among those that already hold it.

    Release 0.3.0 gave a part's entry to its wear, and an entry under a reused name to the next patient too.
    """
    wear = named[0].wear if len(named) == 1 else None
    if wear and holders and all(each is named[0] or (each.recording is wear and not each.source) for each in holders):
        return named
    return [each for each in holders if each.status == REPLACED][:1] or holders


def _entry(row: Mapping[str, str]) -> list[str]:
    time = f"{row.get('date', '')} {row['time']}".strip()[:MAX_LENGTH]
    return [row["file"], time, " ".join(row.get("text", "").split())[:MAX_TEXT]]


def _times_of(owner: Owner, owners: Owners, reading: ReadOptions) -> Iterator[tuple[Clock, float] | None]:
    """Yield the clock and the length of what was screened, and of each file changed since.

    An unreadable one gives None.
    """
    sources, parts = (owner.recording.sources, owner.recording.parts) if owner.recording else ([], [])
    if parts:
        yield Clock.from_text(parts[0].start), max(part.span_s[1] for part in parts)
    versions = {key: part.version for key, part in parts_by_source(sources, parts).items()}
    for source in sources:
        if source.key in owners.identification.given and source.version != versions.get(source.key):
            times = None
            with tolerating("a file's clock cannot be read", HolterQCError, OSError, key=source.key):
                recording = open_recording(source.path, reading).recording
                times = recording.clock, float(recording.duration_s)
            yield times
