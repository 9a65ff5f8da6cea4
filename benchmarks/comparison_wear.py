"""How often `holterqc compare` wrongly finds a difference in detachment, or non-inferiority in parallel groups.

    python benchmarks/comparison_wear.py [--trials 2000]

The studies are simulated, with a plan of 7 days. Subjects differ widely, each has one to three wears that are alike,
and some files end early. Identical devices should differ in at most 5% of trials. A device that is worse by exactly the
margin should be called non-inferior in at most 2.5%.
"""

import argparse
from dataclasses import replace

import numpy as np

from holterqc.comparison.groups import ALPHA, ANALYSABLE, PLANNED, compare_groups
from holterqc.comparison.non_inferiority import judge_margin
from holterqc.comparison.profiles import COURSES, MadeBy, Profile

PLANNED_H, MARGIN = 168, 0.1
BLANK = Profile({}, dict.fromkeys(COURSES, np.zeros((3, 0))), {}, MadeBy(), planned_h=PLANNED_H)


def wear(share, wear_h=PLANNED_H, duration_h=PLANNED_H):
    measures = {PLANNED: share * wear_h / PLANNED_H, ANALYSABLE: share, "wear_h": wear_h}
    return replace(BLANK, measures=measures, wear_end_s=3600 * wear_h, duration_s=3600 * duration_h)


def detachments_found(trials, sizes, paired, sooner=1, seed=0):
    """Give the share of trials with a difference. The first device comes off `sooner` times as soon as the others."""
    rng, found = np.random.default_rng(seed), 0
    for _ in range(trials):
        recordings, holds = [], rng.lognormal(0, 0.8, (len(sizes), max(sizes)))
        for device, size in enumerate(sizes):
            for subject, hold in enumerate(holds[0 if paired else device, :size]):
                for _ in range(rng.integers(1, 4)):
                    duration_h = min(rng.uniform(24, 700), PLANNED_H)
                    wear_h = min(300 * hold * rng.weibull(2) / (1 if device else sooner), duration_h)
                    person = str(subject if paired else (device, subject))
                    recordings.append((str(device), person, wear(1, wear_h, duration_h)))
        found += any(each.p_adjusted < ALPHA for each in compare_groups(recordings, paired).detachment_tests)
    return found / trials


def non_inferiority_shown(trials, subjects, worse_by, seed=0):
    """Give the share of trials that show it. `worse_by` is "nothing", "noise" in all, or "falling off" in a fifth."""
    rng, shown = np.random.default_rng(seed), 0
    for _ in range(trials):
        recordings = []
        for device, is_new in (("new", True), ("reference", False)):
            for subject in range(subjects):
                usual, falls_off = rng.normal(2.5, 1), is_new and worse_by == "falling off" and rng.random() < 0.2
                for own in rng.normal(usual, 0.5, rng.integers(1, 4)):
                    share = MARGIN + (1 - MARGIN) / (1 + np.exp(-own)) - MARGIN * (is_new and worse_by == "noise")
                    wear_h = PLANNED_H * (1 - 5 * MARGIN / share if falls_off and share > 5 * MARGIN else 1)
                    recordings.append((device, f"{device}{subject}", wear(share, wear_h)))
        (test,) = judge_margin(compare_groups(recordings, paired=False), MARGIN, "reference")
        shown += test.shown
    return shown / trials


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    print("| subjects | design | identical devices | one comes off 3 times as soon |\n" + "| --- " * 4 + "|")
    for sizes, paired in (((6, 6), False), ((20, 20), False), ((5, 40), False), ((20, 20), True)):
        false, true = detachments_found(trials, sizes, paired), detachments_found(trials // 10, sizes, paired, 3)
        print(f"| {sizes} | {'paired' if paired else 'unpaired'} | {false:.1%} | {true:.0%} |", flush=True)
    print("\n| subjects each | worse by noise | worse by falling off | identical |\n" + "| --- " * 4 + "|")
    for subjects in (10, 40):
        noise, falling = (non_inferiority_shown(trials, subjects, way) for way in ("noise", "falling off"))
        same = non_inferiority_shown(trials // 10, subjects, "nothing")
        print(f"| {subjects} | {noise:.1%} | {falling:.1%} | {same:.0%} |", flush=True)
