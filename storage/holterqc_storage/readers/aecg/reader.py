"""Open the rhythm series of an aECG file. XML cannot be read from the middle, so its samples are held in memory."""

import datetime as dt
import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.fields import clock_time, number, rate_of_step, start_notes
from holterqc_storage.readers.groups import Group, InMemory, StoredChannel, open_groups
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.units import millivolts_per, seconds_per
from holterqc_storage.readers.xml_tree import read_xml

_LEAD_CODE = re.compile(r"MDC_ECG_LEAD_(\w{1,8})", re.IGNORECASE)
_NOT_AN_INTEGER = re.compile(r"[^\s\d+-]|\d{10}|\S[+-]|[+-](?!\d)", re.ASCII)


def open_aecg(path: str, options: ReadOptions) -> Opened:
    root = read_xml(path, limits.MAX_XML_BYTES)
    timed: list[tuple[dt.datetime | None, Group]] = []
    for series in root.iterfind("component/series"):  # a derived series, such as the average beat, lies deeper
        if _attribute(series, "code", "code") != "REPRESENTATIVE_BEAT":
            began = _time_of(series) or _time_of(root)
            for sequences in series.iterfind("component/sequenceSet"):
                timed += _groups(sequences.findall("component/sequence"), began)
    if not timed:
        raise NoEcgError("the aECG file holds no rhythm waveform")
    if not any(group.n_samples for _, group in timed):
        raise RecordingError("its leads have no digits; samples that are kept in another file cannot be read")
    times = [time for time, _ in timed if time]
    if not times:
        return open_groups("HL7 aECG", [group for _, group in timed], options, notes=start_notes(None))
    if len(times) < len(timed):
        raise RecordingError("only some of the waveforms say when they start")
    zone = next((time.tzinfo for time in times if time.tzinfo), None)
    times = [time.replace(tzinfo=time.tzinfo or zone) for time in times]
    start = min(times)
    groups = [
        replace(group, start_s=group.start_s + (time - start).total_seconds())
        for time, (_, group) in zip(times, timed, strict=True)
    ]
    return open_groups("HL7 aECG", groups, options, start, start_notes(start))


def read_patient_id(path: str) -> str:
    root = read_xml(path, limits.MAX_XML_BYTES)
    return _attribute(root, ".//trialSubject/id", "extension") or _attribute(root, ".//trialSubject/id", "root")


def _groups(sequences: list[Element], began: dt.datetime | None) -> list[tuple[dt.datetime | None, Group]]:
    coded = [(_attribute(sequence, "code", "code"), sequence) for sequence in sequences]
    clock = next((sequence for code, sequence in coded if code.startswith("TIME_")), None)
    if clock is None or not 1e-9 < (step_s := _seconds(clock, "value/increment")) < 1e9:
        raise RecordingError("a waveform does not give the time between its samples")
    step = _attribute(clock, "value/increment", "value")
    fs, start_s = rate_of_step(step, step_s / float(step)), 0.0
    if _attribute(clock, "code", "code") == "TIME_RELATIVE":
        start_s = _seconds(clock, "value/head")
    else:
        began = clock_time(_attribute(clock, "value/head", "value")) or began
    groups = []
    for code, sequence in coded:
        if lead := _LEAD_CODE.fullmatch(code):
            counts = _counts(sequence.findtext("value/digits", ""))
            group = Group([_channel(lead[1], sequence)], fs, len(counts), InMemory(counts), start_s)
            groups.append((began, group))
    return groups


def _channel(name: str, sequence: Element) -> StoredChannel:
    unit, origin_unit = (_attribute(sequence, part, "unit") for part in ("value/scale", "value/origin"))
    origin = number(_attribute(sequence, "value/origin", "value"), "a lead's origin", 0)
    if (scale := millivolts_per(unit)) and (origin_scale := millivolts_per(origin_unit)):
        origin *= origin_scale / scale
    gain = number(_attribute(sequence, "value/scale", "value"), "a lead's scale", 0)
    return StoredChannel(name, unit if gain else "", gain or 1.0, origin, is_ecg=True)


def _counts(digits: str) -> NDArray[Any]:
    if not digits.strip():
        return np.empty(0, np.int16)
    if _NOT_AN_INTEGER.search(digits):
        raise RecordingError("the digits of a lead are not all whole numbers")
    counts = np.fromstring(digits, np.int32, sep=" ")
    return counts.astype(np.int16) if -(2**15) <= counts.min() <= counts.max() < 2**15 else counts


def _seconds(sequence: Element, part: str) -> float:
    if (scale := seconds_per(_attribute(sequence, part, "unit") or "s")) is None:
        raise RecordingError("a waveform's time is in an unknown unit")
    return scale * number(_attribute(sequence, part, "value"), "a waveform's time", 0)


def _time_of(element: Element) -> dt.datetime | None:
    places = ("effectiveTime/low", "effectiveTime/center", "effectiveTime")
    return next(filter(None, (clock_time(_attribute(element, place, "value")) for place in places)), None)


def _attribute(element: Element, child: str, name: str) -> str:
    found = element.find(child)
    return "" if found is None else found.get(name, "")
