"""Read the faults of each recording from its row of summary.csv."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from holterqc.comparison.summary_table import Row
from holterqc.summarising.decisions import REPEAT
from holterqc.trends.poor_leads import noisy_lead

FAULTS = ("dead_lead", "poor_lead", "swapped_cables", "low_analysable", "protocol_missed", "repeat", "failed")
LOW_ANALYSABLE = 0.9
ALL_MONTHS, UNDATED = "all", "unknown"

_DATE = re.compile(r"\d{4}-(0[1-9]|1[0-2])-\d\d")
_COLUMNS = (
    *("recording", "subject", "start", "month", "n_leads", "best_lead", "dead_leads", "poor_leads", "swaps"),
    *("analysable_share", "planned_share", *FAULTS),
)


def recordings_of(rows: Sequence[Row], subject_column: str | None) -> pd.DataFrame:
    """Give a table with a line for each row. Each of FAULTS is 1 or 0, or NaN where the row cannot tell."""
    table = pd.DataFrame([_describe(row, subject_column) for row in rows], columns=_COLUMNS)
    table["subject"] = table["subject"].factorize()[0]
    return table.astype(dict.fromkeys(("analysable_share", "planned_share", *FAULTS), float))


def _describe(row: Row, subject_column: str | None) -> tuple[object, ...]:
    name = row["recording"]
    # Copies of one recording are no more evidence than one.
    subject = (subject_column and row[subject_column]) or ("no subject", min(name, row.get("duplicate_of") or name))
    start = next(filter(_DATE.match, (row.get("start", ""), row.get("date", ""))), "")
    facts = name, subject, start, start[:7] or UNDATED
    is_repeat = row.get("triage_state") == REPEAT
    if row["status"] != "ok":
        return *facts, 0, "", (), (), (), *[math.nan] * 7, is_repeat, True
    n_leads, best_lead, wear_s = int(row.get("n_leads") or 0), row.get("best_lead", ""), float(row.get("wear_s") or 0)
    analysable_s = float(row.get("analysable_corrected_s") or row.get("analysable_s") or 0)
    share = analysable_s / max(wear_s, analysable_s) if analysable_s else 0.0  # people can find ECG outside wear time
    dead = _names(row.get("dead_leads")) if wear_s else ()
    poor = tuple(dict.fromkeys((*_names(noisy_lead(row)), *_names(row.get("poor_leads")))))
    if n_leads == 1 and not analysable_s:  # a row names a lead only if something can be read
        dead, poor = ((), (best_lead,)) if wear_s else ((best_lead,), ())
    swaps = _names(row.get("electrode_swap"))
    missed = {"yes": 0, "no": 1}.get(row.get("protocol_met", ""), math.nan)
    faults = bool(dead), bool(poor), bool(swaps), share < LOW_ANALYSABLE, missed, is_repeat, False
    return *facts, n_leads, best_lead, dead, poor, swaps, share, float(row.get("planned_share") or "nan"), *faults


def _names(cell: str | None) -> tuple[str, ...]:
    return tuple(cell.split("; ")) if cell else ()
