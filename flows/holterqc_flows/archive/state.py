"""Define what the output folder remembers of recordings, their sources, and the rows of the user's tables."""

import hashlib
import json
import secrets
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple, TypeVar

from holterqc_storage.readers import ReadOptions
from holterqc_storage.sources.content import Content
from holterqc_storage.tables.file_matching import BY_ID

Stored = TypeVar("Stored")

SIGNAL = "signal.zarr"
QUALITY = "quality.zarr"

PRESENT, MISSING, REPLACED = "present", "missing", "replaced"
"""These statuses say that a source's path holds that source, nothing, or another source."""
BY_FOLDER = "folder"


def new_key() -> str:
    """Make a random key. A hash would not do, since it could be checked against a list of patients."""
    return secrets.token_hex(6)


def row_digest(row: object) -> str:
    return hashlib.sha256(json.dumps(row, sort_keys=True).encode()).hexdigest()


def read_options(reading: dict[str, Any]) -> ReadOptions:
    released = tuple(reading["leads"]), reading["fs"], reading["unit"], reading.get("event_text", False)
    return ReadOptions(*released, reading.get("encoding"))


def reading_of(options: ReadOptions) -> dict[str, Any]:
    """Return the options as states keep them. Without an encoding, they equal those that release 0.3.0 kept."""
    reading = {**asdict(options), "leads": list(options.leads)}
    return {name: value for name, value in reading.items() if value or name != "encoding"}


@dataclass(frozen=True)
class TableRows:
    """These are the rows of the user's tables that belong to one source, or to one joined recording."""

    manifest: dict[str, str] = field(default_factory=dict)
    listed_at: str = ""
    """This is where the owner was when it got its row of the manifest."""
    diary: list[list[str]] = field(default_factory=list)
    """Each entry has its file, time and text, as typed."""
    unlisted: list[str] = field(default_factory=list)
    """These are digests of the rows that their table no longer has."""
    late: list[str] = field(default_factory=list)
    """These are digests of entries that came after the owner was screened, and so may be for the next patient."""
    former: list[str] = field(default_factory=list)
    """These are digests of the rows that the owner once had. They must not pass to the next file of such a name."""

    @property
    def digests(self) -> set[str]:
        return {*self.former, *map(row_digest, filter(None, [self.manifest, *self.diary]))}


NO_ROWS = TableRows()


@dataclass(frozen=True)
class SourceState:
    """This is what is remembered of one source, which is known by its content.

    Each recording that has it holds a copy.
    """

    path: str
    added: float
    key: str = field(default_factory=new_key)
    """The source's recording has the same key until it is joined, so that what people say of the file stays with it."""
    status: str = PRESENT
    fingerprint: str = ""
    """While this stays the same, the file is not read to identify it."""
    version: str = ""
    """This is the fingerprint that the file had when its bytes last changed."""
    grown_from: str = ""
    """Since this version, bytes have only been appended to the file."""
    content: Content | None = None
    reading: dict[str, Any] | None = None
    """The source was last read with these options. None means that it never was, so that it could be anyone's."""
    start: str | None = None
    has_heartbeat: bool | None = None
    """Without a heartbeat, equal bytes identify nobody, since all flat lines and calibration pulses are alike."""
    rows: TableRows = NO_ROWS
    former_keys: list[str] = field(default_factory=list)
    former_paths: list[str] = field(default_factory=list)
    joined_in: list[str] = field(default_factory=list)
    """These are the keys of the recordings that it has been a part of, under which calls on its samples are logged."""
    seen_before: dict[str, Any] = field(default_factory=dict)
    """This describes the samples of its result from release 0.2.0, whose decisions do not say what was seen."""

    @property
    def keys(self) -> list[str]:
        return [self.key, *self.former_keys]

    @property
    def likeness(self) -> tuple[str, str | None] | None:
        """Return what two copies of one file share, or None if nothing shows whose file it is."""
        return (self.content.lasting, self.start) if self.content and self.has_heartbeat else None


@dataclass(frozen=True)
class Part:
    """A part is a source as it was read into a recording."""

    key: str
    version: str
    span_s: list[float]
    start: str = ""
    """This is the part's start time by its own clock."""
    leads: dict[str, list[Any]] = field(default_factory=dict)
    """Each lead has its scale, and a checksum of its first seconds."""
    notes: list[str] = field(default_factory=list)
    content: str = ""
    lineage: str = ""
    """If this is not empty, it stays the same for as long as samples have certainly only been appended."""


