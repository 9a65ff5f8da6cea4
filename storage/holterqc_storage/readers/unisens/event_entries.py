"""Read the event entries of a Unisens set, which are CSV rows of a sample number, a type and a comment."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.events.annotations import Annotation, Annotations
from holterqc_storage.readers.events.markers import says_marker
from holterqc_storage.readers.fields import number
from holterqc_storage.readers.unisens.index import Index
from holterqc_storage.text_encoding import decode_text


@dataclass(frozen=True)
class _Rows:
    path: str
    separator: str
    encoding: str | None
    fs: float
    are_presses: bool
    """A row without a comment is a press, as in a movisens recorder's marker.csv."""

    def __call__(self) -> Iterator[Annotation]:
        text, _ = decode_text(files.read_bytes(self.path, 0, limits.MAX_METADATA_BYTES), self.encoding)
        for line in text.splitlines():
            sample, kind, comment = (cell.strip(' "') for cell in [*line.split(self.separator, 2), "", ""][:3])
            with contextlib.suppress(ValueError):
                yield float(sample) / self.fs, comment or ("Marker" if self.are_presses else kind)


def event_entries(index: Index, keeps_text: bool, encoding: str | None, notes: list[str]) -> Iterator[Annotations]:
    for name, entry in index.entries.items():
        content = entry.get("contentClass", "").strip().lower()
        if entry.tag != "eventEntry" or content == "trigger":  # a list of beats
            continue
        path, csv = index.file(name), entry.find("csvFileFormat")
        try:
            if path is None or csv is None or files.is_special(path) or files.is_folder(path):
                raise RecordingError("its file is missing, or is not CSV")
            if (info := files.stat(path)).size > limits.MAX_METADATA_BYTES:
                raise RecordingError(f"it is over the limit of {limits.MAX_METADATA_BYTES >> 20} MB")
            if (fs := number(entry.get("sampleRate"), "its sampleRate")) <= 0:
                raise RecordingError("its sampleRate is not above 0")
        except RecordingError as error:
            notes.append(f"A list of events is not read: {error}.")
            continue
        separator = (csv.get("separator") or ";").replace("\\t", "\t")
        are_presses = says_marker(content) or os.path.splitext(name)[0].lower() in ("marker", "markers", "button")
        yield Annotations(_Rows(path, separator, encoding, fs, are_presses), info, keeps_text)
