"""Describe a chunk for zarr-python's codecs. Its own function for this has moved between releases."""

from typing import Any

import zarr
from zarr.buffer import default_buffer_prototype
from zarr.core.array_spec import ArraySpec


def chunk_spec(array: zarr.AsyncArray[Any]) -> ArraySpec:
    metadata = array.metadata
    return ArraySpec(array.chunks, metadata.dtype, metadata.fill_value, array.config, default_buffer_prototype())
