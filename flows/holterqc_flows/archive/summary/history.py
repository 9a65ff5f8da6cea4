"""Collect the decisions that count for a recording, and place them in it.

A note or a triage change has one owner: the recording that it was made on. A file on its own shares its key with its
source, so what was said of it is also shown where it is a part. Calls and grades are about samples, and follow their
source.
"""

from collections.abc import Sequence

from holterqc.summarising.decisions import AboutSamples, Call, Decision, Grading, SeenLead, SeenPart, Undo, decision_of
from holterqc.summarising.seen_samples import Layout
from holterqc.summarising.timeline import Timeline
from holterqc.summarising.triage import Triage
from holterqc_flows.archive.folder.earlier_formats import convert_entries
from holterqc_flows.archive.state import State
from holterqc_storage.stores.decision_log import Entry


def owned_keys(state: State) -> set[str]:
    """Return the keys under which a recording's notes, triage changes and accesses are logged."""
    return {*state.keys, *(key for source in state.own_sources for key in source.keys)}


def keys_with_decisions(state: State) -> set[str]:
    """Return all keys under which a decision that counts for a recording can be logged."""
    parts = state.result.parts if state.result else ()
    return {
        *owned_keys(state),
        *(part.key for part in parts),
        *(key for each in state.sources for key in each.joined_in),
    }


def layout_of(state: State, timeline: Timeline) -> Layout:
    aliases = {key: source.key for source in state.sources for key in source.keys}
    parts = [
        SeenPart(aliases.get(part.key, part.key), part.span_s[0], part.span_s[1], leads, part.content)
        for part in (state.result.parts if state.result else ())
        if (leads := {name: SeenLead(*fields) for name, fields in part.leads.items()})
    ]
    if not parts:  # a result from before parts were described
        scales = timeline.scales or {
            name: each[1] for name, each in state.sources[0].seen_before.get("leads", {}).items()
        }
        leads = {name: SeenLead(scales.get(name)) for name in timeline.leads}
        parts = [SeenPart(state.sources[0].key, 0, timeline.duration_s, leads)]
    return Layout(timeline, parts, aliases)


def describe_seen(state: State, timeline: Timeline, start_s: float, stop_s: float) -> tuple[SeenPart, ...]:
    seen = layout_of(state, timeline).describe(start_s, stop_s)
    return seen if state.group else tuple(part._replace(key="") for part in seen)


def triage_of(state: State, timeline: Timeline | None, entries: Sequence[Entry]) -> Triage:
    owned, layout, kept = owned_keys(state), timeline and layout_of(state, timeline), dict[int, Decision]()
    for decision in map(decision_of, convert_entries(entries, state)):
        if isinstance(decision, Undo):
            counts = decision.entry in kept
        elif layout and isinstance(decision, AboutSamples):
            counts = isinstance(decision, Call | Grading) or decision.owner in (*owned, state.part_of)
            if counts := counts and bool(placed := layout.place(decision, decision.owner in state.keys)):
                decision = placed or decision
        else:
            counts = decision.owner in owned
        if counts:
            kept[decision.id] = decision
    diary = state.result.diary if state.result else ()
    return Triage([*kept.values()], timeline, state.unscreened, diary, state.keys)
