"""Write everything that people and other tools read about one recording."""

from typing import Any

import numpy as np
import xarray as xr

from holterqc.summarising.protocol import by_whole_day
from holterqc.summarising.review_episodes import ReviewEpisode, gravest_first
from holterqc.summarising.timeline import Timeline
from holterqc.variables import Grade
from holterqc_flows.pages import wording
from holterqc_flows.pages.exports import write_exports
from holterqc_flows.pages.moments import rate_extremes
from holterqc_flows.pages.report import REPORT, write_report
from holterqc_storage import files
from holterqc_storage.recording import Source

_GLANCE_COLUMNS = 60


def write_recording_outputs(folder: str, recording_id: str, quality: xr.Dataset, source: Source) -> dict[str, Any]:
    """Write the report and the exports into `folder`, and return the glance that the worklist shows."""
    timeline = Timeline.from_quality(quality)
    write_exports(folder, timeline, quality.attrs["verdict"], source.recording.leads[0].fs)
    write_report(files.join(folder, REPORT), recording_id, quality, timeline, source)
    return glance_of(quality, timeline)


def glance_of(quality: xr.Dataset, timeline: Timeline) -> dict[str, Any]:
    return {
        "timeline": _small_timeline(timeline),
        "review_episodes": len(timeline.review_episodes),
        "daily_s": by_whole_day(timeline.edges_s, timeline.analysable_s),
        "rate_extremes": rate_extremes(quality.attrs),
        "protocol": quality.attrs.get("protocol_reason", ""),
        "planned": wording.planned(quality.attrs),
        "gravest": describe_gravest(timeline, timeline.review_episodes),
    }


def describe_gravest(timeline: Timeline, episodes: list[ReviewEpisode]) -> dict[str, Any] | None:
    if not episodes:
        return None
    episode = gravest_first(episodes)[0]
    return {
        "priority": episode.priority or 0.0,
        "what": wording.kind(episode).name,
        "when": wording.Clock(timeline).moment(episode.start_s),
        "figures": wording.episode_figures([episode]),
    }


def _small_timeline(timeline: Timeline) -> str:
    """Encode the worklist's small timeline, with five digits for each column.

    The first four are the ninths of each grade, and never 0 for a grade that occurs. The last is 1 for a marked
    episode, plus 2 for an event.
    """
    n_segments = len(timeline.combined)
    n_columns = min(n_segments, _GLANCE_COLUMNS)
    firsts = np.arange(n_columns) * n_segments // n_columns
    counts = np.add.reduceat(timeline.combined[:, None] == np.arange(len(Grade)), firsts, dtype=np.int64)
    ninths = np.maximum(np.rint(9 * counts / counts.sum(axis=1, keepdims=True)), counts > 0)
    flags = (np.maximum.reduceat(timeline.suspicion, firsts) > 0).astype(np.uint8)
    flags[np.searchsorted(timeline.edges_s[firsts], [event.at_s for event in timeline.events], side="right") - 1] |= 2
    digits = np.column_stack([ninths, flags]).astype(np.uint8)
    return (digits + ord("0")).tobytes().decode("ascii")
