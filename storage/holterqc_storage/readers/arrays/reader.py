"""Open the chosen arrays as a table. Its time, its gaps and its other columns are found as for text."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.arrays.choosing import Channel, choose, list_channels, read_values, stated_rate
from holterqc_storage.readers.arrays.contents import Array, Contents, StoredMatrix
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.other_columns import with_other_columns
from holterqc_storage.readers.text.columns import Role
from holterqc_storage.readers.text.preamble import Preamble
from holterqc_storage.readers.text.stamps import start_of
from holterqc_storage.readers.text.table import Arrangement, TableScan, Values
from holterqc_storage.recording import Trace

_PIECE_SAMPLES = 2**20


@dataclass(frozen=True)
class _ArrayReader:
    channels: Sequence[Channel]
    arrangement: Arrangement

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        return self.arrangement.traces(lambda low, high: _read_rows(self.channels, low, high), *ranges[0])


def open_arrays(name: str, contents: Contents, options: ReadOptions) -> Opened:
    channels, notes = list_channels(contents), list[str]()
    chosen, _ = choose(channels, options, notes)
    if len(rates := {stated_rate(contents, each) for each in chosen}) > 1:
        raise RecordingError("the arrays of ECG differ in rate; choose some of one rate with --leads")
    table = {each.column.position: each for each in channels if each.table == chosen[0].table}
    columns = offered = [each.column for each in table.values()]
    if options.leads:
        offered = [each.column for each in chosen] + [column for column in columns if column.role is Role.TIME]
        options = replace(options, leads=tuple(str(k + 1) for k in range(len(chosen))))
    scan = TableScan(offered, options, Preamble(rates.pop(), _start(contents, chosen[0].array)))
    scan.notes += notes if options.leads else []
    leads = [table[column.position] for column in scan.leads]
    _scan(scan, [*leads, table[scan.time.position]] if scan.time else leads)
    recording, arrangement = scan.finish(name)
    return with_other_columns(
        (recording, _ArrayReader(leads, arrangement)),
        columns,
        lambda others: _ArrayReader([table[position] for position in others], arrangement.for_others(len(others))),
    )


def _scan(scan: TableScan, channels: Sequence[Channel]) -> None:
    """`channels` are the leads, then the time if there is one."""
    n_samples, step = channels[0].array.n_samples, _PIECE_SAMPLES // max(each.array.n_channels for each in channels)
    for first in range(0, n_samples, step):
        values = _read_rows(channels, first, min(first + step, n_samples))
        scan.add(values[: len(scan.leads)], values[-1] if scan.time else None)
    for samples in (each.array.samples for each in channels):
        if isinstance(samples, StoredMatrix) and not isinstance(samples.where, str):
            samples.where.read_through()  # the checksum comes last


def _read_rows(channels: Sequence[Channel], low: int, high: int) -> Values:
    arrays = {id(each.array): each.array for each in channels}
    blocks = {key: read_values(array, low, high) for key, array in arrays.items()}
    return np.stack([blocks[id(each.array)][each.index] for each in channels])


def _start(contents: Contents, array: Array) -> tuple[dt.date | None, dt.time | None]:
    """A date counts only with a time of day, since it could be a birth date."""
    keys = (r"(?:b|start_?|base_)?date", r"(?:b|start_?|base_)?time|start")
    written = " ".join(value for key in keys for value in contents.fact(array, key)[:1] if isinstance(value, str))
    date, time = start_of(re.sub(r"(?<=:)(\d)(?!\d)", r"0\1", written))
    return (date, time) if time else (None, None)