class Group(NamedTuple):
    """Sources are joined when they have the same value for `--join-by`, which is their folder or a manifest's cell."""

    by: str
    value: str


@dataclass(frozen=True)
class Origin:
    """An origin identifies the samples from which a stored signal or a result was made."""

    versions: str
    """These are the sources' versions, sorted and joined by spaces."""
    reading: dict[str, Any]


def join_versions(versions: Iterable[str]) -> str:
    return " ".join(sorted(versions))


@dataclass(frozen=True)
class Result:
    origin: Origin
    analysis: dict[str, str]
    """This names the version, the methods and the models."""
    outputs: list[str]
    """holterqc put these names in the recording's folder, apart from the stored signal."""
    figures: dict[str, Any]
    """These are cells of summary.csv."""
    glance: dict[str, Any]
    parts: list[Part] = field(default_factory=list)
    diary: list[str] = field(default_factory=list)
    """These are digests of the diary entries that the result shows."""
    time_zone: str = ""
    model_paths: list[str | None] | None = None
    """Only a summary-only result has these paths, which serve to compute the rest of it on demand."""

    @property
    def is_only_a_row(self) -> bool:
        return self.model_paths is not None


@dataclass(frozen=True)
class Problem:
    """A problem says why the latest attempt at a recording gave no result."""

    status: str
    message: str
    origin: Origin | None = None
    """This is set when the fault lies in the files. They are not tried again until it or `version` changes."""
    version: str = ""
    traceback: str = ""
    join_refused: bool = False


@dataclass(frozen=True)
class State:
    """A state is what the output folder remembers of one recording: its sources, and what was made of them."""

    recording: str
    sources: list[SourceState]
    added: float
    """This is when the recording came into the output folder, in seconds since 1970."""
    opaque_id: str = field(default_factory=new_key)
    """This is the recording's key, and its name in Prefect and in the log."""
    parts: list[Part] = field(default_factory=list)
    """This says where the sources lay when they were last read. A source without a part has not been joined."""
    signal: Origin | None = None
    signal_pruned: bool = False
    result: Result | None = None
    problem: Problem | None = None
    former_keys: list[str] = field(default_factory=list)
    set_aside: bool = False
    """This is true while the recording's sources are grouped otherwise."""
    part_of: str = ""
    """For a file on its own, this is the key of the joined recording that is set aside."""
    group: Group | None = None
    """Only a joined recording has this field and the following ones."""
    group_path: str = ""
    rows: TableRows = NO_ROWS
    rows_before: TableRows | None = None
    """These were the recording's rows before sources came that are not joined yet, and may be another patient's."""
    patient: dict[str, int] = field(default_factory=dict)
    """For each field of the headers that identifies the patient, this has 16 bits of a keyed digest."""
    diary_before: list[str] = field(default_factory=list)
    """These are digests of its diary under release 0.3.0, whose decisions do not say which entries were seen."""

    @property
    def source(self) -> str:
        return self.group_path if self.group else self.sources[0].path

    @property
    def source_status(self) -> str:
        statuses = {source.status for source in self.sources}
        if self.group and (self.set_aside or not statuses):
            return REPLACED
        return PRESENT if PRESENT in statuses else REPLACED if REPLACED in statuses else MISSING

    @property
    def joined_sources(self) -> list[SourceState]:
        keys = {part.key for part in self.parts}
        return [source for source in self.sources if not keys.isdisjoint(source.keys)]

    @property
    def own_sources(self) -> list[SourceState]:
        """Return the sources, less any that came since the recording was last read and may be another patient's."""
        return self.sources if self.rows_before is None or not self.parts else self.joined_sources

    @property
    def is_closed(self) -> bool:
        """Tell whether another file has taken the place of one of the sources, so that no further part can be added."""
        return any(source.status == REPLACED for source in self.sources)

    @property
    def has_lost_a_part(self) -> bool:
        """Tell whether the recording holds the samples of a source that has left it."""
        return bool(self.group) and len(self.joined_sources) < len(self.parts)

    @property
    def manifest(self) -> dict[str, str]:
        """Return the recording's own row, or else the cells on which its sources agree.

        An empty cell is no disagreement.
        """
        if own := (self.rows_before if self.rows_before and self.parts else self.rows).manifest:
            return own
        if not self.group:
            return self.sources[0].rows.manifest
        values: dict[str, set[str]] = {}
        for source in self.own_sources:
            for column, cell in source.rows.manifest.items():
                values.setdefault(column, set()).update(filter(None, [cell]))
        return {column: min(cells) if len(cells) == 1 else "" for column, cells in values.items() if column != "file"}

    @property
    def diary(self) -> list[list[str]]:
        rows = self.rows_before if self.rows_before and self.may_have_a_second_patient else self.rows
        return [*rows.diary, *(entry for source in self.sources for entry in source.rows.diary)]

    @property
    def late_entries(self) -> list[list[str]]:
        late = {*self.rows.late, *(digest for source in self.sources for digest in source.rows.late)}
        return [entry for entry in self.diary if row_digest(entry) in late]

    @property
    def may_have_a_second_patient(self) -> bool:
        """Tell whether the manifest's row changed when a file came that has not been joined yet."""
        before, now = (self.rows_before or self.rows).manifest, self.rows.manifest
        if not any(now.get(name, cell) != cell for name, cell in before.items()) or now["file"].startswith(BY_ID):
            return False
        return 0 < len(self.joined_sources) < len(self.sources)

    @property
    def outputs(self) -> list[str]:
        """Return the names of all that holterqc has put in the recording's folder."""
        return [*([SIGNAL] if self.signal else []), *(self.result.outputs if self.result else [])]

    @property
    def has_data(self) -> bool:
        """Tell whether the recording has a stored signal or a result, even a summary-only one."""
        return bool(self.signal or self.result)

    @property
    def has_row(self) -> bool:
        return self.has_data or bool(self.problem)

    @property
    def keys(self) -> list[str]:
        return [self.opaque_id, *self.former_keys]

    @property
    def likeness(self) -> tuple[str, str | None] | None:
        """Return what two copies of one recording share, or None if nothing shows whose recording it is."""
        if not (self.result and self.parts and any(source.likeness for source in self.sources)):
            return None
        first, *others = self.parts
        digest = row_digest(sorted((part.span_s, part.content) for part in self.parts)) if others else first.content
        return (digest, self.result.figures.get("start")) if digest else None

    @property
    def unscreened(self) -> str:
        """Return an empty string unless the recording has changed or failed since its result was made.

        Otherwise, return a value that differs with each change of its sources.
        """
        versions = join_versions(source.version for source in self.sources)
        behind = self.result and (self.problem or versions != self.result.origin.versions)
        return versions or "unknown" if behind else ""


