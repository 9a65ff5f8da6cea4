"""Draw the plots of devices that were worn together with a reference."""

import numpy as np
from matplotlib.figure import Figure

from holterqc.comparison.groups import quartiles_of
from holterqc.comparison.pairs import MOVEMENTS
from holterqc.comparison.statistics import Limits
from holterqc.comparison.together import Device, Together
from holterqc_flows.pages.comparison.group_plots import in_percent, label
from holterqc_flows.pages.figures import plot_style, svg_bytes

_BY_MOVEMENT = {
    "analysable_share": "Analysable share",
    "good_share": "Good share",
    "beats_found_share": "Beats found",
    "beats_invented_share": "Beats invented",
}


def plot_heart_rate(device: Device, limits: Limits, reference: str, colour: str) -> bytes:
    """Draw a Bland-Altman plot of a device's heart rate against the reference's."""
    own, other = device.rate_sample
    with plot_style():
        figure = Figure((7.5, 3.8))
        axes = figure.subplots()
        axes.plot((own + other) / 2, own - other, ".", color=colour, alpha=0.6, markersize=5, markeredgewidth=0)
        for name, value in (("Upper limit", limits.high), ("Bias", limits.bias.value), ("Lower limit", limits.low)):
            line, text = "-" if name == "Bias" else "--", f"{name} {value:+z.2f}"
            axes.axhline(value, color="#1b2430", linewidth=0.8, linestyle=line, label=text)
        reach = 1.1 * max(float(np.abs(own - other).max()), abs(limits.low), abs(limits.high), 1)
        axes.set(ylim=(-reach, reach), xlabel="Mean of the two (beats a minute)", ylabel="Difference (beats a minute)")
        axes.set_title(f"Heart rate: {label(device.name)} minus {label(reference)}")
        figure.legend(loc="outside right center")
        return svg_bytes(figure)


def plot_movement(together: Together, colours: dict[str, str]) -> bytes:
    """Plot each measure by movement, as the median and IQR over the subjects.

    Beside each device stands the reference, over the time shared with it.
    """
    with plot_style():
        figure = Figure((11.5, 3))
        keys = {}
        for axes, (measure, title) in zip(figure.subplots(1, 4), _BY_MOVEMENT.items(), strict=True):
            series = [
                (name, [device.values(prefix + measure, movement) for movement in MOVEMENTS])
                for device in together.devices
                for name, prefix in ((together.reference, "reference_"), (device.name, ""))
            ]
            for shift, (name, values) in zip(np.linspace(-0.3, 0.3, len(series) + 2)[1:-1], series, strict=True):
                if places := [k for k, own in enumerate(values) if len(own)]:
                    low, median, high = np.transpose([quartiles_of(values[k]) for k in places])
                    marker = "s" if name == together.reference else "o"
                    axes.vlines(places + shift, low, high, color=colours[name], alpha=0.3, linewidth=6)
                    (keys[name],) = axes.plot(places + shift, median, color=colours[name], marker=marker, linewidth=1)
            axes.set_xticks(range(len(MOVEMENTS)), [name.capitalize() for name in MOVEMENTS])
            low, high = axes.get_ylim()
            low, high = (0, max(high, 0.05)) if measure == "beats_invented_share" else (max(min(low, 0.95), 0), 1)
            room = 0.04 * (high - low)
            axes.set(title=title, xlim=(-0.5, len(MOVEMENTS) - 0.5), ylim=(low - room, high + room))
            axes.grid(axis="y")
            in_percent(axes.yaxis)
        figure.legend(list(keys.values()), [*map(label, keys)], loc="outside upper left", ncols=6)
        return svg_bytes(figure)
