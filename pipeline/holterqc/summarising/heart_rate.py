"""The lowest, mean and highest heart rate, from trusted beats."""

import math

import numpy as np

from holterqc.array_types import Mask
from holterqc.summarising.timeline import Timeline
from holterqc.variables import MINUTE_S, SEGMENT_S, Grade, Suspicion

_LONGEST_UNMARKED_S = 3
"""A longer interval is either marked as a pause, or has beats in it that were not found."""
_LEAST_SHARE_OF_A_MINUTE = 0.8


def heart_rate_figures(timeline: Timeline) -> dict[str, float]:
    """Per minute, and when the extreme minutes start. NaN where too few beats are known."""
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
    return figures


def _counted_intervals(timeline: Timeline) -> Mask:
    """Those between two trusted beats, in readable time."""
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
