"""What the output folder remembers about one recording."""

import json
import secrets
from dataclasses import asdict, dataclass, field
from typing import Any

from holterqc_storage.errors import InputError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Origin:
    """The samples that something was made from."""

    fingerprint: str
    """Of the names, sizes, modification times and some of the bytes of the source's files."""
    reading: dict[str, Any]
    """The settings that decide what is read."""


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
    opaque_id: str = field(default_factory=lambda: secrets.token_hex(6))
    """The recording's name in Prefect. Random, since a hash could be checked against a list of patients."""
    manifest: dict[str, str] = field(default_factory=dict)
    signal: Origin | None = None
    result: Result | None = None
    problem: Problem | None = None

    @property
    def outputs(self) -> list[str]:
        """Everything of ours in the recording's folder."""
        return [*([SIGNAL] if self.signal else []), *(self.result.outputs if self.result else [])]


SIGNAL = "signal.zarr"
QUALITY = "quality.zarr"


def encode(state: State, **extra: object) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **asdict(state), **extra}).encode()


def decode(content: bytes, path: str) -> State | None:
    """None if it is damaged: the recording is then screened again."""
    try:
        values = json.loads(content)
        later = values["format_version"] > FORMAT_VERSION
        if not later:
            return _build(values)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
    raise InputError(f"{path} was written by a later release of holterqc. Upgrade, or use another output folder.")


def _build(values: dict[str, Any]) -> State:
    def with_origin(part: dict[str, Any]) -> dict[str, Any]:
        return {**part, "origin": part["origin"] and Origin(**part["origin"])}

    return State(
        recording=values["recording"],
        source=values["source"],
        opaque_id=values["opaque_id"],
        manifest=values["manifest"],
        signal=values["signal"] and Origin(**values["signal"]),
        result=values["result"] and Result(**with_origin(values["result"])),
        problem=values["problem"] and Problem(**with_origin(values["problem"])),
    )
