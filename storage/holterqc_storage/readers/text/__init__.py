"""Recognise and open CSV and text exports."""

from holterqc_storage.readers.interface import BuiltInFormat
from holterqc_storage.readers.unsupported import is_plain_text

_EXPORT_SUFFIXES = (".csv", ".tsv", ".txt")


class Text(BuiltInFormat):
    names = ("text",)
    _opener = "text.reader:open_text"
    likely_suffixes = (".csv",)  # an empty CSV is more likely an export that failed than a table

    def recognises(self, path: str, head: bytes) -> bool:
        return is_plain_text(head)

    def holds_signal(self, path: str) -> bool:
        if not path.lower().endswith(_EXPORT_SUFFIXES):
            return False
        from holterqc_storage.readers.text.layout import holds_signal

        return holds_signal(path)
