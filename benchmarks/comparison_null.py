"""How often `holterqc compare` finds a difference between identical devices. It should be about 5% of trials.

    python benchmarks/comparison_null.py [--trials 2000]

The studies are simulated. Subjects differ widely, and each gives one to four recordings, which are alike: a test that
counted recordings and not subjects would find far too many differences.
"""

import argparse
from dataclasses import replace

import numpy as np

from holterqc.comparison.groups import ANALYSABLE, compare_groups
from holterqc.comparison.profiles import COURSES, MadeBy, Profile

BLANK = Profile({}, dict.fromkeys(COURSES, np.zeros((3, 0))), {}, MadeBy())


def simulated_study(rng, devices, subjects, paired):
    proneness = rng.normal(0, 1, (1 if paired else devices, subjects))
    for device in range(devices):
        for subject, own in enumerate(proneness[0 if paired else device]):
            for lost, fair, off in rng.normal(0, 0.5, (rng.integers(1, 5), 3)):
                analysable = 1 / (1 + np.exp(own + lost - 2.5))
                measures = {
                    "analysable_share": analysable,
                    "good_share": analysable / (1 + np.exp(own + fair - 1.5)),
                    "wear_h": min(336.0, 336 * np.exp(off)),
                    "noisy_share": float(analysable < 0.85),
                }
                yield str(device), str(subject if paired else (device, subject)), replace(BLANK, measures=measures)


def false_findings(trials, devices, subjects, paired, seed=0):
    """The shares of trials with a significant difference in the primary measure, and in any of the others."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(trials):
        differences = compare_groups(simulated_study(rng, devices, subjects, paired), paired).differences
        measures = {each.measure for each in differences if each.significant}
        found.append((ANALYSABLE in measures, bool(measures - {ANALYSABLE})))
    return np.mean(found, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    print("| devices | subjects each | design | primary measure | any other measure |\n" + "| --- " * 5 + "|")
    for devices in (2, 3):
        for paired in (False, True):
            primary, others = false_findings(trials, devices, 20, paired)
            print(
                f"| {devices} | 20 | {'paired' if paired else 'unpaired'} | {primary:.1%} | {others:.1%} |", flush=True
            )
