"""The small part of Zarr v3 that the two stores need, written and read directly.

zarr-python spends milliseconds on each array, which for a store of many small arrays costs more than analysing a
short recording. The tests hold what is written here against zarr-python and xarray.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from holterqc_storage import files
from holterqc_storage.errors import StoreError

METADATA = "zarr.json"
_MARK = "holterqc_store"
_LEVEL = 1
_BLOSC_BLOCK_BYTES = 2**20

# The scheduler decides how many cores are used. Without Blosc's own pool, each call also has its own context.
blosc.use_threads = False


@dataclass(frozen=True)
class StoreKind:
    name: str
    version: int


def array_metadata(
    dims: Sequence[str], shape: Sequence[int], chunks: Sequence[int], dtype: np.dtype[Any], attrs: Mapping[str, Any]
) -> dict[str, Any]:
    data_type: Any
    serializer: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
    item_bytes, fill_value = dtype.itemsize, dtype.type(0).item() if dtype.kind in "biuf" else 0
    if _is_text(dtype):
        data_type, fill_value, item_bytes, serializer = "string", "", 1, {"name": "vlen-utf8", "configuration": {}}
    elif dtype.kind in "Mm":
        # Not CF's "seconds since": xarray decodes that to nanoseconds, which end in 2262, and shifted dates go beyond.
        unit, scale = np.datetime_data(dtype)
        data_type = {"name": f"numpy.{dtype.type.__name__}", "configuration": {"unit": unit, "scale_factor": scale}}
        fill_value = np.iinfo(np.int64).min
    else:
        data_type = dtype.name
        fill_value = "NaN" if dtype.kind == "f" else fill_value
    compression = {"cname": "zstd", "clevel": _LEVEL, "typesize": item_bytes, "blocksize": _BLOSC_BLOCK_BYTES}
    compression["shuffle"] = "bitshuffle" if dtype.kind == "i" else "shuffle"
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "dimension_names": list(dims),
        "data_type": data_type,
        "fill_value": fill_value,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(n, 1) for n in chunks]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [serializer, {"name": "blosc", "configuration": compression}, {"name": "crc32c"}],
        "attributes": dict(attrs),
    }


def chunk_name(index: Sequence[int]) -> str:
    return ".".join(["c", *map(str, index)])


def write_chunk(store: str, name: str, index: Sequence[int], values: NDArray[Any], *, atomic: bool = True) -> None:
    if _is_text(values.dtype):
        raw = np.frombuffer(VLenUTF8().encode(values.astype(object).ravel()), np.uint8)
    else:
        raw = np.ascontiguousarray(values.view(np.int64) if values.dtype.kind in "Mm" else values)
    if raw.nbytes > blosc.MAX_BUFFERSIZE:
        raise StoreError(f"{store}: one chunk of {name} would exceed 2 GB; choose fewer leads with --leads")
    shuffle = blosc.BITSHUFFLE if values.dtype.kind == "i" else blosc.SHUFFLE
    packed = blosc.compress(raw, b"zstd", _LEVEL, shuffle, _BLOSC_BLOCK_BYTES, raw.itemsize)
    files.write_bytes(files.join(store, name, chunk_name(index)), packed, _checksum(packed), atomic=atomic)


def read_chunk(store: str, name: str, index: Sequence[int], metadata: Mapping[str, Any]) -> NDArray[Any]:
    """Unlike Zarr itself, this takes a missing chunk for damage and not for the fill value."""
    key = f"{name}/{chunk_name(index)}"
    try:
        stored = files.read_bytes(files.join(store, key))
    except FileNotFoundError:
        raise StoreError(f"{store} is damaged: {key} is missing") from None
    packed = stored[:-4]
    if not packed or stored[-4:] != _checksum(packed):
        raise StoreError(f"{store} is damaged: {key} fails its checksum")
    shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    dtype = dtype_of(metadata)
    if _is_text(dtype):
        return np.array(VLenUTF8().decode(blosc.decompress(packed)).tolist(), str).reshape(shape)
    values = np.empty(shape, dtype)
    if int.from_bytes(packed[4:8], "little") != values.nbytes:
        raise StoreError(f"{store} is damaged: {key} has the wrong size")
    blosc.decompress(packed, values.reshape(-1).view(np.uint8))
    return values


def dtype_of(metadata: Mapping[str, Any]) -> np.dtype[Any]:
    data_type = metadata["data_type"]
    if isinstance(data_type, str):
        return np.dtype(str if data_type == "string" else data_type)
    unit = "{scale_factor}{unit}".format(**data_type["configuration"])
    return np.dtype(f"{data_type['name'].removeprefix('numpy.')}[{unit}]")


def write_array(
    store: str, name: str, dims: Sequence[str], values: NDArray[Any], attrs: Mapping[str, Any]
) -> dict[str, Any]:
    """Write a whole array as one chunk. Returns its metadata, for `mark_complete`."""
    if values.size:
        files.make_folder(files.join(store, name))
        write_chunk(store, name, [0] * values.ndim, values, atomic=False)
    return array_metadata(dims, values.shape, values.shape, values.dtype, attrs)


def read_array(store: str, name: str, metadata: Mapping[str, Any]) -> NDArray[Any]:
    shape = metadata["shape"]
    if not math.prod(shape):
        return np.empty(shape, dtype_of(metadata))
    return read_chunk(store, name, [0] * len(shape), metadata)


def clear(store: str) -> None:
    """Remove a store, its completion mark first."""
    files.remove(files.join(store, METADATA))
    files.remove(store)


def mark_complete(store: str, kind: StoreKind, arrays: Mapping[str, Any], attrs: Mapping[str, Any]) -> None:
    """Write all metadata, the group's last. Until then no Zarr reader opens the store."""
    for name, metadata in arrays.items():
        files.write_bytes(files.join(store, name, METADATA), _to_json(metadata), atomic=False)
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {**attrs, _MARK: {"kind": kind.name, "format_version": kind.version, "complete": True}},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    files.write_bytes(files.join(store, METADATA), _to_json(group))


def open_group(store: str, kind: StoreKind) -> tuple[dict[str, Any], dict[str, Any]]:
    """The metadata of each array, and the group's attributes, of a complete store that this release can read."""
    try:
        group = json.loads(files.read_bytes(files.join(store, METADATA)))
        attrs = group["attributes"]
        mark = attrs.pop(_MARK)
        if mark["kind"] != kind.name:
            raise StoreError(f"{store} is not a {kind.name} store")
        if mark["format_version"] > kind.version:
            raise StoreError(
                f"{store} has format version {mark['format_version']}, and this release reads up to {kind.version}; "
                "upgrade holterqc"
            )
        if not mark["complete"]:
            raise StoreError(f"{store} is unfinished")
        return group["consolidated_metadata"]["metadata"], attrs
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(f"{store} {'is unfinished' if files.is_folder(store) else 'does not exist'}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise StoreError(f"{store} is damaged, or is not a {kind.name} store of holterqc") from None


def _is_text(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "UOT"


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


def _to_json(document: Mapping[str, Any]) -> bytes:
    # NaN is written bare, as zarr-python does, so that xarray gives it back as a float.
    return json.dumps(document, default=lambda value: value.tolist()).encode()
