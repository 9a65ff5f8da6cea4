"""Make a recording's PDF for the patient's record, with the answer, the review, the symptoms and the episodes."""

import io
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from reportlab.lib.pagesizes import A4, landscape
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import BaseDocTemplate, Flowable, Frame, KeepTogether, PageTemplate

from holterqc.summarising.decisions import ARTEFACT, CONFIRMED, FINISHED, OPEN, UNSURE, AboutSamples
from holterqc.summarising.diary import DIARY
from holterqc.summarising.triage import CalledEpisode
from holterqc_flows.archive.folder.run_facts import load_requirement, load_shown_columns
from holterqc_flows.archive.summary.rows import Row, summary_row
from holterqc_flows.archive.summary.shown_columns import shown_cells
from holterqc_flows.export.pdf_drawings import WIDTH_MM, StripDrawing, TimelineDrawing
from holterqc_flows.export.pdf_text import FONT, HEADING, SMALL, TITLE, load_fonts, paragraph, printable
from holterqc_flows.export.reviewed import NOT_A_DEVICE, Document, Reviewed, read_start
from holterqc_flows.pages import wording
from holterqc_flows.pages.moments import MAX_DRAWN, event_rows
from holterqc_flows.pages.strips import episode_strips
from holterqc_flows.pages.triage import triage_glance
from holterqc_storage.errors import HolterQCError
from holterqc_storage.recording import Source
from holterqc_storage.stores.database import now_in_utc
from holterqc_storage.version import __version__

_PAGE = landscape(A4)
_MARGIN = (_PAGE[0] - WIDTH_MM * mm) / 2
_CALLS = {CONFIRMED: "Confirmed", UNSURE: "Unsure", OPEN: "Undecided", ARTEFACT: "Dismissed as artefact"}
_FOOTER_LETTERS = 110
_LARGEST_BYTES = 2**28
_REPORTLAB = threading.Lock()  # all documents share the fonts' read positions


def make_document(reviewed: Reviewed) -> Document:
    """Make the PDF. Without a signal it has no strips, and says so."""
    with _REPORTLAB:
        load_fonts()
        clock, remark = wording.Clock(reviewed.timeline), ""
        try:
            source = reviewed.open_signal()
        except (HolterQCError, OSError):
            source, remark = None, "It has no strips, because the signal is not stored and its source cannot be read."
        story = [*_first_page(reviewed, clock), *([paragraph("", lead=remark)] if remark else [])]
        story += [*_symptoms(reviewed, clock), *_episodes(reviewed, clock)]
        if source:
            story += _strips(reviewed, clock, source)
            reviewed.require_same_signal()
        return Document(f"{reviewed.state.recording}.pdf", [_build(reviewed, story)], remark)


def is_earlier_export(reviewed: Reviewed, path: Path) -> bool:
    """Tell whether a file is this recording's export, unchanged.

    Signing or annotating a PDF appends to it or rewrites it.
    """
    content = read_start(path, _LARGEST_BYTES)
    return b"ReportLab" in content[:100] and content.count(b"\n%%EOF") == 1 and reviewed.is_stamped(content)


def _first_page(reviewed: Reviewed, clock: wording.Clock) -> Iterator[Flowable]:
    state, timeline = reviewed.state, reviewed.timeline
    row = summary_row(state, None, triage_glance(reviewed.triage), load_requirement(reviewed.folder))
    yield paragraph(state.recording, TITLE)
    for name, value in shown_cells(state, load_shown_columns(reviewed.folder)):
        yield paragraph(value, lead=f"{name}:")
    start = f", started {clock.start}" if clock.start else ""
    leads = wording.counted(len(timeline.leads), "lead")
    yield paragraph(f"{wording.duration(timeline.duration_s)}, {leads}{start}. {clock.note}")
    yield from _answer(reviewed, row)
    yield from _review(reviewed, row)
    yield paragraph("Signal quality over time", HEADING)
    yield TimelineDrawing(reviewed, clock)


