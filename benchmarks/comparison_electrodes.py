"""Compare the three electrode types of the ctu recordings, and set the result beside the human labels.

    python benchmarks/comparison_electrodes.py DATA OUT

OUT gets the results of `holterqc screen` and `holterqc compare`, comparison.html among them.
"""

import argparse
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np

from holterqc.reference.datasets import ctu
from holterqc_storage.tables import read_csv, write_csv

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

figures = {
    (row["measure"], row["group"]): float(row["estimate"])
    for row in read_csv(str(args.out / "comparison.csv"))
    if row["kind"] == "group"
}


def labelled_share(electrode, worst):
    """As compare has it: the median over subjects of the mean over their recordings, in 10 s segments."""
    by_subject = {}
    for record in records:
        if record.electrode == electrode:
            by_subject.setdefault(record.subject, []).append(np.mean(record.grades.max(axis=1) <= worst))
    return np.median([np.mean(shares) for shares in by_subject.values()])


electrodes = sorted({record.electrode for record in records})
measures = {
    "holterqc: analysable": [figures["analysable_share", electrode] for electrode in electrodes],
    "labels: no part unreadable": [labelled_share(electrode, UNREADABLE - 1) for electrode in electrodes],
    "holterqc: good": [figures["good_share", electrode] for electrode in electrodes],
    "labels: clean throughout": [labelled_share(electrode, CLEAN) for electrode in electrodes],
}
print(f"\n| share of time | {' | '.join(electrodes)} | ranking |\n" + "| --- " * (len(electrodes) + 2) + "|")
for name, shares in measures.items():
    ranked = sorted(zip(np.round(shares, 3), electrodes, strict=True), key=lambda pair: -pair[0])
    ranking = ranked[0][1]
    for (above, _), (below, electrode) in pairwise(ranked):
        ranking += f" {'>' if above > below else '='} {electrode}"
    print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} | {ranking} |")
