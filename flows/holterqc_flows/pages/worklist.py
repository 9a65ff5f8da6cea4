"""Write the worklist, which has every recording of an output folder on one page."""

import time
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple
from urllib.parse import quote

from holterqc.summarising.decisions import FINISHED, NEW
from holterqc.summarising.notes import NoteCode, has_note
from holterqc.summarising.protocol import percent_rounded_down
from holterqc.summarising.timeline import DAY_S
from holterqc.trends.poor_leads import noisy_lead
from holterqc_flows.pages.comparison.output_files import written_pages
from holterqc_flows.pages.concerns import CONCERNS, find_concerns, number, recent_analysable
from holterqc_flows.pages.rendering import write_page
from holterqc_flows.pages.report import REPORT
from holterqc_flows.pages.wording import cause, is_extreme_rate, share
from holterqc_storage import files
from holterqc_storage.sources.discovery import describe_unread

WORKLIST = "index.html"
MAX_LISTED = 5000
"""A browser takes two seconds to open a page of this many rows."""

_URGENCY = ("failed", "too_little", "concern", "noisy", "clean", "skipped")
_QUARTER_HOUR_S = 900  # every zone's midnight falls on one
_BRAND = b'<span class="brand">holterqc</span>'


class Selection(NamedTuple):
    """A selection is a filter and a search on the worklist. worklist.js selects by the same rules."""

    tag: str = ""
    words: str = ""
    since: float = 0
    """This is the earliest arrival, in seconds since 1970."""

    def among(self, entries: Iterable[SimpleNamespace]) -> list[SimpleNamespace]:
        words = _folded(self.words).split()
        return [
            entry
            for entry in entries
            if (not self.tag or self.tag in entry.tags) and entry.arrived >= self.since
            if not words or all(word in entry.searched for word in words)
        ]


EVERYTHING = Selection()


def write_worklist(
    out: str,
    rows: Sequence[Mapping[str, Any]],
    glances: Mapping[str, Mapping[str, Any]],
    unread: Mapping[str, int] | None = None,
    loss: str = "",
    unassigned: Sequence[str] = (),
) -> None:
    """Write the worklist from the rows of summary.csv and the glances of `write_recording_outputs`, by id.

    A recording that has failed since its result was made has a glance too, and keeps its episodes and its link.
    """
    context = worklist_context(worklist_entries(rows, glances), unread or {})
    context |= {"loss": loss, "unassigned": unassigned, "other_pages": written_pages(out)}
    write_page(files.join(out, WORKLIST), "worklist.html", **context)


def with_links(worklist: bytes, pages: Mapping[str, str]) -> bytes:
    """Return a written worklist of any release with links to these pages, which are titles by file name."""
    links = (f'<a href="{name}">{title}</a>'.encode() for name, title in pages.items())
    return worklist.replace(_BRAND, _BRAND + b"".join(link for link in links if link not in worklist), 1)


def worklist_entries(
    rows: Iterable[Mapping[str, Any]], glances: Mapping[str, Mapping[str, Any]]
) -> list[SimpleNamespace]:
    """Return an entry for each row, the most urgent first."""
    entries = [_entry(row, glances.get(row["recording"], {})) for row in rows]
    return sorted(entries, key=lambda entry: (not entry.waiting, -entry.gravity, entry.urgency, entry.name))


def worklist_context(
    entries: Sequence[SimpleNamespace], unread: Mapping[str, int], selection: Selection = EVERYTHING
) -> dict[str, Any]:
    """Return the values for worklist.html, which counts all recordings and lists the first of the selected ones."""
    matching = selection.among(entries)
    return {
        "entries": matching[:MAX_LISTED],
        "total": len(entries),
        "unlisted": max(len(matching) - MAX_LISTED, 0),
        "unread": " ".join(describe_unread(unread)),
        "counts": Counter(tag for entry in entries for tag in entry.tags),
        "arrivals": _latest_arrivals(entries),
        "concern_names": CONCERNS,
        "to_review": sum(bool(entry.review) and entry.waiting for entry in entries),
        "to_check": sum(bool(entry.concerns) and entry.waiting for entry in entries),
        "with_events": any(entry.events for entry in entries),
        "decided": any(entry.triage_state != NEW for entry in entries),
    }


def _latest_arrivals(entries: Sequence[SimpleNamespace]) -> list[tuple[int, int]]:
    """Count recent arrivals by quarter of an hour, since only the reader's browser knows when yesterday began."""
    counts = Counter(entry.arrived // _QUARTER_HOUR_S * _QUARTER_HOUR_S for entry in entries if entry.arrived)
    earliest = min(max(counts, default=0), time.time()) - 3 * DAY_S
    return sorted(pair for pair in counts.items() if pair[0] >= earliest)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).lower()


