"""From what was found and what the output folder remembers, what is left to do."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from holterqc_flows.archive.folder import OutputFolder
from holterqc_flows.archive.ids import assign_ids
from holterqc_flows.archive.looks import Look
from holterqc_flows.archive.state import SIGNAL, Origin, State
from holterqc_storage import files
from holterqc_storage.discovery import Found
from holterqc_storage.tables import Table, match_files
from holterqc_storage.version import __version__

_EXAMPLES = 5


class Scope(Enum):
    SCREEN = "screen"
    INGEST = "ingest"
    """Store the signals and no more."""
    ANALYSE = "analyse"
    """Make results from the stored signals, without a look at the sources."""


@dataclass(frozen=True)
class Job:
    recording: str
    origin: Origin
    from_store: bool
    source: Found | None = None
    """None where only the stored signal is at hand."""
    look: Look | None = None


@dataclass(frozen=True)
class Goal:
    """What a run wants each recording's folder to hold."""

    reading: dict[str, Any]
    analysis: dict[str, str] | None
    keep_signal: bool


def identify(
    folder: OutputFolder, found: Sequence[Found], looks: Sequence[Look], states: Mapping[str, State]
) -> list[State]:
    """The state of each source: its own, the one from before it was moved, or a new one."""
    by_source = {state.source: state for state in states.values()}
    present = {source.path for source in found}
    elsewhere = defaultdict(list)
    for state in states.values():
        origin = (state.result and state.result.origin) or state.signal or (state.problem and state.problem.origin)
        if origin and state.source not in present:
            elsewhere[origin.fingerprint].append(state)
    for source, look in zip(found, looks, strict=True):
        if source.path not in by_source:
            twins = elsewhere[look.fingerprint]
            if moved := next((twin for twin in twins if not files.exists(twin.source)), None):
                twins.remove(moved)
                by_source[source.path] = replace(by_source.pop(moved.source), source=source.path)
    new = [source.path for source in found if source.path not in by_source]
    # The user's own recordings can be in a folder called recordings too.
    inside = folder.recording("")
    theirs = {path.removeprefix(inside).partition("/")[0] for path in present if path.startswith(inside)}
    ids = assign_ids(new, {source: state.recording for source, state in by_source.items()}, theirs)
    return [by_source.get(source.path) or State(ids[source.path], source.path) for source in found]


def plan_source(folder: OutputFolder, goal: Goal, state: State, source: Found, look: Look) -> Job | None:
    origin = Origin(look.fingerprint, goal.reading)
    if _is_known_bad(state, origin):
        return None
    stored = state.signal == origin and folder.holds(state.recording, [SIGNAL])
    if (stored or not goal.keep_signal) and _has_result(folder, goal, state, origin):
        return None
    return Job(state.recording, origin, stored, source, look)


def plan_stored(folder: OutputFolder, goal: Goal, state: State) -> Job | None:
    if state.signal is None or _has_result(folder, goal, state, state.signal):
        return None
    return Job(state.recording, state.signal, from_store=True)


def tidy(folder: OutputFolder, goal: Goal, state: State, look: Look) -> State:
    """For a recording that needs no work. If its result is up to date, what went wrong since no longer matters."""
    if _is_known_bad(state, Origin(look.fingerprint, goal.reading)):
        return state
    state = replace(state, problem=None)
    if state.signal and not goal.keep_signal:
        state = replace(state, signal=None)
        folder.commit(folder.new_staging(), state, staged=[], dropped=[SIGNAL])
    return state


def has_left(state: State) -> bool:
    """Whether a source that had a problem is no longer there to have one."""
    try:
        return state.problem is not None and not files.exists(state.source)
    except Exception:  # on a store that this run was not set up for
        return False


def _is_known_bad(state: State, origin: Origin) -> bool:
    return state.problem is not None and (state.problem.origin, state.problem.version) == (origin, __version__)


def _has_result(folder: OutputFolder, goal: Goal, state: State, origin: Origin) -> bool:
    if goal.analysis is None:
        return True
    result = state.result
    return (
        result is not None
        and (result.origin, result.analysis) == (origin, goal.analysis)
        and folder.holds(state.recording, result.outputs)
    )


def match_manifest(
    table: Table, states: Mapping[str, State], wanted: Sequence[str]
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """The manifest's cells by recording id, and what to tell the user. Each of `wanted` should have a row."""
    ids = {state.source: state.recording for state in states.values()}
    matches = match_files(table, ids)
    cells, conflicts = {}, []
    for source, positions in matches.rows.items():
        rows = [table.rows[position] for position in positions]
        # Where two rows name one file and disagree, either could be wrong.
        disputed = [name for name in table.columns if name != "file" and len({row[name] for row in rows}) > 1]
        cells[ids[source]] = {**rows[0], **dict.fromkeys(disputed, "")}
        if disputed:
            lines = ", ".join(str(table.lines[position]) for position in positions)
            conflicts.append(f"{table.path}, lines {lines}: one file, different {', '.join(disputed)}; left empty.")
    unlisted = [f"{table.path} has no row for {states[name].source}" for name in wanted if name not in cells]
    return cells, [*table.notes, *_first_few(matches.problems), *_first_few(conflicts), *_first_few(unlisted)]


def _first_few(lines: list[str]) -> list[str]:
    more = len(lines) - _EXAMPLES
    return lines if more <= 1 else [*lines[:_EXAMPLES], f"... and {more} more like this."]
