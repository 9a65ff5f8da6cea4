"""What the output folder remembers about one recording."""

import secrets
from dataclasses import dataclass, field
from typing import Any

from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.readers import ReadOptions
from holterqc_storage.sources.content import Content

SIGNAL = "signal.zarr"
QUALITY = "quality.zarr"
BLOCKS = "blocks.npz"

PRESENT, MISSING, REPLACED = "present", "missing", "replaced"
"""What is at the source's path: this recording, nothing, or another one."""


@dataclass(frozen=True)
class Origin:
    """The samples that something was made from."""

    fingerprint: str
    """Of the names, sizes, modification times and some of the bytes of the source's files."""
    reading: dict[str, Any]
    """The settings that decide what is read."""

    @property
    def read_options(self) -> ReadOptions:
        event_text = self.reading.get("event_text", False)
        return ReadOptions(tuple(self.reading["leads"]), self.reading["fs"], self.reading["unit"], event_text)


@dataclass(frozen=True)
class Part:
    """One file of a joined recording. It has a state of its own, which knows it by its content, and no row."""

    keys: list[str]
    """Those of that state."""
    path: str
    fingerprint: str = ""
    span_s: list[float] | None = None
    """Where it lies in the recording. None if it could not be read, or has not been yet."""
    start: str = ""
    """By its own clock."""
    scales: dict[str, str] = field(default_factory=dict)
    """By lead, in its own order."""
    shown_before: dict[str, Any] = field(default_factory=dict)
    """That of its state."""


@dataclass(frozen=True)
class ReadAsPart:
    """What a file's own result would say of it."""

    origin: Origin
    start: str
    has_heartbeat: bool | None
    """None until it is analysed."""


@dataclass(frozen=True)
class Result:
    origin: Origin
    analysis: dict[str, str]
    """Version, methods and models."""
    outputs: list[str]
    """The names that we put in the recording's folder, apart from the stored signal."""
    figures: dict[str, Any]
    """Cells of summary.csv."""
    glance: dict[str, Any]
    parts: list[Part] = field(default_factory=list)
    diary: str = ""
    """Digest of the entries and of the time zone that they were placed by."""
    recipe: dict[str, Any] | None = None
    """For a result that is only a row: the `model_paths` and `time_zone` to make the rest of it with."""


@dataclass(frozen=True)
class Problem:
    """Why the latest attempt gave no result."""

    status: str
    message: str
    origin: Origin | None = None
    """Set when the fault lies in the file, so that it is not tried again while file, settings and version stay."""
    version: str = ""
    traceback: str = ""


