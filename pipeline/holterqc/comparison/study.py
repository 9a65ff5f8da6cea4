"""A comparison of the results that are stored in an output folder."""

import difflib
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from holterqc.comparison.alignment import Status
from holterqc.comparison.groups import PROTOCOL, Comparison, compare_groups
from holterqc.comparison.naming import name_some
from holterqc.comparison.pairs import Pair
from holterqc.comparison.profiles import profile_row, without_details
from holterqc.comparison.recording_task import PairWork, profile_and_pair
from holterqc.comparison.together import DeviceRecording, Together, compare_together
from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.tables.result_tables import read_csv
from holterqc_storage.tables.user_tables import column_name

MAX_GROUPS = 20
SUBJECT_COLUMN = "subject"

_RATES_PLOTTED = 3000

Row = Mapping[str, str]
RunTasks = Callable[[Sequence[Callable[[], Any]]], Iterable[Any]]
"""Gives the results in the order of the tasks."""


@dataclass(frozen=True)
class Reference:
    """The group that the others were worn together with."""

    group: str
    margin_points: float | None = None
    """For the test of non-inferiority, in percentage points of analysable share."""
    on_pair: Callable[[Pair], None] = lambda pair: None
    """Called by the task that holds the pair, which may be on another machine."""

    def __post_init__(self) -> None:
        if self.margin_points is not None and not 0 < self.margin_points < 100:
            raise InputError(f"--margin is in percentage points, above 0 and below 100, not {self.margin_points:g}")


@dataclass(frozen=True)
class Study:
    by: str
    subject: str | None
    """The column that names the unit of analysis; None if each recording is its own."""
    comparison: Comparison
    warnings: list[str]
    """Those of the comparison too."""
    unreadable: int
    """Recordings that were left out because their stored result could not be read."""
    together: Together | None = None


def run_study(
    out: str,
    by: str,
    pair_by: str | None = None,
    subject: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    reference: Reference | None = None,
    run_tasks: RunTasks = lambda tasks: map(operator.call, tasks),
) -> Study:
    """Group the recordings in `out` by a column of its summary.csv. `pair_by` and `subject` name columns too."""
    if reference and pair_by is None:
        raise InputError("--reference needs --pair-by, to know whose recordings were made together")
    rows = _read_summary(out)
    by = _find_column(by, rows[0])
    named = {_find_column(name, rows[0]) for name in (pair_by, subject) if name is not None}
    if len(named) > 1:
        raise InputError("--pair-by already names the subject's column; leave --subject out")
    unit = named.pop() if named else SUBJECT_COLUMN if SUBJECT_COLUMN in rows[0] and by != SUBJECT_COLUMN else None
    if unit == by:
        raise InputError(f"the column {by!r} cannot name both the group and the subject")
    rows, warnings = _usable_rows(rows, by, unit)

    members = [(row["recording"], row[by], row[unit or "recording"]) for row in rows]
    only_rows = {row["recording"]: profile_row(row) for row in rows if row.get("summary_only")}
    if only_rows:
        lacking = f"Only the rows of {len(only_rows):,} recordings were kept"
        if reference:
            raise InputError(f"{lacking}, and --reference needs their beats. Screen them without --summary-only.")
        warnings.append(
            f"{lacking}, so the good share, quality over time and causes of noise are lacking, and their models are "
            "not checked. Screen them without --summary-only to get these."
        )
    work = _plan_pairs(members, reference) if reference else {}
    tasks = [partial(profile_and_pair, out, name, work.get(name)) for name, _, _ in members if name not in only_rows]
    stored = iter(run_tasks(tasks))
    results = ((only_rows[name], None) if name in only_rows else next(stored) for name, _, _ in members)
    met = {row["recording"]: row.get("protocol_met") for row in rows}
    recordings, problems, device_recordings, read = [], [], [], set()
    for done, ((name, group, person), (profile, pairing)) in enumerate(zip(members, results, strict=True), 1):
        if pairing:
            device_recordings.append(DeviceRecording(name, group, person, pairing))
        if isinstance(profile, str):
            problems.append(profile)
        else:
            read.add(group)
            if met[name]:
                profile.measures[PROTOCOL] = float(met[name] == "yes")
            if not pairing or pairing.status != Status.NO_SHARED_BEATS:
                recordings.append((group, person, without_details(profile) if only_rows else profile))
        on_progress(done, len(rows))
    if len(read) < 2 or not recordings:
        raise StoreError(f"too few stored results can be read to compare anything: {problems[0]}")
    if problems:
        warnings.append(f"Left out, since the stored result cannot be read: {name_some(problems, '; ')}.")
    comparison = compare_groups(recordings, paired=pair_by is not None)
    warnings, together = [*comparison.warnings, *warnings], None
    if reference:
        together = compare_together(
            reference.group, device_recordings, reference.margin_points and reference.margin_points / 100
        )
        warnings = [*together.warnings, *warnings]
    return Study(by, unit, comparison, warnings, len(problems), together)


