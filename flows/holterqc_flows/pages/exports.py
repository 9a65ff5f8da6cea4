"""Write a recording's stretches, episodes and beats in the forms that other tools open."""

import heapq
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from operator import itemgetter

import numpy as np

from holterqc.stretches import Stretches
from holterqc.summarising.movement import Movement
from holterqc.summarising.timeline import Timeline, reason_names, suspicion_names
from holterqc.variables import SEGMENT_S, Grade, Suspicion
from holterqc_storage import files
from holterqc_storage.exports import (
    EDF_TEXT_BYTES,
    WFDB_COMMENT,
    WFDB_NOISE,
    write_edf_annotations,
    write_wfdb_annotations,
    write_wfdb_beats,
)
from holterqc_storage.tables.result_tables import csv_cell, write_csv

EPISODES_CSV, EDF_ANNOTATIONS, WFDB_ANNOTATIONS = "episodes.csv", "annotations.edf", "annotations.noise"
REVIEW_CSV, WFDB_BEATS = "review_episodes.csv", "annotations.qrs"
EVENTS_CSV = "events.csv"

_REVIEW_COLUMNS = (
    "start",
    "end",
    "duration",
    "review",
    "beats",
    "rate",
    "priority",
    "start_time",
    "end_time",
    "movement",
    "covered",
)
_EVENT_COLUMNS = ("start", "start_time", "kind", "readable", "text")
_GRADE_NAMES = tuple(grade.name.lower() for grade in Grade)
_GRADE_LETTERS = np.frombuffer(b"gfua", np.uint8)
_WFDB_MASKED_LEADS = 4
_EDF_LEAD_BYTES = 20
_ROWS_AT_ONCE = 4096


def write_exports(folder: str, timeline: Timeline, verdict: str, fs: Fraction) -> None:
    """Write a recording's CSV tables and annotation files. The WFDB files count their samples at the rate `fs`."""
    stretches = _stretch_table(timeline)
    files.write_bytes(files.join(folder, EPISODES_CSV), *_csv_pieces(timeline, stretches))
    write_csv(files.join(folder, REVIEW_CSV), _REVIEW_COLUMNS, _review_rows(timeline))
    if timeline.events or timeline.notices:
        write_csv(files.join(folder, EVENTS_CSV), _EVENT_COLUMNS, _event_rows(timeline))
    whole = [(0.0, timeline.duration_s, f"holterqc verdict: {verdict}")]
    annotations = heapq.merge(
        whole, _edf_review(timeline), _edf_events(timeline), _edf_grades(timeline, stretches), key=itemgetter(0)
    )
    write_edf_annotations(files.join(folder, EDF_ANNOTATIONS), annotations, timeline.clock.date, timeline.clock.time)
    marks = heapq.merge(
        _wfdb_noise(timeline, fs), _wfdb_review(timeline, fs), _wfdb_events(timeline, fs), key=itemgetter(0)
    )
    write_wfdb_annotations(files.join(folder, WFDB_ANNOTATIONS), marks, fs)
    assert timeline.beats_s is not None  # only results of release 0.1.0 lack them, and those keep their own exports
    samples = np.rint(timeline.beats_s * float(fs)).astype(np.int64)
    write_wfdb_beats(files.join(folder, WFDB_BEATS), samples, timeline.doubtful_beats, fs)


def _stretch_table(timeline: Timeline) -> list[np.ndarray]:
    """Return rows of (first segment, stop, lead, grade, reasons, suspicion) in time order, in small pieces."""
    tables = []
    for lead in range(len(timeline.leads)):
        stretches = timeline.lead_stretches(lead)
        grade, suspicion = timeline.grade[stretches.first, lead], timeline.suspicion[stretches.first]
        columns = (
            stretches.first,
            stretches.stop,
            np.full(len(stretches), lead),
            grade,
            stretches.union(timeline.reasons[:, lead]),
        )
        tables.append(np.column_stack([*columns, suspicion]).astype(np.int32))
    table = np.concatenate(tables)
    table = table[np.argsort(table[:, 0], kind="stable")]
    return [table[at : at + _ROWS_AT_ONCE] for at in range(0, len(table), _ROWS_AT_ONCE)]


