"""Rebuild a state that is lost with its spare, from the recording's stores and its row in summary.csv."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace

from holterqc.summarising.timeline import Timeline
from holterqc_flows.archive.folder.locked_folder import RESULT_NAMES
from holterqc_flows.archive.folder.output_folder import SUMMARY, OutputFolder
from holterqc_flows.archive.state import (
    QUALITY,
    SIGNAL,
    Origin,
    Part,
    Problem,
    Result,
    SourceState,
    State,
    TableRows,
    reading_of,
)
from holterqc_flows.archive.summary.rows import COLUMNS, figures_of
from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.readers import ReadOptions
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.tables.result_tables import read_csv


def summary_by_id(out: str) -> dict[str, dict[str, str]]:
    with tolerating("the summary cannot be read", OSError, InputError, KeyError):
        return {row["recording"]: row for row in read_csv(files.join(out, SUMMARY))}
    return {}


def state_from_stores(folder: OutputFolder, recording: str, row: Mapping[str, str]) -> State:
    """Rebuild a recording's state. It has no fingerprint and no digest, so only its stores can identify its source."""
    held = [name for name in (SIGNAL, *RESULT_NAMES) if files.exists(folder.recording(recording, name))]
    origin, figures, glance = Origin("", reading_of(ReadOptions())), {}, {}
    with tolerating("a result without a state cannot be read", StoreError, OSError):
        quality = open_quality(folder.recording(recording, QUALITY))
        origin, figures = Origin("", json.loads(quality.attrs["settings"])), figures_of(quality)
        glance = {"review_episodes": len(Timeline.from_quality(quality).review_episodes)}
    outputs = [name for name in held if name != SIGNAL]
    path, cells = row.get("source", ""), {name: cell for name, cell in row.items() if cell and name not in COLUMNS}
    source = SourceState(path, time.time(), reading=origin.reading, rows=TableRows(cells, path))
    if figures:
        source = replace(source, start=figures["start"] or "", has_heartbeat=bool(figures["wear_s"]))
    parts = [Part(source.key, "", [0, figures.get("duration_s", 0)], source.start or "")]
    return State(
        *(recording, [source], source.added, source.key, parts),
        signal=origin if SIGNAL in held else None,
        result=Result(origin, {}, outputs, figures, glance, parts) if outputs else None,
        problem=None if figures else Problem("failed", "Its state was lost, and no result can be read."),
    )
