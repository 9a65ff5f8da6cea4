"""The hours that were ordered for a recording, from the manifest or the settings."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from holterqc.summarising.protocol import Period, Requirement
from holterqc_flows.archive.state import State
from holterqc_flows.pages.concerns import is_still_worn
from holterqc_flows.settings import MAX_PLANNED_H
from holterqc_storage.errors import InputError
from holterqc_storage.tables.user_tables import Table

PLANNED_H = "planned_h"

_HOURS = re.compile(r"([0-9]{0,5}\.[0-9]+|[0-9]{1,5}(?:,[0-9]{1,2})?) ?(?:h|hours?)?", re.IGNORECASE)


def read_planned_h(cells: Mapping[str, str]) -> float | None:
    """Read 24, 1,5 or 168 h from a manifest's row. Give None for anything else, as for 1,080."""
    hours = float(found[1].replace(",", ".")) if (found := _HOURS.fullmatch(cells.get(PLANNED_H, ""))) else 0
    return hours if 0 < hours <= MAX_PLANNED_H else None


def check_planned_hours(requirement: Requirement, manifest: Table | None, known: Iterable[State]) -> None:
    """Refuse planned hours that cannot be read, and a required share of hours that nobody has stated."""
    rows = manifest.rows if manifest else []
    for position, row in enumerate(rows):
        if manifest and row.get(PLANNED_H) and not read_planned_h(row):
            raise InputError(
                f"{manifest.where(position)}: planned_h must be a number of hours, such as 24 or 168, "
                f"not {row[PLANNED_H]!r}."
            )
    tables = (*rows, *(state.manifest for state in known)) if requirement.min_share else ()
    if requirement.min_share and not (requirement.planned_h or any(PLANNED_H in cells for cells in tables)):
        raise InputError("--min-share needs planned hours: give --planned-h, or a manifest with the column planned_h.")


def period_of(state: State, figures: Mapping[str, Any], glance: Mapping[str, Any], requirement: Requirement) -> Period:
    """Give the time over which a result with these figures is judged today."""
    duration_s, n_leads = figures.get("duration_s") or 0, figures.get("n_leads") or 0
    period = requirement.period(duration_s, n_leads, read_planned_h(state.manifest))
    if period.planned_h and is_still_worn(figures, glance, period.planned_h):
        return period._replace(is_still_worn=True)
    return period