@dataclass(frozen=True)
class State:
    recording: str
    source: str
    added: float
    """When the recording came into the output folder, in seconds since 1970."""
    fingerprint: str = ""
    """Of the source when it was last known to be this recording. While it stays, the source is not read to tell."""
    content: Content | None = None
    """What makes it this recording. None until the source has been read through."""
    source_status: str = PRESENT
    opaque_id: str = field(default_factory=lambda: secrets.token_hex(6))
    """The recording's name in Prefect. Random, since a hash could be checked against a list of patients."""
    manifest: dict[str, str] = field(default_factory=dict)
    listed_at: str = ""
    """Where the source was when it was given its cells."""
    former_rows: list[str] = field(default_factory=list)
    """Digests of its manifest rows under other file names. They must not pass to the next file of such a name."""
    signal: Origin | None = None
    signal_pruned: bool = False
    result: Result | None = None
    problem: Problem | None = None
    former_keys: list[str] = field(default_factory=list)
    """The opaque ids of rows that it has taken the place of."""
    shown_before: dict[str, Any] | None = None
    """The samples of its last result from release 0.2.0 or earlier, whose decisions do not say what they were made on.

    None until that result is replaced, and empty if there was none.
    """
    diary: list[list[str]] = field(default_factory=list)
    """The file, time and text of each entry, as typed."""
    parts: list[Part] = field(default_factory=list)
    """Not empty for a joined recording."""
    as_part: ReadAsPart | None = None

    @property
    def outputs(self) -> list[str]:
        """Everything of ours in the recording's folder."""
        return [*([SIGNAL] if self.signal else []), *(self.result.outputs if self.result else [])]

    @property
    def origin(self) -> Origin | None:
        """Of the latest samples that were read."""
        made = self.result or self.as_part
        return self.signal or (made.origin if made else None)

    @property
    def has_data(self) -> bool:
        """A stored signal or a result, be that only a row."""
        return bool(self.signal or self.result)

    @property
    def has_row(self) -> bool:
        return self.has_data or bool(self.problem)

    @property
    def keys(self) -> list[str]:
        """All under which people's decisions on it, and their looks at it, are logged."""
        return [self.opaque_id, *self.former_keys]

    @property
    def has_heartbeat(self) -> bool:
        """As far as is known. Flat lines and calibration pulses are alike, whoever wore the recorder."""
        return bool(
            (self.result and self.result.figures.get("wear_s")) or (self.as_part and self.as_part.has_heartbeat)
        )

    @property
    def start(self) -> str | None:
        """By the recorder's clock; empty if it has none. None if that is not known."""
        if self.result:
            return str(self.result.figures.get("start") or "")
        return self.as_part.start if self.as_part else None

    @property
    def likeness(self) -> tuple[str, str | None] | None:
        """The same for two copies of one recording. None if nothing shows whose it is."""
        return (self.content.lasting, self.start) if self.content and self.has_heartbeat else None

    @property
    def unscreened(self) -> str:
        """Empty unless it has changed or failed since its result was made. Then it differs with each change."""
        behind = self.result and (self.problem or self.fingerprint not in ("", self.result.origin.fingerprint))
        return self.fingerprint or "unknown" if behind else ""


@dataclass(frozen=True)
class Tombstone:
    """All that is left of an erased recording: digests, to know it by if it is met again."""

    fingerprints: list[str]
    content: Content | None
    former_rows: list[str]
    start: str | None = None
    """Digest of its start. With it, the content is known to hold a heartbeat. Release 0.2.0 kept none."""
    samples: dict[str, Any] | None = None
    """Digests of what was stored of it, where there is none of its content."""


def decode_state(values: dict[str, Any], path: str) -> State:
    """From the document at `path`, of any format version."""

    def with_origin(made: dict[str, Any]) -> dict[str, Any]:
        return {**made, "origin": made["origin"] and Origin(**made["origin"])}

    def with_parts(whole: dict[str, Any]) -> dict[str, Any]:
        return {**whole, "parts": [Part(**part) for part in whole.get("parts", ())]}

    try:
        if values["format_version"] == 1:
            values = _from_version_1(values, path)
        if f"{values['recording']}.json" != files.name(path):
            raise ValueError
        values = with_parts(values)
        decoded: dict[str, Any] = {
            "as_part": values.get("as_part") and ReadAsPart(**with_origin(values["as_part"])),
            "content": values["content"] and Content(**values["content"]),
            "signal": values["signal"] and Origin(**values["signal"]),
            "result": values["result"] and Result(**with_parts(with_origin(values["result"]))),
            "problem": values["problem"] and Problem(**with_origin(values["problem"])),
        }
        return State(**{name: decoded.get(name, values[name]) for name in State.__dataclass_fields__ if name in values})
    except (ValueError, KeyError, TypeError, AttributeError):
        raise StoreError(f"{path} is damaged") from None


def _from_version_1(values: dict[str, Any], path: str) -> dict[str, Any]:
    origin = values["signal"] or (values["result"] or values["problem"] or {}).get("origin")
    return {
        **values,
        "added": files.stat(path).modified,
        "fingerprint": origin["fingerprint"] if origin else "",
        "content": None,
        "source_status": PRESENT,
        "listed_at": values["source"],
        "former_rows": [],
        "signal_pruned": False,
    }
