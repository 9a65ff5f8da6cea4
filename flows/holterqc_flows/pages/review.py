"""Group a report's episodes by kind, so that the common ones do not bury the rare."""

from dataclasses import dataclass

from holterqc.summarising.review_episodes import ReviewEpisode, gravest_first
from holterqc.summarising.timeline import Timeline
from holterqc_flows.pages import wording
from holterqc_flows.pages.strips import Strip, episode_strips
from holterqc_storage.recording import Source

MAX_DRAWN = 25
"""At most this many episodes get strips, shared equally among the groups."""


@dataclass(frozen=True)
class Group:
    kind: wording.Kind
    episodes: list[ReviewEpisode]
    """The gravest episode comes first."""
    drawn: list[tuple[ReviewEpisode, list[Strip]]]
    listed: list[ReviewEpisode]


def episode_slot(episode: ReviewEpisode) -> str:
    """Name the place beside an episode into which people's call on it is written later."""
    return f"{int(episode.reason)}-{episode.start_s:.3f}"


def review_groups(timeline: Timeline, source: Source) -> list[Group]:
    """Group the episodes by kind. The group with the gravest episode comes first."""
    by_kind: dict[wording.Kind, list[ReviewEpisode]] = {}
    for episode in gravest_first(timeline.review_episodes):
        by_kind.setdefault(wording.kind(episode), []).append(episode)
    groups = []
    for kind, episodes in by_kind.items():
        drawn = [(each, episode_strips(timeline, source, each)) for each in episodes[: MAX_DRAWN // len(by_kind)]]
        groups.append(Group(kind, episodes, drawn, episodes[len(drawn) :]))
    return groups
