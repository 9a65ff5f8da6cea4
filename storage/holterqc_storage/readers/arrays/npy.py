"""List the contents of a .npy or .npz file. An array of objects would have to be unpickled, so it is passed over."""

import functools
import io
import math

import numpy as np

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import locate
from holterqc_storage.file_access.inflating import Stream
from holterqc_storage.file_access.zip_directory import read_directory
from holterqc_storage.readers.arrays.contents import MAX_FACT_BYTES, Contents, Place, StoredMatrix, read_part

_HEADER_BYTES = 2**14
_DAMAGED = "the NumPy file is damaged or cut off"


def list_contents(path: str) -> Contents:
    contents, info = Contents(), files.stat(path)
    if files.read_bytes(path, 0, 2) != b"PK":
        _add(contents, (), path, info.size)
        return contents
    directory = read_directory(locate(path), info, info.size, 1.0)
    for names in directory.members:
        contents.count(names)
        if names and names[-1].endswith(".npy"):
            stream = directory.stream(names)
            _add(contents, (*names[:-1], names[-1].removesuffix(".npy")), stream, stream.size or 0)
    return contents


def _add(contents: Contents, place: Place, where: str | Stream, size: int) -> None:
    head = io.BytesIO(read_part(where, 0, min(size, _HEADER_BYTES)))
    try:
        is_first_version = np.lib.format.read_magic(head) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, by_column, dtype = read_header(head)
    except Exception:  # of many kinds, and they quote the file
        raise RecordingError(_DAMAGED) from None
    if dtype.kind not in "biufmMUS":
        contents.refused[place] = "an array of records, complex numbers or pickled objects", math.prod(shape)
        return
    n_bytes = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or head.tell() + n_bytes > size:
        raise RecordingError(_DAMAGED)
    if dtype.kind not in "US":
        matrix = functools.partial(StoredMatrix, where, head.tell(), dtype)
        contents.add_numbers(place, shape[::-1] if by_column else shape, matrix)
    elif 0 < n_bytes <= MAX_FACT_BYTES:
        data, code = read_part(where, head.tell(), n_bytes), "utf-32-be" if dtype.byteorder == ">" else "utf-32-le"
        cells = [data[at : at + dtype.itemsize] for at in range(0, n_bytes, dtype.itemsize)]
        contents.add_fact(place, [cell.decode(code, "replace") for cell in cells] if dtype.kind == "U" else cells)
