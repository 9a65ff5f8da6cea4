"""Choose and read the few stretches of a recording from which its band is estimated."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.measuring.kernels.resampling import resample_segments
from holterqc.variables import SEGMENT_S, TRUSTED, Grade, Reason
from holterqc_storage.recording import Lead, Source, Trace

PLACES = 6
"""Only this many places are read, since each costs the unpacking of an hour of a stored signal."""
SEGMENTS_A_PLACE = 6


class Segment(NamedTuple):
    """A segment holds 10 s of one lead at the rate of the analysis, and the times of the beats from its start."""

    wave: Floats
    beats_s: Doubles


def find_intact(quality: xr.Dataset) -> Mask:
    """Flag, as (segment, lead), the whole segments that are nowhere missing, flat or clipped, of any grade."""
    values = {name: quality.variables[name].values for name in ("reasons", "missing_share", "duration_s")}
    spoilt = values["reasons"] & (Reason.FLAT | Reason.SATURATION | Reason.CALIBRATION) != 0
    return np.asarray(~spoilt & (values["missing_share"] == 0) & (values["duration_s"] == SEGMENT_S)[:, np.newaxis])


def find_telling(quality: xr.Dataset) -> Mask:
    """Flag, as (segment, lead), the whole and readable segments. A ventricular run is left out: it looks filtered."""
    values = {name: quality.variables[name].values for name in ("grade", "missing_share", "review", "duration_s")}
    ordinary = ~values["review"] & (values["duration_s"] == SEGMENT_S)
    return np.asarray((values["grade"] <= Grade.FAIR) & (values["missing_share"] == 0) & ordinary[:, np.newaxis])


def trusted_beats(quality: xr.Dataset) -> Doubles:
    return np.asarray(quality.variables["beat_s"].values[quality.variables["beat_confidence"].values >= TRUSTED])


def choose_places(telling: Mask) -> list[range]:
    """Cut the readable time into equal parts, and give the stretch of segments in each that serves the leads best."""
    # A lead that is seldom readable weighs more, so that it gets its share. Whole numbers keep ties exact.
    worth = telling @ (2**30 // np.maximum(telling.sum(axis=0), 1))
    before, live = np.append(0, np.cumsum(worth)), np.flatnonzero(worth)
    places = []
    for part in np.array_split(live, min(-(-len(live) // SEGMENTS_A_PLACE), PLACES)) if len(live) else ():
        stops = np.minimum(part + SEGMENTS_A_PLACE, part[-1] + 1)
        sums = before[stops] - before[part]
        ties = np.flatnonzero(sums == sums.max())
        best = ties[len(ties) // 2]
        places.append(range(part[best], stops[best]))
    return places


def read_segments(source: Source, telling: Mask, beats_s: Doubles) -> list[list[Segment]]:
    """Read, for each lead, the segments that `telling` flags at the chosen places."""
    found: list[list[Segment]] = [[] for _ in source.recording.leads]
    for place in choose_places(telling):
        traces = source.read(place.start * SEGMENT_S, place.stop * SEGMENT_S)
        edges = np.searchsorted(beats_s, SEGMENT_S * np.arange(place.start, place.stop + 1))
        for position in np.flatnonzero(telling[place].any(axis=0)):
            waves = _resample(source.recording.leads[position], traces[position], place)
            found[position] += [
                Segment(waves[k], beats_s[edges[k] : edges[k + 1]] - segment * SEGMENT_S)
                for k, segment in enumerate(place)
                if telling[segment, position] and np.isfinite(waves[k]).all()
            ]
    return found


def _resample(lead: Lead, trace: Trace, place: range) -> Floats:
    bounds = np.array([lead.sample_at(segment * SEGMENT_S) for segment in range(place.start, place.stop + 1)])
    values = lead.scaled(trace, bounds[0], bounds[-1])
    values[np.isinf(values)] = np.nan
    # Any offset and any unit must fit into single precision.
    values -= np.fmin.reduce(values, initial=np.inf)
    values /= np.fmax.reduce(values, initial=0) or 1
    return resample_segments(values.astype(np.float32), bounds - bounds[0], float(lead.fs))
