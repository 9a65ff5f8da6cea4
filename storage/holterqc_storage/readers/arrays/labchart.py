"""Open LabChart's MATLAB export. One vector holds the channels of each block end to end, and matrices say where."""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np

from holterqc_storage.clock import DAY_S, Clock
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.arrays.contents import Contents
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.events import with_events
from holterqc_storage.readers.events.annotations import listed_events
from holterqc_storage.readers.groups import Group, StoredChannel, open_groups
from holterqc_storage.readers.interface import Opened

_SERIAL_DAY_OF_1970 = 719_529


def is_labchart(contents: Contents) -> bool:
    return {("datastart",), ("dataend",)} <= {*contents.facts, *(each.place for each in contents.arrays)}


def open_labchart(name: str, contents: Contents, options: ReadOptions) -> Opened:
    """Open the export with comments as events, and each block at its own time but never before the last ends."""
    facts: dict[str, Any] = {"/".join(place): fact for place, fact in contents.facts.items()}
    arrays: dict[str, Any] = {"/".join(each.place): each.samples for each in contents.arrays}
    groups, starts_s, end_s = [], [], 0.0
    try:
        data, blocks_s = arrays["data"], [(day - _SERIAL_DAY_OF_1970) * DAY_S for day in facts.get("blocktimes", ())]
        start = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=round(blocks_s[0], 3)) if blocks_s else None
        for at, (first, last) in enumerate(zip(map(int, facts["datastart"]), facts["dataend"], strict=True)):
            block, channel = divmod(at, len(facts["titles"]))
            if not channel:
                starts_s.append(max(round(blocks_s[block] - blocks_s[0], 3) if blocks_s else 0, end_s))
            if first == -1:  # an empty channel
                continue
            if not 1 <= first <= last <= data.rows:
                raise ValueError
            # Only 16-bit samples have a scale. Its offset is added first.
            gain, offset = (facts["scaleunits"][at], facts["scaleoffset"][at]) if "scaleunits" in facts else (1, 0)
            unit = facts["unittext"][int(facts["unittextmap"][at]) - 1] if "unittext" in facts else ""
            stored = StoredChannel(str(facts["titles"][channel]), str(unit), gain, offset * gain)
            samples = replace(data, offset=data.offset + (first - 1) * data.dtype.itemsize, rows=int(last) - first + 1)
            groups.append(Group([stored], facts["samplerate"][at], samples.rows, samples, starts_s[-1]))
            end_s = max(end_s, starts_s[-1] + samples.rows / groups[-1].fs)
        rows = arrays["com"].read(0, arrays["com"].columns).T if "com" in arrays else facts.get("com", ())
        comments = [
            (starts_s[int(block) - 1] + tick / facts["tickrate"][int(block) - 1], str(facts["comtext"][int(text) - 1]))
            for _, block, tick, _, text in np.reshape(rows, (5, -1)).T.tolist()
        ]
    except (LookupError, ValueError, TypeError, ArithmeticError, AttributeError):
        raise RecordingError("the LabChart export is incomplete, has over 99 blocks, or was saved again") from None
    opened = open_groups(name, groups, options, start)
    late_s = float(Clock.at(start).seconds_until(opened[0].clock) or 0) if start else 0  # if a first block has no ECG
    return with_events(opened, [listed_events([(at - late_s, words) for at, words in comments], options.event_text)])
