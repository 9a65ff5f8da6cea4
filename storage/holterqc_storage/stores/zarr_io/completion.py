"""A mark in a store's own zarr.json says that it is complete, and gives its kind and version."""

import json
from dataclasses import dataclass
from typing import Any

from holterqc_storage import files
from holterqc_storage.errors import StoreError

METADATA = "zarr.json"
MARK = "holterqc_store"


@dataclass(frozen=True)
class StoreKind:
    name: str
    version: int

    @property
    def mark(self) -> dict[str, Any]:
        return {"kind": self.name, "format_version": self.version, "complete": True}

    def not_ours(self, path: str) -> StoreError:
        return StoreError(f"{path} is damaged, or is not a {self.name} store of holterqc")


def read_complete_root(path: str, kind: StoreKind) -> bytes:
    """Read the zarr.json of a complete store that this release can read.

    The mark is checked before zarr-python sees the rest, which a later release may have written in ways unknown to it.
    """
    try:
        root = files.read_bytes(files.join(path, METADATA))
        mark = json.loads(root)["attributes"][MARK]
        if mark["kind"] != kind.name:
            raise StoreError(f"{path} is not a {kind.name} store")
        if mark["format_version"] > kind.version:
            raise StoreError(
                f"{path} has format version {mark['format_version']}, and this release reads up to {kind.version}; "
                "upgrade holterqc"
            )
        if not mark["complete"]:
            raise StoreError(f"{path} is unfinished")
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(f"{path} {'is unfinished' if files.is_folder(path) else 'does not exist'}") from None
    except (ValueError, KeyError, TypeError):
        raise kind.not_ours(path) from None
    return root
