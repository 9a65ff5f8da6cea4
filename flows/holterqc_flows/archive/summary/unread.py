"""The files that the latest search of the sources did not read, counted by kind. No name is kept."""

import contextlib
from collections.abc import Mapping

from holterqc_flows.archive.folder.json_files import read_document, write_document
from holterqc_flows.archive.folder.output_folder import Ledger
from holterqc_storage import files
from holterqc_storage.errors import StoreError

_DOCUMENT = "unread.json"


def save_unread(ledger: Ledger, unread: Mapping[str, int]) -> None:
    if not unread:
        files.remove(ledger.private(_DOCUMENT))
    elif unread != load_unread(ledger):
        write_document(ledger.private(_DOCUMENT), {"kinds": dict(unread)})


def load_unread(ledger: Ledger) -> dict[str, int]:
    """Takes no lock. Empty if the record is lost, since the next run makes it again."""
    with contextlib.suppress(FileNotFoundError, StoreError):
        return dict(read_document(ledger.private(_DOCUMENT))["kinds"])
    return {}
