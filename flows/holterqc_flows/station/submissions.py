"""What a page may ask to have saved, and when that is refused."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from holterqc.summarising.triage import CALL, CORRECTION, FIGURES, FINISHED, GRADE, STATE, UNDO, in_force, span_of
from holterqc.variables import SEGMENT_S
from holterqc_flows.archive.summary.folder_decisions import as_owner
from holterqc_flows.archive.summary.shown import ABOUT_SAMPLES, SHOWN, describe_shown
from holterqc_flows.station.catalogue import Catalogue, Opened, version_of
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.stores.decision_log import Entry

MAX_NOTE = 2000
_MAX_SPANS = 100


class ConflictError(HolterQCError):
    """The page did not know all that bears on its decision."""


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _Call(_Strict):
    kind: Literal["call"]
    call: Literal["confirmed", "artefact", "unsure", "open"]
    spans: Annotated[list[tuple[float, float, int]], Field(min_length=1, max_length=_MAX_SPANS)]


class _Grade(_Strict):
    kind: Literal["grade"]
    start_s: Annotated[float, Field(ge=0)]
    stop_s: float
    leads: Annotated[list[str], Field(min_length=1)]
    grade: Annotated[int, Field(ge=0, le=3)]
    purpose: Literal["correction", "teach", "test"] = "correction"


class _State(_Strict):
    kind: Literal["state"]
    state: Literal["new", "in_progress", "accepted", "repeat"]


class _Note(_Strict):
    kind: Literal["note"]
    text: Annotated[str, Field(max_length=MAX_NOTE)]


class _Undo(_Strict):
    kind: Literal["undo"]
    entry: int


class Submission(_Strict):
    version: int
    """Of the result that the page shows."""
    seen: int
    """The last entry that the page knows of."""
    decision: Annotated[_Call | _Grade | _State | _Note | _Undo, Field(discriminator="kind")]


def save(catalogue: Catalogue, opened: Opened, user: str, submission: Submission) -> None:
    """On disk when this returns."""
    key, kind = opened.state.opaque_id, submission.decision.kind
    what = _completed(catalogue, opened, kind, submission.decision.model_dump(exclude={"kind"}))

    def check() -> None:
        # Within the transaction, so that nothing is added to a recording after its erasure.
        if not submission.version == version_of(opened.state) == version_of(catalogue.state(key)):
            raise ConflictError("This recording has been screened again. Load the page anew.")
        entries = list(catalogue.triage(opened).entries)
        if kind == UNDO and what["entry"] not in [entry.id for entry in in_force(entries)]:
            raise ConflictError("That is already undone.")
        mine = subject_of(Entry(0, user, "", kind, what), entries)
        for unseen in (entry for entry in reversed(entries) if entry.id > submission.seen):
            if _collide(mine, subject_of(unseen, entries)):
                raise ConflictError(f"{unseen.who} has just decided on this. Look, and decide again if you differ.")

    catalogue.decisions.logs.append(as_owner(opened.state), user, kind, what, check)


def subject_of(entry: Entry, entries: list[Entry]) -> Entry:
    """The decision that an undo is about; any other entry itself."""
    while entry.kind == UNDO:
        number = entry.what["entry"]
        entry = next(each for each in reversed(entries) if each.id == number)
    return entry


def _completed(catalogue: Catalogue, opened: Opened, kind: str, what: dict[str, Any]) -> dict[str, Any]:
    timeline = opened.timeline
    if kind in ABOUT_SAMPLES and timeline:
        times = [time for span in what.get("spans", ()) for time in span[:2]]
        times = times or [what.get("start_s", 0), what.get("stop_s", timeline.duration_s)]
        what[SHOWN] = describe_shown(opened.state, timeline, min(times), max(times))
    if kind == CALL:
        listed = {span_of(each.episode): each.episode for each in catalogue.triage(opened).episodes}
        if not listed.keys() >= set(what["spans"]):
            raise ConflictError("That episode is no longer marked.")
        what["figures"] = [[getattr(listed[span], name) for name in FIGURES] for span in what["spans"]]
    if kind == STATE:  # what was there to be seen, to tell later what is new
        spans = [*map(span_of, timeline.review_episodes)] if timeline else []
        what |= {"marks": spans, "duration_s": timeline.duration_s if timeline else 0}
        what |= {"unscreened": opened.state.unscreened} if opened.state.unscreened else {}
    if kind == GRADE:
        if not (timeline and set(what["leads"]) <= set(timeline.leads)):
            raise InputError("The recording has no such lead.")
        what["stop_s"] = min(what["stop_s"], timeline.duration_s)
        if what["stop_s"] <= what["start_s"]:
            raise InputError("That stretch is empty, or lies outside the recording.")
        if what["purpose"] != CORRECTION:
            place = int(what["start_s"] // SEGMENT_S), timeline.leads.index(what["leads"][0])
            what["noise"] = float(timeline.noise[place])
    return what


def _collide(first: Entry, second: Entry) -> bool:
    """Whether someone who decides the first must have seen the second."""
    if first.what.get("state") in FINISHED:
        return bool(second.what.get("purpose", CORRECTION) == CORRECTION)
    if first.kind != second.kind:
        return False
    one, other = first.what, second.what
    if first.kind == CALL:
        return any(a[0] < b[1] and b[0] < a[1] for a in one["spans"] for b in other["spans"])
    if first.kind == GRADE:
        overlap = one["start_s"] < other["stop_s"] and other["start_s"] < one["stop_s"]
        return overlap and not set(one["leads"]).isdisjoint(other["leads"])
    return True
