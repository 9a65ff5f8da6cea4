"""Sum up the band of each group's recordings. A recorder that passes less also hides noise, so it wins a comparison."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import xarray as xr

from holterqc.bandwidth.edges import BAND, SAME_WITHIN, are_alike

BAND_VARIABLES = tuple(variable.name for variable in BAND)


class TypicalBand(NamedTuple):
    """A typical band holds some recordings' median edges, or NaN if unknown, and the share that has a narrow lead."""

    low_hz: float = math.nan
    high_hz: float = math.nan
    narrow_share: float = 0.0

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.low_hz) and math.isfinite(self.high_hz)

    def differs_from(self, other: "TypicalBand") -> bool:
        """Tell whether an edge is plainly elsewhere, or one has many more narrow recordings than the other."""
        if abs(self.narrow_share - other.narrow_share) >= 1 / 3:
            return True
        return self.is_known and other.is_known and not all(map(are_alike, self[:2], other[:2], SAME_WITHIN))


def band_of(quality: xr.Dataset) -> TypicalBand:
    """Give a recording's band as the median over its leads. A result of an earlier release has no band."""
    low_hz, high_hz = (_median(quality[name].values.tolist() if name in quality else ()) for name in BAND_VARIABLES)
    return TypicalBand(low_hz, high_hz, float(bool(quality.attrs.get("narrow_band"))))


def pool_bands(bands: Sequence[TypicalBand]) -> TypicalBand:
    lows_hz, highs_hz, narrow_shares = zip(*bands, strict=True)
    return TypicalBand(_median(lows_hz), _median(highs_hz), statistics.fmean(narrow_shares))


def _median(values: Iterable[float]) -> float:
    return statistics.median([*filter(math.isfinite, values)] or [math.nan])
