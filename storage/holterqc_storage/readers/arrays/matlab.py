"""List the contents of a MAT-file of version 4 to 7, without SciPy, which loads whole arrays and can crash."""

import functools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import locate
from holterqc_storage.file_access.inflating import Packing, Stream
from holterqc_storage.readers.arrays.contents import MAX_FACT_BYTES, Contents, Place, StoredMatrix, read_part

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 16: "utf-8", 4: "utf-16-{}e", 17: "utf-16-{}e", 18: "utf-32-{}e"}
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _TEXT, _NUMBERS, _OBJECT = 1, 2, 4, range(6, 16), 17
_IS_COMPLEX = 0x800
_DAMAGED = "the MATLAB file is damaged or cut off"


@dataclass(frozen=True)
class _Element:
    where: str | Stream
    order: str
    kind: int
    offset: int
    size: int

    def data(self) -> bytes:
        if self.size > MAX_FACT_BYTES:
            raise RecordingError(_DAMAGED)
        return read_part(self.where, self.offset, self.size)

    def integers(self) -> list[int]:
        return [value for (value,) in struct.iter_unpack(f"{self.order}i", self.data())]

    def parts(self) -> Iterator["_Element"]:
        at, end = self.offset, self.offset + self.size
        while at + 8 <= end:
            kind, size = struct.unpack(f"{self.order}II", read_part(self.where, at, 8))
            if kind >> 16:  # up to four bytes share the place of the size
                part, at = replace(self, kind=kind & 0xFFFF, offset=at + 4, size=kind >> 16), at + 8
            else:
                part = replace(self, kind=kind, offset=at + 8, size=size)
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if part.offset + part.size > end:
                raise RecordingError(_DAMAGED)
            yield part


def list_contents(path: str) -> Contents:
    contents, info, head = Contents(), files.stat(path), files.read_bytes(path, 0, 128)
    try:
        if 0 in head[:4]:
            _add_level_4(contents, path, info.size)
            return contents
        for element in _Element(path, "<" if head.endswith(b"IM") else ">", 0, 128, info.size - 128).parts():
            if element.kind == _COMPRESSED:
                stream = Stream(locate(path), info, element.offset, element.size, Packing.ZLIB)
                element = next(_Element(stream, element.order, 0, 0, limits.MAX_UNPACKED_BYTES).parts())
            _add(contents, element, None)
    except (struct.error, LookupError, ValueError, StopIteration):
        raise RecordingError(_DAMAGED) from None
    return contents


def _add(contents: Contents, matrix: _Element, place: Place | None) -> None:
    """Add a MATLAB value to the contents. A top-level variable has no `place` yet, and gives its own name."""
    contents.count(place or ())
    if matrix.kind != _MATRIX or not matrix.size:
        return
    parts = matrix.parts()
    flags = next(parts).integers()[0]
    # An object, such as a table, has no shape before its name.
    shape = [1] if (kind := flags & 0xFF) == _OBJECT else next(parts).integers()
    name = next(parts).data().decode("latin-1")
    if min(shape) < 0:
        raise RecordingError(_DAMAGED)
    place, count = place or (name,), math.prod(shape)
    if not (count and place[0]):  # the variable without a name is MATLAB's own
        return
    if kind not in (_CELL, _STRUCT, _TEXT, *_NUMBERS) or flags & _IS_COMPLEX:
        contents.refused[place] = "a MATLAB table or object, or a sparse or complex array", count
    elif kind in _NUMBERS:
        values = next(parts)
        dtype = np.dtype(values.order + _NUMBER_TYPES[values.kind])
        if values.size != count * dtype.itemsize:
            raise RecordingError(_DAMAGED)
        contents.add_numbers(place, shape[::-1], functools.partial(StoredMatrix, values.where, values.offset, dtype))
    elif kind == _TEXT and (letters := next(parts)).size <= MAX_FACT_BYTES:
        text = letters.data().decode(_TEXT_TYPES[letters.kind].format("l" if matrix.order == "<" else "b"), "replace")
        contents.add_fact(place, [text[row :: shape[0]] for row in range(min(shape[0], len(text)))])
    elif kind == _CELL:
        contents.add_cell(place, count, lambda cell: _add(contents, next(parts), cell))
    elif kind == _STRUCT and count <= limits.MAX_ARRAY_COLUMNS:
        width, names = next(parts).integers()[0], next(parts).data()
        fields = [
            names[at : at + width].partition(b"\0")[0].decode("latin-1") for at in range(0, len(names), width or 1)
        ]
        for k in range(count):
            for field in fields:
                _add(contents, next(parts), (*place, *[str(k + 1)] * (count > 1), field))


def _add_level_4(contents: Contents, path: str, size: int) -> None:
    at = 0
    while at + 20 <= size:
        contents.count(())
        kind, rows, columns, is_complex, name_bytes = struct.unpack("<5I", read_part(path, at, 20))
        dtype, offset = np.dtype("<" + _LEVEL_4_TYPES[kind // 10]), at + 20 + name_bytes
        if name_bytes > 64 or (end := offset + rows * columns * dtype.itemsize * (1 + is_complex)) > size:
            raise RecordingError(_DAMAGED)
        place = (read_part(path, at + 20, name_bytes).partition(b"\0")[0].decode("latin-1"),)
        if kind % 10 == 1 and 0 < end - offset <= MAX_FACT_BYTES:
            codes = np.frombuffer(read_part(path, offset, end - offset), dtype)
            contents.add_letters(place, codes.reshape(columns, rows))
        elif not (kind % 10 or is_complex):
            contents.add_numbers(place, (columns, rows), functools.partial(StoredMatrix, path, offset, dtype))
        at = end
