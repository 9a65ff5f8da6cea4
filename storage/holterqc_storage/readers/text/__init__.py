"""Recognise and open CSV and text exports."""

from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import Format, Opened
from holterqc_storage.readers.unsupported import is_plain_text

_EXPORT_SUFFIXES = (".csv", ".tsv", ".txt")


class Text(Format):
    names = ("text",)
    likely_suffixes = (".csv",)  # an empty CSV is more likely an export that failed than a table

    def recognises(self, path: str, head: bytes) -> bool:
        return is_plain_text(head)

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.text.reader import open_text

        return open_text(path, options)

    def holds_signal(self, path: str) -> bool:
        if not path.lower().endswith(_EXPORT_SUFFIXES):
            return False
        from holterqc_storage.readers.text.layout import holds_signal

        return holds_signal(path)
