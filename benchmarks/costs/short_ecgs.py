"""Archives of 10 s ECGs of 12 leads at 500 Hz. Each is one of LUDB's, with a number of its own in its last sample."""

import os
import shutil
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np
import wfdb

from costs.timing import Cost, earlier_release, heading, measure, row, run
from support.browser import chromium
from support.served import by_link

FEW, SIZES = 450, (5000, 50_000)
ROUNDS = 3
ASSESS = "import glob, sys, holterqc; [holterqc.assess_file(path) for path in glob.glob(sys.argv[1] + '/*/*.hea')]"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def write_archive(data: Path, folder: Path, size: int) -> Path:
    records = [wfdb.rdrecord(str(path.with_suffix("")), physical=False) for path in sorted(data.glob("ludb/*.hea"))]
    for number in range(size):
        record, place = records[number % len(records)], folder / f"{number // 1000:02}"
        place.mkdir(parents=True, exist_ok=True)
        counts = record.d_signal.astype("<i2")
        counts[-1, :2] = np.divmod(number, 250)
        lines = [f"{number} 12 500 5000", *(f"{number}.dat 16 1000/mV 16 0 0 0 0 {name}" for name in record.sig_name)]
        for ending, content in (("dat", counts.tobytes()), ("hea", "\n".join(lines).encode())):
            (place / f"{number}.{ending}").write_bytes(content)
            os.utime(place / f"{number}.{ending}", (time.time() - 60,) * 2)
    return folder


def on_cores(cores: int, scratch: Path, *command: object) -> Cost:
    every_core = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(every_core)[:cores])
    try:
        return run(scratch, sys.executable, *command, **ONE_THREAD)
    finally:
        os.sched_setaffinity(0, every_core)


def screened(cores: int, scratch: Path, archive: Path, flags: tuple[str, ...]) -> tuple[Cost, float, int]:
    """With the time that the last two thirds took, when the worker processes have started, and the number of files."""
    shutil.rmtree(out := scratch / "out", ignore_errors=True)
    cost = on_cores(cores, scratch, "-m", "holterqc_flows", "screen", archive, "--out", out, *flags)
    finished = sorted(path.stat().st_mtime for path in out.glob(".holterqc/state/*.json"))
    return cost, finished[-1] - finished[len(finished) // 3], sum(len(names) for *_, names in os.walk(out))


def against_assess_file(data: Path, scratch: Path) -> None:
    """Medians of rounds that take everything in turn. CPU is the difference between an archive and a single file."""
    one, few = (write_archive(data, scratch / str(size), size) for size in (1, FEW))
    rounds = defaultdict(list)
    for _ in range(ROUNDS):
        for flags in ((), ("--summary-only",)):
            start_s, all_s = (on_cores(1, scratch, "-c", ASSESS, archive).cpu_s for archive in (one, few))
            (start, *_), (single, single_s, files) = (screened(1, scratch, archive, flags) for archive in (one, few))
            both, both_s, _ = screened(2, scratch, few, flags)
            cpu_s, gains = single.cpu_s - start.cpu_s, (single_s / both_s, single.wall_s / both.wall_s)
            rounds[flags].append((1000 * cpu_s / (FEW - 1), cpu_s / (all_s - start_s), files / FEW, *gains))
    heading("", "CPU ms each", "times `assess_file`", "files each", "one core against two", "with start-up")
    for flags, figures in rounds.items():
        row(f"`{' '.join(('screen', *flags))}`", *(f"{median(each):.3g}" for each in zip(*figures, strict=True)))


def seconds_to(call, *arguments, **named) -> str:
    began = time.perf_counter()
    call(*arguments, **named)
    return f"{time.perf_counter() - began:.1f}"


def large_archives(data: Path, scratch: Path) -> None:
    pages = "open the worklist, s", "the station's, s", "search there, s"
    heading("ECGs", "wall ms each", "peak MB", "a night with nothing new, s", "with release 0.3.0, s", *pages)
    for size in SIZES:
        archive, out = write_archive(data, scratch / str(size), size), scratch / f"out-{size}"
        outs = {out: {}, scratch / f"earlier-{size}": earlier_release(scratch)}
        (first, _), *nights = (
            [measure(scratch, "screen", archive, "--out", each, "--summary-only", **outs[each]) for each in outs]
            for _ in range(1 + ROUNDS)
        )
        again = [f"{median(cost.wall_s for cost in costs):.1f}" for costs in zip(*nights, strict=True)]
        with chromium() as browser, by_link(out, "Ann") as session:
            times = (
                seconds_to(browser.new_page().goto, (out / "index.html").as_uri()),
                seconds_to(session.get, "/"),
                seconds_to(session.post, "/search", json={"tag": "", "words": "4321"}),
            )
        row(f"{size:,}", f"{1000 * first.wall_s / size:.1f}", f"{first.peak_mb:.0f}", *again, *times)


def report(data: Path, scratch: Path) -> None:
    against_assess_file(data, scratch)
    print()
    large_archives(data, scratch)
