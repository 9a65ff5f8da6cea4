"""Export a recording's whole signal as EDF+ or BDF+, with annotations that say what to skip and what to read."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from holterqc.array_types import Doubles, Mask
from holterqc.stretches import find_stretches
from holterqc.summarising.decisions import CONFIRMED, UNSURE
from holterqc.summarising.timeline import suspicion_names
from holterqc.variables import Grade
from holterqc_flows.export.reviewed import NOT_A_DEVICE, Document, Reviewed, read_start
from holterqc_storage.exports.edf_signal import (
    LONGEST_HEADER_BYTES,
    RECORDING_FIELD,
    Annotation,
    EdfSignal,
    is_unedited,
)

Span = tuple[float, float]

_CALLS = {CONFIRMED: "CONFIRMED", UNSURE: "UNSURE"}
_CLEARANCE_S = 0.05
"""Readers round annotations to samples, which must not bring a bad span into an episode."""


def make_document(reviewed: Reviewed) -> Document:
    """Read the signal once to lay out the file. Its bytes are made later, a block at a time."""
    signal = EdfSignal(reviewed.open_signal())
    rounded = [label for label, scale in zip(signal.labels, signal.scales, strict=True) if not scale.keeps_counts]
    remark = f"The values of {', '.join(rounded)} are rounded to 24 bits." if rounded else ""
    annotations = [
        *((0.0, 0.0, f"NOTE: {note}") for note in (*_notes(reviewed), remark) if note),
        *_bad_spans(reviewed, signal),
        *_single_leads(reviewed, signal),
        *_episodes(reviewed),
        *(
            (each.at_s, 0.0, f"PATIENT: {each.kind}, {'readable' if each.readable else 'not readable'}")
            for each in reviewed.timeline.events
        ),
    ]

    def pieces() -> Iterator[bytes]:
        yield from signal.pieces(annotations, reviewed.stamp)
        reviewed.require_same_signal()

    # Readers go by the ending, and would take 24-bit samples in an .edf file for 16-bit ones.
    return Document(f"{reviewed.state.recording}.{signal.kind.lower()}", pieces(), remark)


def is_earlier_export(reviewed: Reviewed, path: Path) -> bool:
    start = read_start(path, LONGEST_HEADER_BYTES)
    return reviewed.is_stamped(start[RECORDING_FIELD]) and is_unedited(start)


def _notes(reviewed: Reviewed) -> Iterator[str]:
    yield NOT_A_DEVICE
    if unplaced := reviewed.timeline.unplaced:
        yield f"Diary entries that have no time in this recording: {len(unplaced)}. The PDF lists them."
    if reviewed.timeline.clock.time is None:
        yield "The start time is unknown."


def _episodes(reviewed: Reviewed) -> Iterator[Annotation]:
    for called in reviewed.episodes:
        episode = called.episode
        words = [f"{_CALLS.get(called.call, 'REVIEW')}:", *suspicion_names(episode.reason)]
        words += [f"{episode.beats} beats"] if episode.beats else []
        words += [f"{episode.rate:.0f}/min"] if episode.rate else []
        yield episode.start_s, min(episode.duration_s, reviewed.timeline.duration_s - episode.start_s), " ".join(words)


def _bad_spans(reviewed: Reviewed, signal: EdfSignal) -> Iterator[Annotation]:
    """Yield the spans in which no lead can be read, less all that is marked, which may be a dangerous rhythm."""
    timeline, grades = reviewed.timeline, reviewed.grades
    episodes = (*timeline.review_episodes, *(each.episode for each in reviewed.episodes))
    marked = [(each.start_s - _CLEARANCE_S, each.stop_s + _CLEARANCE_S) for each in episodes]
    marked += _spans(timeline.edges_s, timeline.suspicion > 0)
    whole = [(0.0, timeline.duration_s)]
    gaps = _without(whole, [span for own in signal.gaps_s for span in _without(whole, own)])
    unreadable = ~grades.readable.any(axis=1)
    noisy = unreadable & (grades.grade == Grade.UNUSABLE).any(axis=1)
    by_name = {
        "gap": gaps,
        "unusable": _without(_spans(grades.edges_s, noisy), gaps),
        "absent": _without(_spans(grades.edges_s, unreadable & ~noisy), gaps),
    }
    for name, spans in by_name.items():
        yield from ((start_s, stop_s - start_s, f"BAD_{name}") for start_s, stop_s in _without(spans, marked))
    if (padding_s := signal.duration_s - timeline.duration_s) > 1e-4:  # the last record is filled up
        yield timeline.duration_s, padding_s, "BAD_padding"


def _single_leads(reviewed: Reviewed, signal: EdfSignal) -> Iterator[Annotation]:
    """Annotate each lead's gaps, which could pass for pauses, and the time in which only other leads can be read."""
    grades = reviewed.grades
    any_readable = grades.readable.any(axis=1)
    for label, gaps, readable in zip(signal.labels, signal.gaps_s, grades.readable.T, strict=True):
        for name, spans in (("GAP", gaps), ("UNREADABLE", _spans(grades.edges_s, any_readable & ~readable))):
            yield from ((start_s, stop_s - start_s, f"{name}: {label}") for start_s, stop_s in spans)


def _spans(edges_s: Doubles, within: Mask) -> list[Span]:
    stretches = find_stretches(within)
    return list(zip(edges_s[stretches.first].tolist(), edges_s[stretches.stop].tolist(), strict=True))


def _without(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    """Cut the holes, which may overlap, out of spans that are in order and do not."""
    ahead, left = sorted(holes, reverse=True), []
    for start_s, stop_s in spans:
        while ahead and ahead[-1][0] < stop_s:
            left.append((start_s, ahead[-1][0]))
            start_s = max(start_s, ahead[-1][1])
            if start_s > stop_s:  # this hole may reach into the next span too
                break
            ahead.pop()
        left.append((start_s, stop_s))
    return [(start_s, stop_s) for start_s, stop_s in left if stop_s - start_s > 1e-6]
