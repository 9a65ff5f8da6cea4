"""Recognise and open Parquet tables, which have a row for each sample and a column for each lead."""

from holterqc_storage.readers.interface import BuiltInFormat


class Parquet(BuiltInFormat):
    names = ("Parquet",)
    _opener = "parquet.reader:open_parquet"
    likely_suffixes = (".parquet",)

    def recognises(self, path: str, head: bytes) -> bool:
        return head.startswith(b"PAR1\x15")

    def holds_signal(self, path: str) -> bool:
        from holterqc_storage.readers.parquet.reader import holds_signal

        return holds_signal(path)