@dataclass(frozen=True)
class Tombstone:
    """A tombstone keeps only digests of an erased source or recording, by which it is known if it is met again."""

    fingerprints: list[str]
    content: Content | None
    former_rows: list[str]
    start: str | None = None
    """This digest of the start time is kept only if the content holds a heartbeat. Release 0.2.0 kept none."""
    samples: dict[str, Any] | None = None
    """Where there is no digest of the content, these digests of the stored samples stand in for it."""


def current_sources(states: Collection[State]) -> dict[str, SourceState]:
    """Return the latest copy of each source, by key.

    A copy can be behind if its recording is set aside or missed a merger.
    """
    copies = [source for state in states if state.set_aside for source in state.sources]
    copies += [source for state in states if not state.set_aside for source in state.sources]
    sources = {source.key: source for source in sorted(copies, key=lambda source: len(source.former_keys))}
    for key in [key for source in sources.values() for key in source.former_keys]:
        sources.pop(key, None)
    return sources


def decode(kind: type[Stored], values: Mapping[str, Any]) -> Stored:
    """Make any dataclass of this module from its JSON object."""
    return kind(
        **{name: _NESTED[name](each) if each is not None and name in _NESTED else each for name, each in values.items()}
    )


_NESTED: dict[str, Callable[[Any], Any]] = {
    "sources": lambda listed: [decode(SourceState, values) for values in listed],
    "parts": lambda listed: [Part(**values) for values in listed],
    "group": lambda listed: Group(*listed),
    "result": lambda values: decode(Result, values),
    "problem": lambda values: decode(Problem, values),
    **dict.fromkeys(("signal", "origin"), lambda values: Origin(**values)),
    **dict.fromkeys(("rows", "rows_before"), lambda values: TableRows(**values)),
    **dict.fromkeys(("content", "written"), lambda values: decode(Content, values)),
}
"""These functions decode the fields that hold a dataclass, by the field's name."""
