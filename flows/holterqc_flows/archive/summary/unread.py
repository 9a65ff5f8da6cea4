"""The files that the latest search of the sources did not read, counted by kind. No name is kept."""

import contextlib
from collections.abc import Mapping

from holterqc_flows.archive.folder.json_files import read_json, write_json
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_storage import files
from holterqc_storage.errors import StoreError

_FILE = "unread.json"


def save_unread(folder: OutputFolder, unread: Mapping[str, int]) -> None:
    if not unread:
        files.remove(folder.private(_FILE))
    elif unread != load_unread(folder):
        write_json(folder.private(_FILE), {"kinds": dict(unread)})


def load_unread(folder: OutputFolder) -> dict[str, int]:
    """Takes no lock. Empty if the record is lost, since the next run makes it again."""
    with contextlib.suppress(FileNotFoundError, StoreError):
        return dict(read_json(folder.private(_FILE))["kinds"])
    return {}
