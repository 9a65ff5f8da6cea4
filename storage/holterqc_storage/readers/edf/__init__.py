"""Recognise and open EDF, EDF+, BDF and BDF+ files."""

import re

from holterqc_storage.readers.interface import BuiltInFormat

_BDF_MARK = b"\xffBIOSEMI"
_VERSION = re.compile(rb"0[ \0]{7}")
_SIGNAL_COUNT = re.compile(rb" *\d+[ \0]*")


class Edf(BuiltInFormat):
    names = ("EDF", "BDF")
    _opener = "edf.reader:open_edf"
    suffixes = (".edf", ".bdf")
    length_fields = (slice(236, 244),)

    def recognises(self, path: str, head: bytes) -> bool:
        if head.startswith(_BDF_MARK):
            return True
        if not (_VERSION.match(head) or head.startswith(b"\xff")):
            return False
        if len(head) >= 256 and b"\n" not in head[168:256] and _SIGNAL_COUNT.fullmatch(head[252:256]):
            return bool(re.fullmatch(rb"[ \0\d.,+-]{8}", head[236:244]))
        # Cut off or damaged: "0" and spaces could also start a text file, so only now does the name count.
        return head.startswith(b"0") and path.lower().endswith((*self.suffixes, ".rec"))

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.edf.header import read_patient

        return read_patient(path)[0]

    def patient_name_and_birth(self, path: str) -> tuple[str, str]:
        from holterqc_storage.readers.edf.header import read_patient

        return read_patient(path)[1:]
