"""Write the trends as a page and a table."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from holterqc.trends.lab import Trends
from holterqc.trends.recordings import ALL_MONTHS, UNDATED
from holterqc.trends.tallies import FIGURES, Tally, tally
from holterqc_flows.pages.comparison.output_files import TRENDS_PAGE, TRENDS_TABLE
from holterqc_flows.pages.rendering import write_page
from holterqc_flows.pages.trends import findings
from holterqc_flows.pages.trends.findings import Standout
from holterqc_flows.pages.trends.funnel_plot import plot_funnels
from holterqc_storage import files
from holterqc_storage.tables.result_tables import write_csv

_MONTHS = 12
_MOST_GROUPS = 1000

Tallies = Mapping[str, Mapping[str, Tally]]


class Link(NamedTuple):
    report: str
    """This is the report's address. It is empty if the recording has none."""
    key: str
    """The station opens a recording by this key, since an id can pass to another patient."""


def write_trends(out: str, trends: Trends, standouts: Sequence[Standout], link_to: Callable[[str], Link]) -> None:
    tallies = {column: tally(table) for column, table in trends.tables.items()}
    columns = ("column", "group", "month", *FIGURES, "flag")
    write_csv(files.join(out, TRENDS_TABLE), columns, _table_rows(tallies, standouts))
    months = sorted({*trends.recordings["month"]} - {UNDATED})
    write_page(
        files.join(out, TRENDS_PAGE),
        "trends.html",
        trends=trends,
        standouts=standouts,
        sections=[_section(trends, column, own, standouts) for column, own in tallies.items()],
        months=months,
        most_months=_MONTHS,
        words=findings,
        link_to=link_to,
        table=TRENDS_TABLE,
    )


def _table_rows(tallies: Mapping[str, Tallies], standouts: Sequence[Standout]) -> Iterator[dict[str, object]]:
    found = {(each.column, each.group): each.findings for each in standouts}
    for column, groups in tallies.items():
        for group, months in groups.items():
            for month, figures in months.items():
                flag = " ".join(each.sentence for each in found.get((column, group), ()) if month in each.months)
                cells = {name: _cell(value) for name, value in figures.items()}
                yield {"column": column, "group": group, "month": month, **cells, "flag": flag}


def _cell(value: object) -> object:
    if isinstance(value, Counter):
        return findings.with_counts(value, "; ")
    return round(value, 6) if isinstance(value, float) else value


def _section(trends: Trends, column: str, tallies: Tallies, standouts: Sequence[Standout]) -> dict[str, Any]:
    """Return the page's section on one column.

    It lists first the groups that stand out, and then those with the most faults beyond their share.
    """
    numbers = {each.group: number for number, each in enumerate(standouts, 1) if each.column == column}
    totals = {group: months[ALL_MONTHS] for group, months in tallies.items()}
    faults = {group: own["n_lead_fault"] + own["n_low_analysable"] for group, own in totals.items()}
    rate = sum(faults.values()) / len(trends.tables[column])

    def rank(group: str) -> tuple[int, float]:
        size = totals[group]["n_recordings"]
        return numbers.get(group, len(standouts) + 1), (rate * size - faults[group]) / size**0.5

    high = {(each.fault, each.group) for each in trends.high_rates if (each.column, each.month) == (column, ALL_MONTHS)}
    funnels = trends.rates.funnels(column) if len(tallies) > 1 else []
    return {
        "column": column,
        "count": len(tallies),
        "groups": [(group, numbers.get(group), tallies[group]) for group in sorted(tallies, key=rank)[:_MOST_GROUPS]],
        "everyone": tally(trends.tables[column].assign(group=""))[""],
        "funnels": plot_funnels(funnels, high) if funnels else "",
    }
