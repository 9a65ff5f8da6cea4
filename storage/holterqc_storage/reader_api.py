"""A reader in another package imports all that it needs from here. These names keep working in later releases.

`Format` has an example, and docs/guides/adding-a-reader.md shows how to install a reader.
"""

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.files import open_binary, read_bytes, stat
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.groups import Group, Interleaved, StoredChannel, open_groups
from holterqc_storage.readers.interface import Format

__all__ = [
    "Format",
    "Group",
    "Interleaved",
    "NoEcgError",
    "ReadOptions",
    "RecordingError",
    "StoredChannel",
    "open_binary",
    "open_groups",
    "read_bytes",
    "stat",
]
