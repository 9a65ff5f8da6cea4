"""Recognise and open HL7 annotated ECG (aECG) XML."""

from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import Format, Opened
from holterqc_storage.readers.unsupported import xml_root


class Aecg(Format):
    names = ("HL7 aECG",)

    def recognises(self, path: str, head: bytes) -> bool:
        return xml_root(head) == "AnnotatedECG"

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.aecg.reader import open_aecg

        return open_aecg(path, options)

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.aecg.reader import read_patient_id

        return read_patient_id(path)
