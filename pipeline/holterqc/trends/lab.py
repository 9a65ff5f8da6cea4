"""Find the trends of the recordings in an output folder, by the columns that a user names."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from holterqc.comparison.groups import ALPHA
from holterqc.comparison.naming import name_some
from holterqc.comparison.summary_table import NO_SUBJECTS, SUBJECT_COLUMN, Row, find_column, warn_of_spellings
from holterqc.trends.fault_streaks import FaultStreak, find_fault_streaks
from holterqc.trends.rates import HighRate, Rates
from holterqc.trends.recordings import UNDATED, recordings_of
from holterqc_storage.errors import InputError

# Together these are the chance that a page of identical recorders flags anything.
_FOR_STREAKS, _FOR_ALL_MONTHS, _FOR_SINGLE_MONTHS = 0.5 * ALPHA, 0.3 * ALPHA, 0.2 * ALPHA


@dataclass(frozen=True)
class Trends:
    recordings: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    """For each column, these are the recordings that have a value in it, which is their `group`."""
    subject: str | None
    streaks: list[FaultStreak]
    high_rates: list[HighRate]
    rates: Rates
    """These rates are of all months together."""
    warnings: list[str]


def find_trends(rows: Sequence[Row], by: Sequence[str], subject: str | None = None) -> Trends:
    """Look for groups that stand out among rows of summary.csv. `by` and `subject` name its columns."""
    columns = dict.fromkeys(find_column(name, rows[0]) for name in by)
    if subject is not None or SUBJECT_COLUMN in rows[0]:
        subject = find_column(SUBJECT_COLUMN if subject is None else subject, rows[0])
    rows = [row for row in rows if row["status"] != "skipped"]
    try:
        recordings = recordings_of(rows, subject)
    except ValueError:
        raise InputError("summary.csv has text where holterqc writes a number; was it edited?") from None
    tables, warnings = {}, [] if subject else [NO_SUBJECTS]
    for column in columns:
        table = recordings.assign(group=pd.Series([row[column] for row in rows], dtype=object))
        is_blank = table["group"] == ""
        if is_blank.all():
            raise InputError(f"no screened recording has a value in the column {column!r}; fill in the --manifest")
        if is_blank.any():
            warnings.append(f"Left out, with no {column}: {name_some(table['recording'][is_blank].tolist())}.")
        tables[column] = table[~is_blank]
        warnings += warn_of_spellings(sorted({*tables[column]["group"]}))
    used = recordings.loc[sorted({label for table in tables.values() for label in table.index.tolist()})]
    if undated := used["recording"][(used["month"] == UNDATED) & (used["failed"] == 0)].tolist():
        warnings.append(
            f"Without a date, and so in no month and no streak of faults: {name_some(undated)}. "
            "Give the manifest a column `date`, written as 2025-03-31."
        )
    rates = Rates(tables, False, _FOR_ALL_MONTHS)
    high_rates = rates.find_high() + Rates(tables, True, _FOR_SINGLE_MONTHS).find_high()
    return Trends(used, tables, subject, find_fault_streaks(tables, _FOR_STREAKS), high_rates, rates, warnings)
