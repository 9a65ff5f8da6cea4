"""Recalibration on a wearable that the default model has never seen: the ctu recordings, one subject left out.

    python benchmarks/recalibration.py DATA

The published labels stand in for a person: a 2 s piece of grade 4 is unusable, any other usable. The labels come from
the other four subjects, as the station offers them or at random. The subject that is left out is then screened with
the new line, safeguards on, and all subjects are pooled. Each draw of labels is one such figure.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from holterqc.analysis import one_block
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.grading.site_model.model import Recalibration
from holterqc.measuring.blocks import plan_blocks
from holterqc.training.active_learning import RECORDINGS, most_instructive, spread_over_scale
from holterqc.training.labels import LEFT_OUT, Interval
from holterqc.training.metrics import Confusion
from holterqc.training.recalibration import recalibrate
from holterqc.training.recalibration_line import FURTHEST
from holterqc_storage.errors import InputError
from published_accuracy import ctu_recordings

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("data", type=Path)
parser.add_argument("--labels", type=int, default=50)
parser.add_argument("--draws", type=int, default=20)
args = parser.parse_args()


def remembering(measure):
    """No model of a site changes a measurement, and measuring is nearly all the work."""
    known = {}

    def remembered(values, bounds, *rest):
        key = values.tobytes(), bounds.tobytes()
        if key not in known:
            known[key] = measure(values, bounds, *rest)
        return known[key]

    return remembered


def rejected(each, model):
    (block,) = plan_blocks(each.source.recording)
    traces = each.source.read(block.start_s, block.stop_s)
    return ~one_block.analyse_block(each.source.recording, block, traces, Options(segment_model=model))["acceptable"]


def confusion(models):
    """`models` has one for each subject."""
    truth, called = (
        np.concatenate(truths),
        np.concatenate([rejected(each, models[each.subject]) for each in recordings]),
    )
    return Confusion.of(truth[truth != LEFT_OUT] == 1, called[truth != LEFT_OUT])


def at_random(pool, rng):
    return [pool[k] for k in rng.permutation(len(pool))[: args.labels]]


def as_offered(pool, rng):
    """As the station does it: a few at a time, each few from another draw of recordings."""
    chosen = []
    while len(chosen) < args.labels:
        free = [pool[k] for k in rng.permutation(len(pool)) if pool[k] not in chosen]
        candidates = []
        for number in rng.permutation(sorted({number for number, _ in free}))[:RECORDINGS]:
            own = [place for place in free if place[0] == number]
            candidates += [own[k] for k in spread_over_scale(scores(own))]
        unusable = np.array([truths[number][segment] == 1 for number, segment in chosen], bool)
        chosen += [candidates[k] for k in most_instructive(scores(candidates), scores(chosen), unusable, rng)]
    return chosen[: args.labels]


def scores(places):
    return np.array([noise[number][segment] for number, segment in places])


def model_without(subject, choose, rng):
    """None, which is the default model, if the labels are too one-sided to recalibrate from."""
    pool = [
        (number, segment)
        for number, each in enumerate(recordings)
        for segment in np.flatnonzero(truths[number] != LEFT_OUT).tolist()
        if each.subject != subject and noise[number][segment] < 1
    ]
    chosen = choose(pool, rng)
    labelled = [
        replace(each, intervals=[Interval(10 * k, 10 * k + 10, truths[n][k] == 1, 0) for n, k in chosen if n == number])
        for number, each in enumerate(recordings)
    ]
    try:
        return recalibrate([each for each in labelled if each.intervals], args.labels, "ctu", seed=0).model
    except InputError:
        return None


def show(name, results, refused=""):
    balanced = [each.balanced_accuracy for each in results]
    sensitivity, specificity = np.mean([(each.sensitivity, each.specificity) for each in results], axis=0)
    spread = f"{min(balanced):.3f} to {max(balanced):.3f}" if len(results) > 1 else ""
    print(f"| {name} | {np.mean(balanced):.3f} | {spread} | {sensitivity:.3f} | {specificity:.3f} | {refused} |")


recordings = ctu_recordings(args.data)
truths, subjects = [each.truths(None) for each in recordings], sorted({each.subject for each in recordings})
with mock.patch.object(one_block, "measure", remembering(one_block.measure)), threadpool_limits(1):
    noise = [assess_source(each.source, Options())["noise"].values[:, 0] for each in recordings]
    default = confusion(dict.fromkeys(subjects))
    print(f"{default.total} segments, {default.bad_kept + default.bad_rejected} of them unusable; {args.draws} draws\n")
    print("| labels | balanced accuracy | range | sensitivity | specificity | too one-sided |\n" + "| --- " * 6 + "|")
    show("none: the default", [default])
    fixed = [Recalibration("fixed", line, "", {}) for line in np.arange(-FURTHEST, FURTHEST, 0.5)]
    results = [confusion(dict.fromkeys(subjects, model)) for model in fixed]
    show("all, and the best line in hindsight", [max(results, key=lambda result: result.balanced_accuracy)])
    for name, choose in (("as the station offers them", as_offered), ("at random", at_random)):
        generators = map(np.random.default_rng, range(args.draws))
        draws = [{subject: model_without(subject, choose, rng) for subject in subjects} for rng in generators]
        refused = np.mean([model is None for models in draws for model in models.values()])
        show(f"{args.labels}, {name}", [*map(confusion, draws)], f"{refused:.0%}")
