"""Read the annotations of an EDF+ or BDF+ file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from holterqc_storage.readers.edf.header import EdfHeader, field_text
from holterqc_storage.readers.edf.records import read_records
from holterqc_storage.readers.events.annotations import Annotation

_END_OF_TEXT = 0x14
_LIST = re.compile(rb"([+-]\d{1,12}(?:[.,]\d*)?)(?:\x15[^\x14]*)?\x14(.*)", re.DOTALL)


@dataclass(frozen=True)
class EdfAnnotations:
    path: str
    header: EdfHeader
    n_records: int
    first_onset_s: float

    def __call__(self) -> Iterator[Annotation]:
        signals = [signal for signal in self.header.signals if signal.is_annotations]
        for _, records in read_records(self.path, self.header, 0, self.n_records):
            for signal in signals:
                stored = records[:, signal.offset :][:, : signal.samples_per_record * self.header.sample_bytes]
                # Most records hold only their own time stamp, which no text follows.
                ends = stored == _END_OF_TEXT
                has_text = (ends[:, :-1] & ~ends[:, 1:] & (stored[:, 1:] != 0)).any(axis=1)
                for row in np.flatnonzero(has_text):
                    yield from self._parse(stored[row].tobytes())

    def _parse(self, stored: bytes) -> Iterator[Annotation]:
        for found in filter(None, map(_LIST.fullmatch, stored.rstrip(b"\0").split(b"\0"))):
            at_s = round(float(found[1].replace(b",", b".")) - self.first_onset_s, 6)
            yield from ((at_s, field_text(text)) for text in found[2].split(b"\x14") if text)
