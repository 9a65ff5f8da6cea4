"""Compare the results that are stored in an output folder."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from holterqc.comparison.alignment import Status
from holterqc.comparison.groups import ALPHA, PLANNED, PROTOCOL, Comparison, compare_groups
from holterqc.comparison.naming import name_some
from holterqc.comparison.non_inferiority import NonInferiority, judge_margin
from holterqc.comparison.pairs import Pair
from holterqc.comparison.profiles import MadeBy, Profile, profile_row, without_details
from holterqc.comparison.recording_task import PairWork, profile_and_pair
from holterqc.comparison.summary_table import (
    NO_SUBJECTS,
    SUBJECT_COLUMN,
    Row,
    find_column,
    read_summary,
    select_rows,
    warn_of_spellings,
)
from holterqc.comparison.together import DeviceRecording, Together, compare_together
from holterqc_storage.errors import InputError, StoreError

MAX_GROUPS = 20

_RATES_PLOTTED = 3000
_MANY_SUBJECTS = 40

RunTasks = Callable[[Sequence[Callable[[], Any]]], Iterable[Any]]
"""Such a function runs tasks, and gives the results in the order of the tasks."""


@dataclass(frozen=True)
class Reference:
    """The reference is the group that the others are held against.

    If they are paired, they were worn together with it.
    """

    group: str
    on_pair: Callable[[Pair], None] = lambda pair: None
    """This is called by the task that holds the pair, which may be on another machine."""


@dataclass(frozen=True)
class Study:
    by: str
    subject: str | None
    """This column names the unit of analysis. It is None if each recording is its own."""
    comparison: Comparison
    warnings: list[str]
    """The warnings include those of the comparison."""
    unreadable: int
    """This many recordings were left out because their stored result could not be read."""
    together: Together | None
    non_inferiority: list[NonInferiority]
    """The tests of non-inferiority are of whole recordings."""
    where: str
    """This says in words which recordings were selected. It is empty if all were."""


def run_study(
    out: str,
    by: str,
    pair_by: str | None = None,
    subject: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    reference: Reference | None = None,
    run_tasks: RunTasks = lambda tasks: map(operator.call, tasks),
    margin_points: float | None = None,
    where: Sequence[str] = (),
    made_by: Callable[[str], MadeBy] = lambda recording: MadeBy(),
) -> Study:
    """Group the recordings in `out` by a column of its summary.csv. `pair_by` and `subject` name columns too.

    `made_by` is asked about the recordings that have only a row.
    """
    if margin_points is not None and not 0 < margin_points < 100:
        raise InputError(f"--margin is in percentage points, above 0 and below 100, not {margin_points:g}")
    if reference and pair_by is None and margin_points is None:
        raise InputError("--reference needs --pair-by for devices worn together, or --margin for parallel groups")
    worn_with, margin = reference if pair_by is not None else None, margin_points and margin_points / 100
    rows, selection = select_rows(read_summary(out), where)
    by = find_column(by, rows[0])
    named = {find_column(name, rows[0]) for name in (pair_by, subject) if name is not None}
    if len(named) > 1:
        raise InputError("--pair-by already names the subject's column; leave --subject out")
    unit = named.pop() if named else SUBJECT_COLUMN if SUBJECT_COLUMN in rows[0] and by != SUBJECT_COLUMN else None
    if unit == by:
        raise InputError(f"the column {by!r} cannot name both the group and the subject")
    rows, warnings = _usable_rows(rows, by, unit)

    members = [(row["recording"], row[by], row[unit or "recording"]) for row in rows]
    if reference and reference.group not in (groups := sorted({row[by] for row in rows})):
        named_groups = ", ".join(map(repr, groups))
        raise InputError(f"--reference {reference.group!r} is none of the groups, which are {named_groups}")
    only_rows = {
        row["recording"]: profile_row(row, made_by(row["recording"])) for row in rows if row.get("summary_only")
    }
    if only_rows:
        lacking = f"Only the rows of {len(only_rows):,} recordings were kept"
        if worn_with:
            raise InputError(f"{lacking}, and --reference needs their beats. Screen them without --summary-only.")
        warnings.append(
            f"{lacking}, so the good share, quality over time and causes of noise are lacking. "
            "Screen them without --summary-only to get these."
        )
    if unknown := [name for name, profile in only_rows.items() if profile.wear_end_s is None]:
        warnings.append(f"An earlier release's row does not tell whether it came off: {name_some(unknown)}.")
    all_planned = all(row.get(PLANNED) for row in rows)
    warnings += _warn_of_plans(rows, by)
    work = _plan_pairs(members, worn_with) if worn_with else {}
    tasks = [partial(profile_and_pair, out, name, work.get(name)) for name, _, _ in members if name not in only_rows]
    stored = iter(run_tasks(tasks))
    results = ((only_rows[name], None) if name in only_rows else next(stored) for name, _, _ in members)
    recordings, problems, device_recordings, read = [], [], [], set()
    for done, ((name, group, person), (profile, pairing)) in enumerate(zip(members, results, strict=True), 1):
        if pairing:
            device_recordings.append(DeviceRecording(name, group, person, pairing))
        if isinstance(profile, str):
            problems.append(profile)
        else:
            read.add(group)
            profile = _with_row(profile, rows[done - 1], all_planned)
            if not pairing or pairing.status != Status.NO_SHARED_BEATS:
                recordings.append((group, person, without_details(profile) if only_rows else profile))
        on_progress(done, len(rows))
    if len(read) < 2 or not recordings:
        raise StoreError(f"too few stored results can be read to compare anything: {problems[0]}")
    if problems:
        warnings.append(f"Left out, since the stored result cannot be read: {name_some(problems, '; ')}.")
    comparison = compare_groups(recordings, paired=pair_by is not None)
    warnings, together, tests = [*comparison.warnings, *warnings], None, []
    if worn_with:
        together = compare_together(worn_with.group, device_recordings, margin)
        warnings = [*together.warnings, *warnings]
    if margin and (all_planned or not together):
        tests = judge_margin(comparison, margin, reference.group if reference else None)
        if not (tests or together):
            raise InputError("--margin needs at least two subjects in each of two groups")
        if (fewest := min((each.n_subjects for each in tests if each.shown), default=_MANY_SUBJECTS)) < _MANY_SUBJECTS:
            warnings.append(
                f"Non-inferiority rests on {fewest} subjects, and so few can miss a fault that strikes up to "
                f"{1 - (ALPHA / 2) ** (1 / fewest):.0%} of wearers."
            )
    return Study(by, unit, comparison, warnings, len(problems), together, tests, selection)


def _with_row(profile: Profile, row: Row, all_planned: bool) -> Profile:
    """Add to a profile what only its row holds, which rests on the manifest, the requirement and people's grades."""
    measures = {PLANNED: float(row[PLANNED])} if all_planned else {}
    if row.get("protocol_met"):
        measures[PROTOCOL] = float(row["protocol_met"] == "yes")
    planned_h = float(row["planned_h"]) if row.get("planned_h") else None
    return replace(profile, measures=profile.measures | measures, planned_h=planned_h, start=row.get("start", ""))


