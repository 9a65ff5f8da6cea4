"""List the contents of a text file that has all its samples in one row."""

import re

import numpy as np

from holterqc_storage import files, limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.lead_names import known_lead
from holterqc_storage.readers.arrays.contents import Array, Contents, Fact, Place
from holterqc_storage.readers.channels import says_ecg
from holterqc_storage.readers.groups import InMemory

_LEPU = re.compile(r"F-\d-\d\d,(\d{2,4}),(\w{1,4}),([1-9]\d{0,4}),")
"""A Lepu row begins with a version, the rate, the lead and the counts in one mV."""
_LABEL = re.compile(r"(?!nan)([a-z][^,;\t]{0,30})[,;\t]", re.IGNORECASE)


def list_contents(path: str) -> Contents:
    if len(data := files.read_bytes(path, 0, limits.MAX_ROW_BYTES + 1)) > limits.MAX_ROW_BYTES:
        raise RecordingError(f"the row is over the limit of {limits.MAX_ROW_BYTES >> 20} MB; put a sample on each line")
    text, per_unit = data.decode("utf-8-sig", "replace").strip("[] \t\r\n,;"), 1
    facts: dict[Place, Fact] = {}
    if lead := _LEPU.match(text):
        facts = {("fs",): (float(lead[1]),), ("leads",): (known_lead(lead[2]) or "ECG",), ("unit",): ("mV",)}
        text, per_unit = text[lead.end() :], int(lead[3])
    elif lead := _LABEL.match(text):
        # Other words could be a patient's name.
        label = known_lead(lead[1]) or ("ECG" if says_ecg(lead[1]) else "its row")
        facts, text = {("leads",): (label,)}, text[lead.end() :]
    separator = next((mark for mark in (";", "\t", ", ", " ") if mark in text), ",").strip(" ") or None
    cells = (text if separator == "," else text.replace(",", ".")).split(separator)
    try:
        values = np.array([cell.strip() or "nan" for cell in cells], object).astype(float)
    except ValueError:
        raise RecordingError("not a recording: the row holds more than plain numbers") from None
    return Contents([Array((), len(values), 1, InMemory(values))], facts | {("conversion",): (1 / per_unit,)})
