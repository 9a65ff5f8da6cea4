"""Print what `holterqc screen` costs, as ratios within one run.

    python benchmarks/speed.py DATA [--recordings FOLDER]

Needs an idle machine with two cores or more, and 6 GB of disk. Each time is the best of a few runs. A cost per day is
the difference between a long and a short recording, so start-up is judged apart.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from archive import Cost, link_archive, measure
from holterqc_flows.prefect_server import NO_USAGE_REPORTS

SHORT_H, LONG_H = 33.6, 336
DAYS_BETWEEN = (LONG_H - SHORT_H) / 24
TWELVE_SHORT_H, TWELVE_LONG_H = 6, 48
ARCHIVE_FILES = 100
REPEATS = 3
HEAVY = ("numpy", "xarray", "zarr", "dask.array", "numba")

EMPTY_FLOW = "from prefect import flow; flow(lambda: None, name='empty')()"
PREFECT_QUIET = {
    **NO_USAGE_REPORTS,
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}

Row = tuple[str, str, str]


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """In a fresh process: a child's peak memory starts from its parent's, so this one must stay small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def make_recordings(data: Path, folder: Path) -> list[Path]:
    from speed_recordings import long_edf

    sizes = ((2, 0.5), (2, SHORT_H), (2, LONG_H), (12, TWELVE_SHORT_H), (12, TWELVE_LONG_H))
    return [long_edf(data, folder, leads, hours) for leads, hours in sizes]


def yardsticks_per_day(path: Path) -> tuple[float, float]:
    """CPU seconds of NeuroKit2, from every hundredth segment, and of reading and compressing alone."""
    import numcodecs
    import numpy as np

    from neurokit import rank_segment

    numcodecs.blosc.use_threads = False
    codec = numcodecs.Blosc("zstd", 1, numcodecs.Blosc.BITSHUFFLE)

    def hours() -> Iterator[Any]:
        with path.open("rb") as file:
            file.seek(3 * 256)
            for _ in range(24):
                yield np.fromfile(file, "<i2", 3600 * 2 * 512).reshape(-1, 2, 512).swapaxes(0, 1).reshape(2, -1)

    def cpu_s(work: Callable[[], object]) -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    sample = np.concatenate([hour.reshape(-1, 5120) for hour in hours()])[::100] / 200
    neurokit_s = min(cpu_s(lambda: [rank_segment(x, 512) for x in sample]) for _ in range(REPEATS))
    reading_s = min(cpu_s(lambda: [len(codec.encode(hour)) for hour in hours()]) for _ in range(REPEATS))
    return neurokit_s * 2 * 8640 / len(sample), reading_s


def python_wall_s(program: str, **environment: str) -> float:
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", program], env=os.environ | environment, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return min(times)


class Runs:
    def __init__(self, scratch: Path) -> None:
        self.scratch, self.stored_bytes = scratch, 0

    def best(self, command: str, path: Path, *flags: object) -> Cost:
        costs = []
        for _ in range(REPEATS):
            os.sync()  # or this run pays for writing out the last one's gigabytes
            with tempfile.TemporaryDirectory(dir=self.scratch) as out:
                costs.append(measure(self.scratch, command, path, "--out", out, *flags))
                self.stored_bytes = sum(f.stat().st_size for f in Path(out).glob("**/signal.zarr/**/*") if f.is_file())
        return Cost(min(c.wall_s for c in costs), min(c.cpu_s for c in costs), max(c.peak_mb for c in costs))


def cluster_wall_s(scratch: Path, workers: int, short: Path, long: Path) -> float:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        config = scratch / "cluster.toml"
        config.write_text(f'scheduler = "{cluster.scheduler_address}"')
        short_s, long_s = (Runs(scratch).best("screen", path, "--config", config).wall_s for path in (short, long))
    return long_s - short_s


