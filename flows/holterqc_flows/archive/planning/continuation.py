"""Decide whether files follow one another as the parts of one wear do."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from holterqc_flows.archive.identity.samples import names_the_patient, open_samples, parts_by_source
from holterqc_flows.archive.planning.jobs import JobPlanner
from holterqc_flows.archive.state import BY_FOLDER, SIGNAL, Part, SourceState, State, read_options
from holterqc_storage import files
from holterqc_storage.clock import Clock
from holterqc_storage.errors import HolterQCError
from holterqc_storage.logs import log, tolerating
from holterqc_storage.sources.parts import natural_key

_PART_WORD = r"part|seg(?:ment)?|chunk|(?<!\d)(?:day|hour)|[_-]s"
PART_NAME = re.compile(rf"(.*(?:{_PART_WORD})[ _-]?)(\d{{1,4}})(\.\w+)*", re.IGNORECASE)
_SEAM_S = 60
"""Nobody hooks up another patient within this time."""


def is_continued(wear: State, new: Sequence[SourceState], jobs: JobPlanner) -> bool:
    """Tell whether new files belong to a recording of which no file is left, and not to the folder's next patient."""
    stored_at, reading = jobs.folder.recording(wear.recording, SIGNAL), read_options(jobs.wanted.reading)
    together = replace(wear, sources=[*wear.sources, *new])
    with tolerating("new files cannot be joined to the earlier ones", HolterQCError, OSError, key=wear.opaque_id):
        parts = open_samples(together, {source.key for source in new}, stored_at, reading).parts
        placed = parts_by_source(together.sources, parts)
        old, readable = (
            [(each.path, placed[each.key]) for each in own if each.key in placed] for own in (wear.sources, new)
        )
        if wear.group and wear.group.by != BY_FOLDER:  # a manifest is a person's word
            return True
        if any(_are_neighbours(one, other) for _, one in old for _, other in readable):
            return True
        paths = [path for path, _ in readable]
        if _counts_on([path for path, _ in old], paths) or names_the_patient(wear, paths):
            return True
        log.info("Nothing shows that new files are of the patient of recording %s.", wear.opaque_id)
    return False


def describe_likely_parts(states: Iterable[State]) -> str:
    """Return a hint that names files which look like parts of one wear, or an empty string if none do."""
    by_folder = defaultdict(list)
    for state in states:
        if state.result and state.parts and not state.group:
            by_folder[files.parent(state.source), state.result.figures.get("n_leads")].append(state)
    examples: list[tuple[State, State]] = []
    for alike in by_folder.values():
        alike.sort(key=lambda state: (state.parts[0].start, natural_key(files.name(state.source))))
        examples += itertools.islice((pair for pair in itertools.pairwise(alike) if _follows(*pair)), 1)
    if not examples:
        return ""
    first, second = examples[0]
    more = f", and so do files in {len(examples) - 1} more folders" if len(examples) > 1 else ""
    return (
        f"{first.source} and {files.name(second.source)} look like parts of one wear{more}. "
        "If they are, --join-by makes them one recording."
    )


def _follows(first: State, second: State) -> bool:
    (one, *_), (other, *_) = first.parts, second.parts
    if "T" not in one.start or "T" not in other.start:
        return _numbers_apart(first.source, second.source) == 1
    since_s, duration_s = Clock.from_text(one.start).seconds_until(Clock.from_text(other.start)) or 0, one.span_s[1]
    return abs(since_s - duration_s) <= min(_SEAM_S, duration_s / 20)


def _counts_on(old: Sequence[str], new: Sequence[str]) -> bool:
    """Tell whether the new files' names continue the numbering of the old ones, as the next patient's would not.

    Numbers that never began at 0 or 1 do not count, since they may be serial numbers.
    """
    firsts = [path for path in old if (found := PART_NAME.fullmatch(files.name(path))) and int(found[2]) <= 1]
    return any(_numbers_apart(first, path) > 0 for first in firsts for path in new)


def _are_neighbours(old: Part, new: Part) -> bool:
    if Clock.from_text(old.start).time is None or Clock.from_text(new.start).time is None:
        return False
    return max(old.span_s[0], new.span_s[0]) - min(old.span_s[1], new.span_s[1]) <= _SEAM_S


def _numbers_apart(first: str, second: str) -> int:
    """Return the difference between two part numbers, or 0 unless both files are named as parts of one series."""
    one, other = (PART_NAME.fullmatch(files.name(path)) for path in (first, second))
    return int(other[2]) - int(one[2]) if one and other and one[1] == other[1] else 0
