"""Read a whole store, to learn whether it is sound without an inventory of its files."""

import json

import numpy as np

from holterqc_storage import files
from holterqc_storage.stores.zarr_io import reading
from holterqc_storage.stores.zarr_io.completion import METADATA, StoreKind


def check_store(path: str, kind: StoreKind) -> None:
    """Raise StoreError for a store's first fault, even in a part that only other Zarr readers use."""
    for name, array in reading.open_group(path, kind).arrays():
        try:
            json.loads(files.read_bytes(files.join(path, name, METADATA)))
        except (FileNotFoundError, ValueError):
            raise reading.damaged(path, f"{name}/{METADATA}", "cannot be read") from None
        for index in np.ndindex(array.cdata_shape) if array.size else ():
            with reading.naming_damage(path, array, index):
                array.get_block_selection(index)