def _csv_pieces(timeline: Timeline, stretches: list[np.ndarray]) -> Iterator[bytes]:
    """Yield episodes.csv in pieces.

    Its lines are joined directly: there can be 300,000, and only the lead needs escaping.
    """
    leads = [csv_cell(name) for name in timeline.leads]
    last_edge = len(timeline.edges_s) - 1
    end_of_recording = _decimal(timeline.duration_s, 3)

    @cache
    def cells(grade: int, reasons: int, suspicion: int) -> str:
        return f"{_GRADE_NAMES[grade]},{' '.join(reason_names(reasons))},{' '.join(suspicion_names(suspicion))}"

    yield b"start,end,lead,grade,reasons,review,start_time,end_time\r\n"
    for piece in stretches:
        edges = np.unique(piece[:, :2])
        time = dict(zip(edges.tolist(), _clock_times(timeline, timeline.edges_s[edges]), strict=True))
        lines = [
            f"{first * SEGMENT_S},{end_of_recording if stop == last_edge else stop * SEGMENT_S},{leads[lead]},"
            f"{cells(grade, reasons, suspicion)},{time[first]},{time[stop]}\r\n"
            for first, stop, lead, grade, reasons, suspicion in zip(*piece.T.tolist(), strict=True)
        ]
        yield "".join(lines).encode(errors="backslashreplace")


def _review_rows(timeline: Timeline) -> Iterator[dict[str, object]]:
    episodes = timeline.review_episodes
    start_times = _clock_times(timeline, np.array([episode.start_s for episode in episodes]))
    end_times = _clock_times(timeline, np.array([episode.stop_s for episode in episodes]))
    for episode, *times in zip(episodes, start_times, end_times, strict=True):
        seconds = (_decimal(value, 3) for value in (episode.start_s, episode.stop_s, episode.duration_s))
        figures = episode.beats, _decimal(episode.rate, 1), _decimal(episode.priority, 4)
        movement = "" if episode.movement is Movement.UNKNOWN else episode.movement.name.lower()
        covered = _decimal(episode.covered_s, 1) if episode.reason == Suspicion.PAUSE else ""
        cells = *seconds, " ".join(suspicion_names(episode.reason)), *figures, *times, movement, covered
        yield dict(zip(_REVIEW_COLUMNS, cells, strict=True))


def _event_rows(timeline: Timeline) -> Iterator[dict[str, object]]:
    rows = [(each.at_s, each.kind, "yes" if each.readable else "no", each.text) for each in timeline.events]
    rows = sorted([*rows, *((each.at_s, each.kind, "", each.text) for each in timeline.notices)], key=itemgetter(0))
    for (at_s, *cells), time in zip(rows, _clock_times(timeline, np.array([row[0] for row in rows])), strict=True):
        yield dict(zip(_EVENT_COLUMNS, (_decimal(at_s, 3), time, *cells), strict=True))


def _decimal(value: float | None, places: int) -> str:
    return "" if value is None else f"{value:.{places}f}".rstrip("0").rstrip(".")


def _clock_times(timeline: Timeline, seconds: np.ndarray) -> list[str]:
    """Return ISO times to the second, with the date where it is known. Without a start time, they are empty."""
    if timeline.clock_s is None:
        return [""] * len(seconds)
    midnight = np.datetime64(timeline.clock.date or "2000-01-01", "s")
    times: list[str] = np.datetime_as_string(midnight + (seconds + timeline.clock_s).astype(np.int64)).tolist()
    return times if timeline.clock.date else [time[-8:] for time in times]


