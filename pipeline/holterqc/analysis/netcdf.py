"""Put a quality Dataset into the form that every netCDF writer accepts."""

import json

import numpy as np
import xarray as xr


def plain_copy(quality: xr.Dataset) -> xr.Dataset:
    """Return a copy whose attributes are only text and numbers, and which has no dimension of length 0."""
    # netCDF takes a length of 0 to mean an unlimited dimension, and its classic format allows only one of those.
    plain = quality.drop_dims([dim for dim, size in quality.sizes.items() if not size]).copy()
    plain.attrs = {name: _text_or_number(value) for name, value in quality.attrs.items()}
    return plain


def _text_or_number(value: object) -> object:
    if isinstance(value, str | int | float | np.number) and not isinstance(value, bool):
        return value
    return json.dumps(value, default=lambda each: each.tolist())
