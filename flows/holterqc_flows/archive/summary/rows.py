"""Make summary.csv and the worklist from the state of every recording in the output folder."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

from holterqc.summarising.decisions import NEW
from holterqc.summarising.protocol import Requirement
from holterqc.trends.poor_leads import poor_leads
from holterqc_flows.archive.folder.output_folder import SUMMARY, OutputFolder
from holterqc_flows.archive.folder.run_facts import load_requirement, load_shown_columns, load_unread
from holterqc_flows.archive.identity.duplicates import identical_recordings
from holterqc_flows.archive.state import MISSING, REPLACED, State
from holterqc_flows.archive.summary.arrival import arrival_of
from holterqc_flows.archive.summary.planned_hours import period_of, read_planned_h
from holterqc_flows.archive.summary.shown_columns import shown_cells
from holterqc_flows.pages.triage import TRIAGE_COLUMNS
from holterqc_flows.pages.worklist import write_worklist
from holterqc_storage import files
from holterqc_storage.tables.result_tables import write_csv

FIGURES = (
    *("verdict", "p_noisy", "duration_s", "wear_s", "analysable_s", "n_leads", "best_lead", "f1", "f2", "f3"),
    *("verdict_reason", "main_cause", "review_segments", "dead_leads", "start", "review_priority"),
)
LATER_FIGURES = (
    *("parts", "hr_min", "hr_mean", "hr_max", "patient_events", "patient_events_readable", "recent_analysable"),
    "electrode_swap",
)
COLUMNS = (
    *("recording", "source", "status", "message", *FIGURES, "source_status", "duplicate_of", *TRIAGE_COLUMNS),
    *(*LATER_FIGURES, "protocol_met", "protocol_reason", "summary_only", "note_codes", "narrow_band"),
    *("planned_h", "planned_share", "wear_end_s", "poor_leads"),
)
TRIAGE = "standing"
"""A result's glance stores people's decisions under this key."""

_SOURCE_NOTES = {MISSING: "The source is missing.", REPLACED: "The source is missing: another file has its path now."}
_SET_ASIDE = "It is set aside, since its files are now grouped otherwise."

Row = dict[str, Any]


def figures_of(quality: xr.Dataset) -> dict[str, Any]:
    attrs = quality.attrs
    cells = {
        **attrs,
        "message": " ".join(attrs["notes"]),
        "note_codes": "; ".join(dict.fromkeys(attrs.get("note_codes", ()))),
        "dead_leads": "; ".join(attrs["dead_leads"]),
        "poor_leads": "; ".join(poor_leads(quality)),
        "narrow_band": "; ".join(attrs.get("narrow_band", ())),
        "start": f"{attrs['start_date']} {attrs['start_time']}".strip().replace(" ", "T"),
    }
    names = "message", "note_codes", "narrow_band", "wear_end_s", "poor_leads", *FIGURES, *LATER_FIGURES
    return {name: _cell(cells.get(name)) for name in names}


def _cell(value: Any) -> object:
    value = value.item() if hasattr(value, "item") else value
    return None if value == "" or (isinstance(value, float) and math.isnan(value)) else value


def kept_triage(state: State) -> Row:
    """Return the decisions as they were when the report was last updated. The row is empty if there were none."""
    triage: Row = state.result.glance.get(TRIAGE, {}) if state.result else {}
    return triage


def judge_protocol(state: State, triage: Row, requirement: Requirement) -> Row:
    """Return a result's cells on the planned hours and the requirement, counting people's grades."""
    assert state.result
    figures, glance = state.result.figures, state.result.glance
    if requirement.min_daily_h and "daily_s" not in glance:  # release 0.2.0's, until its report is next updated
        requirement = Requirement(planned_h=requirement.planned_h)
    analysable_s, daily_s = figures.get("analysable_s") or 0, glance.get("daily_s", [])
    if triage and (corrected_s := triage["cells"].get("analysable_corrected_s")) is not None:
        analysable_s, daily_s = corrected_s, triage.get("daily_s") or daily_s
    return requirement.judge(analysable_s, daily_s, period_of(state, figures, glance, requirement))


def summary_row(
    state: State, duplicate_of: str | None = None, triage: Row | None = None, requirement: Requirement | None = None
) -> Row:
    row: Row = {**dict.fromkeys(COLUMNS), "recording": state.recording, "source": state.source}
    if state.problem:
        row.update(status=state.problem.status, message=state.problem.message)
    elif state.result and state.signal in (None, state.result.origin):
        row.update(state.result.figures, status="ok", summary_only="yes" if state.result.is_only_a_row else None)
    else:
        row.update(status="skipped", message="The signal is stored and has not been analysed yet.")
    status = state.source_status
    notes = [
        _SET_ASIDE if state.set_aside else _SOURCE_NOTES.get(status),
        duplicate_of and f"It is a duplicate of {duplicate_of}.",
    ]
    if state.has_lost_a_part:
        notes.append("It still shows a part that is now in another recording.")
    if state.result and row["status"] != "ok":
        # Whatever went wrong since, a possible arrhythmia stays in sight.
        row.update({name: value for name, value in state.result.figures.items() if name.startswith("review_")})
        notes.insert(
            0, f"The result of an earlier run is still in its {'row' if state.result.is_only_a_row else 'folder'}."
        )
    if any(notes):
        row["message"] = " ".join(f"{note.rstrip('.')}." for note in (row["message"], *notes) if note)
    row.update(source_status=status, duplicate_of=duplicate_of)
    row.update(triage["cells"] if (triage := triage or kept_triage(state)) else _undecided(state, row))
    requirement = requirement or Requirement()
    if row["status"] == "ok":
        row.update({name: _cell(cell) for name, cell in judge_protocol(state, triage, requirement).items()})
    else:
        row["planned_h"] = read_planned_h(state.manifest) or requirement.planned_h
    for name, value in state.manifest.items():
        while name.casefold() in COLUMNS or name in row:
            name = f"manifest_{name}"
        row[name] = value
    return row


def _undecided(state: State, row: Row) -> Row:
    cells: Row = {"triage_state": NEW, "analysable_corrected_s": row["analysable_s"]}
    if state.result:
        cells.update(episodes_confirmed=0, episodes_artefact=0, episodes_unsure=0)
        cells.update(episodes_open=state.result.glance.get("review_episodes"))
    return cells


def summary_rows(
    states: Iterable[State], triages: Mapping[str, Row] | None = None, requirement: Requirement | None = None
) -> dict[str, Row]:
    """Return the rows of summary.csv by id, in order. A duplicate's row names the first of its other copies."""
    triages = triages or {}
    states = sorted(states, key=lambda state: state.recording)
    others = {
        state.recording: group[1 if state is group[0] else 0].recording
        for group in identical_recordings(states)
        for state in group
    }
    return {
        state.recording: summary_row(state, others.get(state.recording), triages.get(state.recording), requirement)
        for state in states
    }


