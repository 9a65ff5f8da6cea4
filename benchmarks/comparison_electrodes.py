"""Compare the three electrode types of the ctu recordings, and set the result beside the human labels.

    python benchmarks/comparison_electrodes.py DATA OUT

OUT gets the results of `holterqc screen` and `holterqc compare`, comparison.html among them.
"""

import argparse
import subprocess
import sys
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from holterqc.comparison.statistics import holm, rank_test
from holterqc.comparison.study import run_study
from holterqc_model_building.datasets import ctu
from holterqc_storage.tables.result_tables import write_csv

CLEAN, UNREADABLE = 1, 4  # the annotator's grades

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("data", type=Path)
parser.add_argument("out", type=Path)
args = parser.parse_args()

records = list(ctu(args.data))
manifest = str(args.out / "manifest.csv")
rows = [{"file": record.path.resolve(), "electrode": record.electrode, "subject": record.subject} for record in records]
write_csv(manifest, list(rows[0]), rows)
holterqc = [sys.executable, "-m", "holterqc_flows"]
paths = [record.path for record in records]
subprocess.run([*holterqc, "screen", *paths, "--out", args.out, "--manifest", manifest, "--fs", "500"], check=True)
subprocess.run([*holterqc, "compare", args.out, "--by", "electrode", "--pair-by", "subject"], check=True)

groups = run_study(str(args.out), "electrode", "subject").comparison.groups


def graded(group, measure):
    return [group.values[measure][group.subjects.index(subject)] for subject in groups[0].subjects]


def labelled(electrode, worst):
    """As compare has it: for each subject, the mean over their recordings of the share of 10 s segments."""
    by_subject = {subject: [] for subject in groups[0].subjects}
    for record in records:
        if record.electrode == electrode:
            by_subject[record.subject].append(np.mean(record.grades.max(axis=1) <= worst))
    return [np.mean(shares) for shares in by_subject.values()]


electrodes = [group.name for group in groups]
measures = {
    "holterqc: analysable": [graded(group, "analysable_share") for group in groups],
    "labels: no part unreadable": [labelled(electrode, UNREADABLE - 1) for electrode in electrodes],
    "holterqc: good": [graded(group, "good_share") for group in groups],
    "labels: clean throughout": [labelled(electrode, CLEAN) for electrode in electrodes],
}
print(f"\n| mean (median) over subjects | {' | '.join(electrodes)} | ranking by mean | least corrected p |")
print("| --- " * (len(electrodes) + 3) + "|")
for name, shares in measures.items():
    ranked = sorted(zip(np.mean(shares, axis=1).round(3), electrodes, strict=True), key=lambda pair: -pair[0])
    ranking = ranked[0][1]
    for (above, _), (below, electrode) in pairwise(ranked):
        ranking += f" {'>' if above > below else '='} {electrode}"
    least_p = min(holm([rank_test(a, b, paired=True) for a, b in combinations(np.array(shares), 2)]))
    cells = " | ".join(f"{np.mean(own):.1%} ({np.median(own):.1%})" for own in shares)
    print(f"| {name} | {cells} | {ranking} | {least_p:.2f} |")
