"""Open the rhythm waveform of a GE MUSE XML file."""

import re
import zlib
from xml.etree.ElementTree import Element

import numpy as np

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.fields import clock_time, number
from holterqc_storage.readers.groups import Group
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.resting.leads import from_base64, lead_group, open_resting, read_document
from holterqc_storage.readers.stated_band import stated_band

_LONGEST_BEAT_S = 2.4
"""A waveform that does not say what it is, and is no longer than this, is the median beat."""


def open_muse(path: str, options: ReadOptions) -> Opened:
    root, notes = read_document(path), list[str]()
    groups: list[Group] = []
    for waveform in root.iterfind("Waveform"):
        if (kind := waveform.findtext("WaveformType", "").strip().lower()) != "median":
            leads = [_group(waveform, lead, k, notes) for k, lead in enumerate(waveform.iterfind("LeadData"), 1)]
            if kind == "rhythm" or any(lead.n_samples > _LONGEST_BEAT_S * lead.fs for lead in leads):
                groups += leads
    date, time = (root.findtext(f"TestDemographics/Acquisition{part}", "").strip() for part in ("Date", "Time"))
    start = clock_time(re.sub(r"^(\d\d)-(\d\d)-(\d{4})$", r"\3-\1-\2", date) + "T" + time)
    return open_resting("GE MUSE XML", groups, options, start, notes[:1])


def _group(rhythm: Element, lead: Element, position: int, notes: list[str]) -> Group:
    exponent = _number(rhythm, "SampleExponent", 0)
    if not (abs(exponent) < 9 and (fs := _number(rhythm, "SampleBase") * 10**exponent) > 0):
        raise RecordingError("the file gives an impossible sampling rate")
    data = from_base64(lead.findtext("WaveFormData"))
    size = _number(lead, "LeadSampleSize", 2)
    if size not in (2, 4) or len(data) not in (0, size * _number(lead, "LeadSampleCountTotal", len(data) // size)):
        raise RecordingError("a lead does not hold as many samples of 2 or 4 bytes as it counts")
    if data and _number(lead, "LeadDataCRC32", 0) % 2**32 not in (0, zlib.crc32(data)):
        notes.append("The checksum of a lead does not match, so it was edited or damaged; it is read as it is.")
    return lead_group(
        lead.findtext("LeadID", "").strip(),
        position,
        np.frombuffer(data, f"<i{size:.0f}", int(len(data) // size)),
        fs,
        _number(lead, "LeadAmplitudeUnitsPerBit", 0),
        lead.findtext("LeadAmplitudeUnits", "").strip(),
        stated_band(rhythm.findtext("HighPassFilter"), rhythm.findtext("LowPassFilter"), 0.01),
        _number(lead, "LeadTimeOffset", 0) / 1000 + _number(lead, "LeadOffsetFirstSample", 0) / fs,
    )


def _number(element: Element, tag: str, default: float | None = None) -> float:
    return number(element.findtext(tag, "").replace(",", "."), f"the {tag}", default)
