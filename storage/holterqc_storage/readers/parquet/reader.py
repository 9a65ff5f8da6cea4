"""Open a Parquet table. Which column is what, the rate and the gaps are found as for text."""

import bisect
import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import locate
from holterqc_storage.file_access.guarded import open_guarded
from holterqc_storage.file_access.inflating import check_expansion
from holterqc_storage.readers.channels import ReadOptions, is_anonymous, says_ecg
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.text.columns import Column, Role, with_roles
from holterqc_storage.readers.text.dialect import Kind
from holterqc_storage.readers.text.other_columns import with_other_columns
from holterqc_storage.readers.text.table import Arrangement, TableScan, Values
from holterqc_storage.recording import Trace

_FIRST_ROWS = 400
_LEAST_ROWS = 100
_BATCH_ROWS = 2**16
_BUFFER_BYTES = 2**20
_TICKS_PER_S = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_DAMAGED = "the Parquet file is damaged, cut off or encrypted"


@dataclass(frozen=True)
class _ParquetReader:
    path: str
    names: list[str]
    group_starts: list[int]
    arrangement: Arrangement

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        return self.arrangement.traces(self._read_rows, *ranges[0])

    def _read_rows(self, low: int, high: int) -> Values:
        groups = range(bisect.bisect_right(self.group_starts, low) - 1, bisect.bisect_left(self.group_starts, high))
        at, parts = self.group_starts[groups.start], []
        with _open_table(self.path) as table:
            for batch in table.iter_batches(_BATCH_ROWS, groups, self.names, use_threads=False):
                if at + len(batch) > low:
                    parts.append(_values(batch, self.names)[:, max(low - at, 0) : high - at])
                if (at := at + len(batch)) >= high:
                    return np.concatenate(parts, axis=1)
        raise RecordingError(_DAMAGED)


def open_parquet(path: str, options: ReadOptions) -> Opened:
    with _open_table(path) as table:
        columns, fields = _first_rows(table), table.schema_arrow.names
        sizes = [table.metadata.row_group(k).num_rows for k in range(table.num_row_groups)]
    scan = TableScan(columns, options)
    names = [fields[column.position] for column in scan.leads]
    for values, stamps in _rows(path, names, fields[scan.time.position] if scan.time else None):
        scan.add(values, stamps)
    if scan.n_added != sum(sizes):
        raise RecordingError(_DAMAGED)
    recording, arrangement = scan.finish("Parquet")

    def reader_of(positions: list[int], arranged: Arrangement) -> _ParquetReader:
        return _ParquetReader(path, [fields[at] for at in positions], [0, *itertools.accumulate(sizes)], arranged)

    opened = recording, reader_of([column.position for column in scan.leads], arrangement)
    return with_other_columns(opened, columns, lambda others: reader_of(others, arrangement.for_others(len(others))))


def holds_signal(path: str) -> bool:
    """Tell whether a table in a folder is a recording. A damaged one counts, so that it fails in plain sight."""
    try:
        with _open_table(path) as table:
            columns = _first_rows(table)
    except RecordingError:
        return True
    signals = [c for c in with_roles(columns) if c.role is not Role.TIME and len(c.values) >= _LEAST_ROWS]
    return any((says_ecg(c.label) or is_anonymous(c.label)) and not c.holds_codes for c in signals)


@contextlib.contextmanager
def _open_table(path: str) -> Iterator[Any]:
    with open_guarded(locate(path), _DAMAGED, is_metadata=False) as file:
        size = files.stat(path).size
        file.seek(size - 8)
        if (tail := file.read(8)).endswith(b"PAR1") and int.from_bytes(tail[:4], "little") > limits.MAX_METADATA_BYTES:
            raise RecordingError(limits.LARGE_METADATA)
        table = pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True)
        if table.metadata.num_columns > limits.MAX_CHANNELS:
            raise RecordingError(f"the file has more than the limit of {limits.MAX_CHANNELS} columns")
        groups = [table.metadata.row_group(k) for k in range(table.num_row_groups)]
        check_expansion(sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups), size)
        yield table


def _first_rows(table: Any) -> list[Column]:
    schema, columns = table.schema_arrow, []
    if len(set(schema.names)) < len(schema.names):
        raise RecordingError("two columns have the same name")
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, _is_time)
    usable = [field.name for field in schema if any(is_kind(field.type) for is_kind in kinds)]
    batch = next(table.iter_batches(_FIRST_ROWS, columns=usable, use_threads=False), None)
    for name in usable if batch else ():
        cells, position = batch[name], schema.names.index(name)  # type: ignore[index]
        if pa.types.is_duration(cells.type):
            columns.append(Column.of_numbers(position, "time (s)", _numbers(cells)))
        elif not pa.types.is_timestamp(cells.type):
            label = "index" if name.startswith("__index_level_") else name
            columns.append(Column.of_numbers(position, label, _numbers(cells)))
        elif len(known := cells.drop_null()):
            columns.append(Column(name, position=position, kind=Kind.STAMP, first_cell=known[0].as_py().isoformat()))
    return columns


def _rows(path: str, names: list[str], time: str | None) -> Iterator[tuple[Values, Values | None]]:
    origin = None
    with _open_table(path) as table:
        for batch in table.iter_batches(_BATCH_ROWS, columns=[*names, *filter(None, [time])], use_threads=False):
            if time and origin is None:  # seconds since 1970 would lose the stamps' last digits
                origin = batch[time].drop_null()[0].value if pa.types.is_timestamp(batch[time].type) else 0
            yield _values(batch, names), _numbers(batch[time], origin or 0) if time else None


def _values(batch: Any, names: list[str]) -> Values:
    values = np.stack([_numbers(batch[name]) for name in names])
    return np.where(np.isfinite(values), values, np.nan)


def _numbers(cells: Any, origin: int = 0) -> Values:
    """Convert a column to floats, with NaN for nulls, and times in seconds from the tick `origin`."""
    if not _is_time(cells.type):
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    ticks = cells.cast(pa.int64()).fill_null(origin).to_numpy() - origin
    return np.where(cells.is_null().to_numpy(zero_copy_only=False), np.nan, ticks / _TICKS_PER_S[cells.type.unit])


def _is_time(kind: Any) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_duration(kind))
