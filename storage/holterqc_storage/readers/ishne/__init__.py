"""Recognise and open ISHNE 1.0 Holter files."""

from collections.abc import Mapping
from typing import ClassVar

from holterqc_storage import files
from holterqc_storage.readers.interface import BuiltInFormat


class Ishne(BuiltInFormat):
    names = ("ISHNE",)
    _opener = "ishne.reader:open_ishne"
    suffixes = (".ecg", ".ishne")
    shares_suffixes = True  # WFDB records keep beat annotations in .ecg files
    length_fields = (slice(8, 10), slice(14, 18))  # the header's checksum, and the count of samples
    side_file_marks: ClassVar[Mapping[bytes, str]] = {b"ANN  1.0": "an ISHNE annotation file, which holds no signal"}

    def recognises(self, path: str, head: bytes) -> bool:
        return head.startswith(b"ISHNE1.0")

    def patient_id(self, path: str) -> str:
        return files.read_bytes(path, 108, 20).partition(b"\0")[0].decode("latin-1")

    def patient_name_and_birth(self, path: str) -> tuple[str, str]:
        header = files.read_bytes(path, 0, 138)
        name = b" ".join(header[at : at + 40].partition(b"\0")[0] for at in (28, 68))
        birth = header[132:138]  # its bytes are all 0 or 255 where it is unknown, but for a -9 in each number
        return name.decode("latin-1"), birth.hex() if birth.translate(None, b"\0\xff\xf7") else ""
