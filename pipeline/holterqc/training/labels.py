"""Read a table of labels, and pair it with the recordings that it names."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles
from holterqc.published.segments import SHORTEST_S
from holterqc.variables import SEGMENT_S
from holterqc_storage import files
from holterqc_storage.errors import InputError, NoEcgError
from holterqc_storage.lead_names import standard_lead_name
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.recording import Source
from holterqc_storage.sources.discovery import find_recordings
from holterqc_storage.stores.signal_store import open_signal
from holterqc_storage.tables.user_tables import Table, match_files, read_table

GOOD_WORDS = ("usable", "acceptable", "good", "fair", "clean")
BAD_WORDS = ("unusable", "unacceptable", "bad", "absent", "noisy")
VERDICT_WORDS = ("clean", "noisy")

UNUSABLE_SHARE = 0.3
"""A segment is unusable if this much of it is labelled so."""
USABLE_SHARE = 0.9
"""A segment is usable if this much is labelled so, and none unusable. Anything else is left out."""
LEFT_OUT, USABLE, UNUSABLE = -1, 0, 1

_COLUMNS = ("file", "label", "start_s", "stop_s", "lead", "subject")
_STORED_SIGNAL = "signal.zarr"
_TIME_LIKE = re.compile(r"(start|stop|end|begin|onset|from|to)([^a-z]|time|$)")
_PAST_THE_END_S = 1.0  # times are often rounded up
_ROUNDING_S = 1e-6

Truths = NDArray[np.int8]


@dataclass(frozen=True)
class Interval:
    start_s: float
    stop_s: float
    bad: bool
    lead: int | None
    """The lead is None for a label of all leads together."""


@dataclass(frozen=True)
class LabelledRecording:
    path: str
    source: Source
    subject: int
    """A number stands for the subject, so that no name travels further."""
    intervals: list[Interval]

    def truths(self, *leads: int | None) -> Truths:
        """Label each segment from the intervals that belong to any of `leads`. Where they overlap, unusable wins."""
        duration_s = float(self.source.recording.duration_s)
        count = math.ceil(self.source.recording.duration_s / SEGMENT_S)
        edges = np.minimum(np.arange(count + 1.0) * SEGMENT_S, duration_s)
        chosen = [interval for interval in self.intervals if interval.lead in leads]
        bad = _covered_s([interval for interval in chosen if interval.bad], edges)
        good = _covered_s([interval for interval in chosen if not interval.bad], edges)
        lengths = np.diff(edges)
        rules = (
            lengths < SHORTEST_S,
            bad >= UNUSABLE_SHARE * lengths - _ROUNDING_S,
            (bad < _ROUNDING_S) & (good >= USABLE_SHARE * lengths - _ROUNDING_S),
        )
        return np.select(rules, (LEFT_OUT, UNUSABLE, USABLE), LEFT_OUT).astype(np.int8)


@dataclass(frozen=True)
class Labels:
    path: str
    recordings: list[LabelledRecording]
    are_verdicts: bool
    """Every row calls a whole recording clean or noisy."""
    has_subjects: bool
    notes: list[str]

    def noisy(self) -> NDArray[np.bool_]:
        """Return whether each recording is labelled noisy, and raise if the labels are no verdicts."""
        if not self.are_verdicts:
            raise InputError(f"{self.path}: label each recording clean or noisy, without start_s, stop_s or lead.")
        for recording in self.recordings:
            if len({interval.bad for interval in recording.intervals}) > 1:
                raise InputError(f"{self.path}: {recording.path} is labelled both clean and noisy.")
        return np.array([recording.intervals[0].bad for recording in self.recordings])


def read_labels(path: str, places: Sequence[str], options: ReadOptions) -> Labels:
    """Read labels for the recordings in the files and folders of `places`.

    Every row is checked before any work starts.
    """
    table = read_table(path, ["file", "label"], options.encoding)
    if not table.rows:
        raise InputError(f"{path} has a header but no labels.")
    unknown = [column for column in table.columns if column not in _COLUMNS]
    times = {"start_s", "stop_s"}.intersection(table.columns)
    # Read as labels of whole recordings, intervals under other names would silently train on nonsense.
    if len(times) == 1 or (not times and any(map(_TIME_LIKE.match, unknown))):
        raise InputError(f"{path}: intervals need the columns start_s and stop_s, in seconds from the first sample.")
    sources, stores = [found.path for found in find_recordings(places, exclude=[path])], _stores(table, places)
    matches = match_files(table, [*sources, *stores])
    if matches.problems:
        more = len(matches.problems) - 1
        raise InputError(matches.problems[0] + (f" (and {more} more rows)." if more else "."))

    subjects: dict[tuple[str, str], int] = {}
    recordings = []
    for file, rows in sorted(matches.rows.items()):
        try:
            source = open_signal(file) if file in stores else open_recording(file, options)
        except NoEcgError as error:
            if options.leads:
                raise InputError(str(error)) from None
            raise
        intervals = [_interval(table, row, source, some_leads=bool(options.leads)) for row in rows]
        subject = _subject(table, rows)
        number = subjects.setdefault(("subject", subject) if subject else ("file", file), len(subjects))
        if kept := [interval for interval in intervals if interval]:
            recordings.append(LabelledRecording(file, source, number, kept))
    if not recordings:
        raise InputError(f"{path} has no label for the chosen leads.")

    notes = list(table.notes)
    if unknown:
        notes.append(f"These columns of the table are not used: {', '.join(unknown)}.")
    if matches.unmatched_files and not stores:
        notes.append(f"Recordings without a label, which are left out: {len(matches.unmatched_files)}.")
    are_verdicts = all(
        row["label"].lower() in VERDICT_WORDS and not (row.get("start_s") or row.get("lead")) for row in table.rows
    )
    return Labels(path, recordings, are_verdicts, all(kind == "subject" for kind, _ in subjects), notes)


def _stores(table: Table, places: Sequence[str]) -> set[str]:
    """Find the stored signals that the table names, as `holterqc labels` does. Their folder may be among `places`."""
    stores = set()
    for name in {row["file"] for row in table.rows}:
        if (tail := re.split(r"[/\\]", name)[-3:])[-1] == _STORED_SIGNAL:
            paths = [*(files.join(place, *tail) for place in places), name]
            stores.update([files.absolute(path) for path in paths if files.exists(path)][:1])
    return stores


def _subject(table: Table, rows: list[int]) -> str:
    named = {name: row for row in rows if (name := table.rows[row].get("subject", "").casefold())}
    if len(named) > 1:
        raise InputError(f"{table.where(max(named.values()))}: an earlier row gives this recording another subject.")
    return next(iter(named), "")


def _interval(table: Table, row: int, source: Source, some_leads: bool) -> Interval | None:
    """Read and check one row's interval, or return None if its lead was not asked for."""
    cells, where = table.rows[row], table.where(row)
    word = cells["label"].lower()
    if word not in GOOD_WORDS + BAD_WORDS:
        raise InputError(
            f"{where}: unknown label {cells['label']!r}. Use {', '.join(GOOD_WORDS)}; or {', '.join(BAD_WORDS)}."
        )
    duration_s = float(source.recording.duration_s)
    start_s, stop_s = 0.0, duration_s
    if cells.get("start_s") or cells.get("stop_s"):
        start_s, stop_s = table.number(row, "start_s"), table.number(row, "stop_s")
        if stop_s <= start_s:
            raise InputError(f"{where}: stop_s must be after start_s.")
        if not 0 <= start_s < duration_s or stop_s > duration_s + _PAST_THE_END_S:
            raise InputError(
                f"{where}: {start_s:.10g} to {stop_s:.10g} s lies outside {cells['file']}, "
                f"which lasts {duration_s:.10g} s."
            )
    lead = None
    if name := cells.get("lead"):
        names = [lead.name for lead in source.recording.leads]
        wanted = standard_lead_name(name).casefold()
        lead = next((k for k, known in enumerate(names) if known.casefold() == wanted), None)
        if lead is None:
            if some_leads:
                return None
            raise InputError(f"{where}: {cells['file']} has no lead {name!r}, only {', '.join(names)}.")
    return Interval(start_s, stop_s, word in BAD_WORDS, lead)


def _covered_s(intervals: list[Interval], edges: Doubles) -> Doubles:
    """Measure how much of the time between each two edges lies in at least one interval."""
    if not intervals:
        return np.zeros(len(edges) - 1)
    starts, stops = np.array(sorted((interval.start_s, interval.stop_s) for interval in intervals)).T
    stops = np.maximum.accumulate(stops)
    starts[1:] = np.maximum(starts[1:], stops[:-1])
    after = np.cumsum(stops - starts)
    times, totals = np.column_stack([starts, stops]), np.column_stack([after - (stops - starts), after])
    return np.asarray(np.diff(np.interp(edges, times.ravel(), totals.ravel())))
