"""quality.zarr: the quality Dataset of one recording, each variable in one chunk."""

from collections.abc import Iterable

import xarray as xr

from holterqc_storage import files, zarr_format

_KIND = zarr_format.StoreKind("quality", version=1)


def write_quality(path: str, dataset: xr.Dataset) -> None:
    """Write the store, replacing whatever is at `path`."""
    zarr_format.clear(path)
    files.make_folder(path)
    labels = {
        str(name): set(coord.dims) for name, coord in dataset.coords.variables.items() if name not in dataset.dims
    }
    arrays = {}
    for name, variable in dataset.variables.items():
        attrs = dict(variable.attrs)
        attached = [label for label, dims in labels.items() if dims <= set(variable.dims)]
        if attached and name not in dataset.coords:
            attrs["coordinates"] = " ".join(attached)
        arrays[str(name)] = zarr_format.write_array(path, str(name), [*map(str, variable.dims)], variable.values, attrs)
    zarr_format.mark_complete(path, _KIND, arrays, {str(key): value for key, value in dataset.attrs.items()})


def open_quality(path: str, variables: Iterable[str] | None = None) -> xr.Dataset:
    """Load the Dataset, or those of `variables` that it has, with all its coordinates and attributes."""
    arrays, attrs = zarr_format.open_group(path, _KIND)
    coord_names = {name for name, metadata in arrays.items() if metadata["dimension_names"] == [name]}
    for metadata in arrays.values():
        coord_names.update(metadata["attributes"].pop("coordinates", "").split())
    wanted = set(arrays if variables is None else variables) | coord_names
    loaded = {
        name: (metadata["dimension_names"], zarr_format.read_array(path, name, metadata), metadata["attributes"])
        for name, metadata in arrays.items()
        if name in wanted
    }
    coords = {name: loaded.pop(name) for name in arrays if name in coord_names}
    return xr.Dataset(loaded, coords, attrs)
