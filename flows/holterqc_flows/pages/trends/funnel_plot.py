"""Draw funnel plots, which show the rate of a fault in each group against its number of subjects."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from holterqc.array_types import Mask
from holterqc.trends.rates import Funnel
from holterqc_flows.pages.comparison.group_plots import colour, in_percent, label
from holterqc_flows.pages.figures import plot_style, svg_uri
from holterqc_flows.pages.trends.findings import FAULT_TITLES

_MOST_NAMED = 4
_IN_A_ROW = 4


def plot_funnels(funnels: Sequence[Funnel], high: Collection[tuple[str, str]]) -> str:
    """Return the plots as the data URI of one image. `high` has each fault and group that stands out."""
    rows = math.ceil(len(funnels) / _IN_A_ROW)
    with plot_style():
        figure = Figure((11.5, 2.4 * rows))
        for place, funnel in enumerate(funnels, 1):
            axes = figure.add_subplot(rows, max(math.ceil(len(funnels) / rows), 3), place)
            _draw(axes, funnel, np.array([(funnel.fault, group) in high for group in funnel.groups]))
        return svg_uri(figure)


def _draw(axes: Axes, funnel: Funnel, is_high: Mask) -> None:
    most = min(1.1 * funnel.subjects.max() + 1, funnel.subjects.sum())
    sizes = np.unique(np.geomspace(1, most, 30).astype(int))
    limits = np.array([funnel.limit(size) for size in sizes.tolist()])
    axes.fill_between(sizes, 0, limits, color=colour(0), alpha=0.08, linewidth=0)
    axes.plot(sizes, limits, color=colour(0), linewidth=1, linestyle="--")
    axes.axhline(funnel.overall, color="#566170", linewidth=0.8)
    dots = np.column_stack([funnel.subjects, funnel.rates])
    usual, high = np.unique(dots[~is_high], axis=0), dots[is_high]
    axes.scatter(usual[:, 0], usual[:, 1], 12, colour(0), alpha=0.6, linewidths=0, clip_on=False)
    axes.scatter(high[:, 0], high[:, 1], 28, colour(1), marker="D", linewidths=0, zorder=3, clip_on=False)
    for k in sorted(np.flatnonzero(is_high), key=lambda k: -funnel.rates[k])[:_MOST_NAMED]:
        axes.annotate(label(funnel.groups[k]), dots[k], (-5, 0), textcoords="offset points", ha="right", va="center")
    axes.set(title=FAULT_TITLES[funnel.fault], xlabel="Subjects", xlim=(0, most))
    axes.set_ylim(0, min(max(1.15 * funnel.rates.max(), 1.6 * limits[-1]), 1.03))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    in_percent(axes.yaxis)
