"""Export a cohort as Parquet datasets. Each worker holds one recording at a time, so memory stays level."""

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from dask.system import CPU_COUNT

from holterqc.scheduling.local_threads import LocalThreads
from holterqc.summarising.timeline import DAY_S, TIMELINE_COORDINATES, Timeline
from holterqc.summarising.triage import Triage
from holterqc_flows.allocator import reuse_large_buffers
from holterqc_flows.archive.faults import describe
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.folder.run_facts import load_requirement, load_unread
from holterqc_flows.archive.state import QUALITY, State
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions, revision_of
from holterqc_flows.archive.summary.history import keys_with_decisions, triage_of
from holterqc_flows.archive.summary.results import load_timeline
from holterqc_flows.archive.summary.rows import Row, summary_rows
from holterqc_flows.export.cohort_tables import SCHEMAS, VARIABLES, as_text, tables_of
from holterqc_flows.export.methods import METHODS, ONLY_A_ROW, UNREADABLE, is_unedited, methods_text
from holterqc_flows.export.reviewed import NOT_A_DEVICE, Reviewed, read_start
from holterqc_storage.errors import HolterQCError
from holterqc_storage.exports.placing import placing
from holterqc_storage.stores.decision_log import Entry
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.version import __version__

RECORDINGS = "recordings"

_ANALYSIS = ("holterqc_version", "segment_model", "verdict_model", "swap_model", "normal_beat_model", "band_model")
_METADATA = {"holterqc_export": __version__, "notice": NOT_A_DEVICE}
_PART_S, _PART_RECORDINGS, _MOST_WORKERS, _MANY_PARTS = 30 * DAY_S, 250, 4, 10


@dataclass
class Outcome:
    """This says what became of the recordings that have a stored result."""

    faults: dict[str, str] = field(default_factory=dict)
    with_intervals: set[str] = field(default_factory=set)
    intervals: Counter[str] = field(default_factory=Counter)


def write_cohort(
    folder: OutputFolder,
    decisions: FolderDecisions,
    states: Collection[State],
    chosen: Sequence[State],
    to: Path,
    on_progress: Callable[[float], None],
) -> tuple[list[Row], dict[str, str]]:
    """Export the chosen among all `states`. Return their rows, and by id why a stored result could not be read."""
    all_rows = summary_rows(states, decisions.glances(chosen), load_requirement(folder))
    stored = [each for each in chosen if not _exclusion(all_rows[each.recording])]
    revisions, outcome, parts = decisions.logs.revisions(), Outcome(), [*_parts(stored)]
    with placing(to, [RECORDINGS, *SCHEMAS, METHODS], _is_earlier_export) as staging:
        tasks = []
        for number, part in enumerate(parts):
            decided = (each for each in part if revision_of(each, revisions))
            entries = {each.recording: decisions.logs.entries([*keys_with_decisions(each)]) for each in decided}
            tasks.append(partial(_write_part, folder.path, part, entries, staging, number))
        with contextlib.closing(LocalThreads(min(CPU_COUNT, _MOST_WORKERS))) as workers:
            if len(parts) >= _MANY_PARTS:
                workers.expect_many_small_tasks(_prepare_process)
            # In steps, since the workers go over from threads to processes only between two.
            for first in range(0, len(tasks), step := _MOST_WORKERS * workers.slots):
                for own in workers.fan_out(tasks[first : first + step], list, lambda: on_progress(1 / len(parts))):
                    outcome.faults |= own.faults
                    outcome.with_intervals |= own.with_intervals
                    outcome.intervals += own.intervals
        rows = [_with_provenance(all_rows[each.recording], each, outcome) for each in chosen]
        table = _recordings_table(rows)
        with _writer(staging / RECORDINGS, 0, table.schema) as writer:
            writer.write_table(table)
        text = methods_text(rows, outcome.intervals, load_unread(folder), len(states) - len(chosen))
        (staging / METHODS).write_bytes(text)
    return rows, outcome.faults


def _prepare_process() -> None:
    """Set up a new worker process, which imports this module to do so."""
    reuse_large_buffers()


