"""These types hold what people decide. The log keeps each as its kind and a JSON object."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

from holterqc_storage.stores.decision_log import Entry

CONFIRMED, ARTEFACT, UNSURE, OPEN = CALLS = ("confirmed", "artefact", "unsure", "open")
NEW, IN_PROGRESS, ACCEPTED, REPEAT = "new", "in_progress", "accepted", "repeat"
FINISHED = (ACCEPTED, REPEAT)
CORRECTION, TEACH, TEST = "correction", "teach", "test"
"""A person's grade has one of these purposes."""

Span = tuple[float, float, int]
"""An episode is named by its start, its stop and its Suspicion bits."""


class SeenLead(NamedTuple):
    """These fields tell one lead's samples from others. Each is None where an earlier release did not keep it."""

    scale: str | None = None
    opening: int | None = None
    """This checksum covers the lead's first seconds."""
    minutes: int | None = None
    """This checksum covers the lead's peak counts, in the part's `minutes`."""


class SeenPart(NamedTuple):
    """A seen part describes a source as it lay in the recording when a person looked at it."""

    key: str
    """This is the source's key. It is empty for a file on its own, which has the key of the decision's owner."""
    start_s: float
    stop_s: float
    leads: dict[str, SeenLead]
    content: str = ""
    minutes: tuple[int, int] = (0, 0)
    """These are the first whole minute that the leads' checksums cover, and the one after the last."""


@dataclass(frozen=True, kw_only=True)
class Decision:
    kind: ClassVar[str]
    id: int = 0
    who: str = ""
    at: str = ""
    owner: str = ""
    """This is the key of the recording that the decision was made on, or has passed to."""

    @property
    def what(self) -> dict[str, Any]:
        """Give the fields that the log keeps in its column `what`."""
        return {name: value for name, value in asdict(self).items() if name not in _NOT_IN_WHAT and value is not None}

    def as_entry(self) -> Entry:
        return Entry(self.id, self.who, self.at, self.kind, self.what, self.owner)


@dataclass(frozen=True, kw_only=True)
class AboutSamples(Decision):
    seen: tuple[SeenPart, ...] = ()
    outdated: tuple[str, ...] = ()
    """These leads of today's result are not as they were seen."""


@dataclass(frozen=True, kw_only=True)
class Call(AboutSamples):
    kind = "call"
    call: str
    spans: tuple[Span, ...]
    figures: tuple[tuple[Any, ...], ...] | None = None
    """For each span, these are the episode's beats, rate, priority and covered time."""

    @property
    def extent_s(self) -> tuple[float, float]:
        return min(span[0] for span in self.spans), max(span[1] for span in self.spans)

    @property
    def is_kept(self) -> bool:
        """Tell whether the call's episodes stay listed, whatever a later model makes of them."""
        return self.call in (CONFIRMED, UNSURE)


@dataclass(frozen=True, kw_only=True)
class Grading(AboutSamples):
    kind = "grade"
    start_s: float
    stop_s: float
    leads: list[str]
    grade: int
    purpose: str = CORRECTION
    noise: float | None = None
    """A label keeps the noise score that the model gave."""

    @property
    def extent_s(self) -> tuple[float, float]:
        return self.start_s, self.stop_s


@dataclass(frozen=True, kw_only=True)
class TriageChange(AboutSamples):
    """A person has said where the recording stands. The other fields say what there was to see."""

    kind = "state"
    state: str
    marks: tuple[Span, ...] | None = None
    duration_s: float | None = None
    diary: list[str] | None = None
    """These are digests of the diary's entries."""
    unscreened: str | None = None
    after_loss: bool | None = None
    saw_all: bool = True
    """This is false once the recording has other samples, or more or fewer, than were seen."""


@dataclass(frozen=True, kw_only=True)
class Note(Decision):
    kind = "note"
    text: str


@dataclass(frozen=True, kw_only=True)
class Undo(Decision):
    kind = "undo"
    entry: int


_TYPES: dict[str, type[Decision]] = {each.kind: each for each in (Call, Grading, TriageChange, Note, Undo)}
_NOT_IN_WHAT = ("id", "who", "at", "owner", "outdated", "saw_all")


def decision_of(entry: Entry) -> Decision:
    """Read an entry of the log, which must be in today's format."""
    what = entry.what | {
        name: tuple(map(tuple, entry.what[name])) for name in entry.what.keys() & {"spans", "marks", "figures"}
    }
    if "seen" in what:
        what["seen"] = tuple(_seen_part(SeenPart(*fields)) for fields in what["seen"])
    return _TYPES[entry.kind](id=entry.id, who=entry.who, at=entry.at, owner=entry.owner, **what)


def is_work(decision: Decision) -> bool:
    """Tell whether a decision counts as work on its recording, which labelling a segment does not."""
    return not isinstance(decision, Grading) or decision.purpose == CORRECTION


def _seen_part(stored: SeenPart) -> SeenPart:
    return stored._replace(leads={name: SeenLead(*fields) for name, fields in stored.leads.items()})
