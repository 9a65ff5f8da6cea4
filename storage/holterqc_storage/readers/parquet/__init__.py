"""Recognise and open Parquet tables, which have a row for each sample and a column for each lead."""

from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import Format, Opened


class Parquet(Format):
    names = ("Parquet",)
    likely_suffixes = (".parquet",)

    def recognises(self, path: str, head: bytes) -> bool:
        return head.startswith(b"PAR1\x15")

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.parquet.reader import open_parquet

        return open_parquet(path, options)

    def holds_signal(self, path: str) -> bool:
        from holterqc_storage.readers.parquet.reader import holds_signal

        return holds_signal(path)
