"""Open a text export. That reads the file once and notes where its rows lie; a block parses only its own."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.source import SampleReader, read_exactly
from holterqc_storage.readers.text.dialect import Kind
from holterqc_storage.readers.text.layout import Layout, read_layout
from holterqc_storage.readers.text.other_columns import with_other_columns
from holterqc_storage.readers.text.packets import Packet
from holterqc_storage.readers.text.plain_rows import PlainParser
from holterqc_storage.readers.text.rows import RowParser, Rows
from holterqc_storage.readers.text.stamps import StampReader
from holterqc_storage.readers.text.table import Arrangement, TableScan, Values
from holterqc_storage.recording import Recording, Trace

_MAX_UNREADABLE_SHARE = 0.05


@dataclass(frozen=True)
class _TextReader:
    path: str
    parser: RowParser
    packet: Packet | None
    offsets: NDArray[np.int64]
    """Piece k is the bytes from `offsets[k]` to `offsets[k + 1]`, and starts with sample `first_samples[k]`."""
    first_samples: NDArray[np.int64]
    is_plain: NDArray[np.bool_]
    arrangement: Arrangement

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        return self.arrangement.traces(self._read_samples, *ranges[0])

    def of_columns(self, positions: list[int]) -> "_TextReader":
        """Return a reader of other columns, which are parsed apart so that their faults cost the ECG nothing."""
        if self.packet:
            raise RecordingError("it is not read from rows that hold packets of samples")
        parser = replace(self.parser, plain=replace(self.parser.plain, positions=tuple(positions)))
        return replace(self, parser=parser, arrangement=self.arrangement.for_others(len(positions)))

    def _read_samples(self, low: int, high: int) -> Values:
        values = np.empty((self.arrangement.n_leads, high - low))
        first = int(np.searchsorted(self.first_samples, low, side="right")) - 1
        for k in range(first, int(np.searchsorted(self.first_samples, high))):
            begin, end = self.offsets[k : k + 2].tolist()
            sample, next_sample = self.first_samples[k : k + 2].tolist()
            piece = self.parser.values(read_exactly(self.path, begin, end - begin), self.is_plain[k])
            piece = self.packet.unrolled(piece)[0] if self.packet else piece
            if piece.shape[1] != next_sample - sample:
                raise OSError("a text file changed while it was being read")
            piece = piece[:, max(low - sample, 0) : high - sample]
            values[:, max(sample - low, 0) :][:, : piece.shape[1]] = piece
        return values


@dataclass
class _Index:
    offsets: list[int]
    first_samples: list[int] = field(default_factory=lambda: [0])
    is_plain: list[bool] = field(default_factory=list)
    n_rows: int = 0
    unreadable: int = 0
    first_unreadable: int = 0
    passed_over: int = 0
    has_blank_lines: bool = False

    def add(self, piece_bytes: int, rows: Rows, n_samples: int) -> None:
        if rows.unreadable and not self.unreadable:
            self.first_unreadable = self.n_rows + rows.unreadable[0] + 1
        self.n_rows += rows.cells.values.shape[1]
        self.unreadable += len(rows.unreadable)
        self.passed_over += rows.passed_over
        self.has_blank_lines |= rows.has_blank_lines
        self.offsets.append(self.offsets[-1] + piece_bytes)
        self.first_samples.append(self.first_samples[-1] + n_samples)
        self.is_plain.append(rows.is_plain)


def open_text(path: str, options: ReadOptions) -> tuple[Recording, SampleReader]:
    layout = read_layout(path, options.encoding)
    table = TableScan(layout.columns, options, layout.preamble)
    packet = _chosen_packet(layout, table)
    plain = PlainParser(
        dialect=layout.dialect,
        width=layout.width,
        n_cells=layout.usual_cells,
        positions=packet.positions if packet else tuple(column.position for column in table.leads),
        time_position=table.time.position if table.time else None,
        has_dates=table.time is not None and table.time.kind is Kind.STAMP,
        needs_stamps=packet is not None,
    )
    parser = RowParser(layout.encoding, layout.dialect, layout.header_rows, layout.block_keys, plain)
    index = _scan(path, layout.first_byte, parser, packet, table)
    _note_rows(index, table)
    recording, arrangement = table.finish("CSV")
    if packet:
        recording = replace(recording, guessed=replace(recording.guessed, rate=True))
    pieces = np.array(index.offsets), np.array(index.first_samples), np.array(index.is_plain)
    reader = _TextReader(path, parser, packet, *pieces, arrangement)
    return with_other_columns((recording, reader), layout.columns, reader.of_columns)


def _chosen_packet(layout: Layout, table: TableScan) -> Packet | None:
    if layout.packet is None:
        return None
    if [column.position for column in table.leads] != [layout.packet.positions[0]]:
        raise RecordingError("each row holds a packet of samples, and only that can be read; choose it with --leads")
    table.notes.append("Each row is taken to hold a packet of samples of one lead.")
    return layout.packet


def _scan(path: str, first_byte: int, parser: RowParser, packet: Packet | None, table: TableScan) -> _Index:
    index, dates = _Index([first_byte]), StampReader()
    for piece in parser.pieces(path, first_byte):
        rows = parser.parse(piece)
        values, stamps = rows.cells.values, rows.cells.stamps
        if stamps is not None and parser.plain.has_dates:
            stamps = dates.seconds(stamps)
        if packet:
            values, starts = packet.unrolled(values)
            stamps, of_packets = np.full(values.shape[1], np.nan), stamps
            stamps[starts] = of_packets
        table.block_starts += [(table.n_added + row, start) for row, start in rows.starts if not packet]
        index.add(len(piece), rows, values.shape[1])
        table.add(values, stamps)
    return index


def _note_rows(index: _Index, table: TableScan) -> None:
    if not table.n_rows:
        return
    notes, trailing = table.notes, table.n_added - table.n_rows
    if index.unreadable and index.first_unreadable > table.n_rows:
        index.passed_over += index.unreadable
    elif index.unreadable:
        found = f"{index.unreadable} of {index.n_rows}, the first being data row {index.first_unreadable}"
        if index.unreadable > max(_MAX_UNREADABLE_SHARE * min(table.n_rows, index.n_rows), 1):
            raise RecordingError(f"too many rows are not numbers, or have too many cells: {found}")
        notes.append(f"Rows that are not numbers count as missing samples: {found}.")
    if (empty := table.n_empty - trailing) > index.unreadable:
        notes.append(f"Rows without a value count as missing samples: {empty}.")
    if index.passed_over:
        notes.append(f"Lines of text among or below the samples are passed over: {index.passed_over}.")
    if index.has_blank_lines and table.time is None:
        notes.append("Blank lines among the samples are passed over; write NaN where a sample is missing.")
