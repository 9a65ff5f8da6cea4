"""Recognise and open Unisens sets from movisens recorders. Each ECG entry is a recording, opened by its own file."""

import contextlib
from collections.abc import Set

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.interface import BuiltInFormat
from holterqc_storage.readers.unisens.index_path import INDEX, index_beside


class Unisens(BuiltInFormat):
    names = ("Unisens",)
    _opener = "unisens.reader:open_unisens"
    index_name = INDEX

    def recognises(self, path: str, head: bytes) -> bool:
        # An entry is bare samples, so only its index can tell.
        if (index := index_beside(path)) == path:
            return True
        if files.exists(index):
            from holterqc_storage.readers.unisens.index import read_index

            with contextlib.suppress(RecordingError):  # reported for the index itself
                return files.name(path) in read_index(index).entries
            return files.name(path).lower().endswith((".bin", ".csv"))
        return False

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.unisens.index import read_patient_id

        return read_patient_id(index_beside(path))

    def holds_signal(self, path: str) -> bool:
        return path in self.recordings_in(index_beside(path))

    def record_files(self, header: str, present: Set[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys([header, index_beside(header)]))

    def recordings_in(self, index: str) -> tuple[str, ...]:
        from holterqc_storage.readers.unisens.index import read_index

        try:
            paths = read_index(index).ecg_files()
        except (RecordingError, OSError):
            return (index,)
        return tuple(dict.fromkeys(path or index for path in paths or [None]))
