"""Draw the plots that compare groups of recordings."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from holterqc.comparison.detachment import kaplan_meier
from holterqc.comparison.groups import COURSE_MEASURES, Comparison, Group, shared_subjects
from holterqc_flows.pages.comparison.pair_plot import xml_text
from holterqc_flows.pages.figures import GROUP_COLOURS, plot_style, svg_bytes

TITLES = {
    "planned_share": "Planned share",
    "analysable_share": "Analysable share",
    "good_share": "Good share",
    "wear_h": "Wear time",
    "noisy_share": "Noisy verdicts",
}

_MARKERS = "osD^v"
_MOST_DOTS = 150
_LABEL_CHARACTERS = 22


def colour(index: int) -> str:
    return GROUP_COLOURS[index % len(GROUP_COLOURS)]


def plot_subjects(comparison: Comparison) -> bytes:
    """Plot each measure by group, as a box of the quartiles and, where there is room, a dot for each subject."""
    groups = comparison.groups
    with plot_style():
        figure = Figure((11.5, 0.9 + 0.62 * len(groups)))
        measures = [measure for measure in comparison.measures if measure != "noisy_share"]
        panels = figure.subplots(1, len(measures), sharey=True)
        for axes, measure in zip(panels, measures, strict=True):
            _distributions(axes, comparison, measure)
        panels[0].set_yticks(range(len(groups)), [label(group.name) for group in groups])
        panels[0].set_ylim(len(groups) - 0.5, -0.5)
        return svg_bytes(figure)


def plot_courses(comparison: Comparison) -> bytes:
    """Plot quality along the wear and around the clock, with the number of subjects behind each point."""
    groups = comparison.groups
    several_days = any(step.number > 1 for group in groups for step in group.courses["day_of_wear"])
    courses = {"day_of_wear": "Day of wear"} if several_days else {"hour_of_wear": "Hour of wear"}
    if any(group.courses["hour_of_day"] for group in groups):
        courses["hour_of_day"] = "Hour of day"
    with plot_style():
        figure = Figure((11.5, 5))
        grid = figure.subplots(3, len(courses), sharex="col", sharey="row", squeeze=False, height_ratios=(3, 3, 1.3))
        for column, (course, title) in zip(grid.T, courses.items(), strict=True):
            for index, group in enumerate(groups):
                _course(list(column), group, course, index)
            column[0].set_title(f"By {title.lower()}")
            column[-1].set_xlabel(title)
            if course == "hour_of_day":
                column[-1].set(xlim=(-0.5, 23.5), xticks=range(0, 24, 3))
            else:
                last = max((step.number for group in groups for step in group.courses[course]), default=1)
                column[-1].set(xlim=(0.5, last + 0.5), xticks=range(1, last + 1, 1 + last // 16))
        for axes, measure in zip(grid[:2, 0], COURSE_MEASURES, strict=True):
            axes.set_ylabel(TITLES[measure])
            axes.set_ylim(max(min(axes.get_ylim()[0], 0.9), -0.03), None)
            axes.set_ylim(None, 1 + 0.05 * (1 - axes.get_ylim()[0]))
            in_percent(axes.yaxis)
        grid[2, 0].set(ylabel="Subjects", ylim=(0, 1.25 * max(len(group.subjects) for group in groups)))
        grid[2, 0].yaxis.set_major_locator(MaxNLocator(3, integer=True))
        figure.legend(grid[0, 0].lines, [label(group.name) for group in groups], loc="outside upper left", ncols=6)
        return svg_bytes(figure)


def plot_detachment(comparison: Comparison) -> bytes:
    """Draw Kaplan-Meier curves, and under them the number of subjects behind each part."""
    longest_h = max(end.hours for group in comparison.groups for end in group.wear_ends.values())
    scale, unit = (60, "Minutes") if longest_h < 1 else (1, "Hours") if longest_h <= 96 else (1 / 24, "Days")
    with plot_style():
        figure = Figure((11.5, 3.8))
        curves, counts = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        lines = {}
        for index, group in enumerate(comparison.groups):
            if ends := [*group.wear_ends.values()]:
                hours, still_on, at_risk = np.array([(0, 1, len(ends)), *kaplan_meier(ends)]).T
                dashes = ("-", "--", ":")[index % 3]  # curves often lie on one another
                (lines[group.name],) = curves.step(scale * hours, still_on, dashes, where="post", color=colour(index))
                censored = np.isin(hours[1:], [end.hours for end in ends if not end.came_off])
                curves.plot(scale * hours[1:][censored], still_on[1:][censored], "|", color=colour(index), markersize=9)
                counts.step(scale * hours, at_risk, dashes, where="pre", color=colour(index))
        curves.set(ylabel="Still on", ylim=(-0.03, 1.05), xlim=(0, 1.02 * scale * longest_h))
        curves.grid(axis="y")
        in_percent(curves.yaxis)
        counts.set(xlabel=f"{unit} from the start", ylabel="Subjects", ylim=(0, 1.15 * counts.get_ylim()[1]))
        counts.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        figure.legend(lines.values(), [*map(label, lines)], loc="outside upper left", ncols=6)
        return svg_bytes(figure)


def in_percent(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=(1, 2, 5, 10)))
    axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def label(group: str) -> str:
    name = xml_text(group)
    half = _LABEL_CHARACTERS // 2
    return name if len(name) <= _LABEL_CHARACTERS else f"{name[:half]}…{name[1 - half :]}"


def _distributions(axes: Axes, comparison: Comparison, measure: str) -> None:
    groups = comparison.groups
    in_minutes = measure == "wear_h" and max(group.values[measure].max() for group in groups) < 1
    values = [group.values[measure] * (60 if in_minutes else 1) for group in groups]
    rows = [index + np.linspace(-0.2, 0.2, len(own) + 2)[1:-1] for index, own in enumerate(values)]
    dotted = max(map(len, values)) <= _MOST_DOTS
    for index, own in enumerate(values):
        least, low, median, high, most = np.quantile(own, (0, 0.25, 0.5, 0.75, 1))
        axes.barh(index, high - low, 0.6, low, color=colour(index), alpha=0.2)
        axes.vlines(median, index - 0.3, index + 0.3, color=colour(index), linewidth=2.2)
        if dotted:
            axes.scatter(own, rows[index], 14, colour(index), zorder=3, clip_on=False, linewidths=0)
        else:
            axes.hlines(index, least, most, color=colour(index), linewidth=1)
    if comparison.paired and dotted:
        for upper, lower in pairwise(range(len(groups))):
            a, b = shared_subjects(groups[upper], groups[lower])
            lines = [values[upper][a], values[lower][b]], [rows[upper][a], rows[lower][b]]
            axes.plot(*lines, color="#b9c1cc", linewidth=0.6)
    axes.grid(axis="x")
    axes.tick_params(axis="y", length=0)
    if measure == "wear_h":
        axes.set_title(f"{TITLES[measure]} ({'minutes' if in_minutes else 'hours'})")
        axes.set_xlim(0, 1.08 * max(own.max() for own in values) or 1)
    else:
        least = min(0.95, *(own.min() for own in values))
        axes.set_title(TITLES[measure])
        axes.set_xlim(least - 0.04 * (1 - least), 1 + 0.04 * (1 - least))
        in_percent(axes.xaxis)


def _course(column: list[Axes], group: Group, course: str, index: int) -> None:
    steps = group.courses[course]
    numbers = np.arange(max((step.number for step in steps), default=0) + 1)
    present = [step.number for step in steps]
    marker = _MARKERS[index % len(_MARKERS)]
    for axes, measure in zip(column, (*COURSE_MEASURES, None), strict=True):
        low, median, high = rows = np.full((3, len(numbers)), np.nan)  # lines break where nobody wore it
        for step in steps:
            rows[:, step.number] = step.quartiles[measure] if measure else step.n_subjects
        if len(present) == 1:
            axes.vlines(present, low[present], high[present], color=colour(index), alpha=0.25, linewidth=8)
        else:
            axes.fill_between(numbers, low, high, color=colour(index), alpha=0.14, linewidth=0)
        axes.plot(numbers, median, color=colour(index), marker=marker, markersize=4, linewidth=1.3)
        axes.grid(axis="y", visible=True)