def _write_part(
    out: str, part: Sequence[State], entries: Mapping[str, Sequence[Entry]], staging: Path, number: int
) -> Outcome:
    """Write one file of each dataset. `entries` has the logged decisions of the recordings that have any."""
    folder, outcome = OutputFolder(out), Outcome()
    with contextlib.ExitStack() as stack:
        writers = {name: stack.enter_context(_writer(staging / name, number, SCHEMAS[name])) for name in SCHEMAS}
        for state in part:
            try:
                tables = _read_tables(folder, state, entries.get(state.recording))
            except (HolterQCError, OSError) as error:
                outcome.faults[state.recording], tables = describe(error), {}
            for name, table in tables.items():
                writers[name].write_table(table)
            if "intervals" in tables:
                counts = tables["intervals"]["excluded"].value_counts().to_pylist()
                outcome.with_intervals.add(state.recording)
                outcome.intervals.update({each["values"]: each["counts"] for each in counts})
    return outcome


def _read_tables(folder: OutputFolder, state: State, entries: Sequence[Entry] | None) -> dict[str, pa.Table]:
    quality = open_quality(folder.recording(state.recording, QUALITY), VARIABLES, TIMELINE_COORDINATES)
    # Decisions apply only to a timeline that can show its samples.
    triage = (
        triage_of(state, load_timeline(folder, state), entries)
        if entries
        else Triage((), Timeline.from_quality(quality))
    )
    return tables_of(Reviewed(folder, state, triage), quality)


def _exclusion(row: Row) -> str:
    return str(row["status"]) if row["status"] != "ok" else ONLY_A_ROW if row["summary_only"] else ""


def _parts(states: Sequence[State]) -> Iterator[list[State]]:
    """Yield the recordings of each Parquet file. There is always one file, so that an empty dataset has its columns."""
    part: list[State] = []
    seconds = 0.0
    for state in states:
        if seconds >= _PART_S or len(part) == _PART_RECORDINGS:
            yield part
            part, seconds = [], 0.0
        part.append(state)
        seconds += state.result.figures["duration_s"] if state.result else 0
    yield part


def _writer(dataset: Path, number: int, schema: pa.Schema) -> pq.ParquetWriter:
    dataset.mkdir(exist_ok=True)
    # A dictionary or statistics of 100,000 different numbers would take longer than writing them.
    text = [each.name for each in schema if pa.types.is_dictionary(each.type)]
    writer = pq.ParquetWriter(
        dataset / f"part-{number:05}.parquet",
        schema,
        compression="zstd",
        compression_level=-5,
        use_dictionary=text,
        use_byte_stream_split=[each.name for each in schema if pa.types.is_floating(each.type)],
        write_statistics=["recording"],
        write_batch_size=2**16,
        store_schema=False,  # so that text is read as text, and not as categories that differ from file to file
    )
    writer.add_key_value_metadata(_METADATA)
    return writer


def _with_provenance(row: Row, state: State, outcome: Outcome) -> Row:
    analysis = state.result.analysis if state.result else {}
    added: Row = {
        "excluded": UNREADABLE if state.recording in outcome.faults else _exclusion(row),
        "has_intervals": state.recording in outcome.with_intervals,
        "n_files": max(len(state.sources), len(state.parts)),
        **{name: analysis.get(name) for name in _ANALYSIS},
    }
    return {f"manifest_{name}" if name in added else name: cell for name, cell in row.items()} | added


def _recordings_table(rows: Sequence[Row]) -> pa.Table:
    """Make the table of recordings. The manifest's cells stay text, so that a subject 007 stays 007."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [row.get(name) for row in rows]
        if all(cell is None for cell in cells) or any(isinstance(cell, str) for cell in cells):
            columns[name] = pa.array([None if cell is None else as_text(cell) for cell in cells], pa.string())
        else:
            columns[name] = pa.array(cells)
    return pa.table(columns)


def _is_earlier_export(path: Path) -> bool:
    if path.name == METHODS:
        return is_unedited(read_start(path, 2**20))
    try:
        return all(
            each.is_file() and b"holterqc_export" in (pq.read_metadata(each).metadata or ()) for each in path.iterdir()
        )
    except (OSError, pa.ArrowException):
        return False
