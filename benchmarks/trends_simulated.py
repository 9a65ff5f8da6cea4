"""How often `holterqc trends` flags identical recorders, how often it finds a failing cable, and how long it takes.

    python benchmarks/trends_simulated.py [--trials 400] [false] [found] [time]

The rows are simulated. Subjects differ widely, a poor recording is often repeated on the same recorder, and summer is
worse than winter. Each page has the columns recorder, cable and technician.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from holterqc.trends.lab import find_trends
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.tables.result_tables import write_csv

BY = ("recorder", "cable", "technician")
MAKES = (("ECG1", "ECG2", "ECG3"), ("ECG",), TWELVE_LEADS, ("CH1", "CH2", "CH3"))
DAY_S = 86400


@dataclass(frozen=True)
class Lab:
    recorders: int
    subjects: int
    makes: int = 1
    bad_month: bool = False
    """In one month, all recorders have several times as many faults."""


LABS = {
    "5 recorders, 100 subjects": Lab(5, 100),
    "30 recorders, 1,500 subjects": Lab(30, 1500),
    "the same, of four makes with 1 to 12 leads": Lab(30, 1500, makes=4),
    "the same, of one make, with one bad month for all": Lab(30, 1500, bad_month=True),
    "300 recorders, 6,000 subjects": Lab(300, 6000),
}
FAILURES = {
    "poor in the last 3": "ppp",
    "dead in the last 3": "ddd",
    "poor in 2, then dead in 2": "ppdd",
    "4 of the last 7": "p.p.p.d",
    "6 of the last 9": "p.p.pd.dd",
    "2 poor and 2 dead, then mended": "ppdd....",
}
"""These are the last recordings of one recorder: its second lead is poor, dead, or left to chance."""


def simulated_rows(rng, lab):
    """Give a year of rows in the order of their start. About 8% have a poor lead, and 2% a dead one."""
    rows = []
    for subject in range(lab.subjects):
        recorder, day, proneness = rng.integers(lab.recorders), rng.uniform(0, 360), rng.normal()
        leads, technician = MAKES[recorder % lab.makes], rng.integers(max(lab.recorders // 5, 2))
        weak = rng.integers(len(leads))  # a subject's faults keep to one electrode
        for _ in range(4):
            risk = proneness + 0.3 * np.sin(day / 365 * 2 * np.pi - 1.8) + 1.5 * (lab.bad_month and 59 <= day < 90)
            poor, dead, swapped, failed, again, lost = rng.logistic(size=6) < risk + np.array(
                [-3, -4.6, -4, -5, -3, -3]
            )
            dead, share = dead and len(leads) > 1, rng.uniform(0.5, 0.95) if lost else rng.uniform(0.95, 1)
            again = again or ((poor or dead or lost) and rng.random() < 0.5)
            row = {
                "recording": f"r{len(rows)}",
                "status": "failed" if failed else "ok",
                "start": str(np.datetime64("2025-01-01T00:00:00") + int(day * DAY_S)),
                "n_leads": str(len(leads)),
                "best_lead": leads[(weak + rng.integers(1, max(len(leads), 2))) % len(leads)],
                "wear_s": str(DAY_S),
                "analysable_s": str(share * DAY_S),
                "protocol_met": "yes" if share > 0.75 else "no",
                "triage_state": "repeat" if again else "accepted",
                "electrode_swap": "LA-RA" if swapped and len(leads) == 12 else "",
                "subject": f"S{subject}",
                "recorder": f"R{recorder}",
                "cable": f"C{(recorder + lab.makes * (day > 180)) % lab.recorders}",
                "technician": f"T{technician}",
            }
            rows.append(row | lead_cells(leads[weak], "d" if dead else "p" if poor else "."))
            day += 1.5
            if not again:
                break
    return sorted(rows, key=lambda row: row["start"])


def lead_cells(lead, state):
    return {
        "verdict": "noisy" if state == "p" else "clean",
        "verdict_reason": f"Lead {lead} is noisy for 60% of the wear time." if state == "p" else "",
        "dead_leads": lead if state == "d" else "",
    }


def with_failure(rows, failure):
    """Give the rows with a failure in the last subjects of recorder R0."""
    subjects = list(dict.fromkeys(row["subject"] for row in rows if row["recorder"] == "R0" and row["status"] == "ok"))
    states = dict(zip(reversed(subjects), reversed(failure), strict=False))
    changes = {subject: lead_cells("ECG2", state) for subject, state in states.items() if state != "."}
    return [row | changes.get(row["subject"], {}) for row in rows]


def false_flags(trials, lab, seed=0):
    """Give the share of pages that flag anything."""
    rng = np.random.default_rng(seed)
    pages = (find_trends(simulated_rows(rng, lab), BY) for _ in range(trials))
    return np.mean([bool(page.streaks or page.high_rates) for page in pages])


def failures_found(trials, lab, failures, seed=1):
    """Give, for each failure, the share of pages that name its recorder and lead."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(trials):
        rows = simulated_rows(rng, lab)
        pages = (find_trends(with_failure(rows, failure), BY) for failure in failures)
        found.append([any((streak.group, streak.lead) == ("R0", "ECG2") for streak in page.streaks) for page in pages])
    return np.mean(found, axis=0)


def time_the_command():
    rows = with_failure(simulated_rows(np.random.default_rng(2), Lab(500, 45_000))[:50_000], "pppddd")
    with tempfile.TemporaryDirectory() as out:
        write_csv(f"{out}/summary.csv", list(rows[0]), rows)
        began, options = sum(os.times()[2:4]), [f"--by={column}" for column in BY]
        subprocess.run([sys.executable, "-m", "holterqc_flows", "trends", out, *options], check=True)
        megabytes = Path(out, "trends.html").stat().st_size / 1e6
        print(f"{len(rows):,} rows: {sum(os.times()[2:4]) - began:.1f} CPU seconds, and a page of {megabytes:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("parts", nargs="*", default=["false", "found", "time"])
    arguments = parser.parse_args()
    if "false" in arguments.parts:
        print("| lab | pages that flag anything |\n| --- | --- |")
        for name, lab in LABS.items():
            print(f"| {name} | {false_flags(arguments.trials, lab):.1%} |", flush=True)
    if "found" in arguments.parts:
        print(f"| lab | {' | '.join(FAILURES)} |\n" + "| --- " * (len(FAILURES) + 1) + "|")
        for name, lab in LABS.items():
            if lab == Lab(lab.recorders, lab.subjects):
                shares = failures_found(arguments.trials // 8, lab, FAILURES.values())
                print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)
    if "time" in arguments.parts:
        time_the_command()
