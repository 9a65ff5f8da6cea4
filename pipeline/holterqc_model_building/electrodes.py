"""Build the model that names swapped cables. Every swap that it learns from is simulated."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import torch
import wfdb
from threadpoolctl import threadpool_limits
from torch import Tensor

from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.one_block import analyse_block
from holterqc.analysis.options import Options
from holterqc.array_types import Floats, Indices
from holterqc.grading.default_model import Grader
from holterqc.grading.perceptron import Network, probability
from holterqc.measuring.blocks import plan_blocks
from holterqc.summarising.electrodes.model import BEAT_SAMPLES, SwapModel, describe
from holterqc.summarising.electrodes.swaps import CHEST_SWAPS, HOOKUPS, MATRICES
from holterqc_model_building.datasets import Record
from holterqc_model_building.examples.waves import Random
from holterqc_model_building.perceptron_fitting import Shape, fit_network
from holterqc_model_building.public_data import PublicData

Beats = dict[str, Floats]
"""This maps each record's name to its median beat."""

_BY_VOLUNTEERS = "cinc2011"
"""This set holds too many real swaps to count false calls on."""
_LINES = np.arange(3, 40, 0.25, dtype=np.float32)
"""The lines that are tried begin at odds of 20 to 1."""


@dataclass(frozen=True)
class Settings:
    seed: int = 0
    shape: Shape = Shape(members=4, hidden=(64,), input_noise=0.2, batch=32)  # noqa: RUF009
    steps: int = 800
    variants: int = 3
    gain_spread: float = 0.1
    folds: int = 3
    aims: tuple[tuple[tuple[str, ...], float], ...] = (
        (("LA-RA", "RA-LL"), 0.99),
        (("LA-LL",), 0.74),
        (CHEST_SWAPS, 0.865),
    )
    """This share of each group of swaps is to be named, with as few false calls as that allows."""


def collect_beats(data: PublicData, grader: Grader) -> Beats:
    records = [_in_millivolts(record, data.folder) for record in data.resting]
    records += [record for record in data.twelve_lead if record.label == "acceptable"]
    options, beats = Options(grader=grader, swap_model=_undecided()), {}
    for record in records:
        source = ArraySource.checked(record.signal, record.fs, record.leads)
        (block,) = plan_blocks(source.recording)
        minutes = analyse_block(source.recording, block, source.read(0, block.stop_s), options)["median_beats"]
        if len(minutes) and not minutes["neutral"][0]:
            beats[record.name] = minutes["beat"][0].astype(np.float32)
    return beats


def fit_swap_model(beats: Beats, settings: Settings) -> SwapModel:
    """Fit the model, and draw its lines from networks that did not see the records that they judge."""
    with threadpool_limits(1):
        torch.set_num_threads(1)
        rng, right = np.random.default_rng(settings.seed), np.stack([*beats.values()])
        variants = [right, *(_varied(right, settings.gain_spread, rng) for _ in range(settings.variants))]
        features = np.stack([describe(each) for each in variants], axis=1)
        folds = deal_folds(len(right), settings.folds)
        clinical = np.array([not name.startswith(_BY_VOLUNTEERS) for name in beats])
        log_odds = []
        for fold in range(settings.folds):
            model = replace(_undecided(), network=_fit(features[folds != fold], settings, rng))
            log_odds.append(np.stack([model.log_odds(swap @ right[clinical & (folds == fold)]) for swap in MATRICES]))
        lines = _choose_lines(np.concatenate(log_odds, axis=1), settings)
        return SwapModel(_fit(features, settings, rng), lines, json.dumps({**asdict(settings), "records": [*beats]}))


def deal_folds(records: int, folds: int) -> Indices:
    """Deal records into folds twenty at a time.

    The sets name no patients, and one patient's records may follow each other.
    """
    return np.arange(records) // 20 % folds


def _undecided() -> SwapModel:
    """Return a stand-in model that names no swap."""
    size, hookups = describe(np.eye(8, len(BEAT_SAMPLES), 36, np.float32)[np.newaxis]).shape[-1], len(HOOKUPS)
    centre, weights, biases = (np.zeros(shape, np.float32) for shape in (size, (1, size, 1), (1, 1)))
    return SwapModel(Network(centre, centre + 1, (weights,), (biases,)), np.zeros(hookups, np.float32))


def _in_millivolts(record: Record, folder: Path) -> Record:
    """Scale a record to mV from its counts of 1 µV.

    LUDB's headers scale each lead to a range of 1, which breaks the sums of the limb leads.
    """
    gains = np.array(wfdb.rdheader(str(folder / record.name)).adc_gain)
    return replace(record, signal=record.signal * gains[:, np.newaxis] / 1000)


def _varied(beats: Floats, spread: float, rng: Random) -> Floats:
    """Vary the beats' gains, limb axes, speeds and alignments at random."""
    count = len(beats)
    limbs = (np.eye(2) + rng.normal(0, spread, (count, 2, 2))) @ beats[:, :2]
    varied = np.concatenate([limbs, beats[:, 2:] * rng.lognormal(0, spread, (count, 6, 1))], axis=1)
    times = rng.uniform(-1.5, 1.5, (count, 1)) + BEAT_SAMPLES * rng.lognormal(0, 0.08, (count, 1))
    moved = [[np.interp(at, BEAT_SAMPLES, lead) for lead in beat] for at, beat in zip(times, varied, strict=True)]
    return np.array(moved, np.float32)


def _fit(features: Floats, settings: Settings, rng: Random) -> Network:
    """Fit a network under which, among the hookups of one beat, the right one scores highest."""
    rows, shape, hookups = features.reshape(-1, features.shape[-1]), settings.shape, len(HOOKUPS)

    def draw() -> Indices:
        firsts = hookups * rng.integers(len(rows) // hookups, size=(shape.members, shape.batch, 1))
        return np.asarray(firsts + np.arange(hookups)).reshape(shape.members, -1)

    def loss(scores: Tensor, _: Indices) -> Tensor:
        # Bounded, so that the real swaps among the records are not learnt as right.
        return 2 * (1 - (scores.view(-1, hookups).log_softmax(dim=1)[:, 0] / 2).exp()).mean()

    return fit_network(rows, 1, shape, settings.steps, draw, loss, int(rng.integers(2**31)))


def _choose_lines(log_odds: Floats, settings: Settings) -> Floats:
    """Choose each swap's line from log-odds of the shape (true hookup, beat, hookup).

    Step by step, the line rises that spares most false calls for a miss.
    """
    own = np.where(log_odds == log_odds.max(axis=2, keepdims=True), log_odds, -np.inf)
    true, false = np.diagonal(own, axis1=0, axis2=2), own[0]
    named = (true[..., np.newaxis] > _LINES).mean(axis=0)
    # Smoothed, so that no single record draws a line.
    hits, calls = (probability(each[..., np.newaxis] - _LINES).mean(axis=0) for each in (true, false))
    at = np.zeros(len(HOOKUPS), np.int64)
    for swaps, aim in settings.aims:
        group = np.array([HOOKUPS.index(swap) for swap in swaps])
        while True:
            lost, spared, missed = (each[group, at[group], np.newaxis] - each[group] for each in (named, calls, hits))
            allowed = (spared > 0) & (named[group, at[group]].mean() - lost / len(group) >= aim)
            if not allowed.any():
                break
            swap, line = divmod(int(np.where(allowed, spared / (np.abs(missed) + 1e-9), 0).argmax()), len(_LINES))
            at[group[swap]] = line
    return np.asarray(_LINES[at])
