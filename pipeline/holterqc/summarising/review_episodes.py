"""Read the episodes of a quality Dataset that are marked for review."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats
from holterqc.stretches import find_stretches
from holterqc.summarising.movement import Movement, classify_movement
from holterqc.variables import SEGMENT_S

_ALWAYS = tuple(f"episode_{end}" for end in ("start_s", "duration_s", "reason", "beats", "rate", "priority"))
_COVERED = "episode_covered_s"  # not in a result of release 0.2.0
EPISODE_VARIABLES = (*_ALWAYS, _COVERED)


class ReviewEpisode(NamedTuple):
    start_s: float
    duration_s: float
    reason: int
    """The reason holds Suspicion bits."""
    beats: int | None = None
    rate: float | None = None
    priority: float | None = None
    movement: Movement = Movement.UNKNOWN
    covered_s: float = 0.0
    """For this long, noise could hide a beat in a pause."""

    @property
    def stop_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def exact(self) -> bool:
        """Tell whether the episode has its own times. Release 0.1.0 stored only stretches of marked segments."""
        return self.priority is not None


def read_episodes(quality: xr.Dataset, suspicion: NDArray[np.uint8], edges_s: Doubles) -> list[ReviewEpisode]:
    """Return the stored episodes in order of start, or the marked stretches if the Dataset stores no episodes."""
    if "episode_start_s" not in quality.variables:
        stretches = find_stretches(suspicion != 0)
        columns = (
            edges_s[stretches.first],
            edges_s[stretches.stop] - edges_s[stretches.first],
            stretches.union(suspicion),
        )
        return [ReviewEpisode(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    rows = zip(*(quality.variables[name].values.tolist() for name in _ALWAYS), strict=True)
    episodes = [
        ReviewEpisode(start_s, duration_s, reason, beats or None, rate if math.isfinite(rate) else None, priority)
        for start_s, duration_s, reason, beats, rate, priority in rows
    ]
    if _COVERED in quality.variables:
        covered = quality.variables[_COVERED].values.tolist()
        episodes = [episode._replace(covered_s=each) for episode, each in zip(episodes, covered, strict=True)]
    if "activity" not in quality.variables:
        return episodes
    activity = quality.variables["activity"].values
    return [episode._replace(movement=_movement_during(episode, activity, edges_s)) for episode in episodes]


def _movement_during(episode: ReviewEpisode, activity: Floats, edges_s: Doubles) -> Movement:
    """Class the mean activity during an episode, for half of which it must be known."""
    first, stop = int(episode.start_s // SEGMENT_S), math.ceil(episode.stop_s / SEGMENT_S)
    values, seconds = activity[first:stop], np.diff(edges_s[first : stop + 1].clip(episode.start_s, episode.stop_s))
    known = np.isfinite(values)
    if seconds[known].sum() <= episode.duration_s / 2:
        return Movement.UNKNOWN
    return Movement(int(classify_movement(np.average(values[known], weights=seconds[known]))))


def gravest_first(episodes: Iterable[ReviewEpisode]) -> list[ReviewEpisode]:
    """Sort episodes by priority, then the longer first, then the earlier."""
    return sorted(episodes, key=lambda episode: (-(episode.priority or 0), -episode.duration_s, episode.start_s))
