"""Recognise and open HL7 annotated ECG (aECG) XML."""

from holterqc_storage.readers.interface import BuiltInFormat
from holterqc_storage.readers.unsupported import xml_root


class Aecg(BuiltInFormat):
    names = ("HL7 aECG",)
    _opener = "aecg.reader:open_aecg"

    def recognises(self, path: str, head: bytes) -> bool:
        return xml_root(head) == "AnnotatedECG"

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.aecg.reader import read_patient_id

        return read_patient_id(path)
