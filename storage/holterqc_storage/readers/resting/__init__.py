"""Recognise and open what hospitals' ECG systems export: GE MUSE XML, Philips Sierra XML and SCP-ECG."""

from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import Format, Opened
from holterqc_storage.readers.unsupported import xml_root


class Muse(Format):
    names = ("GE MUSE XML",)

    def recognises(self, path: str, head: bytes) -> bool:
        return xml_root(head) == "RestingECG"

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.resting.muse import open_muse

        return open_muse(path, options)

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.resting.leads import read_document

        return read_document(path).findtext("PatientDemographics/PatientID", "")


class Philips(Format):
    names = ("Philips XML",)

    def recognises(self, path: str, head: bytes) -> bool:
        return xml_root(head) == "restingecgdata"

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.resting.philips import open_philips

        return open_philips(path, options)

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.resting.leads import read_document

        return read_document(path).findtext("patient/generalpatientdata/patientid", "")


class Scp(Format):
    names = ("SCP-ECG",)
    suffixes = (".scp",)

    def recognises(self, path: str, head: bytes) -> bool:
        # Before version 1.3 it has no mark, but its first section lists itself at byte 7, or from 0 at byte 6.
        lists_itself = head[8:10] == head[22:24] == bytes(2) and head[24:28] == head[10:14] != bytes(4)
        return head[16:22] == b"SCPECG" or (lists_itself and head[28:32] in (b"\7\0\0\0", b"\6\0\0\0"))

    def open(self, path: str, options: ReadOptions) -> Opened:
        from holterqc_storage.readers.resting.scp import open_scp

        return open_scp(path, options)

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.resting.scp import read_patient_id

        return read_patient_id(path)
