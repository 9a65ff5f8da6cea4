"""Swapped cables on unseen subjects, and what the check costs. All swaps and all Holters here are simulated.

Usage: python benchmarks/electrodes.py DATA_FOLDER
"""

import sys
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from holterqc.analysis import one_block
from holterqc.analysis.options import Options
from holterqc.summarising.electrodes.median_beats import MEDIAN_BEAT
from holterqc.summarising.electrodes.stretches import find_swaps
from holterqc.summarising.electrodes.swaps import CHEST_SWAPS, HOOKUPS, MATRICES
from holterqc_model_building.assessing import assess_record
from holterqc_model_building.electrodes import Settings, collect_beats, deal_folds, fit_swap_model
from holterqc_model_building.examples.swaps import swapped
from holterqc_model_building.public_data import PublicData

FOLDS = 3
GROUPS = {"LA-RA and RA-LL": ("LA-RA", "RA-LL"), "LA-LL": ("LA-LL",), "chest swaps": CHEST_SWAPS}
POSTURES, POSTURE_MINUTES = 100, 200
"""Two weeks."""
SWAPPED_POSTURES = slice(40, 50)


def resting(record, number, model):
    """Through the whole analysis: as recorded, and with one swap of each group."""

    def named(each):
        return assess_record(each, Options(swap_model=model)).attrs["electrode_swap"]

    yield "Resting: called swapped as recorded", bool(named(record))
    for group, swaps in GROUPS.items():
        swap = swaps[number % len(swaps)]
        right = named(swapped(record, swap)) == swap
        yield f"Resting: {group} named", right
        if len(swaps) > 1:
            yield f"Resting: {swap} named", right


def holter(beat, number, model, rng):
    """From median beats. Each posture moves the heart along the chest leads, and changes gains and limb axes."""
    postures = np.repeat(beat[np.newaxis], POSTURES, axis=0)
    postures[:, :2] = (np.eye(2) + rng.normal(0, 0.15, (POSTURES, 2, 2))) @ beat[:2]
    postures[:, 2:] += rng.normal(0, 0.3, (POSTURES, 1, 1)) * np.gradient(beat[2:], axis=0)
    postures[:, 2:] *= rng.lognormal(0, 0.1, (POSTURES, 6, 1))

    def found(beats):
        each = np.zeros(POSTURES, MEDIAN_BEAT)
        each["beat"], each["log_odds"] = beats, model.log_odds(beats)
        minutes = each.repeat(POSTURE_MINUTES)
        minutes["start_s"] = 60 * np.arange(len(minutes))
        return each, [swap[:3] for swap in find_swaps(minutes, model.lines, 60 * len(minutes))]

    each, swaps = found(postures)
    yield "Holter: called swapped as recorded", bool(swaps)
    alone = any(find_swaps(posture, model.lines, 60) for posture in each[:, np.newaxis])
    yield "Holter: the same, if each minute were judged alone", alone
    hookup = 1 + number % (len(HOOKUPS) - 1)
    postures[SWAPPED_POSTURES] = MATRICES[hookup] @ postures[SWAPPED_POSTURES]
    truth = (HOOKUPS[hookup], *(60 * POSTURE_MINUTES * k for k in (SWAPPED_POSTURES.start, SWAPPED_POSTURES.stop)))
    group = next(group for group, swaps in GROUPS.items() if HOOKUPS[hookup] in swaps)
    yield f"Holter: {group} named, with the right start and end", truth in found(postures)[1]


def cpu_share(record, repeats):
    """Of the analysis, spent on median beats and the model."""
    find, spent = one_block.find_median_beats, []

    def timed(*arguments):
        start, result = time.process_time(), find(*arguments)
        spent.append(time.process_time() - start)
        return result

    with patch.object(one_block, "find_median_beats", timed):
        start = time.process_time()
        for _ in range(repeats):
            assess_record(record, Options())
        return sum(spent) / (time.process_time() - start)


def main(data):
    beats, results, rng = collect_beats(data, Options().grading_model), defaultdict(list), np.random.default_rng(0)
    names = [record.name for record in data.resting + data.twelve_lead]
    folds = dict(zip(names, deal_folds(len(names), FOLDS), strict=True))
    models = [
        fit_swap_model({name: beat for name, beat in beats.items() if folds[name] != fold}, Settings())
        for fold in range(FOLDS)
    ]
    for number, record in enumerate(data.resting):
        model = models[folds[record.name]]
        outcomes = [*resting(record, number, model)]
        if record.name in beats:
            outcomes += holter(beats[record.name], number, model, rng)
        for figure, outcome in outcomes:
            results[figure].append(outcome)
    for figure, outcomes in sorted(results.items()):
        print(f"{figure}: {np.mean(outcomes):.1%} ({sum(outcomes)} of {len(outcomes)})")
    short = data.resting[0]
    print(f"Share of CPU time, 10 s: {cpu_share(short, 100):.1%}")
    print(f"Share of CPU time, 2 h: {cpu_share(replace(short, signal=np.tile(short.signal, 720)), 1):.1%}")


if __name__ == "__main__":
    main(PublicData(Path(sys.argv[1])))
