"""Gather the data for the station's worklist, and find which recording comes next."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from holterqc_flows.archive.folder.run_facts import load_requirement, load_shown_columns, load_unread
from holterqc_flows.archive.state import State
from holterqc_flows.archive.summary.rows import Row, summary_rows, worklist_glances
from holterqc_flows.archive.summary.unassigned import describe_unassigned
from holterqc_flows.pages.comparison.output_files import written_pages
from holterqc_flows.pages.worklist import EVERYTHING, Selection, worklist_context, worklist_entries
from holterqc_flows.station.catalogue import Catalogue
from holterqc_storage.errors import StoreError


def worklist_page(catalogue: Catalogue, selection: Selection = EVERYTHING) -> dict[str, Any]:
    every_state, faults = catalogue.list_states(also_without_a_row=True)
    states, folder = [state for state in every_state if state.has_row], catalogue.folder
    try:
        triages = catalogue.decisions.glances(states)
        unassigned = describe_unassigned(folder, catalogue.decisions, every_state)
    except StoreError as error:
        triages, unassigned, faults = {}, [], [*faults, f"{error}."]
    context = worklist_context(_entries(catalogue, states, triages), load_unread(folder), selection)
    context |= {"faults": faults, "unassigned": unassigned, "loss": catalogue.loss(states)}
    return {**context, "other_pages": written_pages(folder.path)}


def next_waiting(catalogue: Catalogue, key: str) -> str:
    """Return the address of the next recording that needs a person, or else that of the worklist.

    The order is the one from before any decision. The worklist's own changes with each, and would lead in circles.
    """
    entries = _decided_entries(catalogue, catalogue.list_states()[0])
    entries.sort(key=lambda entry: (-entry.model_gravity, entry.model_urgency, entry.name))
    after = next((position + 1 for position, entry in enumerate(entries) if entry.key == key), 0)
    return next((entry.link for entry in entries[after:] if entry.waiting), "/")


def first_still_selected(catalogue: Catalogue, keys: Sequence[str], selection: Selection) -> str:
    """Return the address of the first of these recordings that is still in the selection, or else of the worklist."""
    wanted = set(keys)
    states = [state for state in catalogue.list_states()[0] if state.opaque_id in wanted]
    links = {entry.key: entry.link for entry in selection.among(_decided_entries(catalogue, states))}
    return next((links[key] for key in keys if key in links), "/")


def _decided_entries(catalogue: Catalogue, states: Collection[State]) -> list[SimpleNamespace]:
    triages: dict[str, Row] = {}
    with contextlib.suppress(StoreError):  # the worklist says so
        triages = catalogue.decisions.glances(states)
    return _entries(catalogue, states, triages)


def _entries(catalogue: Catalogue, states: Collection[State], triages: Mapping[str, Row]) -> list[SimpleNamespace]:
    rows = summary_rows(states, triages, load_requirement(catalogue.folder))
    glances = worklist_glances(states, triages, load_shown_columns(catalogue.folder))
    entries, keys = worklist_entries(rows.values(), glances), {state.recording: state.opaque_id for state in states}
    for entry in entries:
        entry.key = keys[entry.name]
        entry.link = f"/recordings/{entry.key}"
    return entries
