"""Record the size and checksum of every file of a result, so that damage can be found."""

import zlib
from collections.abc import Mapping

from holterqc_storage import files

Inventory = dict[str, list[int]]
"""An inventory maps each path below a folder, with / between names, to its size and CRC-32."""


def output_of(path: str) -> str:
    """Name the file or store, directly in the folder, that a path of an inventory belongs to."""
    return path.partition("/")[0]


def take_inventory(folder: str, output: str = "", known: Inventory | None = None) -> Inventory:
    """Force the files in the folder, or those of one output, to disk, and list them. Those in `known` are not read."""
    inventory = {
        path: (known or {}).get(path) or [size, _checksum(files.join(folder, path), size)]
        for path, size in files.sizes_below(folder).items()
        # A task that ran twice can leave a partial file.
        if output in ("", output_of(path)) and not path.endswith(files.PARTIAL_SUFFIX)
    }
    paths = [files.join(folder, path) for path in inventory]
    files.force_to_disk(*paths, *{files.parent(path) for path in paths})
    return inventory


def find_differences(folder: str, inventory: Inventory, sizes: Mapping[str, int], every_byte: bool) -> dict[str, str]:
    """Say how each output first differs from the inventory, if it does. `sizes` are those found on disk."""
    faults: dict[str, str] = {}
    for path, (size, checksum) in inventory.items():
        if path not in sizes:
            fault = "is missing"
        elif sizes[path] != size:
            fault = f"has {sizes[path]} bytes instead of {size}"
        elif every_byte and _checksum(files.join(folder, path), size) != checksum:
            fault = "fails its checksum"
        else:
            continue
        faults.setdefault(output_of(path), f"{path} {fault}")
    return faults


def _checksum(path: str, size: int) -> int:
    checksum = 0
    for piece in files.read_pieces(path, size):
        checksum = zlib.crc32(piece, checksum)
    return checksum