def _entry(row: Mapping[str, Any], glance: Mapping[str, Any]) -> SimpleNamespace:
    """Make one entry of the worklist. It is no dict, since a template finds attributes twice as fast as keys."""
    name, screened = str(row["recording"]), row["status"] == "ok"
    outcome = row["verdict"] if screened else row["status"]
    wear_s, analysable_s = number(row.get("wear_s")), number(row.get("analysable_s"))
    triage_state, triage = row.get("triage_state") or NEW, glance.get("standing")
    episodes = triage if triage and row["episodes_open"] is not None else glance
    review = episodes.get("review_episodes", 0)
    waiting = triage_state not in FINISHED and (outcome != "skipped" or bool(review))
    protocol = {"yes": "enough", "no": "too_little"}.get(row.get("protocol_met") or "", "")
    concerns = find_concerns(row, glance) if screened else {}
    model_urgency = _urgency(outcome, bool(concerns))
    urgency = _urgency({"enough": "clean", "": outcome}.get(protocol, protocol), bool(concerns))
    duration_s, cells = number(row.get("duration_s")), glance.get("shown_cells", ())
    causes = [cause(row.get("main_cause") or "") if screened else row.get("message")]
    causes += [concern.words for concern in concerns.values()]
    searched = name, row.get("source"), *(value for _, value in cells), *causes
    has_report = glance.get("has_report", screened or bool(glance))
    rates = [number(row.get(name)) for name in ("hr_min", "hr_max")]
    return SimpleNamespace(
        name=name,
        row=row,
        triage_state=triage_state,
        waiting=waiting,
        tags=[
            outcome,
            triage_state,
            *["waiting"] * waiting,
            *["review"] * bool(review),
            *concerns,
            *filter(None, [protocol]),
        ],
        protocol=protocol,
        planned=_planned(row),
        recent=recent_analysable(row),
        concerns=concerns,
        noisy_lead=noisy_lead(row) if screened else "",
        cells=cells,
        searched=_folded(" ".join(filter(None, searched))),
        arrived=int(glance.get("arrived", 0)),
        start=row.get("start") or "",
        extreme_rates=rates if rates[0] and (not rates[1] or any(map(is_extreme_rate, rates))) else None,
        events=int(number(row.get("patient_events"))),
        unreadable_events=int(number(row.get("patient_events")) - number(row.get("patient_events_readable"))),
        link=f"recordings/{quote(name, safe='', errors='surrogateescape')}/{REPORT}" if has_report else "",
        screened=screened,
        in_doubt=has_note(row, NoteCode.DOUBT),
        source_status=row.get("source_status") or "present",
        duplicate_of=row.get("duplicate_of") or "",
        source=row.get("source") or "",
        outcome=outcome,
        urgency=urgency,
        model_urgency=model_urgency,
        message=row.get("message") or "",
        share=share(analysable_s, wear_s) if wear_s else 0.0,
        wear_s=wear_s,
        duration_s=duration_s,
        best_lead=(row.get("best_lead") or "") if analysable_s else "",
        cause=row.get("main_cause") or "",
        timeline=glance.get("timeline", ""),
        unread_s=duration_s - analysable_s,
        corrected_share=_corrected_share(row, analysable_s, wear_s),
        review=review,
        gravest=episodes.get("gravest"),
        gravity=_gravity(episodes),
        model_gravity=_gravity(glance),
        earlier_release=(screened or "review_episodes" in glance) and "gravest" not in glance,
    )


def _planned(row: Mapping[str, Any]) -> str:
    """Return the analysable share of the planned hours in words, or an empty string if no hours were planned."""
    if not (planned_h := number(row.get("planned_h"))):
        return ""
    return f"{percent_rounded_down(number(row.get('planned_share')))} of {planned_h:g}\N{NO-BREAK SPACE}h planned"


def _urgency(leading: str, has_concerns: bool) -> int:
    rank = _URGENCY.index(leading) if leading in _URGENCY else 0
    return min(rank, _URGENCY.index("concern")) if has_concerns else rank


def _corrected_share(row: Mapping[str, Any], analysable_s: float, wear_s: float) -> float | None:
    """Return the analysable share with people's grades, or None if they do not change it.

    People can find ECG where the model saw no wear.
    """
    corrected_s = row.get("analysable_corrected_s")
    if corrected_s is None or abs(corrected_s - analysable_s) < 0.01:
        return None
    return share(corrected_s, max(wear_s, corrected_s))


def _gravity(glance: Mapping[str, Any]) -> float:
    """Return how grave a recording's episodes are, for sorting, or 0 if nothing is marked.

    Release 0.1.0 gave no priorities, so its episodes go by their number, below all that have one.
    """
    if gravest := glance.get("gravest"):
        return 1 + float(gravest["priority"])
    count: int = glance.get("review_episodes", 0)
    return count / (count + 1)
