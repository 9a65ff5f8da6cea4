"""The contents of an HDF5 file, which a MAT-file of version 7.3 is too. Nothing in another file is followed."""

import contextlib
import functools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import locate
from holterqc_storage.file_access.guarded import open_guarded
from holterqc_storage.file_access.inflating import check_expansion
from holterqc_storage.readers.arrays.contents import LEAST_SAMPLES, MAX_FACT_BYTES, Contents, Place

_DAMAGED = "the HDF5 file is damaged or cut off, or is packed by a filter that is not installed"


@dataclass(frozen=True)
class _Dataset:
    path: str
    name: str | bytes
    rows: int
    columns: int

    def read(self, first: int, stop: int) -> NDArray[Any]:
        with _open(self.path) as file:
            dataset = file[self.name]
            time = int(np.argmax(dataset.shape))
            block: NDArray[Any] = np.moveaxis(dataset[(*[slice(None)] * time, slice(first, stop))], time, 0)
            return block.reshape(-1, min(self.rows, self.columns))


@contextlib.contextmanager
def _open(path: str) -> Iterator[Any]:
    with (
        open_guarded(locate(path), _DAMAGED, is_metadata=False) as guarded,
        # Given more than these, h5py would use `readinto`, which the guard does not have.
        h5py.File(
            SimpleNamespace(read=lambda size: _checked(guarded.read(size)), seek=guarded.seek, tell=guarded.tell), "r"
        ) as file,
    ):
        yield file


def _checked(data: bytes) -> bytes:
    """In a damaged heap of strings, the HDF5 library follows an entry of no length for ever."""
    at = 16 if data.startswith(b"GCOL\1") else len(data)
    while at + 16 <= len(data):
        index, size = struct.unpack_from("<H6xQ", data, at)
        if not (index or size) or size >= 2**48:
            raise RecordingError(_DAMAGED)
        at += 16 + size + -size % 8 if index else size
    return data


def list_contents(path: str) -> Contents:
    contents = Contents()
    with _open(path) as file:
        _add(contents, path, file, ())
    check_expansion(sum(array.n_samples * array.n_channels for array in contents.arrays), files.stat(path).size)
    return contents


def _add(contents: Contents, path: str, entry: Any, place: Place) -> None:
    contents.count(place)
    for key in entry.attrs:
        with contextlib.suppress(OSError, TypeError):  # a type that NumPy does not have
            _add_fact(contents, (*place, str(key)), np.asarray(entry.attrs[key]))
    if isinstance(entry, h5py.Group):
        for name in entry:
            # MATLAB keeps the contents of cells under a name with #.
            if not str(name).startswith("#") and isinstance(entry.get(name, getlink=True), h5py.HardLink):
                _add(contents, path, entry[name], (*place, str(name)))
    elif _is_readable(entry):
        if entry.dtype.kind in "iuf" and not _is_matlab_text(entry) and entry.size >= LEAST_SAMPLES:
            contents.add_numbers(place, entry.shape, functools.partial(_Dataset, path, entry.name))
        elif _is_small(entry):
            _add_fact(contents, place, _small_values(entry))


def _is_readable(entry: Any) -> bool:
    if not isinstance(entry, h5py.Dataset) or entry.external or entry.is_virtual or not entry.size:
        return False
    if math.prod(entry.chunks or ()) * entry.dtype.itemsize > limits.MAX_HDF5_CHUNK_BYTES:
        raise RecordingError(f"a chunk is over the limit of {limits.MAX_HDF5_CHUNK_BYTES >> 20} MB")
    return True


def _is_small(dataset: Any) -> bool:
    return bool(dataset.size * dataset.dtype.itemsize <= MAX_FACT_BYTES)


def _is_matlab_text(dataset: Any) -> bool:
    return bool(dataset.attrs.get("MATLAB_class") in (b"char", "char"))


def _small_values(dataset: Any) -> NDArray[Any]:
    values = np.asarray(dataset[()])
    if _is_matlab_text(dataset):
        rows = values.reshape(len(values), -1).T
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in rows])
    if h5py.check_ref_dtype(dataset.dtype) and values.size <= limits.MAX_ARRAY_COLUMNS:  # a MATLAB cell, as of names
        cells = [dataset.file[reference] for reference in values.ravel() if reference]
        texts = [c for c in cells if _is_readable(c) and _is_small(c) and _is_matlab_text(c)]
        return np.array([_small_values(cell)[0] if cell in texts else "" for cell in cells], str)
    return values


def _add_fact(contents: Contents, place: Place, values: NDArray[Any]) -> None:
    if values.size <= limits.MAX_ARRAY_COLUMNS:
        if values.dtype.kind in "iuf":
            contents.facts[place] = tuple(map(float, values.ravel().tolist()))
        elif all(isinstance(value, str | bytes) for value in values.ravel().tolist()):
            contents.add_text(place, values.ravel().tolist())
