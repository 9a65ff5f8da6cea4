"""How well `compare --reference` aligns, and whether it ever aligns two people.

    python benchmarks/comparison_alignment.py $HOLTERQC_DATA

First the public two-lead Holters: the beats found in one lead against those found in the other, which is shifted and
stretched; then with a third of each replaced by random beats; then every two records against each other. The longer
cases are synthetic beat times.
"""

import sys
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import holterqc
from holterqc.comparison.alignment import Status, align
from holterqc.comparison.rhythm import Rhythm
from holterqc.summarising.timeline import Timeline
from holterqc.variables import Grade
from support.scripted import DAY, HOUR
from support.together import heartbeats, recorded

rng = np.random.default_rng(0)


def each_lead(header):
    signal = holterqc.open_signal(str(header))
    for values in signal.values:
        timeline = Timeline.from_quality(holterqc.assess(values[None], signal.attrs["fs"]))
        yield timeline.beats_s, timeline.combined <= Grade.FAIR


def moved(beats_s, readable, late_s, drift_ppm, noisy):
    rate = 1 + drift_ppm / 1e6
    middles = late_s + np.arange(5, 10 * len(readable) - late_s - 10, 10) / rate
    beats_s, readable = (beats_s - late_s) * rate, readable[(middles // 10).astype(int)]
    if noisy:
        third = len(readable) // 3
        first = rng.integers(2 * third)
        readable[first : first + third] = False
        inside = (beats_s >= 10 * first) & (beats_s < 10 * (first + third))
        beats_s[inside] = np.sort(rng.uniform(10 * first, 10 * (first + third), inside.sum()))
    return Rhythm.where_readable(beats_s, readable)


def scripted(*arguments, **options):
    script = recorded(*arguments, **options)
    return Rhythm.where_readable(script.beats_s, script.grade[:, 0] <= Grade.FAIR)


def show(title, cases):
    """Each case is two rhythms, and the true start and drift."""
    outcomes, errors = Counter(), []
    for recording, reference, *truth in cases:
        found = align(recording, reference)
        outcomes[found if isinstance(found, Status) else Status.ALIGNED] += 1
        if truth and not isinstance(found, Status):
            errors.append(np.abs(np.subtract(found.fit[:2], truth)))
    cells = [f"{n:,} {status}" for status, n in outcomes.most_common()]
    offsets = drifts = ""
    if errors:
        (offset_s, drift), (worst_s, worst) = np.median(errors, axis=0), np.max(errors, axis=0)
        offsets, drifts = f"{1000 * offset_s:.0f} ({1000 * worst_s:.0f})", f"{drift:.1f} ({worst:.1f})"
    print(f"| {title} | {', '.join(cells)} | {offsets} | {drifts} |", flush=True)


def lead_against_lead(records, noisy):
    for first, second in records:
        truth = rng.uniform(0, 300), rng.uniform(-300, 300)
        yield moved(*second, *truth, noisy), moved(*first, 0, 0, noisy), *truth


def holter_in_patch(count):
    for seed in range(count):
        beats, truth = heartbeats(14 * DAY, seed), (rng.uniform(0, 13 * DAY), rng.uniform(-100, 100))
        holter = scripted(beats, DAY, *truth, noise=(4 * HOUR, 12 * HOUR), fs=200, seed=1)
        rate = 1 + truth[1] / 1e6
        yield scripted(beats, 14 * DAY), holter, -truth[0] * rate, 1e6 * (1 / rate - 1)


def paced(count):
    for _ in range(count):
        beats = np.arange(0, 3 * HOUR, 60 / rng.integers(50, 91))
        yield scripted(beats, HOUR, rng.uniform(0, HOUR), rng.uniform(-100, 100), seed=1), scripted(beats, 2 * HOUR)


if __name__ == "__main__":
    headers = [each for name in ("mitdb", "svdb", "afpdb") for each in sorted(Path(sys.argv[1], name).glob("*.hea"))]
    records = [list(each_lead(header)) for header in headers]
    print("| case | outcome | error of offset, ms: median (worst) | of drift, ppm |\n" + "| --- " * 4 + "|")
    show("one real lead against the other", lead_against_lead(records, noisy=False))
    show("the same, a third of each noise", lead_against_lead(records, noisy=True))
    show("two different real records", combinations([Rhythm.where_readable(*first) for first, _ in records], 2))
    show("synthetic: 14 days against 24 h, a third of it noise", holter_in_patch(5))
    show("synthetic: paced at a fixed rate", paced(20))
