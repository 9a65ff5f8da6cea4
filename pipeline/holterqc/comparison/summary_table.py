"""Read the rows of an output folder's summary.csv, and find the columns and values that a user names."""

import difflib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from holterqc.comparison.naming import name_some
from holterqc_storage import files
from holterqc_storage.errors import InputError
from holterqc_storage.tables.result_tables import read_csv
from holterqc_storage.tables.user_tables import column_name

SUBJECT_COLUMN = "subject"
NO_SUBJECTS = "Each recording is taken for a different subject. If that is not so, name --subject COLUMN."

Row = Mapping[str, str]


def read_summary(out: str) -> Sequence[Row]:
    path = files.join(out, "summary.csv")
    if not files.exists(path):
        raise InputError(f"{out} has no summary.csv; name the --out folder of `holterqc screen` or `holterqc batch`")
    rows = read_csv(path)
    if not rows or not {"recording", "status"} <= rows[0].keys():
        raise InputError(f"{path} lists no recordings")
    return rows


def find_column(typed: str, columns: Row) -> str:
    """Give the name of the column that a user means, or raise an error that suggests one."""
    name = column_name(typed)
    if name not in columns:
        close = difflib.get_close_matches(name, list(columns), 1)
        hint = f"did you mean {close[0]!r}?" if close else "screen with a --manifest that has it"
        raise InputError(f"summary.csv has no column {typed!r}; {hint}")
    return name


def select_rows(rows: Sequence[Row], conditions: Sequence[str]) -> tuple[list[Row], str]:
    """Give the rows that meet conditions such as `site=north`, and the conditions in words.

    A row needs one of the values that are named for each column.
    """
    wanted: dict[str, list[str]] = {}
    for condition in conditions:
        typed, equals, value = (part.strip() for part in condition.partition("="))
        if not (typed and equals):
            raise InputError(f"--where takes COLUMN=VALUE, such as site=north, not {condition!r}")
        column = find_column(typed, rows[0])
        if value not in (values := {row[column] for row in rows}):
            found = name_some([*map(repr, sorted(values))])
            raise InputError(f"--where: no recording has {column} {value!r}; the values are {found}")
        wanted.setdefault(column, []).append(value)
    words = " and ".join(f"{column} is {' or '.join(map(repr, values))}" for column, values in wanted.items())
    if not (selected := [row for row in rows if all(row[column] in values for column, values in wanted.items())]):
        raise InputError(f"--where: there is no recording whose {words}")
    return selected, words


def warn_of_spellings(names: Collection[str]) -> list[str]:
    """Give a warning if some names of groups look like one name that was typed in two ways."""
    spellings = Counter(map(column_name, names))
    if alike := [name for name in names if spellings[column_name(name)] > 1]:
        return [f"These are separate groups, though only case or spacing sets them apart: {name_some(alike)}."]
    return []