def _answer(reviewed: Reviewed, row: Row) -> Iterator[Flowable]:
    """Lead with the site's requirement if there is one, and otherwise with the verdict, as the report does."""
    timeline, figures = reviewed.timeline, reviewed.result.figures
    analysable_s, by_model_s = reviewed.triage.analysable_s or 0, float(timeline.analysable_s.sum())
    wear_s = float(timeline.wear_s.sum())
    if row["protocol_reason"]:
        answer = f"Is there enough to analyse? {row['protocol_reason'].capitalize()}"
    elif not analysable_s:
        answer = "Is it worth analysing? No: no readable ECG"
    elif figures["verdict"] == "clean":
        answer = "Is it worth analysing? Yes: clean"
    else:
        answer = f"Is it worth analysing? {'With care' if analysable_s >= wear_s / 2 else 'Only in part'}: noisy"
    yield paragraph(answer, HEADING)
    if planned := wording.planned(row):
        yield paragraph(planned)
    corrected = any(reviewed.triage.corrections())
    yield paragraph(
        f"{wording.duration(analysable_s)} can be analysed"
        + (f" with people's grades, and {wording.duration(by_model_s)} with the model's" if corrected else "")
        + f". It was worn for {wording.duration(wear_s)}. The model's verdict is {figures['verdict']}."
        + (f" The best lead is {figures['best_lead']}." if figures.get("best_lead") and by_model_s else "")
    )
    if gap_s := float(timeline.lengths_s[timeline.gaps].sum()):
        yield paragraph(f"Nothing was recorded for {wording.duration(gap_s)}.")
    if leads := figures.get("narrow_band"):
        yield paragraph(f"The recorder filtered {leads} more than a monitor does.", lead="Narrow band.")
    if row["status"] != "ok":
        yield paragraph("The latest attempt to screen it gave no result.", lead="This is an earlier result.")
    if notes := figures.get("message"):
        yield paragraph(notes, SMALL, "Notes on the file:")


def _review(reviewed: Reviewed, row: Row) -> Iterator[Flowable]:
    triage = reviewed.triage
    yield paragraph(f"Review: {wording.TRIAGE_STATES[triage.state].lower()}", HEADING)
    if row["triage_by"]:
        done = "Reviewed by" if triage.state in FINISHED else "The review is not finished. It was worked on by"
        yield paragraph(f"{done} {row['triage_by']}, {_utc(row['triage_at'])}.")
    else:
        yield paragraph("Nobody has reviewed this recording.")
    if others := [who for who in dict.fromkeys(each.who for each in triage.decisions) if who != row["triage_by"]]:
        yield paragraph(f"Decisions were also made by {', '.join(others)}.")
    if triage.reopened:
        yield paragraph("Since it was finished, it has gained a mark or a diary entry, or changed.", lead="Reopened.")
    if any(each.outdated for each in triage.of_kind(AboutSamples)):
        yield paragraph("Some decisions were made on other samples or leads. They dismiss nothing here.")
    if reviewed.has_lost_decisions:
        yield paragraph("They are shown as they were last published.", lead="The log has lost some decisions.")
    if triage.note:
        yield paragraph(triage.note, lead="Note:")
    counts = Counter(each.call for each in triage.episodes)
    calls = ", ".join(f"{counts[call]:,} {words.lower()}" for call, words in _CALLS.items() if counts[call])
    yield paragraph(f"{calls or 'none marked'}.", lead="Episodes:")


def _symptoms(reviewed: Reviewed, clock: wording.Clock) -> Iterator[Flowable]:
    timeline = reviewed.timeline
    listed = sum(each.kind == DIARY for each in timeline.events) + len(timeline.unplaced)
    unlisted = max(len({*reviewed.result.diary}) - listed, 0)  # release 0.3.0 kept only notes on unplaced entries
    count = len(timeline.events) + len(timeline.unplaced) + unlisted
    yield paragraph(f"Symptoms: {count or 'none recorded'}", HEADING)
    if unlisted:
        entries = wording.counted(unlisted, "diary entry", "diary entries")
        yield paragraph(f"{entries}. See the diary, and the notes on the file above.", lead="Not placed:")
    for entry in timeline.unplaced:
        yield paragraph(f"{entry.text or 'Words withheld'} ({entry.reason})", lead=f"Not placed, {entry.when}:")
    for event in timeline.events:
        readable = "The ECG can be read." if event.readable else "The model could not read the ECG."
        yield paragraph(f"{wording.event(event)} · {readable}", lead=clock.moment(event.at_s))


