"""Find an accelerometer's channels by their names and units."""

import re
from collections.abc import Sequence

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.units import g_per

_SAYS_ACCELERATION = re.compile(
    r"(?:(?<![a-z])|(?<=^[xyz]))(?:acc(?:el(?:eromet(?:er|re)|eration)?)?|beschleunigung)(?=[xyz]?(?![a-z]))"
    r"|^a(?=[ _]?[xyz]$)"
)
_AXIS = re.compile(r"(?<![a-z])[xyz](?![a-z])|\d$")


def find_axes(channels: Sequence[tuple[str, str]]) -> list[int]:
    """Return the positions of the first accelerometer's three axes among these labels and units, or an empty list."""
    sensors: dict[str, list[int]] = {}
    for position, (label, unit) in enumerate(channels):
        rest, is_named = _SAYS_ACCELERATION.subn(" ", label[:200].strip().lower())
        sensor, has_axis = _AXIS.subn("", rest, count=1)
        if is_named or (has_axis and g_per(unit)):
            sensors.setdefault(sensor, []).append(position)
    axes = next((positions for positions in sensors.values() if len(positions) == 3), [])
    if sensors and not axes:
        raise RecordingError("it does not have three axes")
    return axes
