"""The CPU time of a day of 2 leads, against release 0.3.0, NeuroKit2, and only reading and compressing it.

A machine's speed drifts, so each round takes them all in turn, and its own ratios. holterqc's time is the difference
between a long and a short recording, so start-up is judged apart.
"""

from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numcodecs
import numpy as np

from costs.recordings import RATES, long_edf
from costs.timing import cpu_s, earlier_release, heading, row, screen
from neurokit import rank_segment

SHORT_DAYS, LONG_DAYS = 1, 7
ROUNDS = 5
FS = RATES[2]


def hours(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        file.seek(3 * 256)
        for _ in range(24):
            yield np.fromfile(file, "<i2", 3600 * 2 * FS).reshape(-1, 2, FS).swapaxes(0, 1).reshape(2, -1)


def report(data: Path, scratch: Path) -> None:
    short, long = (long_edf(data, scratch, 2, 24 * days) for days in (SHORT_DAYS, LONG_DAYS))
    numcodecs.blosc.use_threads = False
    codec = numcodecs.Blosc("zstd", 1, numcodecs.Blosc.BITSHUFFLE)
    sample = np.concatenate([hour.reshape(-1, 10 * FS) for hour in hours(short)])[::100] / 200
    earlier, rounds = earlier_release(scratch), []

    def day_s(**release: str) -> float:
        short_s, long_s = (screen(scratch, path, "--workers", 2, **release).cpu_s for path in (short, long))
        return (long_s - short_s) / (LONG_DAYS - SHORT_DAYS)

    for _ in range(ROUNDS):
        neurokit_s = cpu_s(lambda: [rank_segment(x, FS) for x in sample], repeats=2) * 2 * 8640 / len(sample)
        own_s, earlier_s = day_s(), day_s(**earlier)
        reading_s = cpu_s(lambda: [len(codec.encode(hour)) for hour in hours(short)], repeats=2)
        rounds.append((own_s, neurokit_s, reading_s, neurokit_s / own_s, own_s / earlier_s))
    names = "holterqc, CPU s", "NeuroKit2, CPU s", "Reading and compressing, CPU s"
    names += "NeuroKit2 against holterqc", "holterqc against its release 0.3.0"
    heading("A day of 2 leads at 512 Hz", f"median of {ROUNDS} rounds", "range")
    for name, values in zip(names, zip(*rounds, strict=True), strict=True):
        row(name, f"{median(values):.3g}", f"{min(values):.3g} to {max(values):.3g}")
