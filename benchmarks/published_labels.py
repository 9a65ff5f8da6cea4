"""Write label tables for the public records in HOLTERQC_DATA, to try and to time `train` and `evaluate`."""

import argparse
import os
from itertools import pairwise
from pathlib import Path

import numpy as np

from holterqc_model_building import datasets
from holterqc_storage.tables.result_tables import write_csv


def write_tables(data, out):
    twelve = [{"file": record.name, "label": record.label} for record in datasets.cinc2011(data)]
    intervals, verdicts = [], []
    for record in (*datasets.annotated(data, "mitdb"), *datasets.annotated(data, "svdb")):
        names = {"file": record.name, "subject": record.subject}
        # Too few records are plainly noisy to train on, so those between count as noisy too.
        verdicts.append(names | {"label": "clean" if record.is_noisy is False else "noisy"})
        for lead, noisy in zip(record.leads, record.noisy, strict=True):
            edges = [0, *np.flatnonzero(np.diff(noisy)) + 1, len(noisy)]
            for start, stop in pairwise(edges):
                times = {"start_s": start / record.fs, "stop_s": stop / record.fs}
                intervals.append(names | times | {"lead": lead, "label": "noisy" if noisy[start] else "clean"})
    for name, rows in {"cinc2011": twelve, "intervals": intervals, "verdicts": verdicts}.items():
        write_csv(str(out / f"{name}.csv"), list(rows[0]), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="folder for cinc2011.csv, intervals.csv and verdicts.csv")
    arguments = parser.parse_args()
    if "HOLTERQC_DATA" not in os.environ:
        parser.error("HOLTERQC_DATA is not set")
    write_tables(Path(os.environ["HOLTERQC_DATA"]).expanduser(), arguments.out)
