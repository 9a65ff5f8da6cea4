"""Put people's decisions into the form in which the static pages and summary.csv show them."""

import html
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from holterqc.summarising.decisions import ARTEFACT, CALLS, CONFIRMED, UNSURE, AboutSamples, Decision, TriageChange
from holterqc.summarising.protocol import by_whole_day
from holterqc.summarising.triage import Triage, span_of
from holterqc_flows.pages import wording
from holterqc_flows.pages.one_answer import with_protocol
from holterqc_flows.pages.recording import describe_gravest
from holterqc_flows.pages.rendering import render_page
from holterqc_flows.pages.review import episode_slot

__all__ = ["TRIAGE_COLUMNS", "decisions_as_text", "triage_glance", "with_decisions", "with_protocol"]

TRIAGE_COLUMNS = (
    *("triage_state", "triage_reopened", "triage_note", "triage_by", "triage_at"),
    *(*(f"episodes_{call}" for call in CALLS), "analysable_corrected_s"),
)

_CALL_WORDS = {CONFIRMED: "Confirmed", UNSURE: "Unsure", ARTEFACT: "Dismissed as artefact"}
_SLOT = re.compile(rb'<ins data-of="([^"]*)">[^<]*')
_SECTION = re.compile(rb'(?:<section id="decisions".*?</section>\s*)?(?=<div class="answers">)', re.DOTALL)


def triage_glance(triage: Triage) -> dict[str, Any]:
    """Return a recording's triage cells for summary.csv, and the gravest episode that nobody has called artefact."""
    timeline, last = triage.timeline, triage.latest(TriageChange) or triage.latest(Decision)
    counts = Counter(each.call for each in triage.episodes)
    left = [each for each in triage.episodes if each.call != ARTEFACT]
    values = (
        *(triage.state, "yes" if triage.reopened else None, triage.note, last and last.who, last and last.at),
        *(*(counts[call] if timeline else None for call in CALLS), triage.analysable_s),
    )
    gravest = describe_gravest(timeline, [each.episode for each in left[:1]]) if timeline else None
    return {
        "cells": dict(zip(TRIAGE_COLUMNS, values, strict=True)),
        "daily_s": triage.daily_s,
        "review_episodes": len(left),
        "gravest": gravest and {**gravest, "priority": left[0].priority},
    }


def decisions_as_text(report: bytes) -> str:
    section = found[0].decode(errors="replace") if (found := _SECTION.search(report)) else ""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", section)).split())


def with_decisions(report: bytes, triage: Triage, lost: bool) -> bytes:
    """Put the decisions above the answers of a report of any release, and into its slots if it has any."""
    assert triage.timeline
    listed = [each for each in triage.episodes if each.call in (CONFIRMED, UNSURE)]
    section = render_page(
        "decisions.html",
        cells=triage_glance(triage)["cells"],
        decided=bool(triage.decisions),
        lost=lost,
        outdated=any(each.outdated for each in triage.of_kind(AboutSamples)),
        listed=listed,
        corrected=any(triage.corrections()),
        model_analysable_s=float(triage.timeline.analysable_s.sum()),
        clock=wording.Clock(triage.timeline),
        wording=wording,
    )
    slots = {name.encode(): html.escape(words).encode() for name, words in _slot_words(triage)}
    report = _SLOT.sub(lambda found: b'<ins data-of="%b">%b' % (found[1], slots.get(found[1], b"")), report)
    return _SECTION.sub(lambda _: section, report, count=1)


def _slot_words(triage: Triage) -> Iterator[tuple[str, str]]:
    """Yield what people said of each episode, and each day's time where their grades change it."""
    timeline = triage.timeline
    assert timeline
    shown = {span_of(each.episode) for each in triage.episodes if each.marked}
    kept = [each for each in triage.episodes if each.call in (CONFIRMED, UNSURE)]
    # A call on an earlier model's episode stands for the marks that lie in it.
    for mark in (each for each in timeline.review_episodes if span_of(each) not in shown):
        for each in kept:
            if each.episode.start_s < mark.stop_s and mark.start_s < each.episode.stop_s:
                yield episode_slot(mark), f"Within an episode that is {each.call}"
    for each in triage.episodes:
        if each.marked and each.call in _CALL_WORDS:
            yield episode_slot(each.episode), _CALL_WORDS[each.call] + wording.provenance(each)
    by_model = by_whole_day(timeline.edges_s, timeline.analysable_s)
    for day, (corrected_s, model_s) in enumerate(zip(triage.daily_s, by_model, strict=True), 1):
        if (hours := wording.hours(corrected_s)) != wording.hours(model_s):
            yield f"day-{day}", f"{hours} with people's grades"
