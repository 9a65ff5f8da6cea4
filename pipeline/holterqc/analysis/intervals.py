"""The intervals between a result's beats, each with the reason for leaving it out of an analysis of sinus rhythm."""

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
"""These are all that `list_intervals` reads."""
EXCLUSIONS = ("gap", "episode", "noise", "doubtful", "premature", "unusual")
"""Of several reasons, the first in this order is given."""

_EARLY = 0.92
"""This only names the reason of a beat that is not normal. It decides no exclusion."""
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

    best = values["grade"].min(axis=1)
    interrupted = (((values["reasons"] & Reason.GAP) != 0) | (values["grade"] == Grade.ABSENT)).all(axis=1)
    applies = {
        "gap": _touches(beat_s, interrupted | ~values["worn"].astype(bool)),
        "episode": _overlaps(beat_s, values["episode_start_s"], values["episode_duration_s"]),
        "noise": _touches(beat_s, best >= Grade.UNUSABLE),
        "doubtful": _at_either_end(values["beat_confidence"] < TRUSTED),
        "premature": _at_either_end(~normal & early),
        "unusual": _at_either_end(~normal) | (interval_s > np.minimum(_MAY_HIDE_A_BEAT * typical_s, _LONGEST_S)),
    }
    codes = np.select([applies[name] for name in EXCLUSIONS], list(range(1, len(EXCLUSIONS) + 1)))
    excluded = pd.Categorical.from_codes(codes, pd.Index(["", *EXCLUSIONS]))
    return pd.DataFrame({"start_s": beat_s[:-1], "interval_s": interval_s, "excluded": excluded})


def _at_either_end(beats: Mask) -> Mask:
    return beats[:-1] | beats[1:]


def _touches(beat_s: Doubles, segments: Mask) -> Mask:
    """Tell for each interval whether any part of it lies in one of these segments."""
    own = np.minimum((beat_s / SEGMENT_S).astype(np.int64), segments.size - 1)
    before = np.append(0, np.cumsum(segments))
    return np.asarray(before[own[1:] + 1] > before[own[:-1]])


def _overlaps(beat_s: Doubles, start_s: Doubles, duration_s: Doubles) -> Mask:
    """Tell for each interval whether more episodes start before its end than stop by its start."""
    started = np.sort(start_s).searchsorted(beat_s[1:])
    return np.asarray(started > np.sort(start_s + duration_s).searchsorted(beat_s[:-1], "right"))
