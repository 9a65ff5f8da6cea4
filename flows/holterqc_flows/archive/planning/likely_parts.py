"""Recordings that look like parts of one wear, in a run that does not join."""

import datetime as dt
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable

from holterqc_flows.archive.state import State
from holterqc_storage import files
from holterqc_storage.sources.parts import natural_key

_NUMBERED = re.compile(r"(.*(?:part|seg(?:ment)?|chunk|day|hour|[_-]s)[ _-]?)(\d{1,4})(\.\w+)*", re.IGNORECASE)
_SEAM_S = 60


def describe_likely_parts(states: Iterable[State]) -> str:
    """Empty if there are none."""
    by_folder = defaultdict(list)
    for state in states:
        if state.result and not state.parts:
            by_folder[files.parent(state.source), state.result.figures.get("n_leads")].append(state)
    examples = []
    for alike in by_folder.values():
        alike.sort(key=lambda state: (state.start or "", natural_key(state.source)))
        examples += [pair for pair in itertools.pairwise(alike) if _follows(*pair)][:1]
    if not examples:
        return ""
    first, second = examples[0]
    more = f", and so do files in {len(examples) - 1} more folders" if len(examples) > 1 else ""
    return (
        f"{first.source} and {files.name(second.source)} look like parts of one wear{more}. "
        "If they are, --join-by makes them one recording."
    )


def _follows(first: State, second: State) -> bool:
    assert first.result
    if "T" in (first.start or "") and "T" in (second.start or ""):
        since = dt.datetime.fromisoformat(second.start or "") - dt.datetime.fromisoformat(first.start or "")
        duration_s: float = first.result.figures["duration_s"]
        return abs(since.total_seconds() - duration_s) <= min(_SEAM_S, duration_s / 20)
    one, other = (_NUMBERED.fullmatch(files.name(state.source)) for state in (first, second))
    return bool(one and other and one[1] == other[1] and int(other[2]) == int(one[2]) + 1)
