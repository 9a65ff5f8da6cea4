"""quality.zarr holds the quality Dataset of one recording, with each variable in one chunk."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from xarray.conventions import encode_dataset_coordinates

from holterqc_storage import files
from holterqc_storage.stores.zarr_io import checking, reading, writing
from holterqc_storage.stores.zarr_io.completion import MARK, StoreKind

_KIND = StoreKind("quality", version=1)


def write_quality(path: str, dataset: xr.Dataset) -> None:
    """Write a quality Dataset as a store, replacing whatever is at `path`."""
    writing.clear(path)
    files.make_folder(path)
    # Not `to_zarr`, which writes the group first, re-encodes times, and takes several times as long.
    variables, attrs = encode_dataset_coordinates(dataset)
    arrays = {str(name): ([*map(str, each.dims)], each.values, each.attrs) for name, each in variables.items()}
    writing.mark_complete(path, _KIND, writing.write_arrays(path, arrays), attrs)


def open_quality(
    path: str, variables: Iterable[str] | None = None, coordinates: Iterable[str] | None = None
) -> xr.Dataset:
    """Load the Dataset with its attributes, or only those of `variables` and of `coordinates` that it has."""
    store = reading.CompleteStore(path, _KIND)
    attrs = {name: dict(each.get("attributes", {})) for name, each in store.arrays.items()}
    dims = {name: tuple(each.get("dimension_names") or ()) for name, each in store.arrays.items()}
    # As `write_quality` encodes them. Values are stored as they are, so nothing else needs decoding.
    listed = {name for each in (store.attrs, *attrs.values()) for name in each.pop("coordinates", "").split()}
    listed |= {name for name in dims if dims[name] == (name,)}
    wanted = set(dims if variables is None else variables) - listed | listed & set(
        dims if coordinates is None else coordinates
    )
    data: dict[str, xr.Variable] = {}
    coords: dict[str, xr.Variable] = {}
    for name, values in store.read([name for name in dims if name in wanted]).items():
        if values.dtype.kind in "OT":
            values = np.array(values.tolist(), str).reshape(values.shape)
        (coords if name in listed else data)[name] = xr.Variable(dims[name], values, attrs[name])
    return xr.Dataset(data, coords, {key: value for key, value in store.attrs.items() if key != MARK})


def check_quality(path: str) -> None:
    """Read the whole store, and raise StoreError if any of it is damaged."""
    checking.check_store(path, _KIND)
