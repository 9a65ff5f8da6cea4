"""Write a store: chunks first, from any worker, and the group's metadata last.

zarr-python describes each array and encodes its chunks in memory, and they are then copied out. Pointed at the store
itself, it would create the group first and look for each key before writing it, and every look is a request to an
object store. For a short ECG nearly all the cost is zarr-python's own for each array, so arrays that are alike share a
description, and the whole arrays of a store are encoded in one call.
"""

import functools
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import zarr
from numcodecs.blosc import MAX_BUFFERSIZE
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.group import ConsolidatedMetadata, GroupMetadata
from zarr.core.sync import sync
from zarr.storage import MemoryStore

from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.zarr_io.chunk_spec import chunk_spec
from holterqc_storage.stores.zarr_io.completion import MARK, METADATA, StoreKind

_BLOSC_BLOCK_BYTES = 2**20
_LEAST_COMPRESSED_BYTES = 1024
"""A smaller chunk is not compressed, since it takes one block of the disk either way."""

Whole = tuple[Sequence[str], NDArray[Any], Mapping[str, Any]]
"""A whole array is given by its dimensions, values and attributes."""


class _Description(NamedTuple):
    array: zarr.Array[Any]
    """The array lies in a store in memory that is never written to again."""
    metadata: bytes
    document: dict[str, Any]


class ArrayWriter:
    """Write one array of the store at `path`. Making one writes nothing, so each worker can make its own."""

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
        self._description = _describe(tuple(dims), tuple(shape), tuple(chunks), dtype, _as_json(attrs))
        self.array = self._description.array

    def write_chunk(self, index: tuple[int, ...], values: NDArray[Any]) -> None:
        """Write one chunk. `values` fill it or, at the array's edge, as much of it as the array has."""
        self._write(index, sync(self._encode(values)), atomic=True)

    def write_metadata(self) -> None:
        files.write_bytes(files.join(self._folder, METADATA), self._description.metadata, atomic=False)

    async def _encode(self, values: NDArray[Any]) -> Buffer:
        array = self.array.async_array
        spec = chunk_spec(array)
        if values.shape != array.chunks:
            values, edge = np.full(array.chunks, array.metadata.fill_value, array.dtype), values
            values[tuple(map(slice, edge.shape))] = edge
        chunk = spec.prototype.nd_buffer.from_numpy_array(np.asarray(values, array.dtype, order="C"))
        (encoded,) = await array.codec_pipeline.encode([(chunk, spec)])
        return cast(Buffer, encoded)

    def _write(self, index: tuple[int, ...], chunk: Buffer, atomic: bool) -> None:
        key = self.array.metadata.encode_chunk_key(index)
        files.write_bytes(files.join(self._folder, key), chunk.as_numpy_array().data, atomic=atomic)


@functools.lru_cache(512)
def _describe(
    dims: tuple[str, ...], shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype[Any], attrs: str
) -> _Description:
    is_text, stored = dtype.kind in "UOT", dict[str, Buffer]()
    blosc = BloscCodec(
        cname="zstd",
        clevel=1,
        shuffle="bitshuffle" if dtype.kind == "i" else "shuffle",
        typesize=1 if is_text else dtype.itemsize,
        blocksize=_BLOSC_BLOCK_BYTES,
    )
    is_small = math.prod(chunks) * dtype.itemsize < _LEAST_COMPRESSED_BYTES
    array = zarr.create_array(
        MemoryStore(stored),
        zarr_format=3,
        shape=shape,
        chunks=tuple(max(length, 1) for length in chunks),
        # Times keep NumPy's type. xarray decodes CF's "seconds since" to nanoseconds, which end in 2262, and shifted
        # dates go beyond.
        dtype=str if is_text else dtype,
        fill_value=np.nan if dtype.kind == "f" else None,
        compressors=(Crc32cCodec(),) if is_small else (blosc, Crc32cCodec()),
        chunk_key_encoding={"name": "default", "configuration": {"separator": "."}},
        dimension_names=dims,
        attributes=json.loads(attrs),
    )
    metadata = stored[METADATA].to_bytes()
    return _Description(array, metadata, json.loads(metadata))


def write_arrays(path: str, arrays: Mapping[str, Whole]) -> list[ArrayWriter]:
    """Write each array as one chunk, even if it holds only the fill value. Return the writers for `mark_complete`."""
    writers = [
        ArrayWriter(path, name, dims, v.shape, v.shape, v.dtype, attrs) for name, (dims, v, attrs) in arrays.items()
    ]
    filled = [(writer, values) for writer, (_, values, _) in zip(writers, arrays.values(), strict=True) if values.size]

    async def encode() -> list[Buffer]:
        return [await writer._encode(values) for writer, values in filled]

    for (writer, values), chunk in zip(filled, sync(encode()), strict=True):
        files.make_folder(writer._folder)
        writer._write((0,) * values.ndim, chunk, atomic=False)
    return writers


def clear(path: str) -> None:
    """Remove a store, its completion mark first."""
    files.remove(files.join(path, METADATA))
    files.remove(path)


def mark_complete(path: str, kind: StoreKind, arrays: Sequence[ArrayWriter], attrs: Mapping[str, Any]) -> None:
    """Write all metadata, the group's last and at one stroke. Until then no Zarr reader opens the store."""
    for writer in arrays:
        writer.write_metadata()
    group = GroupMetadata(consolidated_metadata=ConsolidatedMetadata({})).to_dict()
    group["attributes"] = {**attrs, MARK: kind.mark}
    # zarr-python would sort the arrays by name, and a Dataset would come back with its variables rearranged.
    group["consolidated_metadata"]["metadata"] = {writer.name: writer._description.document for writer in arrays}
    files.write_bytes(files.join(path, METADATA), _as_json(group).encode())


def _as_json(values: Mapping[str, Any]) -> str:
    """Encode values as JSON, including NumPy's types, which zarr-python cannot write."""
    return json.dumps(dict(values), default=lambda value: value.tolist())
