"""Bring the manifest's columns that `--show` names into the reports."""

from collections.abc import Collection, MutableMapping, Sequence
from dataclasses import replace

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.run_facts import load_shown_columns
from holterqc_flows.archive.state import Result, State, row_digest
from holterqc_flows.archive.summary.stored_report import read_sound_report, replace_report
from holterqc_flows.pages.report_columns import with_columns
from holterqc_storage.errors import InputError
from holterqc_storage.logs import tolerating


def require_columns(shown: Sequence[str], available: Collection[str], holder: str) -> None:
    """Raise InputError unless every shown column is available. `holder` names their table in the message."""
    if lacking := [name for name in shown if name not in available]:
        hint = f"Its columns are {', '.join(available)}." if available else "Give --manifest."
        raise InputError(f"--show: {holder} has no column {', '.join(map(repr, lacking))}. {hint}")


def shown_cells(state: State, shown: Sequence[str]) -> list[tuple[str, str]]:
    """Return the name and the value of each shown column that is filled in for the recording."""
    cells = state.manifest if shown else {}
    return [(name, cells[name]) for name in shown if cells.get(name)]


def update_report_columns(folder: LockedFolder, states: MutableMapping[str, State]) -> None:
    """Bring each report's columns up to date, and change `states`. No result may be under way."""
    shown = load_shown_columns(folder)
    for state in list(states.values()):
        if not (result := state.result) or result.is_only_a_row:
            continue
        cells = shown_cells(state, shown)
        digest = row_digest(cells) if cells else ""
        if digest != _digest_in_report(result):
            with tolerating("a report's columns are behind until the next turn", OSError, key=state.opaque_id):
                if report := read_sound_report(folder, state):
                    updated = replace(state, result=replace(result, glance={**result.glance, "columns": digest}))
                    replace_report(folder, updated, with_columns(report, cells))
                    states[state.recording] = updated


def _digest_in_report(result: Result) -> object:
    """Return the digest of the columns that a report shows, or None for a rebuilt state, which does not know them."""
    return result.glance.get("columns", "" if result.analysis else None)
