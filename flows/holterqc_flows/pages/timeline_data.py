"""Pack the data from which the report's scripts draw the timeline, the heart rate and the movement."""

import zlib
from typing import Any

import numpy as np

from holterqc.summarising.movement import LIGHT_FROM_G, VIGOROUS_FROM_G
from holterqc.summarising.timeline import Timeline
from holterqc.variables import SEGMENT_S, Reason
from holterqc_flows.pages import wording
from holterqc_flows.pages.rendering import to_base64

_MOVEMENT = (("rest", 0), ("light", LIGHT_FROM_G), ("vigorous", VIGOROUS_FROM_G))


def timeline_data(timeline: Timeline, clock: wording.Clock) -> dict[str, Any]:
    """Return the timeline for the scripts, with its arrays as deflated planes of one byte for each segment.

    There is one plane of suspicion, two of heart rate, two for each lane with the combined one first, and two of
    activity if it is known.
    """
    rate = np.rint(np.nan_to_num(timeline.heart_rate)).astype(np.uint16)  # 0 where it cannot be read
    planes = [timeline.suspicion, (rate >> 8).astype(np.uint8), rate.astype(np.uint8)]
    lanes = [(timeline.combined, timeline.combined_reasons), *zip(timeline.grade.T, timeline.reasons.T, strict=True)]
    for grade, reasons in lanes:
        planes += [grade.astype(np.uint8) | (reasons >> 8 << 2).astype(np.uint8), reasons.astype(np.uint8)]
    if timeline.activity is not None:
        milli_g = np.nan_to_num(np.rint(1000 * timeline.activity) + 1).astype(np.uint16)  # 0 where not recorded
        planes += [(milli_g >> 8).astype(np.uint8), milli_g.astype(np.uint8)]
    return {
        "leads": timeline.leads,
        "segments": len(timeline.worn),
        "segmentS": SEGMENT_S,
        "durationS": timeline.duration_s,
        "clockKnown": clock.known,
        "offsetS": clock.offset_s,
        "days": clock.days,
        "causes": {int(reason): wording.causes(reason) for reason in Reason},
        "suspicions": {flags: wording.suspicion(flags) for flags in np.unique(timeline.suspicion).tolist() if flags},
        "events": [[event.at_s, wording.event(event), event.readable] for event in timeline.events],
        "movement": None if timeline.activity is None else _MOVEMENT,
        "packed": to_base64(zlib.compress(np.concatenate(planes).tobytes(), 1)),
    }