def imported_by_help() -> list[str]:
    command = [sys.executable, "-X", "importtime", "-m", "holterqc_flows", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return sorted({line.rpartition("|")[2].strip() for line in lines} & set(HEAVY))


def rows(recordings: list[Path], scratch: Path) -> Iterator[Row]:
    half_hour, short, long, twelve_short, twelve_long = recordings
    runs = Runs(scratch)
    single = runs.best("screen", half_hour, "--workers", 1)
    one = [runs.best("screen", path, "--workers", 1) for path in (short, long)]
    two = [runs.best("screen", path, "--workers", 2) for path in (short, long)]
    smaller = long.stat().st_size / runs.stored_bytes
    day_s = (two[1].cpu_s - two[0].cpu_s) / DAYS_BETWEEN
    neurokit_s, reading_s = apart(yardsticks_per_day, short)
    name = "CPU per day of 2 leads at 512 Hz"
    yield f"{name}, against NeuroKit2", f"{neurokit_s / day_s:.0f} times less", f"{day_s:.2f} s, {neurokit_s:.0f} s"
    yield (
        f"{name}, against reading and compressing",
        f"{day_s / reading_s:.1f} times",
        f"{day_s:.2f} s, {reading_s:.2f} s",
    )

    twelve = [runs.best("screen", path, "--workers", 2) for path in (twelve_short, twelve_long)]
    twelve_ns = 1e9 * (twelve[1].cpu_s - twelve[0].cpu_s) / ((TWELVE_LONG_H - TWELVE_SHORT_H) * 3600 * 12 * 500)
    two_ns = 1e9 * day_s / (86_400 * 2 * 512)
    yield "12 leads against 2, per sample", f"{twelve_ns / two_ns:.2f} times", f"{twelve_ns:.1f} ns, {two_ns:.1f} ns"

    for kind, (alone_s, both_s) in {
        "threads": [pair[1].wall_s - pair[0].wall_s for pair in (one, two)],
        "`distributed` workers": [apart(cluster_wall_s, scratch, workers, short, long) for workers in (1, 2)],
    }.items():
        yield f"Two {kind} against one", f"{alone_s / both_s:.2f} times faster", f"{both_s:.1f} s, {alone_s:.1f} s"

    shorter, longer = two
    yield (
        "14 days against 1.4 days, time",
        f"{longer.wall_s / shorter.wall_s:.1f} times",
        f"{longer.wall_s:.1f} s, {shorter.wall_s:.1f} s",
    )
    yield (
        "14 days against 1.4 days, peak memory",
        f"{longer.peak_mb / shorter.peak_mb:.2f} times",
        f"{longer.peak_mb:.0f} MB, {shorter.peak_mb:.0f} MB; 2 days of 12 leads {twelve[1].peak_mb:.0f} MB",
    )
    yield "Stored signal against the EDF", f"{smaller:.2f} times smaller", ""

    import_s = python_wall_s(f"import {', '.join(HEAVY)}")
    yield (
        f"One 30-minute file, against importing {', '.join(HEAVY)}",
        f"{single.wall_s / import_s:.2f} times",
        f"{single.wall_s:.2f} s, {import_s:.2f} s",
    )
    yield "Of those, imported by `holterqc --help`", ", ".join(imported_by_help()) or "none", ""

    linked = scratch / half_hour.name
    linked.write_bytes(half_hour.read_bytes())
    archive = runs.best("screen", link_archive(linked, ARCHIVE_FILES), "--workers", 1)
    analysis_ms = 1000 * (one[1].cpu_s - one[0].cpu_s) / DAYS_BETWEEN / 48
    fixed_ms = 1000 * (archive.cpu_s - single.cpu_s) / (ARCHIVE_FILES - 1) - analysis_ms
    yield (
        "Fixed cost of a 30-minute file, against analysing it",
        f"{fixed_ms / analysis_ms:.2f} times",
        f"{fixed_ms:.0f} ms, {analysis_ms:.0f} ms",
    )

    batch = runs.best("batch", long, "--workers", 2)
    prefect_s = python_wall_s(EMPTY_FLOW, PREFECT_HOME=str(scratch / "empty"), **PREFECT_QUIET)
    yield (
        "`batch` less Prefect's own start-up, against `screen`, on 14 days",
        f"{(batch.wall_s - prefect_s) / longer.wall_s:.2f} times",
        f"{batch.wall_s:.1f} s less {prefect_s:.1f} s, {longer.wall_s:.1f} s",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--recordings", type=Path, help="keep the long files here, and use those that are there")
    arguments = parser.parse_args()
    os.environ.pop("PREFECT_API_URL", None)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.recordings or Path(scratch, "recordings")
        folder.mkdir(parents=True, exist_ok=True)
        recordings = apart(make_recordings, arguments.data, folder)
        print("| figure | ratio | from |\n| --- | --- | --- |")
        for row in rows(recordings, Path(scratch)):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
