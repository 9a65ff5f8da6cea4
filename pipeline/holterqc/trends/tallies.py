"""Add up the figures of each group, month by month."""

from collections import Counter
from typing import Any

import pandas as pd

from holterqc.trends.recordings import ALL_MONTHS

FIGURES = (
    *("n_recordings", "n_subjects", "n_failed", "analysable_share", "planned_share", "n_low_analysable"),
    *("n_protocol_met", "n_protocol_judged", "n_repeats", "n_dead_lead", "dead_leads", "n_poor_lead", "poor_leads"),
    *("n_lead_fault", "n_swapped_cables", "swapped_cables"),
)

Tally = dict[str, Any]
"""A tally holds FIGURES. Those that are neither counts nor shares give names with their counts."""


def tally(table: pd.DataFrame) -> dict[str, dict[str, Tally]]:
    """Give the figures by group and month. ALL_MONTHS comes first, and then the months in order."""
    tallies: dict[str, dict[str, Tally]] = {}
    table = table.assign(met=1 - table["protocol_missed"], lead_fault=table["dead_lead"] + table["poor_lead"] > 0)
    for periods in (table.assign(month=ALL_MONTHS), table):
        figures = periods.groupby(["group", "month"]).agg(
            n_recordings=("subject", "size"),
            n_subjects=("subject", "nunique"),
            n_failed=("failed", "sum"),
            analysable_share=("analysable_share", "mean"),
            planned_share=("planned_share", "mean"),
            n_low_analysable=("low_analysable", "sum"),
            n_protocol_met=("met", "sum"),
            n_protocol_judged=("met", "count"),
            n_repeats=("repeat", "sum"),
            n_dead_lead=("dead_lead", "sum"),
            n_poor_lead=("poor_lead", "sum"),
            n_lead_fault=("lead_fault", "sum"),
            n_swapped_cables=("swapped_cables", "sum"),
        )
        figures = figures.astype({name: int for name in figures if str(name).startswith("n_")})
        for (group, month), own in zip(figures.index, figures.to_dict("records"), strict=True):
            tallies.setdefault(group, {})[month] = {str(name): value for name, value in own.items()}
        for figure, names in (("dead_leads",) * 2, ("poor_leads",) * 2, ("swapped_cables", "swaps")):
            named = periods[periods[names].astype(bool)]
            for group, month, own_names in zip(named["group"], named["month"], named[names], strict=True):
                tallies[group][month].setdefault(figure, Counter()).update(own_names)
    return tallies
