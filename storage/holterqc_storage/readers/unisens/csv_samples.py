"""Read the samples of a Unisens entry in CSV, which has a row for each instant and nothing else."""

import bisect
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.source import read_exactly

_PIECE_BYTES = 2**20


@dataclass(frozen=True)
class CsvSamples:
    path: str
    separator: str
    decimal_mark: str
    n_channels: int
    offsets: list[int]
    rows: list[int]
    """Row `rows[k]` starts at byte `offsets[k]`. The last pair is the end of the file."""

    @classmethod
    def indexed(cls, path: str, separator: str, decimal_mark: str, n_channels: int) -> Self:
        offsets, rows = [0], [0]
        with files.open_binary(path, read_ahead=True) as file:
            while piece := file.read(_PIECE_BYTES):
                rest = file.readline(limits.MAX_LINE_BYTES)
                if len(rest) == limits.MAX_LINE_BYTES:
                    raise RecordingError(limits.LONG_LINE)
                offsets.append(offsets[-1] + len(piece) + len(rest))
                rows.append(rows[-1] + len(_lines(piece + rest)))
        return cls(path, separator, decimal_mark, n_channels, offsets, rows)

    def read(self, first: int, stop: int) -> NDArray[Any]:
        if first == stop:
            return np.empty((0, self.n_channels))
        low, high = bisect.bisect_right(self.rows, first) - 1, bisect.bisect_left(self.rows, stop)
        data = read_exactly(self.path, self.offsets[low], self.offsets[high] - self.offsets[low])
        try:
            lines = _lines(data.replace(self.decimal_mark.encode(), b"."))[first - self.rows[low] :][: stop - first]
            table = np.loadtxt([line.decode() for line in lines], delimiter=self.separator, comments=None, ndmin=2)
            return table.reshape(stop - first, self.n_channels)
        except (ValueError, TypeError):
            raise RecordingError(f"not every row is {self.n_channels} numbers, as unisens.xml says") from None


def _lines(data: bytes) -> list[bytes]:
    return [line for line in data.removeprefix(b"\xef\xbb\xbf").splitlines() if line.strip()]
