"""quality.zarr: the quality Dataset of one recording, each variable in one chunk."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from xarray.backends import StoreBackendEntrypoint, ZarrStore
from xarray.conventions import encode_dataset_coordinates

from holterqc_storage import files
from holterqc_storage.stores.zarr_io import checking, reading, writing
from holterqc_storage.stores.zarr_io.completion import MARK, StoreKind

_KIND = StoreKind("quality", version=1)


def write_quality(path: str, dataset: xr.Dataset) -> None:
    """Write the store, replacing whatever is at `path`."""
    writing.clear(path)
    files.make_folder(path)
    # Not `to_zarr`, which writes the group first, re-encodes times, and takes several times as long.
    variables, attrs = encode_dataset_coordinates(dataset)
    arrays = [
        writing.write_array(path, str(name), [*map(str, variable.dims)], variable.values, variable.attrs)
        for name, variable in variables.items()
    ]
    writing.mark_complete(path, _KIND, arrays, attrs)


def open_quality(path: str, variables: Iterable[str] | None = None) -> xr.Dataset:
    """Load the Dataset, or those of `variables` that it has, with all its coordinates and attributes."""
    group = reading.open_group(path, _KIND)
    # Values are stored as they are, so only the coordinates need decoding.
    lazy = StoreBackendEntrypoint().open_dataset(
        ZarrStore(group), mask_and_scale=False, decode_times=False, decode_timedelta=False, concat_characters=False
    )
    wanted = set(lazy.data_vars if variables is None else variables)
    arrays = dict(group.arrays())

    def load(name: str) -> xr.Variable:
        variable = lazy.variables[name]
        with reading.naming_damage(path, arrays[name], (0,) * variable.ndim):
            values = variable.values
        if values.dtype.kind in "OT":
            values = np.array(values.tolist(), str).reshape(values.shape)
        return xr.Variable(variable.dims, values, variable.attrs)

    return xr.Dataset(
        {name: load(name) for name in arrays if name in wanted and name in lazy.data_vars},
        {name: load(name) for name in arrays if name in lazy.coords},
        {key: value for key, value in lazy.attrs.items() if key != MARK},
    )


def check_quality(path: str) -> None:
    """Read all of the store. Raises StoreError if any of it is damaged."""
    checking.check_store(path, _KIND)
