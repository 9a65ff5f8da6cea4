"""Decide which beats are normal, which means trusted, of the patient's usual shape, and not premature."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from holterqc.array_types import Doubles, Floats, Indices
from holterqc.grading.ectopic_runs import WEIGHED
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.perceptron import Network, log_odds_of, log_ratio, probability
from holterqc.grading.usual_beat import UsualBeat
from holterqc.measuring.kernels.beat_parts import compare_parts
from holterqc.measuring.kernels.grid import FRAMES, RATE, TICK_RATE, TICKS
from holterqc.models import SHIPPED
from holterqc.variables import TRUSTED

VENTRICULAR_COLUMN = -12
"""This column of the evidence has the log-odds that the beat is ventricular."""
_FILE = "normal_beats.npz"
_FORMAT_VERSION = 1
"""Raise this version whenever the evidence changes, since it is part of the model's identity."""
_FEATURES = 53
_SIDE = 8
"""The rhythm is judged by this many beats on either side."""
_LONGEST_S = 2.5
"""Nothing is learnt across an interval longer than this, so the beats on either side stay within a block's margin."""
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class NormalBeatModel:
    """This model weighs how normal each beat looks on its own.

    `call_normal` then decides, with the beats around it in view.
    """

    network: Network
    threshold: float
    made_from: str = ""
    """This is JSON that names the training records and settings."""

    def weigh(self, evidence: Floats, confidence: Floats) -> NDArray[np.void]:
        """Return one `WEIGHED` record for each beat."""
        log_odds = np.where(confidence >= TRUSTED, self.network.log_odds(evidence)[:, 0], -np.inf)
        weighed = np.empty(log_odds.size, WEIGHED)
        weighed["beyond_threshold"] = log_odds - self.threshold
        weighed["p_supraventricular"] = probability(-log_odds) * (evidence[:, VENTRICULAR_COLUMN] < 0)
        return weighed

    @cached_property
    def identity(self) -> str:
        arrays = b"".join(array.tobytes() for array in self.network.to_arrays("network").values())
        return f"default@{hashlib.sha256(arrays + f'{_FORMAT_VERSION} {self.threshold}'.encode()).hexdigest()[:12]}"

    def save(self, folder: Path) -> None:
        facts = {"format_version": _FORMAT_VERSION, "threshold": self.threshold, "made_from": self.made_from}
        arrays = {name: np.array(value) for name, value in facts.items()} | self.network.to_arrays("network")
        np.savez(folder / _FILE, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, folder: Path) -> "NormalBeatModel":
        with np.load(folder / _FILE, allow_pickle=False) as arrays:
            return cls(Network.from_arrays(arrays, "network"), float(arrays["threshold"]), str(arrays["made_from"]))


@cache
def shipped_normal_beat_model() -> NormalBeatModel:
    return NormalBeatModel.load(SHIPPED)


def normal_evidence(beats: Beats, leads: Leads, usual: UsualBeat) -> Floats:
    """Return (beat, feature): the timing and shape of each beat, and the shape of the two beside it."""
    if not beats.tick.size:
        return np.empty((0, _FEATURES), np.float32)
    intervals_s = beats.intervals_s
    timing, early = _timing(intervals_s)
    shape, unlike = _shape(beats, leads, usual, early)
    joined, (earlier, later) = intervals_s < _LONGEST_S, np.zeros((2, *unlike.shape), np.float32)
    earlier[:, 1:], later[:, :-1] = unlike[:, :-1] * joined, unlike[:, 1:] * joined
    return np.concatenate([timing, shape, unlike, earlier, later], dtype=np.float32).T


def _timing(intervals_s: Doubles) -> tuple[Floats, Floats]:
    """Return the features of rhythm, and the logarithm of each beat's interval over the median one around it."""
    around = _intervals_around(intervals_s.clip(0.1, _LONGEST_S))
    ranked, changes = np.sort(around).T, np.sort(np.abs(around[:, 1:] - around[:, :-1])).T
    nearest = np.ascontiguousarray(around.T[_SIDE - 4 : _SIDE + 3])
    pace, (earlier, before, after) = (ranked[_SIDE - 1] + ranked[_SIDE]) / 2, nearest[2:5]
    steps = np.array([before - pace, before - earlier, after - before])
    ratios = np.concatenate([nearest - pace, ranked[[1, 4, -5, -2]] - pace, steps[1:]])
    scaled = np.concatenate([20 * ratios, steps / (changes[_SIDE - 2] + np.float32(0.01))])
    spreads = log_ratio(4 * changes[[3, _SIDE - 1, -4]])
    return np.concatenate([scaled / np.sqrt(1 + np.abs(scaled)), spreads, [pace]]), steps[0]


