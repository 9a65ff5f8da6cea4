"""Open a complete store, in which a missing or damaged chunk is an error and never the fill value."""

import asyncio
import contextlib
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.core.sync import sync
from zarr.storage import StorePath

from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.zarr_io.chunk_spec import chunk_spec
from holterqc_storage.stores.zarr_io.completion import METADATA, StoreKind, read_complete_root

_CHECKSUM_BYTES = 4


def open_group(path: str, kind: StoreKind) -> zarr.Group:
    """Open a store as a Zarr group. Raise StoreError if it is missing, unfinished, damaged or from a later release."""
    store = _StrictStore(path, read_complete_root(path, kind))
    try:
        return zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=True)
    except (ValueError, KeyError, TypeError, AttributeError, AssertionError):
        raise kind.not_ours(path) from None


class CompleteStore:
    """Read a few whole arrays of a store. zarr-python's group would parse the metadata of all, which costs more."""

    def __init__(self, path: str, kind: StoreKind) -> None:
        self._path, self._kind = path, kind
        root = json.loads(read_complete_root(path, kind))
        try:
            self.attrs: dict[str, Any] = root["attributes"]
            self.arrays: dict[str, Any] = {
                name: dict(each) for name, each in root["consolidated_metadata"]["metadata"].items()
            }
        except (ValueError, KeyError, TypeError, AttributeError):
            raise kind.not_ours(path) from None

    def read(self, names: Sequence[str]) -> dict[str, NDArray[Any]]:
        """Read these arrays, each of which must be one chunk."""
        store = _StrictStore(self._path, b"")
        try:
            arrays = [zarr.AsyncArray(self.arrays[name], StorePath(store, name)) for name in names]
        except (ValueError, KeyError, TypeError, AttributeError, AssertionError):
            raise self._kind.not_ours(self._path) from None
        keys = [f"{array.path}/{array.metadata.encode_chunk_key((0,) * array.ndim)}" for array in arrays]
        chunks = [store.chunk(key) if array.size else b"" for array, key in zip(arrays, keys, strict=True)]

        async def decode() -> list[NDArray[Any]]:
            return [await self._decode(array, chunk) for array, chunk in zip(arrays, chunks, strict=True)]

        return dict(zip(names, sync(decode()), strict=True))

    async def _decode(self, array: zarr.AsyncArray[Any], chunk: bytes) -> NDArray[Any]:
        if not array.size:
            return np.empty(array.shape, array.dtype)
        with naming_damage(self._path, array, (0,) * array.ndim):
            spec = chunk_spec(array)
            (decoded,) = await array.codec_pipeline.decode([(spec.prototype.buffer.from_bytes(chunk), spec)])
            assert decoded is not None
            return np.array(decoded.as_numpy_array()).reshape(array.shape)


def damaged(path: str, key: str, fault: str) -> StoreError:
    return StoreError(f"{path} is damaged: {key} {fault}")


@contextlib.contextmanager
def naming_damage(path: str, array: zarr.Array[Any] | zarr.AsyncArray[Any], index: tuple[int, ...]) -> Iterator[None]:
    """Turn a failure to read one chunk into an error that names the store and the chunk, as zarr-python's do not."""
    try:
        yield
    except (ValueError, RuntimeError) as error:
        key = f"{array.path}/{array.metadata.encode_chunk_key(index)}"
        raise damaged(path, key, "fails its checksum" if "checksum" in str(error) else "has the wrong size") from None


class _StrictStore(Store):
    """Serve a complete store to zarr-python, for reading only.

    The root describes every array, so whatever else is asked for is a whole chunk, and must exist.
    """

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, path: str, root: bytes) -> None:
        super().__init__(read_only=True)
        self._path, self._root = path, root

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _StrictStore) and other._path == self._path

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer:
        if byte_range is not None:
            raise NotImplementedError("only a whole chunk can be held against its checksum")
        # All threads share zarr-python's one event loop, which must not wait for a disk.
        return prototype.buffer.from_bytes(self._root if key == METADATA else await asyncio.to_thread(self.chunk, key))

    def chunk(self, key: str) -> bytes:
        try:
            chunk = files.read_bytes(files.join(self._path, key))
        except FileNotFoundError:
            raise damaged(self._path, key, "is missing") from None
        # Four zero bytes are the right checksum of nothing.
        if len(chunk) <= _CHECKSUM_BYTES:
            raise damaged(self._path, key, "fails its checksum")
        return chunk

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(files.exists, files.join(self._path, key))

    def _unsupported(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("a complete store is only read, and by key")

    set = delete = list = list_prefix = list_dir = _unsupported
