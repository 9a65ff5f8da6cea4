"""Track when a recording last brought something new, which is the date that the worklist gives it."""

import time
from dataclasses import replace

from holterqc_flows.archive.state import Origin, Result, State


def arrival_of(state: State) -> float:
    """Return a recording's arrival in seconds since 1970.

    Up to release 0.3.0, only each file's first arrival was kept.
    """
    noted: float = state.result.glance.get("arrived", 0) if state.result else 0
    return max(noted, state.added, *(source.added for source in state.sources))


def with_arrival(result: Result, before: State) -> Result:
    """Date a new result. One that only a release, a model or a repair has made again keeps the earlier date."""
    earlier = before.result
    if earlier and earlier.origin.versions == result.origin.versions and {*result.diary} <= {*earlier.diary}:
        arrived, grew = arrival_of(before), earlier.glance.get("grew", False)
    else:
        arrived = time.time()
        grew = bool(earlier and result.figures["duration_s"] > earlier.figures.get("duration_s", 0))
    return replace(result, glance={**result.glance, "arrived": arrived, "grew": grew})


def with_failed_arrival(before: State, origin: Origin) -> State:
    """Date new data that gave no result. Further attempts at it keep that date."""
    if not (result := before.result) or before.problem or result.origin.versions == origin.versions:
        return before
    return replace(before, result=replace(result, glance={**result.glance, "arrived": time.time(), "grew": False}))
