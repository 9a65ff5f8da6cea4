"""List the contents of an HDF5 file, which a MAT-file of version 7.3 is too. Nothing in another file is followed."""

import contextlib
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

    def read(self, first: int, stop: int) -> NDArray[Any]:
        with _open(self.path) as file:
            dataset = file[self.name]
            time = int(np.argmax(dataset.shape))
            block: NDArray[Any] = np.moveaxis(dataset[(*[slice(None)] * time, slice(first, stop))], time, 0)
            return block.reshape(-1, dataset.size // dataset.shape[time])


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
    """Refuse a damaged heap of strings, in which the HDF5 library would follow an entry of no length for ever."""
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
            contents.add_fact((*place, str(key)), entry.attrs[key])
    if "MATLAB_sparse" in entry.attrs or "MATLAB_object_decode" in entry.attrs:
        contents.refused[place] = "a MATLAB table or object, or a sparse array", 1
    elif isinstance(entry, h5py.Group):
        # MATLAB keeps the contents of cells under a name with #.
        for name in (name for name in entry if not str(name).startswith("#")):
            if isinstance(link := entry.get(name, getlink=True), h5py.HardLink):
                _add(contents, path, entry[name], (*place, str(name)))
            elif isinstance(link, h5py.ExternalLink):
                contents.refused[(*place, str(name))] = "a link to another file", LEAST_SAMPLES
    elif isinstance(entry, h5py.Dataset) and entry.size and "MATLAB_empty" not in entry.attrs:
        _add_dataset(contents, path, entry, place)


def _add_dataset(contents: Contents, path: str, dataset: Any, place: Place) -> None:
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > limits.MAX_HDF5_CHUNK_BYTES:
        raise RecordingError(f"a chunk is over the limit of {limits.MAX_HDF5_CHUNK_BYTES >> 20} MB")
    is_small = dataset.size * dataset.dtype.itemsize <= MAX_FACT_BYTES
    if dataset.is_virtual or dataset.external:
        what = "a virtual dataset" if dataset.is_virtual else "a dataset in another file"
        contents.refused[place] = what, dataset.size
    elif dataset.dtype.kind in "cV":
        contents.refused[place] = "an array of records or complex numbers", dataset.size
    elif _matlab_class(dataset) == "char":
        contents.add_letters(place, dataset[()].reshape(len(dataset), -1) if is_small else np.empty(0))
    elif dataset.dtype.kind in "biuf" and (max(dataset.shape, default=0) >= LEAST_SAMPLES or not is_small):
        contents.add_numbers(place, dataset.shape, lambda *_: _Dataset(path, dataset.name))
    elif is_small and h5py.check_ref_dtype(dataset.dtype) and "#refs#" in dataset.file:
        items = (dataset.file[reference] for reference in dataset[()].ravel())
        if _matlab_class(dataset) or _matlab_class(dataset.parent) != "struct":
            contents.add_cell(place, dataset.size, lambda cell: _add(contents, path, next(items), cell))
        elif dataset.size <= limits.MAX_ARRAY_COLUMNS:  # one field of all the structs in an array
            for k, item in enumerate(items, 1):
                _add(contents, path, item, (*place[:-1], str(k), place[-1]))
    elif is_small:
        contents.add_fact(place, dataset[()])


def _matlab_class(entry: Any) -> str:
    return str(np.asarray(entry.attrs.get("MATLAB_class", ""), str))
