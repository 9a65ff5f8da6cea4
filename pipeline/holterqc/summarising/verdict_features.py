"""Compute the figures of a whole recording, over its wear time."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from holterqc.array_types import Doubles, Indices, Mask
from holterqc.variables import SEGMENTS_PER_MINUTE, Grade

PUBLISHED_FEATURES = ("f1", "f2", "f3")
DEFAULT_FEATURES = ("clipping_share", "amplitude_share", "peak_share", "noise_burden")
FORMAT_1_FEATURES = (*DEFAULT_FEATURES[:3], "degraded_share")
"""In a model file of format 1, "default" means these features."""
THRESHOLDED = {
    "f2": "scaled_amplitude",
    "f3": "peak_count",
    "amplitude_share": "relative_amplitude",
    "peak_share": "significant_peaks",
}
"""Each of these features is the share of minutes in which a variable exceeds its threshold."""
MINUTE_THRESHOLDS = {
    "saturation": 0.0,
    "scaled_amplitude": 0.2,
    "peak_count": 2000.0,
    "clipping": 0.0,
    "relative_amplitude": 0.2,
    "significant_peaks": 500.0,
}
"""These are the paper's thresholds, and starting points for their device-independent forms."""

_DEAD_SHARE = 0.9
_UNREADABLE_WEIGHT = 5


def wear_seconds(quality: xr.Dataset) -> Doubles:
    return np.asarray(quality.variables["duration_s"].values * quality.variables["worn"].values)


def worn_minutes(quality: xr.Dataset) -> Mask:
    worn = quality.variables["worn"].values[: quality.sizes["minute"] * SEGMENTS_PER_MINUTE]
    return np.asarray(worn.reshape(-1, SEGMENTS_PER_MINUTE).all(axis=1))


def time_share(mask: Mask, seconds: Doubles) -> Doubles:
    """Return each lead's share of the time, from a mask of the shape (segment, lead)."""
    total = float(seconds.sum()) or math.nan
    return np.array([seconds[column].sum() / total for column in mask.T])


def dead_leads(quality: xr.Dataset) -> Mask:
    """Flag the leads that are absent for nearly all of the time in which another lead has a signal."""
    absent = quality.variables["grade"].values == Grade.ABSENT
    return time_share(absent, wear_seconds(quality) * ~absent.all(axis=1)) >= _DEAD_SHARE


def noise_burden(quality: xr.Dataset) -> Doubles:
    """Return each lead's share of wear time that is fair, plus five times the share that cannot be read."""
    grade, seconds = quality.variables["grade"].values, wear_seconds(quality)
    return time_share(grade == Grade.FAIR, seconds) + _UNREADABLE_WEIGHT * time_share(grade >= Grade.UNUSABLE, seconds)


def _live(dead: Mask) -> Indices:
    return np.flatnonzero(~dead | dead.all())


def deciding_lead(shares: Doubles, dead: Mask) -> int:
    """Choose the worst lead that is not dead.

    Of twelve it is the third worst, or more leads would mean a noisier verdict.
    """
    live = _live(dead)
    rank = math.ceil(live.size / 4)
    return int(live[np.argsort(-shares[live], kind="stable")[rank - 1]])


def recording_features(quality: xr.Dataset, thresholds: Mapping[str, float]) -> dict[str, float]:
    """Compute every feature set, with wear time and analysable time.

    Features of minutes are NaN without a whole worn one.
    """
    variables, seconds, dead = quality.variables, wear_seconds(quality), dead_leads(quality)
    grade, worn = variables["grade"].values, worn_minutes(quality)
    per_minute = {"f1": variables["saturation"].values, "clipping_share": variables["clipping"].values}
    per_minute |= {feature: variables[name].values > thresholds[name] for feature, name in THRESHOLDED.items()}
    per_lead = {
        name: values[worn].sum(axis=0, dtype=float) / (worn.sum() or math.nan) for name, values in per_minute.items()
    }
    per_lead["degraded_share"] = time_share(grade >= Grade.FAIR, seconds)
    per_lead["noise_burden"] = noise_burden(quality)
    return {
        **{name: 2 * float(per_lead[name][_live(dead)].mean()) for name in PUBLISHED_FEATURES},
        **{
            name: float(per_lead[name][deciding_lead(per_lead[name], dead)])
            for name in DEFAULT_FEATURES + FORMAT_1_FEATURES
        },
        "wear_s": float(seconds.sum()),
        "analysable_s": float(seconds[grade.min(axis=1) <= Grade.FAIR].sum()),
    }
