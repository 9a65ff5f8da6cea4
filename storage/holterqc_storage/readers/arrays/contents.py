"""A file of arrays holds long arrays that could be signals, and small values that could describe them."""

import contextlib
import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.file_access.inflating import Stream
from holterqc_storage.readers.groups import Samples
from holterqc_storage.readers.source import read_exactly

Place = tuple[str, ...]
"""A place names a value's groups or structs and then the value itself. An attribute lies below its owner."""
Fact = tuple[float | str, ...]

LEAST_SAMPLES = 100
MAX_FACT_BYTES = 2**16
_PATIENT_KEY = re.compile(r"(?:patient|subject|participant)_?id|mrn", re.IGNORECASE)


@dataclass(frozen=True)
class Array:
    place: Place
    n_samples: int
    n_channels: int
    samples: Samples
    origin: Any = None


@dataclass
class Contents:
    arrays: list[Array] = field(default_factory=list)
    facts: dict[Place, Fact] = field(default_factory=dict)
    """Facts are the small values. They can identify a person, so only those with known names are used."""
    refused: dict[Place, tuple[str, int]] = field(default_factory=dict)
    """These entries are not read. Each has what it is, in words for the user, and its number of values."""
    notes: list[str] = field(default_factory=list)
    n_entries: int = 0

    def count(self, place: Place) -> None:
        self.n_entries += 1
        if self.n_entries > limits.MAX_ARRAYS or len(place) > limits.MAX_ARRAY_DEPTH:
            raise NoEcgError(
                f"the file has more than the limit of {limits.MAX_ARRAYS} entries or {limits.MAX_ARRAY_DEPTH} levels; "
                "save each recording in a file of its own"
            )

    def add_numbers(self, place: Place, shape: Sequence[int], samples_of: Callable[[int, int], Samples]) -> None:
        """Keep numbers as an array if they are long and narrow, and as a fact if they are few. The longer side is time.

        `samples_of(rows, columns)` gives a reader, where `shape` without its sides of 1 is rows by columns.
        """
        sides = [side for side in shape if side != 1]
        rows, columns = [*sides, 1, 1][:2]
        is_long, size = max(rows, columns) >= LEAST_SAMPLES, math.prod(sides)
        if size and (len(sides) > 2 or (is_long and min(rows, columns) > limits.MAX_ARRAY_COLUMNS)):
            self.refused[place] = f"an array of over 2 dimensions or {limits.MAX_ARRAY_COLUMNS} channels", size
        elif size and is_long:
            self.arrays.append(Array(place, max(rows, columns), min(rows, columns), samples_of(rows, columns)))
        elif size:
            values = samples_of(size, 1).read(0, size)
            self.add_fact(place, values.astype(str) if values.dtype.kind in "mM" else values)

    def add_fact(self, place: Place, value: object) -> None:
        """Keep numbers or text, in the order in which they are stored. Each key of a JSON object is a fact too."""
        with contextlib.suppress(ValueError, OverflowError, RecursionError):
            items = np.asarray(value).ravel().tolist()
            items = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
            if len(items) == 1 and isinstance(items[0], str) and items[0].startswith("{"):
                items = [json.loads(items[0][:MAX_FACT_BYTES])]
            if len(items) == 1 and isinstance(items[0], dict) and len(self.facts) < limits.MAX_ARRAYS:
                for key, inner in [*items[0].items()][: limits.MAX_ARRAYS]:
                    self.add_fact((*place, key), inner)
            elif all(isinstance(item, str | int | float) for item in items):
                self.facts[place] = tuple(x.strip(" \0")[:200] if isinstance(x, str) else float(x) for x in items)

    def add_letters(self, place: Place, codes: NDArray[Any]) -> None:
        """Keep MATLAB's text, which is stored as numbers with a column for each line."""
        with np.errstate(invalid="ignore"):
            self.add_fact(place, [line.astype("<u2").tobytes().decode("utf-16-le", "replace") for line in codes.T])

    def add_cell(self, place: Place, count: int, add_next: Callable[[Place], None]) -> None:
        """List the items of a MATLAB cell under numbered names. Small ones, such as labels, become one fact."""
        if count > limits.MAX_ARRAY_COLUMNS:
            self.refused[place] = f"a cell of {count} items", count
            return
        cells = [(*place[:-1], f"{place[-1]} {k + 1}") if count > 1 else place for k in range(count)]
        for cell in cells:
            add_next(cell)
        self.facts[place] = tuple(value for cell in cells for value in self.facts.pop(cell, ("",))[:1])

    def fact(self, array: Array, key: str, size: int | None = None) -> Fact:
        """Find the value nearest to an array that is named `key`, as in fs or ecg_fs, and has `size` items if given.

        One that belongs to another array, or to a group of other arrays, does not count; nor do two that disagree.
        """
        own = re.escape("".join(array.place[-1:]))
        pattern = re.compile(rf"(?:{key})|({own}[ _]?(?:{key})|(?:{key})[ _]?{own})", re.IGNORECASE)
        found: dict[tuple[bool, int], set[Fact]] = {}
        for place, value in self.facts.items():
            match = pattern.fullmatch("_".join(place[-2:])[:80]) or pattern.fullmatch("".join(place[-1:])[:80])
            if match and size in (None, len(value)):
                shared = sum(place[:k] == array.place[:k] for k in range(1, len(array.place) + 1))
                branch = place[: shared + 1]
                if len(place) == shared + 1 or not any(other.place[: shared + 1] == branch for other in self.arrays):
                    found.setdefault((bool(match[1]), shared), set()).add(value)
        nearest = found[max(found)] if found else set()
        return nearest.pop() if len(nearest) == 1 else ()

    def patient_id(self) -> str:
        ids = (fact[0] for place, fact in self.facts.items() if place and fact and _PATIENT_KEY.fullmatch(place[-1]))
        return str(next(ids, "")).removesuffix(".0")


@dataclass(frozen=True)
class StoredMatrix:
    where: str | Stream
    offset: int
    dtype: np.dtype[Any]
    rows: int
    columns: int

    def read(self, first: int, stop: int) -> NDArray[Any]:
        if self.rows >= self.columns:
            return self._numbers(first * self.columns, (stop - first) * self.columns).reshape(-1, self.columns)
        return np.column_stack([self._numbers(row * self.columns + first, stop - first) for row in range(self.rows)])

    def _numbers(self, first: int, count: int) -> NDArray[Any]:
        size = self.dtype.itemsize
        return np.frombuffer(read_part(self.where, self.offset + first * size, count * size), self.dtype)


def read_part(where: str | Stream, offset: int, size: int) -> bytes:
    if isinstance(where, str):
        return read_exactly(where, offset, size)
    with where.open() as file:
        file.seek(offset)
        if len(data := file.read(size)) < size:
            raise RecordingError("its packed data is cut off")
        return data