def worklist_glances(states: Iterable[State], triages: Mapping[str, Row], shown: Sequence[str]) -> dict[str, Row]:
    """Return, by id, what the worklist needs beside the rows. `shown` are columns of the manifest."""
    return {
        state.recording: {
            **(state.result.glance if state.result else {}),
            TRIAGE: triages.get(state.recording) or kept_triage(state),
            "has_report": bool(state.result and not state.result.is_only_a_row),
            "arrived": arrival_of(state),
            "shown_cells": shown_cells(state, shown),
        }
        for state in states
    }


def write_summary(
    folder: OutputFolder, states: Collection[State], triages: Mapping[str, Row], loss: str, unassigned: Sequence[str]
) -> dict[str, Row]:
    """Write the table and the worklist, and return their rows."""
    rows = summary_rows(states, triages, load_requirement(folder))
    columns = list(
        dict.fromkeys([*COLUMNS, *(name for row in rows.values() if len(row) > len(COLUMNS) for name in row)])
    )
    try:
        write_csv(files.join(folder.path, SUMMARY), columns, rows.values())
    finally:  # a spreadsheet that has the table open locks it
        glances = worklist_glances(states, triages, load_shown_columns(folder))
        write_worklist(folder.path, [*rows.values()], glances, load_unread(folder), loss, unassigned)
    return rows
