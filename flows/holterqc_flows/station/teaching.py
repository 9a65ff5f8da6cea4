"""Choose segments to offer for labelling, and turn people's grades into a table of labels."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from holterqc.summarising.decisions import TEACH, TEST, Grading, Undo, decision_of
from holterqc.summarising.triage import Triage
from holterqc.training.active_learning import OFFERS, PER_RECORDING, RECORDINGS, most_instructive, spread_over_scale
from holterqc.variables import SEGMENT_S, Grade
from holterqc_flows.archive.folder.earlier_formats import convert_entries
from holterqc_flows.archive.identity.search import snapshot_of
from holterqc_flows.archive.state import SIGNAL, State
from holterqc_flows.archive.summary.history import keys_with_decisions
from holterqc_flows.pages.wording import Clock
from holterqc_flows.station.catalogue import Catalogue, Opened, version_of
from holterqc_storage.errors import HolterQCError

LABEL_COLUMNS = ("file", "start_s", "stop_s", "label", "lead", "subject")


def offer_segments(catalogue: Catalogue, purpose: str, words: str, rng: np.random.Generator) -> dict[str, Any]:
    """Return a few segments that nobody has graded, from a new random draw of the recordings that match `words`."""
    states = [state for state in catalogue.list_states()[0] if state.result and _matches(state, words)]
    graded = catalogue.log.entries_by_owner(Grading.kind, Undo.kind)
    keys = {key for state in states for key in keys_with_decisions(state)}
    entries = sorted((entry for key in keys for entry in graded.get(key, ())), key=lambda entry: entry.id)
    gradings = Triage([*map(decision_of, convert_entries(entries))], None).of_kind(Grading)
    given = [grading for grading in gradings if grading.purpose == purpose]
    pool: list[dict[str, Any]] = []
    drawn = 0
    for position in rng.permutation(len(states)):
        found = _pool_from(catalogue, catalogue.load(states[position]), purpose, rng)
        pool += found
        if (drawn := drawn + bool(found)) == RECORDINGS:
            break
    unusable = np.array([grading.grade >= Grade.UNUSABLE for grading in given], bool)
    if purpose == TEACH:
        noise, labelled = np.array([each["noise"] for each in pool]), np.array([each.noise for each in given])
        chosen = most_instructive(noise, labelled, unusable, rng)
    else:
        chosen = rng.permutation(len(pool))[:OFFERS]
    counts = {"usable": int((~unusable).sum()), "unusable": int(unusable.sum())}
    return {"offers": [pool[k] for k in chosen], "counts": counts}


def _matches(state: State, words: str) -> bool:
    text = " ".join([state.recording, state.source, *state.manifest.values()]).casefold()
    return all(word in text for word in words.casefold().split())


def _pool_from(catalogue: Catalogue, opened: Opened, purpose: str, rng: np.random.Generator) -> list[dict[str, Any]]:
    state, timeline = opened.state, opened.timeline
    try:
        if not (timeline and opened.ecg):
            return []
    except (HolterQCError, OSError):  # there would be no ECG to label
        return []
    free = (timeline.grade < Grade.ABSENT) & (timeline.lengths_s == SEGMENT_S)[:, None]
    triage = catalogue.triage(opened)
    for start_s, stop_s, lead, _ in triage.corrections():
        free[int(start_s // SEGMENT_S) : int(-(-stop_s // SEGMENT_S)), timeline.leads.index(lead)] = False
    places = rng.permutation(np.flatnonzero(free))
    if purpose == TEACH:
        places = places[spread_over_scale(timeline.noise.ravel()[places])]
    segments, leads = np.unravel_index(places[:PER_RECORDING], free.shape)
    clock = Clock(timeline)
    return [
        {
            "key": state.opaque_id,
            "version": version_of(state),
            "seen": triage.history[-1].id if triage.history else 0,
            "recording": state.recording,
            "start_s": segment * SEGMENT_S,
            "when": clock.moment(segment * SEGMENT_S),
            "lead": lead,
            "lead_name": timeline.leads[lead],
            "noise": float(timeline.noise[segment, lead]),
        }
        for segment, lead in zip(segments.tolist(), leads.tolist(), strict=True)
    ]


def label_rows(catalogue: Catalogue, for_test: bool, remark: Callable[[str], None]) -> Iterator[dict[str, Any]]:
    """Yield the labels of the random sample if `for_test`, or else all other grades. No time on a lead is in both."""
    states, faults = catalogue.list_states()
    for fault in filter(None, [*faults, catalogue.loss(states)]):
        remark(fault)
    lost = catalogue.decisions.logs.lost()
    graded = {*catalogue.log.entries_by_owner(Grading.kind), *lost}
    for state in (state for state in states if not graded.isdisjoint(keys_with_decisions(state))):
        opened, path = catalogue.load(state), _samples_of(catalogue, state)
        if not (opened.timeline and path):
            why = opened.fault or "Its source is gone or changed, and its signal is not stored."
            remark(f"{state.recording} is left out. {why}")
            continue
        triage = catalogue.triage(opened)
        if changed := ", ".join(sorted({lead for each in triage.of_kind(Grading) for lead in each.outdated})):
            remark(f"{state.recording}: grades of {changed} are left out, since those samples are no longer read.")
        for start_s, stop_s, lead, grading in triage.corrections():
            if (grading.purpose == TEST) == for_test:
                label, subject = Grade(grading.grade).name.lower(), state.manifest.get("subject")
                yield dict(zip(LABEL_COLUMNS, (path, start_s, stop_s, label, lead, subject), strict=True))


def _samples_of(catalogue: Catalogue, state: State) -> str:
    """Return the path of the samples that were graded, or an empty string if they are gone.

    The stored signal is preferred, since a source can move, or be overwritten by the next patient's.
    """
    if not state.result:
        return ""
    if state.signal == state.result.origin:
        return catalogue.folder.recording(state.recording, SIGNAL)
    is_unchanged = not (state.group or state.unscreened) and snapshot_of(state.sources[0])
    return state.source if is_unchanged else ""
