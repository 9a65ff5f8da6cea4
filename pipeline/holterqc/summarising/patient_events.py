"""List the patient's button presses and symptoms, and whether the ECG around them can be read."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from holterqc.array_types import Doubles
from holterqc.variables import MINUTE_S, NOTICES, PATIENT_EVENTS, UNPLACED
from holterqc_storage.recording import NOTICE, Event

READABLE_SHARE = 0.8
EVENT_VARIABLES = tuple(variable.name for variable in (*PATIENT_EVENTS, *NOTICES, *UNPLACED))


class PatientEvent(NamedTuple):
    at_s: float
    kind: str
    text: str
    readable: bool


class UnplacedEntry(NamedTuple):
    """An unplaced entry of a diary has no moment in the recording.

    Its words are withheld if it may be another patient's.
    """

    when: str
    text: str
    reason: str


def event_variables(events: Iterable[Event], edges_s: Doubles, analysable_s: Doubles) -> dict[str, tuple[object, ...]]:
    """Build the Dataset's variables for events: `event_s` always, and the others only if they hold something."""
    events = sorted(events, key=lambda event: event.at_s)
    own, notices = ([each for each in events if (each.kind == NOTICE) == wanted] for wanted in (False, True))
    at_s = np.array([event.at_s for event in own], np.float64)
    # Of a minute that reaches beyond the recording, the part within it counts.
    ends = np.clip([at_s - MINUTE_S / 2, at_s + MINUTE_S / 2], 0, edges_s[-1])
    before, until = np.interp(ends, edges_s, np.append(0, np.cumsum(analysable_s)))
    columns = {
        "event_s": at_s,
        "event_kind": [event.kind for event in own],
        "event_text": [event.text for event in own],
        "event_readable": until - before >= READABLE_SHARE * (ends[1] - ends[0]) - 1e-6,
        "notice_s": [event.at_s for event in notices],
        "notice_text": [event.text for event in notices],
    }
    wanted = (*(PATIENT_EVENTS if own else PATIENT_EVENTS[:1]), *(NOTICES if notices else ()))
    return {each.name: (each.dims, np.array(columns[each.name], each.dtype), each.attrs) for each in wanted}


def unplaced_variables(entries: Sequence[UnplacedEntry]) -> dict[str, tuple[object, ...]]:
    columns = zip(UNPLACED, zip(*entries, strict=True), strict=False)  # none without an entry
    return {each.name: (each.dims, np.array(column, each.dtype), each.attrs) for each, column in columns}


def read_unplaced(quality: xr.Dataset) -> tuple[UnplacedEntry, ...]:
    columns = (quality.variables[each.name].values.tolist() for each in UNPLACED if each.name in quality.variables)
    return tuple(UnplacedEntry(*row) for row in zip(*columns, strict=True))


def read_patient_events(quality: xr.Dataset) -> list[PatientEvent]:
    if "event_kind" not in quality.variables:
        return []
    columns = (quality.variables[variable.name].values.tolist() for variable in PATIENT_EVENTS)
    return [PatientEvent(*row) for row in zip(*columns, strict=True)]


def read_notices(quality: xr.Dataset) -> list[Event]:
    if "notice_s" not in quality.variables:
        return []
    columns = (quality.variables[variable.name].values.tolist() for variable in NOTICES)
    return [Event(at_s, NOTICE, text) for at_s, text in zip(*columns, strict=True)]
