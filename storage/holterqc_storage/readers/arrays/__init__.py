"""Recognise and open files of bare arrays, among which the ECG is chosen once each format has listed them."""

import importlib
import os
import re
from typing import TYPE_CHECKING, ClassVar

from holterqc_storage import files, limits
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import HEAD_BYTES, Format, Opened

if TYPE_CHECKING:
    from holterqc_storage.readers.arrays.contents import Contents

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_LEVEL_4_HEADER = re.compile(rb"[\0\x0a\x14\x1e\x28\x32\1\x33]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}[A-Za-z]", re.DOTALL)
_LONG_ROW = re.compile(rb"(?:\xef\xbb\xbf)?[^\r\n]{0,40}?(?:[-+.\deE]*\d[,;\t ]++){100}[^\r\n]*+\s*")


class ArrayFormat(Format):
    _module: ClassVar[str]

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.arrays.reader import open_arrays

        return open_arrays(self.names[0], self._contents(path), options)

    def holds_signal(self, path: str) -> bool:
        from holterqc_storage.readers.arrays.choosing import holds_signal

        return holds_signal(lambda: self._contents(path))

    def patient_id(self, path: str) -> str:
        return self._contents(path).patient_id()

    def _contents(self, path: str) -> "Contents":
        contents: Contents = importlib.import_module(f"{__name__}.{self._module}").list_contents(path)
        return contents


class Matlab(ArrayFormat):
    names = ("MATLAB",)
    _module = "matlab"

    def recognises(self, path: str, head: bytes) -> bool:
        if head.startswith(b"MATLAB") or _suffix(path) == ".mat":
            return head[124:128] in (b"\0\1IM", b"\1\0MI") or bool(_LEVEL_4_HEADER.match(head))
        return False


class Hdf5(ArrayFormat):
    names = ("HDF5", "MATLAB 7.3")
    _module = "hdf5"

    def recognises(self, path: str, head: bytes) -> bool:
        return any(head.startswith(_HDF5_MARK, at) for at in (0, 512, 1024, 2048))


class Numpy(ArrayFormat):
    names = ("NumPy",)
    _module = "npy"

    def recognises(self, path: str, head: bytes) -> bool:
        is_npz = head.startswith(b"PK\3\4") and _suffix(path) == ".npz"
        return is_npz or head.startswith(b"\x93NUMPY")


class Wav(ArrayFormat):
    names = ("WAV",)
    _module = "wav"

    def recognises(self, path: str, head: bytes) -> bool:
        return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


class Row(ArrayFormat):
    names = ("CSV",)
    _module = "row"

    def recognises(self, path: str, head: bytes) -> bool:
        if not _LONG_ROW.fullmatch(head):
            return False
        # The first of many rows, such as a packet's, can be long too.
        more = b"" if len(head) < HEAD_BYTES else files.read_bytes(path, 0, 2 * limits.MAX_LINE_BYTES)
        return len(more.strip().splitlines()) <= 1

    def holds_signal(self, path: str) -> bool:
        return _suffix(path) in (".csv", ".tsv", ".txt") and super().holds_signal(path)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
