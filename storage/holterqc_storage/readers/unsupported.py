"""Name the kinds of file that turn up in archives and that no format reads."""

import os
import re
from dataclasses import dataclass

from holterqc_storage.text_encoding import decode_text, looks_like_text

OTHER = "other"
PACKED_AWAY = "locked or damaged in an archive"

_AS_EDF = "export it as EDF or ISHNE"
_NAME_IT = "name the file itself, and choose its array with --leads"


@dataclass(frozen=True)
class Unsupported:
    kind: str
    advice: str = ""
    mark: bytes = b""
    xml_root: str = ""
    suffixes: tuple[str, ...] = ()


_UNSUPPORTED = (
    Unsupported("GE CardioSoft XML", "export it as DICOM waveform or HL7 aECG", xml_root="CardiologyXML"),
    Unsupported("MFER", "export it as DICOM waveform or CSV", rb"@ MFR ", suffixes=(".mwf",)),
    Unsupported("GDF", _AS_EDF, rb"GDF \d\.\d", suffixes=(".gdf",)),
    Unsupported("AliveCor ATC", _AS_EDF, rb"ALIVE\0", suffixes=(".atc",)),
    Unsupported("LabChart", "export it as text", suffixes=(".adicht",)),
    Unsupported("Movesense SBEM", "convert it to CSV", rb"SBEM\d{4}", suffixes=(".sbem",)),
    Unsupported("XDF", "save the ECG as CSV or Parquet", rb"XDF:", suffixes=(".xdf",)),
    Unsupported(
        "MATLAB, HDF5 or NumPy without a clear ECG", _NAME_IT, suffixes=(".mat", ".h5", ".hdf5", ".npy", ".npz")
    ),
    Unsupported("sound", suffixes=(".wav", ".mp3", ".m4a", ".ogg")),
    Unsupported("gzip", "give it the ending .gz, or unpack it", rb"\x1f\x8b"),
    Unsupported("Excel", "save any ECG in it as CSV", suffixes=(".xlsx", ".xls")),
    Unsupported("Word", suffixes=(".docx", ".doc")),
    Unsupported("zip", "give it the ending .zip or, if it is a spreadsheet, save it as CSV", rb"PK\x03\x04"),
    Unsupported("tar", "unpack it, or pack it as zip", rb".{257}ustar", suffixes=(".tar", ".tgz")),
    Unsupported("7z, RAR, xz or bzip2", "unpack it, or pack it as zip", rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY"),
    Unsupported("PDF", mark=rb"%PDF"),
    Unsupported("image", suffixes=(".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".gif", ".svg")),
    Unsupported("DICOM without a waveform", mark=rb".{128}DICM"),
    Unsupported("XML", suffixes=(".xml",)),
    Unsupported("JSON", suffixes=(".json",)),
    Unsupported("table or text without a signal", suffixes=(".csv", ".tsv", ".txt", ".parquet")),
    Unsupported("unknown binary", suffixes=(".bin", ".dat", ".raw")),
)
ADVICE = {known.kind: known.advice for known in _UNSUPPORTED if known.advice} | {PACKED_AWAY: "unpack it yourself"}

_XML_ROOT = re.compile(r"\s*(?:<[?!][^<]*)*+<(?:[\w.-]+:)?([\w.-]+)")
_XML_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)


def xml_root(head: bytes) -> str:
    if b"<" not in head[:64]:
        return ""
    match = _XML_ROOT.match(_XML_COMMENT.sub("", decode_text(head)[0]))
    return match[1] if match else ""


def unsupported_kind(head: bytes, path: str = "") -> str | None:
    """Name a file's kind by its first bytes or its suffix, but never quote its name, which can be a patient's."""
    root, suffix = xml_root(head), os.path.splitext(path)[1].lower()
    for known in _UNSUPPORTED:
        marked = known.mark and re.match(known.mark, head, re.DOTALL)
        if marked or (root and root == known.xml_root) or suffix in known.suffixes:
            return known.kind
    return None


def is_plain_text(head: bytes) -> bool:
    """Tell whether a file is text and of no other known kind. A PDF, for one, can begin with nothing but text."""
    return looks_like_text(head) and unsupported_kind(head) is None
