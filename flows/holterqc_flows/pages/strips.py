"""Choose the ten-second strips of ECG that a report shows, and pack their samples."""

import math
from dataclasses import dataclass, replace

import numpy as np

from holterqc.array_types import Floats
from holterqc.summarising.review_episodes import ReviewEpisode
from holterqc.summarising.timeline import Timeline
from holterqc.variables import SEGMENT_S, Grade
from holterqc_flows.pages.rendering import to_base64
from holterqc_storage.recording import Source

MAX_REVIEW_LEADS = 3

_LONGEST_ON_ONE_STRIP_S = 8  # leaves room for what comes before and after
_MAX_POINTS = 2560
_FULL_SCALE = 32_000
_MISSING = -32_768


@dataclass(frozen=True)
class Points:
    packed: str
    """These are the samples less their median, as little-endian int16 in base 64."""
    step_s: float
    unit: float
    """This is the value of one packed count, in mV if the lead is calibrated."""


@dataclass(frozen=True)
class StripLead:
    name: str
    grade: Grade
    reasons: int
    calibrated: bool
    points: Points


@dataclass(frozen=True)
class Strip:
    start_s: int
    leads: list[StripLead]
    extent_s: tuple[float, float] | None = None
    """These are the episode's start and stop, from the start of the strip. Either can lie beyond the strip."""
    event_s: float | None = None
    """This is the time of the patient's event, from the start of the strip."""


def typical_strips(timeline: Timeline, source: Source, best_lead: int) -> list[Strip]:
    """Return a strip of median noise for each grade that occurs, on the best lead if that has the grade."""
    strips = []
    unmarked = timeline.suspicion == 0
    for grade in Grade:
        # What a reader gets at best comes first; a lead that is bad beside a good one comes second.
        for eligible in (unmarked & (timeline.combined == grade), unmarked):
            found = (timeline.grade == grade) & eligible[:, None]
            if found.any():
                lead = best_lead if found[:, best_lead].any() else int(found.sum(axis=0).argmax())
                segments = np.flatnonzero(found[:, lead])
                if len(segments) > 1 and timeline.lengths_s[segments[-1]] < SEGMENT_S:
                    segments = segments[:-1]
                middle = len(segments) // 2
                segment = int(segments[np.argpartition(timeline.noise[segments, lead], middle)[middle]])
                strips.append(_read_strip(timeline, source, segment * SEGMENT_S, [lead]))
                break
    return strips


def episode_strips(timeline: Timeline, source: Source, episode: ReviewEpisode) -> list[Strip]:
    """Return one strip centred on the episode or, if it is long, one on its onset and one on its end."""
    if episode.duration_s > _LONGEST_ON_ONE_STRIP_S:
        centres = [episode.start_s, episode.stop_s]
    else:
        centres = [episode.start_s + episode.duration_s / 2]
    starts = sorted({_start_for(timeline, centre) for centre in centres})
    leads = _clearest_leads(timeline, episode.start_s, episode.stop_s, MAX_REVIEW_LEADS)
    strips = [_read_strip(timeline, source, start_s, leads) for start_s in starts]
    return [replace(each, extent_s=(episode.start_s - each.start_s, episode.stop_s - each.start_s)) for each in strips]


def strip_around(timeline: Timeline, source: Source, at_s: float) -> Strip:
    """Return a strip of the clearest lead, centred on a time."""
    start_s = _start_for(timeline, at_s)
    return _read_strip(timeline, source, start_s, _clearest_leads(timeline, start_s, start_s + SEGMENT_S, 1))


def _start_for(timeline: Timeline, centre_s: float) -> int:
    return max(min(round(centre_s - SEGMENT_S / 2), math.ceil(timeline.duration_s) - SEGMENT_S), 0)


def _clearest_leads(timeline: Timeline, start_s: float, stop_s: float, most: int) -> list[int]:
    """Return the clearest leads in a span, at most `most` of them.

    An unusable lead counts, since it may show a short ventricular run between its noise. An absent one counts only if
    all are absent.
    """
    during = slice(int(start_s // SEGMENT_S), math.ceil(stop_s / SEGMENT_S))
    grade = timeline.grade[during]
    clearest = np.argsort((timeline.noise[during] + grade).mean(axis=0), kind="stable")
    present = (grade != Grade.ABSENT).any(axis=0)[clearest]
    return sorted((clearest[present] if present.any() else clearest)[:most].tolist())


def _read_strip(timeline: Timeline, source: Source, start_s: int, leads: list[int]) -> Strip:
    from holterqc.measuring.blocks import Block, lead_signals  # Numba, which the station does without

    block = Block(start_s, start_s + SEGMENT_S)
    segment = (start_s + SEGMENT_S // 2) // SEGMENT_S  # the one that most of the strip lies in
    signals = lead_signals(source.recording, block, source.read(block.start_s, block.stop_s))
    grades, reasons = timeline.grade[segment].tolist(), timeline.reasons[segment].tolist()

    def strip_lead(k: int) -> StripLead:
        points = encode_points(signals[k].values, float(signals[k].fs))
        return StripLead(signals[k].name, Grade(grades[k]), reasons[k], signals[k].calibrated, points)

    return Strip(start_s, [*map(strip_lead, leads)])


def encode_points(values: Floats, fs: float, most_points: int = _MAX_POINTS) -> Points:
    values, samples_per_point = _thin(values, most_points)
    present = np.isfinite(values)
    points = np.full(len(values), _MISSING, "<i2")
    unit = 1 / _FULL_SCALE
    if present.any():
        centred = values[present].astype(np.float64)
        centred -= np.partition(centred, len(centred) // 2)[len(centred) // 2]
        unit = float(np.abs(centred).max()) / _FULL_SCALE or unit
        points[present] = np.rint(centred / unit)
    return Points(to_base64(points.tobytes()), samples_per_point / fs, unit)


def _thin(values: Floats, most_points: int) -> tuple[Floats, float]:
    """Keep the lowest and highest of each few samples, in their order, so that spikes keep their height."""
    if len(values) <= most_points:
        return values, 1
    width = -(-2 * len(values) // most_points)
    groups = np.append(values, np.repeat(values[-1], -len(values) % width)).reshape(-1, width)
    low, high = groups.argmin(axis=1), groups.argmax(axis=1)
    kept = np.take_along_axis(groups, np.column_stack([np.minimum(low, high), np.maximum(low, high)]), axis=1)
    return kept.ravel(), width / 2
