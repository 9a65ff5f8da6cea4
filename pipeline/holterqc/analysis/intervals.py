"""List the intervals between a result's beats, each with any reason to leave it out of an analysis of sinus rhythm."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import median_filter

from holterqc.array_types import Doubles, Mask
from holterqc.variables import SEGMENT_S, TRUSTED, Grade, Reason
from holterqc_storage.errors import InputError

INTERVAL_VARIABLES = (
    *("beat_s", "beat_confidence", "beat_normal", "episode_start_s", "episode_duration_s"),
    *("grade", "reasons", "worn"),
)
"""`list_intervals` reads only these variables."""
EXCLUSIONS = ("gap", "episode", "noise", "doubtful", "premature", "unusual")
"""Of several reasons, the first in this order is given."""

_EXCLUDED = pd.CategoricalDtype(["", *EXCLUSIONS])
_EARLY = 0.92
"""An interval under this share of the usual one is early. That only names the reason, and decides no exclusion."""
_MAY_HIDE_A_BEAT = 1.75
_LONGEST_S = 3
_NEARBY = 11


def list_intervals(quality: xr.Dataset) -> pd.DataFrame:
    """Return one row for each two beats that follow each other, with `start_s`, `interval_s` and `excluded`."""
    if "beat_normal" not in quality.variables and (release := quality.attrs.get("holterqc_version")):
        raise InputError(
            f"this result of holterqc {release} has no beat_normal, so its normal intervals are unknown: "
            "screen the recording again, or give its signal.zarr to holterqc.assess_file"
        )
    if missing := [name for name in INTERVAL_VARIABLES if name not in quality.variables]:
        raise InputError(f"the Dataset lacks {', '.join(missing)}: give the whole result of assess or open_quality")
    values = {name: quality.variables[name].values for name in INTERVAL_VARIABLES}
    if values["grade"].ndim != 2 or values["beat_s"].max(initial=0) > len(values["worn"]) * SEGMENT_S:
        raise InputError("the Dataset is only a part of a result: give the whole, and then select rows by start_s")
    beat_s, normal = values["beat_s"], values["beat_normal"].astype(bool)
    interval_s = np.diff(beat_s)
    typical_s = median_filter(interval_s, _NEARBY, mode="mirror")
    early = np.zeros(beat_s.size, bool)
    early[1:] = interval_s < _EARLY * np.maximum(typical_s, np.append(typical_s[:1], interval_s[:-1]))

    best, starts_s = values["grade"].min(axis=1), values["episode_start_s"]
    interrupted = (((values["reasons"] & Reason.GAP) != 0) | (values["grade"] == Grade.ABSENT)).all(axis=1)
    applies = {
        "gap": _touches(beat_s, interrupted | ~values["worn"].astype(bool)),
        "episode": _overlaps(beat_s, starts_s, starts_s + values["episode_duration_s"]),
        "noise": _touches(beat_s, best >= Grade.UNUSABLE),
        "doubtful": _at_either_end(values["beat_confidence"] < TRUSTED),
        "premature": _at_either_end(~normal & early),
        "unusual": _at_either_end(~normal) | (interval_s > np.minimum(_MAY_HIDE_A_BEAT * typical_s, _LONGEST_S)),
    }
    codes = np.select([applies[name] for name in EXCLUSIONS], [np.int8(k + 1) for k in range(len(EXCLUSIONS))])
    excluded = pd.Categorical.from_codes(codes, dtype=_EXCLUDED)
    return pd.DataFrame({"start_s": beat_s[:-1].copy(), "interval_s": interval_s, "excluded": excluded}, copy=False)


def _at_either_end(beats: Mask) -> Mask:
    return beats[:-1] | beats[1:]


def _touches(beat_s: Doubles, segments: Mask) -> Mask:
    """Tell for each interval whether any part of it lies in one of these segments."""
    edges_s = SEGMENT_S * np.flatnonzero(np.diff(segments, prepend=False, append=False)).astype(np.float64)
    # A beat at a segment's very start lies in that segment.
    return _overlaps(beat_s, np.nextafter(edges_s[::2], -1), edges_s[1::2])


def _overlaps(beat_s: Doubles, start_s: Doubles, stop_s: Doubles) -> Mask:
    """Tell for each interval whether more spans start before its end than stop by its start."""
    firsts, stops = np.sort(beat_s[1:].searchsorted(start_s, "right")), np.sort(beat_s[:-1].searchsorted(stop_s))
    places = np.concatenate([[0], firsts, stops, [max(beat_s.size - 1, 0)]])
    order = places.argsort(kind="stable")
    open_spans = np.repeat([0, 1, -1, 0], [1, firsts.size, stops.size, 1])[order].cumsum()
    return np.repeat(open_spans[:-1] > 0, np.diff(places[order]))