def _warn_of_plans(rows: Sequence[Row], by: str) -> list[str]:
    if unplanned := [row["recording"] for row in rows if not row.get(PLANNED)]:
        lacking = f"The planned share is not compared, since these have no planned hours: {name_some(unplanned)}."
        return [lacking] if len(unplanned) < len(rows) else []
    warnings, plans = [], dict[str, set[str]]()
    for row in rows:
        plans.setdefault(row[by], set()).add(row.get("planned_h", ""))
    if any(first.isdisjoint(second) for first in plans.values() for second in plans.values()):
        warnings.append("The groups have different planned hours, and a longer plan is harder to fill.")
    if unfinished := [row["recording"] for row in rows if " so far" in row.get("protocol_reason", "")]:
        warnings.append(f"Still worn, so that their planned share is too low: {name_some(unfinished)}.")
    return warnings


def _plan_pairs(members: Sequence[tuple[str, str, str]], reference: Reference) -> dict[str, PairWork]:
    """Plan the pairing of each (recording, group, subject) that is not a reference."""
    references: dict[str, list[str]] = {}
    for name, group, subject in members:
        if group == reference.group:
            references.setdefault(subject, []).append(name)
    others = {name: subject for name, group, subject in members if group != reference.group}
    most_rates = max(_RATES_PLOTTED // len(others), 1)
    return {name: PairWork(references.get(own, ()), most_rates, reference.on_pair) for name, own in others.items()}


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
    warnings += warn_of_spellings(names)
    if unit is None:
        warnings.append(NO_SUBJECTS)
    elif unit != SUBJECT_COLUMN != by and _repeats_subjects(usable, unit):
        warnings.append(f"A subject can have more than one {unit}, and then counts more than once: p is too small.")
    return usable, warnings


def _repeats_subjects(rows: Sequence[Row], unit: str) -> bool:
    pairs = {(row[SUBJECT_COLUMN], row[unit]) for row in rows if row.get(SUBJECT_COLUMN)}
    return len(pairs) > len(dict(pairs))
