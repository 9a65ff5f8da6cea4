"""Make one recording's rows of the cohort's days, segments and intervals, with people's decisions applied."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from numpy.typing import NDArray

from holterqc.analysis.intervals import INTERVAL_VARIABLES, list_intervals
from holterqc.summarising.decisions import CONFIRMED
from holterqc.summarising.review_episodes import EPISODE_VARIABLES
from holterqc.summarising.timeline import DAY_S, TIMELINE_VARIABLES, reason_names
from holterqc.summarising.triage import Grades
from holterqc.variables import Grade
from holterqc_flows.export.reviewed import Reviewed

VARIABLES = (*TIMELINE_VARIABLES, *EPISODE_VARIABLES, *INTERVAL_VARIABLES)
"""These are the stored variables that the tables need."""

_TEXT, _SECONDS = pa.dictionary(pa.int32(), pa.string()), pa.float64()
SCHEMAS = {
    "days": pa.schema(
        {"recording": _TEXT, "day": pa.int64()}
        | dict.fromkeys(("elapsed_s", "duration_s", "wear_s", "analysable_s", "model_analysable_s"), _SECONDS)
        | dict.fromkeys(("episodes", "episodes_confirmed"), pa.int64())
    ),
    "segments": pa.schema(
        {"recording": _TEXT, "lead": _TEXT, "elapsed_s": _SECONDS, "duration_s": _SECONDS}
        | {"grade": _TEXT, "model_grade": _TEXT, "reasons": _TEXT, "noise": pa.float32()}
        | dict.fromkeys(("corrected", "readable", "worn", "review"), pa.bool_())
    ),
    "intervals": pa.schema({"recording": _TEXT, "start_s": _SECONDS, "interval_s": _SECONDS, "excluded": _TEXT}),
}

_GRADE_NAMES = [grade.name.lower() for grade in Grade]

Columns = dict[str, Any]


def tables_of(reviewed: Reviewed, quality: xr.Dataset) -> dict[str, pa.Table]:
    """Return a recording's tables by name.

    A result of an earlier release lacks `beat_normal`, and so has no intervals.
    """
    grades = _by_segment(reviewed)
    tables = {"days": _days(reviewed), "segments": _segments(reviewed, grades)}
    if "beat_normal" in quality.variables:
        tables["intervals"] = _intervals(reviewed, grades, quality)
    for columns in tables.values():
        n_rows = len(next(iter(columns.values())))
        columns["recording"] = _text(np.zeros(n_rows, np.int32), [reviewed.state.recording])
    return {name: pa.table(columns, SCHEMAS[name]) for name, columns in tables.items()}


def as_text(value: object) -> str:
    """Spell out the bytes of a file's name that are no text, which Parquet cannot hold."""
    return str(value).encode(errors="backslashreplace").decode()


def _by_segment(reviewed: Reviewed) -> Grades:
    """Give each segment the worst grade within it, since a person may have graded only a part."""
    grades, edges_s = reviewed.grades, reviewed.timeline.edges_s
    if len(grades.edges_s) == len(edges_s):
        return grades
    firsts = np.searchsorted(grades.edges_s, edges_s[:-1])
    return Grades(
        edges_s,
        np.maximum.reduceat(grades.grade, firsts),
        np.logical_and.reduceat(grades.readable, firsts),
        np.logical_or.reduceat(grades.by_a_person, firsts),
    )


def _days(reviewed: Reviewed) -> Columns:
    timeline, grades, episodes = reviewed.timeline, reviewed.grades, reviewed.episodes
    bounds = np.append(np.arange(math.ceil(timeline.duration_s / DAY_S)) * DAY_S, timeline.duration_s)

    def by_day(starts_s: Any, amounts: Any = None) -> NDArray[Any]:
        return np.bincount((np.asarray(starts_s) / DAY_S).astype(np.int64), amounts, len(bounds) - 1)

    return {
        "day": np.arange(1, len(bounds)),
        "elapsed_s": bounds[:-1],
        "duration_s": np.diff(bounds),
        "wear_s": by_day(timeline.edges_s[:-1], timeline.wear_s),
        "analysable_s": by_day(grades.edges_s[:-1], np.diff(grades.edges_s) * grades.readable.any(axis=1)),
        "model_analysable_s": by_day(timeline.edges_s[:-1], timeline.analysable_s),
        "episodes": by_day([each.episode.start_s for each in episodes]),
        "episodes_confirmed": by_day([each.episode.start_s for each in episodes if each.call == CONFIRMED]),
    }


def _segments(reviewed: Reviewed, grades: Grades) -> Columns:
    timeline = reviewed.timeline
    n_segments, n_leads = timeline.grade.shape
    flags = np.flatnonzero(np.bincount(timeline.reasons.ravel()))
    review = timeline.suspicion > 0
    for episode in (each.episode for each in reviewed.episodes if not each.marked):
        first, stop = np.searchsorted(timeline.edges_s, (episode.start_s, episode.stop_s), side="right")
        review[first - 1 : stop] = True
    return {
        "lead": _text(np.repeat(np.arange(n_leads), n_segments), timeline.leads),
        "elapsed_s": np.tile(timeline.edges_s[:-1], n_leads),
        "duration_s": np.tile(timeline.lengths_s, n_leads),
        "grade": _text(grades.grade.T.ravel(), _GRADE_NAMES),
        "model_grade": _text(timeline.grade.T.ravel(), _GRADE_NAMES),
        "reasons": _text(
            flags.searchsorted(timeline.reasons.T.ravel()), [" ".join(reason_names(each)) for each in flags.tolist()]
        ),
        "noise": timeline.noise.T.ravel(),
        "corrected": grades.by_a_person.T.ravel(),
        "readable": grades.readable.T.ravel(),
        "worn": np.tile(timeline.worn, n_leads),
        "review": np.tile(review, n_leads),
    }


def _intervals(reviewed: Reviewed, grades: Grades, quality: xr.Dataset) -> Columns:
    """Return the columns of `intervals`. A dismissed episode is excluded too, since an artefact is no sinus rhythm."""
    if reviewed.triage.decisions:
        episodes = (*reviewed.timeline.review_episodes, *(each.episode for each in reviewed.episodes))
        decided = {
            "grade": (("segment", "lead"), grades.grade),
            "worn": ("segment", reviewed.timeline.worn | grades.readable.any(axis=1)),
            "episode_start_s": ("episode", [each.start_s for each in episodes]),
            "episode_duration_s": ("episode", [each.duration_s for each in episodes]),
        }
        quality = quality.drop_dims("episode").assign(decided)
    intervals = list_intervals(quality)
    excluded = intervals["excluded"].astype("category").cat
    return {
        "start_s": intervals["start_s"].to_numpy(),
        "interval_s": intervals["interval_s"].to_numpy(),
        "excluded": _text(excluded.codes.to_numpy(), list(excluded.categories)),
    }


def _text(codes: NDArray[Any], words: Sequence[str]) -> pa.Array:
    dictionary = pa.array([*map(as_text, words)], pa.string())
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32, copy=False), dictionary, safe=False)
