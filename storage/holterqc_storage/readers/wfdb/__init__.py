"""Recognise and open WFDB records, be they ordinary, multi-frequency or multi-segment."""

from collections.abc import Set

from holterqc_storage.readers.interface import BuiltInFormat
from holterqc_storage.readers.unsupported import is_plain_text


class Wfdb(BuiltInFormat):
    names = ("a WFDB header",)
    _opener = "wfdb.reader:open_wfdb"
    header_suffix = ".hea"

    def recognises(self, path: str, head: bytes) -> bool:
        # A header has no mark of its own, but the format fixes its suffix.
        return path.lower().endswith(".hea") and is_plain_text(head)

    def record_files(self, header: str, present: Set[str]) -> tuple[str, ...]:
        from holterqc_storage.readers.wfdb.record_files import record_files

        return record_files(header, present)