def _edf_review(timeline: Timeline) -> Iterator[tuple[float, float, str]]:
    for episode in timeline.review_episodes:
        beats = [f"{episode.beats} beats"] if episode.beats else []
        rate = [f"{episode.rate:.0f}/min"] if episode.rate else []
        yield episode.start_s, episode.duration_s, _fit("REVIEW:", (*suspicion_names(episode.reason), *beats, *rate))


def _edf_events(timeline: Timeline) -> Iterator[tuple[float, float, str]]:
    """Yield the patient's events without their words, since annotation files travel with the recording."""
    for event in timeline.events:
        yield event.at_s, 0.0, f"PATIENT: {event.kind}, {'readable' if event.readable else 'not readable'}"


def _edf_grades(timeline: Timeline, stretches: list[np.ndarray]) -> Iterator[tuple[float, float, str]]:
    names = [
        name if name.isprintable() and len(name.encode()) <= _EDF_LEAD_BYTES else f"lead {number}"
        for number, name in enumerate(timeline.leads, 1)
    ]

    @cache
    def text(lead: int, grade: int, reasons: int) -> str:
        return _fit(f"{_GRADE_NAMES[grade]} {names[lead]}:", reason_names(reasons))

    for piece in stretches:
        first, stop, *what = piece[piece[:, 3] != Grade.GOOD, :5].T
        starts, lengths = timeline.edges_s[first], timeline.seconds(Stretches(first, stop))
        yield from zip(starts.tolist(), lengths.tolist(), map(text, *(column.tolist() for column in what)), strict=True)


def _fit(head: str, words: tuple[str, ...]) -> str:
    """Join as many whole words as an EDF+ annotation holds, and add a plus sign if there are more."""
    text = " ".join([head, *words])
    while len(text.encode()) > EDF_TEXT_BYTES:
        words = words[:-1]
        text = " ".join([head, *words, "+"])
    return text


def _wfdb_noise(timeline: Timeline, fs: Fraction) -> Iterator[tuple[int, int, int, str]]:
    """Yield a WFDB noise annotation at the start, and at each change of any lead's grade."""
    changes = np.flatnonzero(np.append(True, (timeline.grade[1:] != timeline.grade[:-1]).any(axis=1)))
    for at in range(0, len(changes), _ROWS_AT_ONCE):
        segments = changes[at : at + _ROWS_AT_ONCE]
        grade = timeline.grade[segments]
        masked = grade[:, :_WFDB_MASKED_LEADS]
        bits = 1 << np.arange(masked.shape[1])
        subtype = (masked >= Grade.FAIR) @ bits | (masked >= Grade.UNUSABLE) @ bits << _WFDB_MASKED_LEADS
        unreadable = (grade >= Grade.UNUSABLE).all(axis=1)
        # All bits set means that no signal can be read, so it must not be written while a later lead can.
        subtype = np.where(unreadable, -1, np.where(subtype == 0xFF, 0x0F, subtype))
        letters = np.ascontiguousarray(_GRADE_LETTERS[grade])
        notes = letters.view(f"S{letters.shape[1]}").ravel().astype(str)
        for segment, mask, note in zip(segments.tolist(), subtype.tolist(), notes.tolist(), strict=True):
            yield _sample(segment, fs), WFDB_NOISE, mask, note


def _wfdb_review(timeline: Timeline, fs: Fraction) -> Iterator[tuple[int, int, int, str]]:
    for start, duration, text in _edf_review(timeline):
        # Readers take a comment at sample 0 for a definition, and drop it.
        yield max(round(start * float(fs)), 1), WFDB_COMMENT, 0, f"{text} ({_decimal(duration, 1)} s)"


def _wfdb_events(timeline: Timeline, fs: Fraction) -> Iterator[tuple[int, int, int, str]]:
    return ((max(round(at_s * float(fs)), 1), WFDB_COMMENT, 0, text) for at_s, _, text in _edf_events(timeline))


def _sample(segment: int, fs: Fraction) -> int:
    return -(-segment * SEGMENT_S * fs.numerator // fs.denominator)
