"""A real hour of dry electrodes beside a gel Holter: as it is, and with copies shifted and stretched by known amounts.

    python benchmarks/comparison_paired.py $HOLTERQC_DATA paired-results

The beat figures are held against the wfdb library's, and both devices against the set's own reference beats.
"""

import sys
from pathlib import Path

import numpy as np
from wfdb.processing import compare_annotations

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from holterqc.summarising.timeline import open_timeline
from holterqc.variables import SEGMENT_S, Grade
from holterqc_flows.cli.compare import compare
from holterqc_storage.tables.result_tables import read_csv
from support.archives import screen
from support.together import paired_study

COPIES = {  # seconds cut from the start, error of the clock in seconds, drift in ppm, where a third of noise begins
    "shifted": (137.3, 4000, 0),
    "fast": (61.7, -86_000, 150),
    "slow": (600.25, 86_000, -900),
    "noisy": (20.5, 7, 60, 1000),
}


def by_wfdb(reference_s, test_s):
    """Found, missed and invented."""
    result = compare_annotations(*(np.rint(1000 * each).astype(int) for each in (reference_s, test_s)), 150)
    return result.tp, result.fn, result.fp


def main(paired, folder):
    out = folder / "out"
    screen(folder / "in", out, manifest=paired_study(paired, folder / "in", COPIES))
    compare(str(out), by="device", pair_by="subject", reference="gel")
    devices = {row["recording"]: row["device"] for row in read_csv(str(out / "summary.csv"))}
    timelines = {devices[name]: open_timeline(str(out / "recordings" / name / "quality.zarr")) for name in devices}
    figures = {
        (row["group"], row["measure"]): float(row["estimate"])
        for row in read_csv(str(out / "comparison.csv"))
        if (row["kind"], row["movement"]) == ("shared_total", "all")
    }
    gel = timelines["gel"]
    print("\n| copy | true offset, s | found | true drift, ppm | found | beats found, missed, invented | by wfdb |")
    print("| --- " * 7 + "|")
    for row in read_csv(str(out / "alignment.csv")):
        name = devices[row["recording"]]
        _, error_s, drift_ppm, *_ = COPIES.get(name, (0, 0, 0))
        start_s, rate = float(row["start_in_reference_s"]), 1 + float(row["drift_ppm"]) / 1e6
        own = timelines[name]

        def counted(beats_s, own=own, start_s=start_s, rate=rate):
            own_s = (beats_s - start_s) * rate
            inside = (beats_s >= 0) & (beats_s < gel.duration_s) & (own_s >= 0) & (own_s < own.duration_s)
            there, here = ((each[inside] // SEGMENT_S).astype(int) for each in (beats_s, own_s))
            return beats_s[inside][(gel.combined[there] <= Grade.FAIR) & own.worn[here]]

        total, found, invented = (figures[name, each] for each in ("reference_beats", "beats_found", "beats_invented"))
        theirs = by_wfdb(counted(gel.beats_s), counted(start_s + own.beats_s / rate))
        print(
            f"| {name} | {-error_s} | {row['offset_s']} | {drift_ppm} | {row['drift_ppm']} "
            f"| {found:.0f}, {total - found:.0f}, {invented:.0f} | {', '.join(map(str, theirs))} |"
        )
    annotated_s = np.loadtxt(paired / "trigger_reference.csv", delimiter=";", usecols=0) / 1000
    for name in ("gel", "dry"):
        print(f"{name} against the set's beats: found, missed, invented", by_wfdb(annotated_s, timelines[name].beats_s))


if __name__ == "__main__":
    main(Path(sys.argv[1], "paired"), Path(sys.argv[2]).resolve())
