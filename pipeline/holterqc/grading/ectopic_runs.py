"""Call each beat normal or not, in view of the rhythm around it. Deep in an ectopic run, a beat alone looks normal."""

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.jit import kernel
from holterqc.variables import Suspicion

WEIGHED = np.dtype([("beyond_threshold", np.float16), ("p_supraventricular", np.float16)])
"""These are the log-odds by which a beat passes as normal, and the chance that it is narrow and yet not normal."""
_SIDE, _IRREGULAR_LOG_ODDS = 30, 10
"""A beat needs these further log-odds, times the supraventricular share of this many beats on either side."""
_ABRUPT = 0.75
"""The sinus node does not shorten its interval to this share from one beat to the next, and then keep it there."""
_SLOWED = 1.25
"""A run is over at an interval this much longer than the one before."""
_TACHYCARDIA_S, _LONGEST_SLOW_RUN_S = 0.6, 60
"""A slower run that lasts may be the sinus rhythm coming back after a block, so it is given up."""
_BREAK_S = 10


def call_normal(beat_s: Doubles, weighed: NDArray[np.void], possible: Mask | bool = True) -> Mask:
    """Tell which beats are normal. Amid atrial ectopy or fibrillation, some look so by chance, so more is asked."""
    sums = np.cumsum(np.pad(weighed["p_supraventricular"], (_SIDE + 1, _SIDE)), dtype=np.float64)
    share = (sums[2 * _SIDE + 1 :] - sums[: -2 * _SIDE - 1]) / (2 * _SIDE + 1)
    return without_ectopic_runs(beat_s, (weighed["beyond_threshold"] >= _IRREGULAR_LOG_ODDS * share) & possible)


@kernel
def without_ectopic_runs(beat_s: Doubles, normal: Mask) -> Mask:
    """Return `normal` less the beats that keep up the pace of an abruptly early beat that is not normal."""
    out = np.empty(normal.size, np.bool_)
    last, earlier, previous, run_start_s = 0.0, 0.0, 0.0, -1.0
    for k in range(normal.size):
        interval = beat_s[k] - beat_s[k - 1] if k else 0.0
        if interval > _BREAK_S:
            last = earlier = interval = 0.0
        # Of the intervals before the last two normal beats, the longer may be the pause after an ectopic beat.
        early = interval < _ABRUPT * min(last, earlier)
        lasts = interval < _TACHYCARDIA_S or beat_s[k] - run_start_s < _LONGEST_SLOW_RUN_S
        goes_on = run_start_s >= 0 and early and interval < _SLOWED * previous and lasts
        if not goes_on:
            run_start_s = beat_s[k] if early and not normal[k] else -1.0
        out[k], previous = normal[k] and not goes_on, interval
        if out[k]:
            last, earlier = interval, last
    return out


def outside_ventricular_episodes(
    beat_s: Doubles, start_s: Doubles, duration_s: Floats, reason: NDArray[np.uint8]
) -> Mask:
    """Tell for each beat whether it lies outside all ventricular episodes.

    In a long one, the usual beat is the ventricular one.
    """
    runs = (reason & Suspicion.VENTRICULAR) != 0
    started, stopped = (np.sort(times[runs]).searchsorted(beat_s) for times in (start_s, start_s + duration_s))
    return np.asarray(started == stopped)
