"""Which beats are normal: trusted, of the patient's usual shape, and not premature."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from holterqc.array_types import Floats, Indices, Mask
from holterqc.grading.leads import Beats, Leads
from holterqc.grading.perceptron import Network, log_odds_of, log_ratio
from holterqc.grading.usual_beat import UsualBeat
from holterqc.measuring.kernels.beat_parts import compare_parts
from holterqc.measuring.kernels.grid import FRAMES, RATE, TICK_RATE, TICKS
from holterqc.models import SHIPPED
from holterqc.variables import TRUSTED

VENTRICULAR_COLUMN = -12
"""This column of the evidence has the log-odds that the beat is ventricular."""
_FILE = "normal_beats.npz"
_FORMAT_VERSION = 1
"""Raise it whenever the evidence changes, since it is part of the model's identity."""
_SIDE = 8
"""The rhythm is judged by this many beats on either side."""
_LONGEST_S = 2.5
"""Nothing is learnt across a longer interval, so the beats on either side stay within a block's margin."""
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class NormalBeatModel:
    """A beat is normal if it is trusted and the network's log-odds reach the threshold."""

    network: Network
    threshold: float
    made_from: str = ""
    """This is JSON that names the training records and settings."""

    def is_normal(self, evidence: Floats, confidence: Floats) -> Mask:
        return np.asarray((self.network.log_odds(evidence)[:, 0] >= self.threshold) & (confidence >= TRUSTED))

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
    count = beats.tick.size
    # Two beats stand in for none, so that the result keeps its width.
    beats = beats if count > 1 else Beats(np.array([0, 1]), np.zeros(2, np.float32), np.zeros(2, np.float32))
    timing, early = _timing(beats)
    shape, unlike = _shape(beats, leads, usual, early)
    joined = beats.intervals_s < _LONGEST_S
    earlier, later = np.zeros((2, *unlike.shape), np.float32)
    earlier[:, 1:], later[:, :-1] = unlike[:, :-1] * joined, unlike[:, 1:] * joined
    return np.concatenate([timing, shape, unlike, earlier, later], dtype=np.float32).T[:count]


def _timing(beats: Beats) -> tuple[Floats, Floats]:
    """Return the features of rhythm, and the logarithm of each beat's interval over the median one around it."""
    edge = np.full(_SIDE, _LONGEST_S)
    seconds = np.concatenate([edge, beats.intervals_s.clip(0.1, _LONGEST_S), edge])
    around = sliding_window_view(np.log(seconds).astype(np.float32), 2 * _SIDE).T.copy()
    # Beyond a break or the recording's end, the intervals on the other side of the beat stand in.
    cut_off = sliding_window_view(seconds >= _LONGEST_S, 2 * _SIDE).T.copy()
    for k in range(1, _SIDE):
        cut_off[_SIDE + k] |= cut_off[_SIDE + k - 1]
        cut_off[_SIDE - k - 1] |= cut_off[_SIDE - k]
    around[cut_off] = np.log(_LONGEST_S)
    around = np.where(cut_off, around[::-1], around)
    ranked, changes = np.sort(around.T.copy()).T, np.sort(np.abs(np.diff(around, axis=0)).T.copy()).T
    pace, before, after = (ranked[_SIDE - 1] + ranked[_SIDE]) / 2, around[_SIDE - 1], around[_SIDE]
    steps = np.array([before - pace, before - around[_SIDE - 2], after - before])
    ratios = np.concatenate([around[_SIDE - 4 : _SIDE + 3] - pace, ranked[[1, 4, -5, -2]] - pace, steps[1:]])
    in_spreads = steps / (changes[_SIDE - 2] + np.float32(0.01))
    spreads = log_ratio(4 * changes[[3, _SIDE - 1, -4]])
    return np.concatenate([np.arcsinh(20 * ratios), np.arcsinh(in_spreads), spreads, [pace]]), steps[0]


def _shape(beats: Beats, leads: Leads, usual: UsualBeat, early: Floats) -> tuple[Floats, Floats]:
    """Return the features of shape, and apart from them those that also matter to the beats on either side."""
    frame = beats.frame
    quiet = leads.weights.take(frame, 1) + np.float32(1e-20)
    share = quiet / quiet.sum(axis=0)

    def mean(values: Floats) -> Floats:
        return np.asarray((values * share).sum(axis=-2))

    match, ventricular = usual.match(beats.samples, 1), leads.ventricular.take(frame, 1)
    # The typical beat is made of those that are on time, narrow and like the usual one.
    typical = (1.01 - mean(ventricular)) ** 2 * mean(match.fit) ** 2 * (1 + 6 * early).clip(0.05, 1)
    weights = ((typical + 1e-3) * (quiet + 1e-2)).astype(np.float32)
    within = beats.offset * (RATE // TICK_RATE)
    samples = beats.tick * (RATE // TICK_RATE) + np.floor(within).astype(np.int64)
    fractions = (within - np.floor(within)).astype(np.float32)
    bounds = beats.tick.searchsorted(TICKS * np.arange(leads.frames // FRAMES + 1))
    each = [compare_parts(wave, samples, fractions, own, bounds) for wave, own in zip(leads.wave, weights, strict=True)]
    own, expected, product = np.stack(each, axis=1).reshape(3, 3, len(each), -1)  # each is (part, lead, beat)
    floor = np.float32(1e-4) * (own[1] + expected[1]) + _TINY
    misfit = np.log((np.maximum(own + expected - 2 * product, 0) + floor) / (expected + floor))
    usual_misfit = _mean_nearby(misfit, weights, beats.tick // TICKS)
    excess, fit = misfit - usual_misfit, product / (np.sqrt(own + floor) * np.sqrt(expected + floor))
    counts = share >= share.max(axis=0) / 4
    shape = [
        *mean(usual_misfit),
        *np.where(counts, excess, -9).max(axis=1),
        *np.where(counts, excess, 9).min(axis=1),
        *mean(np.log(1.02 - fit)),
        *mean(np.log((own + floor) / (expected + floor))),
        np.where(counts, fit[0] - _mean_nearby(fit[:1], weights, beats.tick // TICKS)[0], 9).min(axis=0),
        mean(np.log(1.02 - match.fit)),
        mean(log_ratio(match.size)),
        mean(leads.noise.take(frame, 1)),
        mean(leads.run.take(frame, 1)),
        log_odds_of((ventricular * counts).max(axis=0)),
        share.max(axis=0),
    ]
    unlike = [*mean(excess), log_odds_of(mean(ventricular)), log_odds_of(beats.confidence)]
    return np.array(shape, np.float32), np.array(unlike, np.float32)


def _mean_nearby(values: Floats, weights: Floats, segment: Indices) -> Floats:
    """Average (part, lead, beat) over each beat's own segment and the two beside it."""
    rows = np.concatenate([values * weights, weights[np.newaxis]])
    sums = np.array([[np.bincount(segment + 1, row, segment[-1] + 3) for row in part] for part in rows])
    nearby = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    return np.asarray((nearby[:-1] / (nearby[-1] + _TINY)).astype(np.float32).take(segment, -1))
