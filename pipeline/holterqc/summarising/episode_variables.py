"""Join the parts that a recording's blocks marked into its review episodes, and rank them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.variables import SEGMENT_S, Suspicion

PART = np.dtype(
    [
        *(("start_s", "f8"), ("stop_s", "f8"), ("reason", "u1"), ("likelihood", "f8")),
        *(("beats", "i4"), ("rate", "f8"), ("covered_s", "f8")),
    ]
)
Parts = NDArray[np.void]
_BEAT_S = 0.5
"""A pause is timed from beat to beat. A segment that holds no more of it than this shows only the beat."""


def review_variables(parts: Parts, segments: int, duration_s: float) -> dict[str, NDArray[Any]]:
    episodes = np.sort(np.array([*map(_joined, _touching(parts))], PART), order=["start_s", "reason"])
    seconds = np.minimum(episodes["stop_s"], duration_s) - episodes["start_s"]
    priority = np.array([e["likelihood"] * _gravity(e) for e in episodes], np.float32)
    reasons, by_segment = np.zeros(segments, np.uint8), np.zeros(segments, np.float32)
    for episode, rank in zip(episodes, priority, strict=True):
        edge_s = _BEAT_S * (episode["reason"] == Suspicion.PAUSE)
        first, stop = (episode["start_s"] + edge_s) / SEGMENT_S, (episode["stop_s"] - edge_s) / SEGMENT_S
        touched = slice(int(first), math.ceil(stop))
        reasons[touched] |= episode["reason"]
        by_segment[touched] = np.maximum(by_segment[touched], rank)
    return {
        "review": reasons != 0,
        "review_reasons": reasons,
        "review_priority": by_segment,
        "episode_start_s": episodes["start_s"].copy(),
        "episode_duration_s": seconds.astype(np.float32),
        "episode_reason": episodes["reason"].copy(),
        "episode_beats": episodes["beats"].copy(),
        "episode_rate": episodes["rate"].astype(np.float32),
        "episode_covered_s": episodes["covered_s"].astype(np.float32),
        "episode_priority": priority,
    }


def _touching(parts: Parts) -> Iterator[Parts]:
    for reason in Suspicion:
        alike = np.sort(parts[parts["reason"] == reason], order=["start_s", "stop_s", "likelihood"])
        reached, starts = np.maximum.accumulate(alike["stop_s"][:-1]), alike["start_s"][1:]
        # Two pauses that touch have a beat between them.
        apart = starts >= reached if reason == Suspicion.PAUSE else starts > reached
        yield from np.split(alike, np.flatnonzero(apart) + 1) if alike.size else ()


def _joined(parts: Parts) -> tuple[float, float, int, float, int, float, float]:
    timed = parts[np.isfinite(parts["rate"])]
    rate = (
        np.average(timed["rate"], weights=timed["stop_s"] - timed["start_s"])
        if 2 * timed.size > parts.size
        else math.nan
    )
    beats = parts["beats"].sum() * parts["beats"].all()
    start_s, stop_s = parts["start_s"][0], parts["stop_s"].max()
    # The two ends of a long pause overlap.
    covered_s = parts["covered_s"].sum() * (stop_s - start_s) / (parts["stop_s"] - parts["start_s"]).sum()
    return start_s, stop_s, parts["reason"][0], parts["likelihood"].max(), beats, rate, covered_s


def _gravity(episode: np.void) -> float:
    """Rate how grave an episode is, up to 1.

    Longer is graver, up to the 30 s from which VT is called sustained, and so is faster.
    """
    log_seconds = math.log(episode["stop_s"] - episode["start_s"])
    if episode["reason"] == Suspicion.PAUSE:
        return float(np.interp(log_seconds, np.log([3, 12]), [0.35, 1]))
    by_rate = np.interp(np.nan_to_num(episode["rate"], nan=220), [100, 220], [0, 0.3])
    return float(np.interp(log_seconds, np.log([1, 30]), [0.15, 0.7]) + by_rate)
