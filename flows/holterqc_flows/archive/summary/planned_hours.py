"""Read the hours that were ordered for a recording, from the manifest or the settings."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from holterqc.summarising.protocol import Period, Requirement
from holterqc_flows.archive.state import State
from holterqc_flows.pages.concerns import is_still_worn
from holterqc_flows.settings import MAX_PLANNED_H
from holterqc_storage.errors import InputError
from holterqc_storage.tables.result_tables import NUMBER
from holterqc_storage.tables.user_tables import Table

_COLUMN = re.compile(r"planned[ _(\[-]*h(?:ours)?[)\]]?")
_HOURS = re.compile(rf"({NUMBER.pattern}|[0-9]+,[0-9]{{1,2}}) ?(?:h|hours?)?")
_UNKNOWN = ("", "na", "n/a", "nan")


def _cell(cells: Mapping[str, str]) -> str:
    cell = next((cell for name, cell in cells.items() if _COLUMN.fullmatch(name)), "")
    return unicodedata.normalize("NFKC", cell).lower()


def read_planned_h(cells: Mapping[str, str]) -> float | None:
    """Read hours such as 24, 1,5 or 168 h from a manifest's row. Return None for anything else, such as 1,080."""
    hours = float(found[1].replace(",", ".")) if (found := _HOURS.fullmatch(_cell(cells))) else 0
    return hours if 0 < hours <= MAX_PLANNED_H else None


def check_planned_hours(requirement: Requirement, manifest: Table | None, known: Iterable[State]) -> None:
    """Refuse planned hours that cannot be read, and a required share of hours that nobody has stated."""
    for position, row in enumerate(manifest.rows) if manifest else ():
        if manifest and row["file"] and _cell(row) not in _UNKNOWN and not read_planned_h(row):
            raise InputError(
                f"{manifest.where(position)}: planned_h must be a number of hours, such as 24 or 168, "
                f"not {_cell(row)!r}."
            )
    columns = chain(manifest.columns if manifest else (), (name for state in known for name in state.manifest))
    if requirement.min_share and not (requirement.planned_h or any(map(_COLUMN.fullmatch, columns))):
        raise InputError("--min-share needs planned hours: give --planned-h, or a manifest with the column planned_h.")


def describe_unplanned(rows: Iterable[Mapping[str, Any]], requirement: Requirement) -> str:
    """Return a sentence that counts the recordings without the planned hours that `min_share` needs, if there are any.

    Resting ECGs do not count.
    """
    lacking = (row for row in rows if requirement.min_share and row["status"] == "ok" and not row["planned_h"])
    count = sum(not requirement.period(row["duration_s"], row["n_leads"], None).is_resting for row in lacking)
    return f"Recordings without planned hours, which --min-share cannot judge: {count}." if count else ""


def period_of(state: State, figures: Mapping[str, Any], glance: Mapping[str, Any], requirement: Requirement) -> Period:
    """Return the period over which a result with these figures is judged today."""
    duration_s, n_leads = figures.get("duration_s") or 0, figures.get("n_leads") or 0
    period = requirement.period(duration_s, n_leads, read_planned_h(state.manifest))
    if period.planned_h and is_still_worn(figures, glance, period.planned_h):
        return period._replace(is_still_worn=True)
    return period
