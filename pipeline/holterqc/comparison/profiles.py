"""A profile holds the few figures of one recording that a comparison needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from holterqc.array_types import Indices
from holterqc.comparison.bands import TypicalBand, band_of
from holterqc.comparison.statistics import Values
from holterqc.summarising.timeline import DAY_S, HOUR_S, Timeline, seconds_by_cause
from holterqc.summarising.wear import find_wear_end
from holterqc.variables import Grade

COURSES = ("day_of_wear", "hour_of_wear", "hour_of_day")
"""Quality is followed along these three kinds of time.

Wear counts from the first ECG, and `hour_of_wear` covers the first day only.
"""


class MadeBy(NamedTuple):
    """Name the release and the models that made a result. A name that is unknown is empty."""

    version: str = ""
    segment_model: str = ""
    verdict_model: str = ""

    @classmethod
    def named_in(cls, attrs: Mapping[str, str]) -> "MadeBy":
        return cls(*(attrs.get(name, "") for name in ("holterqc_version", "segment_model", "verdict_model")))


@dataclass(frozen=True)
class Profile:
    measures: dict[str, float]
    """The measures are analysable_share, good_share, wear_h and noisy_share.

    Without any wear time both shares are 0.
    """
    courses: dict[str, Values]
    """Each of COURSES has three rows, with the worn, analysable and good seconds of each step."""
    causes: dict[tuple[str, str], float]
    """This maps ("lost" or "fair", cause) to a share of the wear time."""
    made_by: MadeBy
    band: TypicalBand = TypicalBand()  # noqa: RUF009
    wear_end_s: float | None = None
    """A row of release 0.3.0 or earlier does not give the end of wear."""
    duration_s: float = 0
    planned_h: float | None = None
    start: str = ""


def profile_recording(quality: xr.Dataset) -> Profile:
    timeline = Timeline.from_quality(quality)
    seconds = np.stack([timeline.wear_s, timeline.analysable_s, timeline.lengths_s * (timeline.combined == Grade.GOOD)])
    wear_s, analysable_s, good_s = seconds.sum(axis=1).tolist()
    since_first_ecg = np.maximum(timeline.edges_s[:-1] - timeline.edges_s[timeline.worn.argmax()], 0).astype(np.int64)
    hour = timeline.hour_of_day()
    causes = {}
    for effect, where in (("lost", timeline.combined >= Grade.UNUSABLE), ("fair", timeline.combined == Grade.FAIR)):
        for cause, time_s in seconds_by_cause(timeline.combined_reasons, timeline.wear_s * where).items():
            causes[effect, cause] = time_s / wear_s
    return Profile(
        measures={
            "analysable_share": analysable_s / wear_s if wear_s else 0.0,
            "good_share": good_s / wear_s if wear_s else 0.0,
            "wear_h": wear_s / HOUR_S,
            "noisy_share": float(quality.attrs["verdict"] == "noisy"),
        },
        courses={
            "day_of_wear": _by_step(seconds, since_first_ecg // DAY_S),
            "hour_of_wear": _by_step(seconds, since_first_ecg // HOUR_S)[:, :24].copy(),
            "hour_of_day": np.zeros((3, 0)) if hour is None else _by_step(seconds, hour),
        },
        causes=causes,
        made_by=MadeBy.named_in(quality.attrs),
        band=band_of(quality),
        wear_end_s=find_wear_end(timeline.edges_s, timeline.worn),
        duration_s=timeline.duration_s,
    )


def profile_row(row: Mapping[str, str], made_by: MadeBy) -> Profile:
    """Build a profile from a row of summary.csv, which holds no good share, no courses and no causes."""
    wear_s, analysable_s = float(row["wear_s"] or 0), float(row["analysable_s"] or 0)
    measures = {
        "analysable_share": analysable_s / wear_s if wear_s else 0.0,
        "wear_h": wear_s / HOUR_S,
        "noisy_share": float(row["verdict"] == "noisy"),
    }
    band = TypicalBand(narrow_share=float(bool(row.get("narrow_band"))))
    wear_end_s, duration_s = float(row["wear_end_s"]) if row.get("wear_end_s") else None, float(row["duration_s"] or 0)
    return Profile(measures, dict.fromkeys(COURSES, np.zeros((3, 0))), {}, made_by, band, wear_end_s, duration_s)


def without_details(profile: Profile) -> Profile:
    """Reduce a profile to what a row of summary.csv would give, so that it can be compared with those that are."""
    measures = {name: value for name, value in profile.measures.items() if name != "good_share"}
    band = TypicalBand(narrow_share=profile.band.narrow_share)
    return replace(profile, measures=measures, courses=dict.fromkeys(COURSES, np.zeros((3, 0))), causes={}, band=band)


def _by_step(seconds: Values, step: Indices) -> Values:
    return np.array([np.bincount(step, row) for row in seconds], np.float64)
