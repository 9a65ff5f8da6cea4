"""Check and save the decisions that a page submits."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from holterqc.summarising.decisions import (
    CORRECTION,
    FINISHED,
    Call,
    Decision,
    Grading,
    TriageChange,
    Undo,
    decision_of,
    is_work,
)
from holterqc.summarising.triage import FIGURES, in_force, span_of
from holterqc.variables import SEGMENT_S
from holterqc_flows.archive.summary.folder_decisions import as_owner
from holterqc_flows.archive.summary.history import describe_seen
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


class _Triage(_Strict):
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
    """This is the version of the result that the page shows."""
    seen: int
    """This is the id of the last log entry that the page knows of."""
    decision: Annotated[_Call | _Grade | _Triage | _Note | _Undo, Field(discriminator="kind")]


def save(catalogue: Catalogue, opened: Opened, user: str, submission: Submission) -> None:
    """Save a decision to disk before returning, or raise ConflictError if the page was out of date."""
    key, asked = opened.state.opaque_id, submission.decision
    decision = _completed(
        catalogue, opened, decision_of(Entry(0, user, "", asked.kind, asked.model_dump(exclude={"kind"})))
    )

    def check() -> None:
        # Within the transaction, so that nothing is added to a recording after its erasure.
        if not submission.version == version_of(opened.state) == version_of(catalogue.state(key)):
            raise ConflictError("This recording has been screened again. Load the page anew.")
        history = list(catalogue.triage(opened).history)
        if isinstance(decision, Undo) and decision.entry not in [each.id for each in in_force(history)]:
            raise ConflictError("That is already undone.")
        mine = subject_of(decision, history)
        for unseen in (each for each in reversed(history) if each.id > submission.seen):
            if _collide(mine, subject_of(unseen, history)):
                raise ConflictError(f"{unseen.who} has just decided on this. Look, and decide again if you differ.")

    catalogue.decisions.logs.append(as_owner(opened.state), decision.as_entry(), check)


def subject_of(decision: Decision, history: list[Decision]) -> Decision:
    """Return the decision that an undo is about, or any other decision itself."""
    while isinstance(decision, Undo):
        number = decision.entry
        decision = next(each for each in reversed(history) if each.id == number)
    return decision


def _completed(catalogue: Catalogue, opened: Opened, decision: Decision) -> Decision:
    """Return the decision with a record of what the page could show, by which later changes are told apart."""
    state, timeline = opened.state, opened.timeline
    if isinstance(decision, TriageChange):
        decision = replace(decision, marks=(), duration_s=0, unscreened=state.unscreened or None)
        if not (timeline and state.result):
            return decision
        marks, seen = (
            tuple(map(span_of, timeline.review_episodes)),
            describe_seen(state, timeline, 0, timeline.duration_s),
        )
        return replace(decision, marks=marks, duration_s=timeline.duration_s, diary=state.result.diary, seen=seen)
    if isinstance(decision, Call):
        listed = {span_of(each.episode): each.episode for each in catalogue.triage(opened).episodes}
        if not (timeline and listed.keys() >= set(decision.spans)):
            raise ConflictError("That episode is no longer marked.")
        figures = tuple(tuple(getattr(listed[span], name) for name in FIGURES) for span in decision.spans)
        return replace(decision, figures=figures, seen=describe_seen(state, timeline, *decision.extent_s))
    if isinstance(decision, Grading):
        if not (timeline and set(decision.leads) <= set(timeline.leads)):
            raise InputError("The recording has no such lead.")
        if (stop_s := min(decision.stop_s, timeline.duration_s)) <= decision.start_s:
            raise InputError("That stretch is empty, or lies outside the recording.")
        place = int(decision.start_s // SEGMENT_S), timeline.leads.index(decision.leads[0])
        noise = None if decision.purpose == CORRECTION else float(timeline.noise[place])
        return replace(
            decision, stop_s=stop_s, noise=noise, seen=describe_seen(state, timeline, decision.start_s, stop_s)
        )
    return decision


def _collide(first: Decision, second: Decision) -> bool:
    """Tell whether someone who decides the first must have seen the second."""
    if isinstance(first, TriageChange) and first.state in FINISHED:
        return is_work(second)
    if isinstance(first, Call) and isinstance(second, Call):
        return any(a[0] < b[1] and b[0] < a[1] for a in first.spans for b in second.spans)
    if isinstance(first, Grading) and isinstance(second, Grading):
        overlap = first.start_s < second.stop_s and second.start_s < first.stop_s
        return overlap and not set(first.leads).isdisjoint(second.leads)
    return first.kind == second.kind