def _intervals_around(intervals_s: Doubles) -> Floats:
    """Return the logarithms of the intervals around each beat, as (beat, interval).

    Beyond a break, those on the beat's other side stand in.
    """
    seconds, longest = np.pad(intervals_s, _SIDE, constant_values=_LONGEST_S), np.float32(np.log(_LONGEST_S))
    around = sliding_window_view(np.log(seconds).astype(np.float32), 2 * _SIDE).copy()
    breaks = np.append(0, np.cumsum(seconds >= _LONGEST_S))
    rows = np.flatnonzero(breaks[2 * _SIDE :] > breaks[: -2 * _SIDE])
    cut_off = sliding_window_view(seconds >= _LONGEST_S, 2 * _SIDE)[rows]
    for side in (cut_off[:, _SIDE:], cut_off[:, _SIDE - 1 :: -1]):
        np.logical_or.accumulate(side, axis=1, out=side)
    known = np.where(cut_off, longest, around[rows])
    around[rows] = np.where(cut_off, known[:, ::-1], known)
    return around


def _shape(beats: Beats, leads: Leads, usual: UsualBeat, early: Floats) -> tuple[Floats, Floats]:
    """Return the features of shape, and apart from them those that also matter to the beats on either side."""
    frame, among_possible = beats.frame, leads.possible_beats.tick.searchsorted(beats.tick)
    quiet = leads.weights.take(frame, 1) + np.float32(1e-20)
    share = quiet / quiet.sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.asarray((values * share).sum(axis=-2))

    match, by_lead = usual.at_possible_beats, leads.ventricular.take(frame, 1)
    like_usual, ventricular = mean(match.fit.take(among_possible, 1)), mean(by_lead)
    # The typical beat is made of those that are on time, narrow and like the usual one.
    typical = ((1.01 - ventricular) * like_usual) ** 2 * (1 + 6 * early).clip(0.05, 1)
    weights = ((typical + 1e-3) * (quiet + 1e-2)).astype(np.float32)
    whole, fractions = np.divmod(beats.offset * np.float32(RATE // TICK_RATE), np.float32(1))
    samples = beats.tick * (RATE // TICK_RATE) + whole.astype(np.int64)
    bounds = beats.tick.searchsorted(TICKS * np.arange(leads.frames // FRAMES + 1))
    each = [compare_parts(wave, samples, fractions, own, bounds) for wave, own in zip(leads.wave, weights, strict=True)]
    own, expected, product = np.stack(each, axis=1).reshape(3, 3, len(each), -1)  # each is (part, lead, beat)
    floor = np.float32(1e-4) * (own[1] + expected[1]) + _TINY
    own, expected = own + floor, expected + floor
    misfit = np.log(np.maximum(own + expected - 2 * product, floor) / expected)
    usual_misfit = _mean_nearby(misfit, weights, bounds)
    excess, fit = misfit - usual_misfit, product / (np.sqrt(own) * np.sqrt(expected))
    counts = share >= share.max(axis=0) / 4
    shape = [
        *mean(usual_misfit),
        *(excess - np.float32(20) * ~counts).max(axis=1),
        *np.log(1.02 - mean(fit).clip(-1, 1)),
        *mean(np.log(own / expected)),
        np.log(1.02 - like_usual),
        log_ratio(mean(match.size.take(among_possible, 1))),
        mean(leads.noise.take(frame, 1)),
        mean(leads.run.take(frame, 1)),
        log_odds_of((by_lead * counts).max(axis=0)),
        share.max(axis=0),
    ]
    unlike = [*mean(excess), log_odds_of(ventricular), log_odds_of(beats.confidence)]
    return np.array(shape, np.float32), np.array(unlike, np.float32)


def _mean_nearby(values: Floats, weights: Floats, bounds: Indices) -> Floats:
    """Average (part, lead, beat) over each beat's own segment and the two beside it."""
    rows, counts = np.concatenate([values * weights, weights[np.newaxis]]), np.diff(bounds)
    sums = np.zeros((*rows.shape[:2], counts.size + 2), np.float32)
    sums[..., 1:-1][..., counts > 0] = np.add.reduceat(rows, bounds[:-1][counts > 0], axis=-1)
    nearby = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    return np.asarray((nearby[:-1] / (nearby[-1] + _TINY)).repeat(counts, axis=-1))