def _plan_pairs(members: Sequence[tuple[str, str, str]], reference: Reference) -> dict[str, PairWork]:
    """For each (recording, group, subject) that is not a reference."""
    references: dict[str, list[str]] = {}
    for name, group, subject in members:
        if group == reference.group:
            references.setdefault(subject, []).append(name)
    if not references:
        groups = ", ".join(map(repr, sorted({group for _, group, _ in members})))
        raise InputError(f"--reference {reference.group!r} is none of the groups, which are {groups}")
    others = {name: subject for name, group, subject in members if group != reference.group}
    most_rates = max(_RATES_PLOTTED // len(others), 1)
    return {name: PairWork(references.get(own, ()), most_rates, reference.on_pair) for name, own in others.items()}


def _read_summary(out: str) -> Sequence[Row]:
    path = files.join(out, "summary.csv")
    if not files.exists(path):
        raise InputError(f"{out} has no summary.csv; name the --out folder of `holterqc screen` or `holterqc batch`")
    rows = read_csv(path)
    if not rows or not {"recording", "status"} <= rows[0].keys():
        raise InputError(f"{path} lists no recordings")
    return rows


def _find_column(typed: str, columns: Row) -> str:
    name = column_name(typed)
    if name not in columns:
        close = difflib.get_close_matches(name, list(columns), 1)
        hint = f"did you mean {close[0]!r}?" if close else "screen with a --manifest that has it"
        raise InputError(f"summary.csv has no column {typed!r}; {hint}")
    return name


def _usable_rows(rows: Sequence[Row], by: str, unit: str | None) -> tuple[list[Row], list[str]]:
    warnings = []
    for column in filter(None, (by, unit)):
        if blank := [row["recording"] for row in rows if row["status"] == "ok" and not row[column]]:
            warnings.append(f"Left out, with no {column} in the manifest: {name_some(blank)}.")
            rows = [row for row in rows if row[column] or row["status"] != "ok"]
    # A device whose files fail more often would otherwise look better than it is.
    if failed := Counter(row[by] for row in rows if row["status"] != "ok" and row[by]):
        counts = ", ".join(f"{count} of {group}" for group, count in sorted(failed.items()))
        warnings.append(f"Left out, since they failed or were skipped: {counts}.")
    usable = [row for row in rows if row["status"] == "ok"]
    names = sorted({row[by] for row in usable})
    if not 2 <= len(names) <= MAX_GROUPS:
        found = f"{len(names)}: {name_some(names)}" if names else "none"
        raise InputError(f"a comparison takes 2 to {MAX_GROUPS} groups, and by {by!r} there are {found}")
    spellings = Counter(map(column_name, names))
    if alike := [name for name in names if spellings[column_name(name)] > 1]:
        warnings.append(f"These are separate groups, though only case or spacing sets them apart: {name_some(alike)}.")
    if unit is None:
        warnings.append("Each recording is taken for a different subject. If that is not so, name --subject COLUMN.")
    elif unit != SUBJECT_COLUMN != by and _repeats_subjects(usable, unit):
        warnings.append(f"A subject can have more than one {unit}, and then counts more than once: p is too small.")
    return usable, warnings


def _repeats_subjects(rows: Sequence[Row], unit: str) -> bool:
    pairs = {(row[SUBJECT_COLUMN], row[unit]) for row in rows if row.get(SUBJECT_COLUMN)}
    return len(pairs) > len(dict(pairs))
