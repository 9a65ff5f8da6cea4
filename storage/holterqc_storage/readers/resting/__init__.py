"""Recognise and open what hospitals' ECG systems export: GE MUSE XML, Philips Sierra XML and SCP-ECG."""

from holterqc_storage.readers.interface import BuiltInFormat
from holterqc_storage.readers.unsupported import xml_root


class Muse(BuiltInFormat):
    names = ("GE MUSE XML",)
    _opener = "resting.muse:open_muse"

    def recognises(self, path: str, head: bytes) -> bool:
        return xml_root(head) == "RestingECG"

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.resting.leads import read_document

        return read_document(path).findtext("PatientDemographics/PatientID", "")


class Philips(BuiltInFormat):
    names = ("Philips XML",)
    _opener = "resting.philips:open_philips"

    def recognises(self, path: str, head: bytes) -> bool:
        return xml_root(head) == "restingecgdata"

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.resting.leads import read_document

        return read_document(path).findtext("patient/generalpatientdata/patientid", "")


class Scp(BuiltInFormat):
    names = ("SCP-ECG",)
    _opener = "resting.scp:open_scp"
    suffixes = (".scp",)

    def recognises(self, path: str, head: bytes) -> bool:
        # Before version 1.3 it has no mark, but its first section lists itself at byte 7, or from 0 at byte 6.
        lists_itself = head[8:10] == head[22:24] == bytes(2) and head[24:28] == head[10:14] != bytes(4)
        return head[16:22] == b"SCPECG" or (lists_itself and head[28:32] in (b"\7\0\0\0", b"\6\0\0\0"))

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.resting.scp import read_patient_id

        return read_patient_id(path)