def _episodes(reviewed: Reviewed, clock: wording.Clock) -> Iterator[Flowable]:
    episodes = reviewed.episodes
    yield paragraph(f"Episodes that were not dismissed: {len(episodes) or 'none'}", HEADING)
    yield from (_episode_line(each, clock) for each in episodes)
    yield paragraph(
        "Only ventricular runs, flutter, fibrillation and pauses are looked for, and even these can be missed. "
        "AF, SVT, heart block, slow rates, single ectopic beats and ST or QT changes are not looked for.",
        SMALL,
    )


def _strips(reviewed: Reviewed, clock: wording.Clock, source: Source) -> Iterator[Flowable]:
    """Draw the ECG after all the lists, so that no line is lost among its pages."""
    timeline, episodes = reviewed.timeline, reviewed.episodes
    heading = [paragraph("Strips of the confirmed episodes", HEADING)]
    for called in (each for each in episodes if each.call == CONFIRMED):
        for strip in episode_strips(timeline, source, called.episode):
            yield KeepTogether([*heading, _episode_line(called, clock), StripDrawing(strip, clock)])
            heading = []
    some = f"{MAX_DRAWN} of " if len(timeline.events) > MAX_DRAWN else ""
    heading = [paragraph(f"Strips of {some}the symptoms", HEADING)]
    for row in (each for each in event_rows(timeline, source) if each["strip"]):
        line = paragraph(row["name"], lead=clock.moment(row["at_s"]))
        yield KeepTogether([*heading, line, StripDrawing(row["strip"], clock)])
        heading = []


def _episode_line(called: CalledEpisode, clock: wording.Clock) -> Flowable:
    episode, decision = called.episode, called.decision
    by = f" by {decision.who}, {_utc(decision.at)}" if decision and called.call != OPEN else ""
    figures = f"{wording.episode_figures([episode])}{wording.provenance(called)}"
    text = f"{wording.kind(episode).name}, {figures} · {_CALLS[called.call]}{by}"
    return paragraph(text, lead=clock.moment(episode.start_s))


def _utc(moment: str) -> str:
    return f"{moment[:16].replace('T', ' ')} UTC"


def _build(reviewed: Reviewed, story: list[Flowable]) -> bytes:
    shown = shown_cells(reviewed.state, load_shown_columns(reviewed.folder))
    whose = printable(" · ".join([reviewed.state.recording, *(value for _, value in shown)]))[:_FOOTER_LETTERS]
    made = f"holterqc {__version__}, {_utc(now_in_utc())}"

    def footer(canvas: Canvas, document: BaseDocTemplate) -> None:
        canvas.setViewerPreference("PrintScaling", "None")
        canvas.setFont(FONT, 7)
        for y, left, right in (
            (12, whose, f"Page {canvas.getPageNumber()}"),
            (8.5, f"{NOT_A_DEVICE} Print at 100% for true millimetres.", made),
        ):
            canvas.drawString(_MARGIN, y * mm, left)
            canvas.drawRightString(_PAGE[0] - _MARGIN, y * mm, right)

    frame = Frame(_MARGIN, 17 * mm, WIDTH_MM * mm, _PAGE[1] - 29 * mm, 0, 0, 0, 0)
    content = io.BytesIO()
    BaseDocTemplate(
        content,
        pagesize=_PAGE,
        pageTemplates=[PageTemplate("page", [frame], onPage=footer)],
        title="Holter signal quality and review",
        author="holterqc",
        subject=NOT_A_DEVICE,
        creator=reviewed.stamp,
        initialFontName=FONT,
    ).build(story)
    return content.getvalue()
