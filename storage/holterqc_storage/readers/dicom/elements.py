"""Read the elements of a DICOM file with pydicom, and leave the samples on disk."""

import struct
from typing import BinaryIO

from pydicom import Dataset, filereader, uid
from pydicom.dataelem import RawDataElement
from pydicom.tag import ItemTag, SequenceDelimiterTag, Tag

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers.dicom.sop_classes import WAVEFORM_CLASSES

_WAVEFORMS = Tag("WaveformSequence")
_WANTED = (
    "SOPClassUID",
    "AcquisitionDateTime",
    "ContentDate",
    "ContentTime",
    "PatientID",
    "PatientName",
    "PatientBirthDate",
)
_UNDEFINED_LENGTH = 0xFFFFFFFF
_SAMPLES_FROM_BYTES = 2**16


def read_waveforms(file: BinaryIO) -> tuple[Dataset, list[Dataset]]:
    """Read the top-level elements in use and the waveform items, without `dcmread`, which loads every sample."""
    if file.read(132)[128:] != b"DICM":
        file.seek(0)
    has_types = file.read(6)[4:].isupper()
    file.seek(-6, 1)
    meta = filereader.read_dataset(file, not has_types, True, stop_when=lambda tag, *_: tag.group != 2)
    syntax = text(meta, "TransferSyntaxUID")
    if syntax in (uid.DeflatedExplicitVRLittleEndian, uid.ExplicitVRBigEndian):
        raise RecordingError("the file is deflated or big-endian; export it as Explicit VR Little Endian")

    lengths: list[int] = []

    def at_waveforms(tag: int, _: str | None, length: int) -> bool:
        if tag == _WAVEFORMS:
            lengths.append(length)
        return tag >= int(_WAVEFORMS)

    implicit = syntax == uid.ImplicitVRLittleEndian or not (syntax or has_types)
    top = filereader.read_dataset(file, implicit, True, stop_when=at_waveforms, specific_tags=[*map(Tag, _WANTED)])
    if not lengths:
        if text(top, "SOPClassUID").startswith(WAVEFORM_CLASSES):
            raise RecordingError("the file is cut off before its waveform, or lacks it")
        raise NoEcgError("the DICOM file holds no waveform; an image or a PDF of an ECG cannot be screened")
    implicit = bool(top.original_encoding[0])
    end = file.seek(8 if implicit else 12, 1) + lengths[-1]
    items: list[Dataset] = []
    while file.tell() < end and len(header := file.read(8)) == 8:
        group, element, size = struct.unpack("<HHL", header)
        if (tag := Tag(group, element)) == SequenceDelimiterTag:
            break
        if tag != ItemTag or len(items) == limits.MAX_SAMPLE_GROUPS:
            raise ValueError
        stop = None if size == _UNDEFINED_LENGTH else size
        items.append(
            filereader.read_dataset(file, implicit, True, stop, defer_size=_SAMPLES_FROM_BYTES, at_top_level=False)
        )
    return top, items


def raw(dataset: Dataset, keyword: str) -> RawDataElement | None:
    element = dataset.get_item(keyword, keep_deferred=True)
    return element if isinstance(element, RawDataElement) else None


def text(dataset: Dataset, keyword: str) -> str:
    """Return an element's text as written, since pydicom's conversion prints a warning that quotes odd values."""
    element = raw(dataset, keyword)
    return element.value.decode("latin-1").strip("\0 ") if element and element.value else ""
