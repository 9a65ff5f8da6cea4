"""Find the lowest, mean and highest heart rate, from trusted beats."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.summarising.timeline import Timeline
from holterqc.variables import MINUTE_S, SEGMENT_S, SEGMENTS_PER_MINUTE, Grade, Suspicion

_LONGEST_UNMARKED_S = 3
"""An interval longer than this is either marked as a pause, or has beats in it that were not found."""
_LEAST_SHARE_OF_A_MINUTE = 0.8
_PLAINLY_FASTER, _NO_FASTER = 1.1, 1.03
"""The seconds outside the counted minutes can lift the mean a little over the highest of them."""
_FIBRILLATION_RATE = 300
"""This rate stands in for that of a run that has none."""


def heart_rate_figures(timeline: Timeline, repeating_rate: Floats | None = None) -> dict[str, float]:
    """Return the rates per minute, and when the extreme minutes start. They are NaN where too few beats are known.

    If readable time seems faster than any minute that could be counted, `hr_max` is NaN and `hr_max_at_s` is its start.
    `repeating_rate` is another estimate for each segment, which does not rest on the beats.
    """
    figures = dict.fromkeys(("hr_min", "hr_mean", "hr_max", "hr_min_at_s", "hr_max_at_s"), math.nan)
    beats = timeline.beats_s
    if beats is None or len(beats) < 2 or not (counted := _counted_intervals(timeline)).any():
        return figures
    count, seconds = (np.append(0, np.cumsum(values)) for values in (counted, counted * np.diff(beats)))
    figures["hr_mean"] = round(float(MINUTE_S * count[-1] / seconds[-1]), 1)
    # A minute can start with any segment, or a short change of rate would be shared between two.
    edges = np.arange(0, timeline.duration_s - MINUTE_S + 1e-9, SEGMENT_S)
    count, seconds = (
        np.interp(edges + MINUTE_S, beats, total) - np.interp(edges, beats, total) for total in (count, seconds)
    )
    if (known := np.flatnonzero(seconds >= _LEAST_SHARE_OF_A_MINUTE * MINUTE_S)).size:
        rates = MINUTE_S * count[known] / seconds[known]
        for name, k in (("hr_min", rates.argmin()), ("hr_max", rates.argmax())):
            figures |= {name: round(float(rates[k]), 1), f"{name}_at_s": float(edges[known[k]])}
        seeming = _seeming_rates(timeline, repeating_rate)[: edges.size]
        seeming[known] = 0
        if seeming.max() > _PLAINLY_FASTER * figures["hr_max"]:
            figures |= {"hr_max": math.nan, "hr_max_at_s": float(edges[seeming.argmax()])}
        elif figures["hr_mean"] > _NO_FASTER * figures["hr_max"]:  # the fastest time is in pieces of under a minute
            fastest = np.nan_to_num(timeline.heart_rate).argmax()
            figures |= {"hr_max": math.nan, "hr_max_at_s": float(timeline.edges_s[fastest])}
        else:
            figures["hr_max"] = max(figures["hr_max"], figures["hr_mean"])
    return figures


def is_highest_uncounted(figures: Mapping[str, float]) -> bool:
    return math.isnan(figures.get("hr_max", 0)) and math.isfinite(figures.get("hr_max_at_s", math.nan))


def note_uncounted(figures: Mapping[str, float]) -> list[str]:
    if not is_highest_uncounted(figures):
        return []
    return [
        f"The highest heart rate is not given. The heart seems fastest from {figures['hr_max_at_s']:.0f} s, but that "
        "minute cannot be counted."
    ]


def _seeming_rates(timeline: Timeline, repeating_rate: Floats | None) -> Doubles:
    """Estimate the rate in the minute from each segment on, by all beats and by the marked runs.

    It is 0 unless all of the minute is readable.
    """
    assert timeline.beats_s is not None
    rates = np.diff(timeline.beats_s.searchsorted(timeline.edges_s)) * MINUTE_S / SEGMENT_S
    for run in (each for each in timeline.review_episodes if each.reason == Suspicion.VENTRICULAR):
        within = slice(round(run.start_s / SEGMENT_S), round(run.stop_s / SEGMENT_S))
        rates[within] = np.maximum(rates[within], run.rate or _FIBRILLATION_RATE)
    rates = np.where(
        timeline.combined <= Grade.FAIR, np.maximum(rates, 0 if repeating_rate is None else repeating_rate), np.nan
    )
    return np.asarray(np.nan_to_num(sliding_window_view(rates, SEGMENTS_PER_MINUTE).mean(axis=1)))


def _counted_intervals(timeline: Timeline) -> Mask:
    """Flag the intervals that lie between two trusted beats, in readable time."""
    assert timeline.beats_s is not None
    beats, trusted = timeline.beats_s, ~timeline.doubtful_beats
    lost_s = np.append(0, np.cumsum(timeline.lengths_s * (timeline.combined > Grade.FAIR)))
    counted: Mask = trusted[:-1] & trusted[1:] & (np.diff(np.interp(beats, timeline.edges_s, lost_s)) == 0)
    plausible = np.diff(beats) < _LONGEST_UNMARKED_S
    for pause in (each for each in timeline.review_episodes if each.reason == Suspicion.PAUSE):
        k = int(np.searchsorted(beats, pause.start_s + pause.duration_s / 2)) - 1
        if 0 <= k < len(plausible) and beats[k + 1] - beats[k] < pause.duration_s + _LONGEST_UNMARKED_S:
            plausible[k] = True
    return counted & plausible
