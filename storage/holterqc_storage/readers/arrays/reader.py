"""Open the chosen arrays as a table. Its time, its gaps and its other columns are found as for text."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.arrays.choosing import Channel, choose, list_channels, read_values, stated_rate
from holterqc_storage.readers.arrays.contents import Array, Contents, StoredMatrix
from holterqc_storage.readers.arrays.labchart import is_labchart, open_labchart
from holterqc_storage.readers.channels import ReadOptions, check_duration, says_ecg, says_other
from holterqc_storage.readers.events.markers import says_marker
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.text.columns import Role, names_time
from holterqc_storage.readers.text.other_columns import with_other_columns
from holterqc_storage.readers.text.preamble import Preamble
from holterqc_storage.readers.text.stamps import start_of
from holterqc_storage.readers.text.table import Arrangement, TableScan, Values
from holterqc_storage.recording import Trace

_PIECE_SAMPLES = 2**20
_LIKELY_RATE = r"(?:data_?)?rate|frequency|hz", r"dt|interval|sampl(?:e|ing)[ _]?(?:interval|period)", "s"
"""These names could mean something else, such as a heart rate, so they count only where nothing else gives the rate."""


@dataclass(frozen=True)
class _ArrayReader:
    channels: Sequence[tuple[Array, int]]
    arrangement: Arrangement

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        return self.arrangement.traces(lambda low, high: _read_rows(self.channels, low, high), *ranges[0])


def open_arrays(name: str, contents: Contents, options: ReadOptions) -> Opened:
    if is_labchart(contents):
        return open_labchart(name, contents, options)
    channels, notes = list_channels(contents, options.leads), [*contents.notes]
    chosen, is_guess = choose(channels, options, notes)
    if len(rates := {stated_rate(contents, each) for each in chosen}) > 1:
        raise RecordingError("the arrays of ECG differ in rate; choose some of one rate with --leads")
    table, array = [each for each in channels if each.table == chosen[0].table], chosen[0].array
    offered = [each.column for each in chosen] + [each.column for each in table if each.column.role is Role.TIME]
    fs, likely_fs = rates.pop(), stated_rate(contents, chosen[0], *_LIKELY_RATE) or 0
    preamble = Preamble(fs, _start(contents, array), likely_fs=likely_fs if likely_fs >= 100 else None)
    if array.n_samples > limits.MAX_DURATION_S * limits.MIN_RATE_HZ:  # a pass over it would take long
        check_duration(array.n_samples / (fs or options.fs or preamble.likely_fs or limits.MAX_RATE_HZ))
    scan = TableScan(offered, replace(options, leads=tuple(str(k + 1) for k in range(len(chosen)))), preamble)
    scan.notes[:0] = notes + _note_unread(contents, channels, chosen, is_guess or bool(options.leads))
    stored = {each.column.position: (each.array, each.index) for each in table}
    leads = [stored[column.position] for column in scan.leads]
    _scan(scan, [*leads, stored[scan.time.position]] if scan.time else leads)
    recording, arrangement = scan.finish(name)
    if is_guess:
        recording = replace(recording, guessed=replace(recording.guessed, leads=tuple(x.name for x in recording.leads)))
    return with_other_columns(
        (recording, _ArrayReader(leads, arrangement)),
        [each.column for each in table],
        lambda others: _ArrayReader([stored[position] for position in others], arrangement.for_others(len(others))),
    )


def _note_unread(contents: Contents, channels: list[Channel], chosen: list[Channel], are_listed: bool) -> list[str]:
    """Note any possible lead or marker that is not read. `are_listed` says that the leads are named elsewhere."""
    unread = ["/".join(place) for place in contents.refused if says_ecg("".join(place[-1:]))]
    for each in channels:
        label, is_beside = each.column.label, each.array.place in {lead.array.place for lead in chosen}
        if each.column.role is Role.TIME:
            is_named = names_time(label) or each.column.is_counter or each.column.seconds_per_unit
            unread += [f"{label}, which runs like time"] if each.table == chosen[0].table and not is_named else []
        elif says_marker(label):
            unread += [f"{label}, which has another length or group"] if each.table != chosen[0].table else []
        elif is_beside and not (are_listed or says_ecg(label) or says_other(label) or each in chosen):
            unread.append(label)
    return [f"Left out: {'; '.join(unread)}."] if unread else []


def _scan(scan: TableScan, channels: Sequence[tuple[Array, int]]) -> None:
    n_samples, step = channels[0][0].n_samples, _PIECE_SAMPLES // max(array.n_channels for array, _ in channels)
    for first in range(0, n_samples, step):
        values = _read_rows(channels, first, min(first + step, n_samples))
        scan.add(values[: len(scan.leads)], values[-1] if scan.time else None)
    for array, _ in channels:
        if isinstance(array.samples, StoredMatrix) and not isinstance(array.samples.where, str):
            array.samples.where.read_through()  # the checksum comes last


def _read_rows(channels: Sequence[tuple[Array, int]], low: int, high: int) -> Values:
    arrays = {id(array): array for array, _ in channels}
    blocks = {key: read_values(array, low, high) for key, array in arrays.items()}
    return np.stack([blocks[id(array)][index] for array, index in channels])


def _start(contents: Contents, array: Array) -> tuple[dt.date | None, dt.time | None]:
    """Find the start among the file's facts. A date counts only with a time of day, since it could be a birth date."""
    keys = (r"(?:b|start_?|base_)?date", r"(?:b|start_?|base_)?time|start")
    written = " ".join(value for key in keys for value in contents.fact(array, key)[:1] if isinstance(value, str))
    date, time = start_of(re.sub(r"(?<=:)(\d)(?!\d)", r"0\1", written))
    return (date, time) if time else (None, None)
