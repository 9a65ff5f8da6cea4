"""All that a reader in another package may import; docs/guides/adding-a-reader.md shows how. These names stay."""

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
