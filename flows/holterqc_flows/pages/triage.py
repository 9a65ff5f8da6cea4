"""People's decisions as the static pages and summary.csv show them."""

import html
import re
from collections import Counter
from typing import Any

from holterqc.summarising.decisions import ARTEFACT, CALLS, CONFIRMED, UNSURE, AboutSamples, Decision, StateChange
from holterqc.summarising.triage import Triage
from holterqc_flows.pages import wording
from holterqc_flows.pages.recording import describe_gravest
from holterqc_flows.pages.rendering import render_page

TRIAGE_COLUMNS = (
    *("triage_state", "triage_reopened", "triage_note", "triage_by", "triage_at"),
    *(*(f"episodes_{call}" for call in CALLS), "analysable_corrected_s"),
)

_MAX_LISTED = 50
_PROTOCOL = re.compile(
    rb'(?:<section id="protocol".*?</section>\s*)?(?=<section id="decisions"|<div class="answers">)', re.DOTALL
)
_SECTION = re.compile(rb'(?:<section id="decisions".*?</section>\s*)?(?=<div class="answers">)', re.DOTALL)


def triage_glance(triage: Triage) -> dict[str, Any]:
    """Its cells in summary.csv, and the gravest episode that nobody has called artefact."""
    timeline, last = triage.timeline, triage.latest(StateChange) or triage.latest(Decision)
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


def with_protocol(report: bytes, reason: str) -> bytes:
    """A report of any release, led by whether it meets the site's requirement."""
    return _PROTOCOL.sub(lambda _: render_page("protocol.html", reason=reason), report, count=1)


def decisions_as_text(report: bytes) -> str:
    section = found[0].decode(errors="replace") if (found := _SECTION.search(report)) else ""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", section)).split())


def with_decisions(report: bytes, triage: Triage, lost: bool) -> bytes:
    """A report of any release, with the decisions above the model's answers. Nothing else in it changes."""
    assert triage.timeline
    listed = [each for each in triage.episodes if each.call in (CONFIRMED, UNSURE)]
    section = render_page(
        "decisions.html",
        cells=triage_glance(triage)["cells"],
        decided=bool(triage.decisions),
        lost=lost,
        outdated=any(each.outdated for each in triage.of_kind(AboutSamples)),
        listed=listed[:_MAX_LISTED],
        unlisted=len(listed[_MAX_LISTED:]),
        corrected=any(triage.corrections()),
        model_analysable_s=float(triage.timeline.analysable_s.sum()),
        clock=wording.Clock(triage.timeline),
        wording=wording,
    )
    return _SECTION.sub(lambda _: section, report, count=1)
