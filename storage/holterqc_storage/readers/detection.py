"""Tell a file's format from its first bytes."""

import re
from enum import Enum

from holterqc_storage.text_encoding import looks_like_text

HEAD_BYTES = 4096
BDF_MAGIC = b"\xffBIOSEMI"
ISHNE_MAGIC = b"ISHNE1.0"
ISHNE_ANNOTATION_MAGIC = b"ANN  1.0"

_EDF_VERSION = re.compile(rb"0[ \0]{7}")
_EDF_SIGNAL_COUNT = re.compile(rb" *\d+[ \0]*")
_OTHER_CONTENT = {
    ISHNE_ANNOTATION_MAGIC: "an ISHNE annotation file, which holds no signal",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"%PDF": "a PDF document, not a recording",
}


class Format(Enum):
    EDF = "EDF or BDF"
    ISHNE = "ISHNE"
    WFDB = "WFDB"
    TEXT = "CSV or text"


def detect_format(path: str, head: bytes) -> Format | None:
    if head.startswith(ISHNE_MAGIC):
        return Format.ISHNE
    if head.startswith(BDF_MAGIC) or _is_edf(path, head):
        return Format.EDF
    if head.startswith(tuple(_OTHER_CONTENT)) or not looks_like_text(head):
        return None
    # A WFDB header has no mark of its own, but the format fixes its suffix.
    return Format.WFDB if path.lower().endswith(".hea") else Format.TEXT


def why_unreadable(head: bytes) -> str:
    if not head:
        return "the file is empty"
    for magic, description in _OTHER_CONTENT.items():
        if head.startswith(magic):
            return f"the file is {description}"
    return "not a recording: the content is not EDF, BDF, ISHNE, a WFDB header or text"


def _is_edf(path: str, head: bytes) -> bool:
    if not (_EDF_VERSION.match(head) or head.startswith(b"\xff")):
        return False
    if len(head) >= 256 and b"\n" not in head[168:256] and _EDF_SIGNAL_COUNT.fullmatch(head[252:256]):
        return bool(re.fullmatch(rb"[ \0\d.,+-]{8}", head[236:244]))
    # Cut off or damaged: "0" and spaces could also start a text file, so only now does the name count.
    return head.startswith(b"0") and path.lower().endswith((".edf", ".bdf", ".rec"))
