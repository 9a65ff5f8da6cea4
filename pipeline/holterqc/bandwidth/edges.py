"""Declare the variables for a band's two edges, and say when two edges count as the same."""

from holterqc.variables import Variable

BAND = (
    Variable("band_low_hz", ("lead",), "low edge of the band that the recorder passed; NaN if unknown", "Hz"),
    Variable("band_high_hz", ("lead",), "high edge of the band that the recorder passed; NaN if unknown", "Hz"),
)
MONITOR_HZ = (0.5, 40.0)
"""A monitor passes this band. The signal does not show how much wider a band is, so estimates end here."""
SAME_WITHIN = (2.0, 1.35)
"""Two low edges, or two high edges, cannot be told apart within these factors."""


def are_alike(first_hz: float, second_hz: float, factor: float) -> bool:
    """Tell whether two edges are within a factor of each other. An edge beyond a monitor's counts as a monitor's."""
    lower, higher = sorted(min(max(edge, MONITOR_HZ[0]), MONITOR_HZ[1]) for edge in (first_hz, second_hz))
    return higher <= factor * lower
