"""Read unisens.xml, which lists the entries of a set and shows which of them are ECG."""

import datetime as dt
import os
import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.gzip_paths import find_file, outer_path
from holterqc_storage.readers.channels import says_ecg
from holterqc_storage.readers.fields import clock_time
from holterqc_storage.readers.xml_tree import read_xml

_ENTRY_TAGS = ("signalEntry", "valuesEntry", "eventEntry")
_PATIENT_KEY = re.compile(r"(?:person|patient|subject|participant|proband)[ _]?id", re.IGNORECASE)


@dataclass(frozen=True)
class Index:
    folder: str
    start: dt.datetime | None
    entries: dict[str, Element]

    def ecg_files(self) -> list[str | None]:
        return [self.file(name) for name, entry in self.entries.items() if holds_ecg(entry)]

    def file(self, name: str) -> str | None:
        if name in ("", ".", "..") or any(mark in name for mark in "/\\:"):
            return None
        return path if files.exists(path := find_file(self.folder, name)) else None


def read_index(path: str) -> Index:
    if files.is_special(path):
        raise RecordingError("not a regular file")
    root = read_xml(path, limits.MAX_HEADER_BYTES)
    entries = {entry.get("id", ""): entry for entry in root if entry.tag in _ENTRY_TAGS}
    if len(entries) > limits.MAX_CHANNELS:
        raise RecordingError(f"the set has more than the limit of {limits.MAX_CHANNELS} entries")
    return Index(files.parent(outer_path(path)), clock_time(root.get("timestampStart")), entries)


def read_patient_id(path: str) -> str:
    """Read the patient's id from the custom attributes. The measurementId differs between the parts of one wear."""
    attributes = read_xml(path, limits.MAX_HEADER_BYTES).iterfind("customAttributes/customAttribute")
    return next((each.get("value", "") for each in attributes if _PATIENT_KEY.fullmatch(each.get("key", ""))), "")


def is_classed_ecg(entry: Element) -> bool:
    return entry.get("contentClass", "").strip().lower() in ("ecg", "ekg")


def holds_ecg(entry: Element) -> bool:
    names = [os.path.splitext(entry.get("id", ""))[0], *(each.get("name", "") for each in entry.iterfind("channel"))]
    unclassed = entry.get("contentClass", "").strip().lower() in ("", "raw")
    return entry.tag == "signalEntry" and (is_classed_ecg(entry) or (unclassed and any(map(says_ecg, names))))
