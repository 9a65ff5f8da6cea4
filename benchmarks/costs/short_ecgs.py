"""Archives of 10 s ECGs of 12 leads at 500 Hz. Each is one of LUDB's, with a number of its own in its last sample."""

import os
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import wfdb

from costs.timing import heading, measure, row, run
from support.browser import chromium
from support.served import by_link

FEW, SIZES = 1000, (5000, 50_000)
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


def against_assess_file(data: Path, scratch: Path) -> None:
    """Each figure is the difference between an archive and a single file."""
    archives = [write_archive(data, scratch / str(size), size) for size in (1, FEW)]
    one, few = (run(scratch, sys.executable, "-c", ASSESS, archive, **ONE_THREAD).cpu_s for archive in archives)
    assess_s, out = few - one, scratch / "out"
    heading("", "CPU ms each", "times `assess_file`", "files each", "one core against two")
    row("`assess_file`", f"{1000 * assess_s / FEW:.0f}", "", "", "")
    for flags in ((), ("--summary-only",)):
        costs = []
        for archive, workers in ((archives[0], 1), (archives[1], 1), (archives[1], 2)):
            shutil.rmtree(out, ignore_errors=True)
            costs.append(measure(scratch, "screen", archive, "--out", out, "--workers", workers, *flags))
        start, single, both = costs
        cpu_s, files = single.cpu_s - start.cpu_s, sum(len(names) for *_, names in os.walk(out))
        gain = (single.wall_s - start.wall_s) / (both.wall_s - start.wall_s)
        figures = f"{1000 * cpu_s / FEW:.0f}", f"{cpu_s / assess_s:.2f}", f"{files / FEW:.0f}", f"{gain:.2f}"
        row(f"`{' '.join(('screen', *flags))}`", *figures)


def seconds_to(call, *arguments, **named) -> str:
    began = time.perf_counter()
    call(*arguments, **named)
    return f"{time.perf_counter() - began:.1f}"


def large_archives(data: Path, scratch: Path) -> None:
    pages = "open the worklist, s", "the station's, s", "search there, s"
    heading("ECGs", "wall ms each", "peak MB", "a night with nothing new, s", *pages)
    for size in SIZES:
        archive, out = write_archive(data, scratch / str(size), size), scratch / f"out-{size}"
        first, again = (measure(scratch, "screen", archive, "--out", out, "--summary-only") for _ in range(2))
        with chromium() as browser, by_link(out, "Ann") as session:
            times = (
                seconds_to(browser.new_page().goto, (out / "index.html").as_uri()),
                seconds_to(session.get, "/"),
                seconds_to(session.post, "/search", json={"tag": "", "words": "4321"}),
            )
        row(f"{size:,}", f"{1000 * first.wall_s / size:.1f}", f"{first.peak_mb:.0f}", f"{again.wall_s:.1f}", *times)


def report(data: Path, scratch: Path) -> None:
    against_assess_file(data, scratch)
    print()
    large_archives(data, scratch)
