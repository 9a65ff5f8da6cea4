"""Recognise and open DICOM waveforms: resting, general and ambulatory ECG, and the ECG channels of others."""

from holterqc_storage import files
from holterqc_storage.readers.dicom.sop_classes import WAVEFORM_CLASSES
from holterqc_storage.readers.interface import HEAD_BYTES, BuiltInFormat


class Dicom(BuiltInFormat):
    names = ("DICOM",)
    _opener = "dicom.reader:open_dicom"
    likely_suffixes = (".dcm",)

    def recognises(self, path: str, head: bytes) -> bool:
        # As sent over a network, it has no preamble, and begins with an element of group 2 or 8.
        is_bare = head.startswith((b"\2\0", b"\x08\0")) and WAVEFORM_CLASSES.encode() in head
        return head[128:132] == b"DICM" or is_bare

    def holds_signal(self, path: str) -> bool:
        return WAVEFORM_CLASSES.encode() in files.read_bytes(path, 0, HEAD_BYTES)

    def patient_id(self, path: str) -> str:
        from holterqc_storage.readers.dicom.reader import read_patient

        return read_patient(path)[0]

    def patient_name_and_birth(self, path: str) -> tuple[str, str]:
        from holterqc_storage.readers.dicom.reader import read_patient

        return read_patient(path)[1:]
