"""The worklist: every recording of a run on one page."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any
from urllib.parse import quote

from holterqc.summarising.decisions import FINISHED, NEW
from holterqc.summarising.notes import NoteCode, has_note
from holterqc.summarising.protocol import RECENT_S, is_getting_worse
from holterqc_flows.pages.electrodes import swap_phrase
from holterqc_flows.pages.rendering import write_page
from holterqc_flows.pages.report import REPORT
from holterqc_flows.pages.wording import cause, is_extreme_rate, share
from holterqc_storage import files
from holterqc_storage.sources.discovery import describe_unread

WORKLIST = "index.html"
MAX_LISTED = 5000
"""A browser takes two seconds to open a page of this many rows."""

_URGENCY = ("failed", "too_little", "noisy", "clean", "skipped")


def write_worklist(
    out: str,
    rows: Sequence[Mapping[str, Any]],
    glances: Mapping[str, Mapping[str, Any]],
    unread: Mapping[str, int] | None = None,
    loss: str = "",
    unassigned: Sequence[str] = (),
) -> None:
    """`rows` are those of summary.csv; `glances` come from `write_recording_outputs`, by recording id.

    A recording that has failed since its result was made has a glance too, and keeps its episodes and its link.
    """
    context = worklist_context(rows, glances, unread or {})
    write_page(files.join(out, WORKLIST), "worklist.html", **context, loss=loss, unassigned=unassigned)


def worklist_context(
    rows: Sequence[Mapping[str, Any]],
    glances: Mapping[str, Mapping[str, Any]],
    unread: Mapping[str, int],
    tag: str = "",
    words: str = "",
) -> dict[str, Any]:
    """The counts are of all recordings. The entries are the first of those that have the tag and all the words."""
    entries = [_entry(row, glances.get(row["recording"], {})) for row in rows]
    entries.sort(key=lambda entry: (not entry.waiting, -entry.gravity, entry.urgency, entry.name))
    wanted = words.casefold().split()
    matching = [each for each in entries if (not tag or tag in each.tags) and (not wanted or _has_words(each, wanted))]
    return {
        "entries": matching[:MAX_LISTED],
        "total": len(entries),
        "unlisted": max(len(matching) - MAX_LISTED, 0),
        "unread": " ".join(describe_unread(unread)),
        "counts": Counter(tag for entry in entries for tag in entry.tags),
        "to_review": sum(bool(entry.review) and entry.waiting for entry in entries),
        "with_events": any(entry.events for entry in entries),
        "decided": any(entry.state != NEW for entry in entries),
    }


def _has_words(entry: SimpleNamespace, wanted: Sequence[str]) -> bool:
    cells = entry.name, entry.source, entry.message, cause(entry.cause), entry.cables, entry.row.get("triage_note")
    text = " ".join(filter(None, cells)).casefold()
    return all(word in text for word in wanted)


def _entry(row: Mapping[str, Any], glance: Mapping[str, Any]) -> SimpleNamespace:
    """Not a dict: a template finds attributes twice as fast as keys, and there can be thousands of rows."""
    name, screened = str(row["recording"]), row["status"] == "ok"
    outcome = row["verdict"] if screened else row["status"]
    wear_s, analysable_s = _number(row.get("wear_s")), _number(row.get("analysable_s"))
    state, triage = row.get("triage_state") or NEW, glance.get("standing")
    episodes = triage if triage and row["episodes_open"] is not None else glance
    review = episodes.get("review_episodes", 0)
    waiting = state not in FINISHED and (outcome != "skipped" or bool(review))
    protocol = {"yes": "enough", "no": "too_little"}.get(row.get("protocol_met") or "", "")
    leading = {"enough": "clean", "": outcome}.get(protocol, protocol)
    duration_s, recent = _number(row.get("duration_s")), row.get("recent_analysable")
    recent = _number(recent) if recent not in (None, "") and duration_s > RECENT_S else None
    worse = recent is not None and is_getting_worse(recent, analysable_s, duration_s)
    has_report = glance.get("has_report", screened or bool(glance))
    rates = [_number(row.get(name)) for name in ("hr_min", "hr_max")]
    return SimpleNamespace(
        name=name,
        row=row,
        state=state,
        waiting=waiting,
        tags=[
            outcome,
            state,
            *["waiting"] * waiting,
            *["review"] * bool(review),
            *["worse"] * worse,
            *filter(None, [protocol]),
        ],
        protocol=protocol,
        recent=recent,
        worse=worse,
        extreme_rates=rates if rates[0] and (not rates[1] or any(map(is_extreme_rate, rates))) else None,
        events=int(_number(row.get("patient_events"))),
        unreadable_events=int(_number(row.get("patient_events")) - _number(row.get("patient_events_readable"))),
        link=f"recordings/{quote(name, safe='', errors='surrogateescape')}/{REPORT}" if has_report else "",
        screened=screened,
        in_doubt=has_note(row, NoteCode.DOUBT),
        unplaced=has_note(row, NoteCode.UNPLACED),
        source_status=row.get("source_status") or "present",
        duplicate_of=row.get("duplicate_of") or "",
        source=row.get("source") or "",
        outcome=outcome,
        urgency=_URGENCY.index(leading) if leading in _URGENCY else 0,
        message=row.get("message") or "",
        share=share(analysable_s, wear_s) if wear_s else 0.0,
        wear_s=wear_s,
        duration_s=duration_s,
        best_lead=(row.get("best_lead") or "") if analysable_s else "",
        cause=row.get("main_cause") or "",
        cables=swap_phrase(row.get("electrode_swap") or ""),
        timeline=glance.get("timeline", ""),
        unread_s=duration_s - analysable_s,
        corrected_share=_corrected_share(row, analysable_s, wear_s),
        review=review,
        gravest=episodes.get("gravest"),
        gravity=_gravity(episodes),
        earlier_release=(screened or bool(glance)) and "gravest" not in glance,
    )


def _corrected_share(row: Mapping[str, Any], analysable_s: float, wear_s: float) -> float | None:
    """None unless people's grades change it. They can find ECG where the model saw no wear."""
    corrected_s = row.get("analysable_corrected_s")
    if corrected_s is None or abs(corrected_s - analysable_s) < 0.01:
        return None
    return share(corrected_s, max(wear_s, corrected_s))


def _gravity(glance: Mapping[str, Any]) -> float:
    """0 if nothing is marked. Release 0.1.0 gave no priorities: its episodes go by number, below all that have one."""
    if gravest := glance.get("gravest"):
        return 1 + float(gravest["priority"])
    count: int = glance.get("review_episodes", 0)
    return count / (count + 1)


def _number(cell: Any) -> float:
    """Rows come from a run or, as text, from an earlier summary.csv."""
    value = float(cell or 0)
    return value if math.isfinite(value) else 0.0
