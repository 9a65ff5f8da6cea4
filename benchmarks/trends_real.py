"""Whether `holterqc trends` finds a failing cable in real ECG.

    python benchmarks/trends_real.py $HOLTERQC_DATA FOLDER [--trials 200]

Five minutes of each public two-lead Holter are screened three times: as they are, with real electrode noise from nstdb
on the second lead, and with that lead dead. The faults, recorders and dates are planted. Each trial deals the people
out to 6 recorders anew. The first lab is also screened and reported by the commands, into FOLDER/lab.
"""

import argparse
import datetime as dt
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample_poly

from holterqc.trends.lab import find_trends
from holterqc.trends.poor_leads import noisy_lead
from holterqc_storage.tables.result_tables import read_csv, write_csv

SECONDS, RECORDERS, NOISE_MV = 300, 6, 0.4
STATES = {".": "sound", "p": "poor", "d": "dead"}
FAILURES = ("", "ppd", "ppdd", "ppddd", "pppddd")
"""These are the last recordings of one recorder: its second lead is poor or dead."""


def holterqc(*arguments):
    subprocess.run([sys.executable, "-m", "holterqc_flows", *map(str, arguments)], check=True)


def write_records(data, folder):
    """Give the people's names. In afpdb, only every other record is of a new person."""
    headers = [*sorted(data.glob("mitdb/*.hea")), *sorted(data.glob("svdb/*.hea"))]
    headers += [each for each in sorted(data.glob("afpdb/*.hea")) if each.stem[-1] in "13579"]
    noise, rng = wfdb.rdrecord(str(data / "nstdb/em")), np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    for header in headers:
        record = wfdb.rdrecord(str(header.with_suffix("")))
        fs, ecg = int(record.fs), np.nan_to_num(record.p_signal[: int(record.fs) * SECONDS, :2])
        artefact = resample_poly(noise.p_signal[:, 0] - noise.p_signal[:, 0].mean(), fs, int(noise.fs))
        artefact = artefact[rng.integers(len(artefact) - len(ecg)) :][: len(ecg)]
        second = {"sound": ecg[:, 1], "poor": ecg[:, 1] + NOISE_MV * artefact / artefact.std(), "dead": 0 * artefact}
        for state, lead in second.items():
            signal, name = np.column_stack([ecg[:, 0], lead]), f"{header.stem}-{state}"
            scales = {"fmt": ["16"] * 2, "adc_gain": [200] * 2, "baseline": [0] * 2}
            wfdb.wrsamp(name, fs, ["mV"] * 2, ["ECG1", "ECG2"], signal, write_dir=str(folder), **scales)
    return [header.stem for header in headers]


def deal(rng, people, failure):
    """Give the rows of a manifest. Recorder R0 ends with the failure."""
    rows = []
    for recorder, own in enumerate(np.array_split(rng.permutation(people), RECORDERS)):
        for week, (person, state) in enumerate(zip(own, failure.rjust(len(own), "."), strict=True)):
            date = dt.date(2025, 1, 6) + dt.timedelta(weeks=week, days=recorder)
            cells = {"subject": str(person), "recorder": f"R{recorder}", "technician": f"T{rng.integers(3)}"}
            rows.append({"file": f"{person}-{STATES['.' if recorder else state]}", "date": str(date), **cells})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    folder, rng = arguments.folder, np.random.default_rng(1)
    people = write_records(arguments.data, folder / "records")

    lab = deal(rng, people, FAILURES[-1])
    write_csv(str(folder / "manifest.csv"), list(lab[0]), lab)
    headers = [folder / "records" / f"{row['file']}.hea" for row in lab]
    holterqc("screen", *headers, "--out", folder / "lab", "--manifest", folder / "manifest.csv", "--summary-only")
    holterqc("trends", folder / "lab", "--by", "recorder", "--by", "technician")

    holterqc("screen", folder / "records", "--out", folder / "all", "--summary-only")
    screened = {row["recording"]: row for row in read_csv(str(folder / "all/summary.csv"))}
    for state in STATES.values():
        rows = [screened[f"{person}-{state}"] for person in people]
        print(
            state, Counter(f"dead: {row['dead_leads']}, poor: {row['poor_leads'] or noisy_lead(row)}" for row in rows)
        )
    print("| failure | names the recorder and the lead | flags anything |\n| --- | --- | --- |")
    for failure in FAILURES:
        labs = ([screened[row["file"]] | row for row in deal(rng, people, failure)] for _ in range(arguments.trials))
        pages = [find_trends(rows, ("recorder", "technician")) for rows in labs]
        named = np.mean(
            [any((streak.group, streak.lead) == ("R0", "ECG2") for streak in page.streaks) for page in pages]
        )
        flagged = np.mean([bool(page.streaks or page.high_rates) for page in pages])
        print(f"| {failure or 'none'} | {named:.1%} | {flagged:.1%} |", flush=True)
