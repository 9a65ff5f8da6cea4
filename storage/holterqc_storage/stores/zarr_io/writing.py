"""Write a store: chunks first, from any worker, and the group's metadata last.

zarr-python writes each array to memory, and its keys are then copied out. Pointed at the store itself, it would create
the group first and look for each key before writing it, and every look is a request to an object store.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import zarr
from numcodecs.blosc import MAX_BUFFERSIZE
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer
from zarr.buffer import default_buffer_prototype
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.group import ConsolidatedMetadata, GroupMetadata
from zarr.storage import MemoryStore

from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.zarr_io.completion import MARK, METADATA, StoreKind

_BLOSC_BLOCK_BYTES = 2**20


class ArrayWriter:
    """One array of the store at `path`. Making one writes nothing, so each worker can make its own."""

    def __init__(
        self,
        path: str,
        name: str,
        dims: Sequence[str],
        shape: Sequence[int],
        chunks: Sequence[int],
        dtype: np.dtype[Any],
        attrs: Mapping[str, Any],
    ) -> None:
        if math.prod(chunks) * dtype.itemsize > MAX_BUFFERSIZE:
            raise StoreError(f"{path}: one chunk of {name} would exceed 2 GB; choose fewer leads with --leads")
        self.name = name
        self._folder = files.join(path, name)
        self._encoded: dict[str, Buffer] = {}
        is_text = dtype.kind in "UOT"
        blosc = BloscCodec(
            cname="zstd",
            clevel=1,
            shuffle="bitshuffle" if dtype.kind == "i" else "shuffle",
            typesize=1 if is_text else dtype.itemsize,
            blocksize=_BLOSC_BLOCK_BYTES,
        )
        self.array = zarr.create_array(
            MemoryStore(self._encoded),
            zarr_format=3,
            shape=tuple(shape),
            chunks=tuple(max(length, 1) for length in chunks),
            # Times keep NumPy's type. xarray decodes CF's "seconds since" to nanoseconds, which end in 2262, and
            # shifted dates go beyond.
            dtype=str if is_text else dtype,
            fill_value=np.nan if dtype.kind == "f" else None,
            compressors=(blosc, Crc32cCodec()),
            chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
            dimension_names=dims,
            attributes=_plain(attrs),
            # A chunk that is not there must mean damage, never a flat signal.
            config={"write_empty_chunks": True},
        )
        self._metadata = self._encoded.pop(METADATA)

    def write_chunk(self, index: tuple[int, ...], values: NDArray[Any], *, atomic: bool = True) -> None:
        """`values` fill the chunk, or at the array's edge as much of it as the array has."""
        corner = (place * length for place, length in zip(index, self.array.chunks, strict=True))
        self.array[tuple(slice(low, low + size) for low, size in zip(corner, values.shape, strict=True))] = values
        key, chunk = self._encoded.popitem()
        files.write_bytes(files.join(self._folder, key), chunk.as_numpy_array().data, atomic=atomic)

    def write_metadata(self) -> None:
        files.write_bytes(files.join(self._folder, METADATA), self._metadata.to_bytes(), atomic=False)


def write_array(
    path: str, name: str, dims: Sequence[str], values: NDArray[Any], attrs: Mapping[str, Any]
) -> ArrayWriter:
    """Write a whole array as one chunk. Returns it for `mark_complete`."""
    writer = ArrayWriter(path, name, dims, values.shape, values.shape, values.dtype, attrs)
    if values.size:
        files.make_folder(files.join(path, name))
        writer.write_chunk((0,) * values.ndim, values, atomic=False)
    return writer


def clear(path: str) -> None:
    """Remove a store, its completion mark first."""
    files.remove(files.join(path, METADATA))
    files.remove(path)


def mark_complete(path: str, kind: StoreKind, arrays: Sequence[ArrayWriter], attrs: Mapping[str, Any]) -> None:
    """Write all metadata, the group's last and at one stroke. Until then no Zarr reader opens the store."""
    for writer in arrays:
        writer.write_metadata()
    members = _InGivenOrder({writer.name: writer.array.metadata for writer in arrays})
    group = GroupMetadata(_plain({**attrs, MARK: kind.mark}), consolidated_metadata=members)
    files.write_bytes(files.join(path, METADATA), group.to_buffer_dict(default_buffer_prototype())[METADATA].to_bytes())


class _InGivenOrder(ConsolidatedMetadata):
    """zarr-python sorts the arrays by name, and a Dataset would come back with its variables rearranged."""

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = super().to_dict()
        return document | {"metadata": {name: document["metadata"][name] for name in self.metadata}}


def _plain(attrs: Mapping[str, Any]) -> Any:
    """The attributes without NumPy's types, which zarr-python cannot write."""
    return json.loads(json.dumps(dict(attrs), default=lambda value: value.tolist()))
