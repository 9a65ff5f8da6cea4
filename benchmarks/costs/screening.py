"""What `holterqc screen` costs on long recordings, as ratios within one run.

Each time is the median of a few rounds, and every round takes all of them in turn, since a machine's speed drifts.
A cost per day is the difference between a long and a short recording, so start-up is judged apart.
"""

import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from costs.timing import Cost, apart, heading, row, run, screen
from holterqc_flows.prefect_server import NO_USAGE_REPORTS

SIZES = {"half hour": (2, 0.5), "short": (2, 33.6), "long": (2, 336), "12 short": (12, 6), "12 long": (12, 48)}
"""Leads and hours."""
DAYS_BETWEEN = (SIZES["long"][1] - SIZES["short"][1]) / 24
ROUNDS = 3
HEAVY = ("numpy", "xarray", "zarr", "dask.array", "numba")

EMPTY_FLOW = "from prefect import flow; flow(lambda: None, name='empty')()"
PREFECT_QUIET = {
    **NO_USAGE_REPORTS,
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}


def make_recording(data: Path, folder: Path, leads: int, hours: float) -> Path:
    from costs.recordings import long_edf

    return long_edf(data, folder, leads, hours)


def on_a_cluster(scratch: Path, workers: int, paths: list[Path]) -> list[Cost]:
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        _, *costs = (screen(scratch, path, "--scheduler", cluster.scheduler_address) for path in (paths[0], *paths))
    return costs


def one_round(scratch: Path, paths: dict[str, Path]) -> Iterator[tuple[object, Cost]]:
    for name, workers in (("half hour", 1), ("short", 1), ("long", 1), *((name, 2) for name in [*SIZES][1:])):
        yield (name, workers), screen(scratch, paths[name], "--workers", workers)
    for workers in (1, 2):
        costs = apart(on_a_cluster, scratch, workers, [paths["short"], paths["long"]])
        yield from zip((("short", f"cluster {workers}"), ("long", f"cluster {workers}")), costs, strict=True)
    yield "imports", run(scratch, sys.executable, "-c", f"import {', '.join(HEAVY)}")


def report(data: Path, scratch: Path) -> None:
    paths = {name: apart(make_recording, data, scratch, *size) for name, size in SIZES.items()}
    rounds = defaultdict(list)
    for _ in range(ROUNDS):
        for key, cost in one_round(scratch, paths):
            rounds[key].append(cost)
    wall = {key: median(cost.wall_s for cost in costs) for key, costs in rounds.items()}
    cpu = {key: median(cost.cpu_s for cost in costs) for key, costs in rounds.items()}
    peak = {key: max(cost.peak_mb for cost in costs) for key, costs in rounds.items()}

    def compare(name: str, first: float, second: float, unit: str = "s") -> None:
        row(name, f"{first / second:.3g}", f"{first:.3g} {unit}", f"{second:.3g} {unit}")

    heading("one figure against another", "ratio", "the one", "the other")
    day_s = (cpu["long", 2] - cpu["short", 2]) / DAYS_BETWEEN
    twelve_samples = (SIZES["12 long"][1] - SIZES["12 short"][1]) * 3600 * 12 * 500
    twelve_ns = 1e9 * (cpu["12 long", 2] - cpu["12 short", 2]) / twelve_samples
    compare("12 leads against 2: CPU for a sample", twelve_ns, 1e9 * day_s / (86_400 * 2 * 512), "ns")
    for kind, ways in {"thread": (1, 2), "`distributed` worker": ("cluster 1", "cluster 2")}.items():
        compare(f"One {kind} against two: time", *(wall["long", way] - wall["short", way] for way in ways))
    compare("14 days against 1.4, of 2 leads: time", wall["long", 2], wall["short", 2])
    compare("14 days against 1.4, of 2 leads: peak memory", peak["long", 2], peak["short", 2], "MB")
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        fortnight = screen(scratch, apart(make_recording, data, Path(folder), 12, 336), "--workers", 2)
    compare("14 days against 2, of 12 leads: time", fortnight.wall_s, wall["12 long", 2])
    compare("14 days against 2, of 12 leads: peak memory", fortnight.peak_mb, peak["12 long", 2], "MB")
    compare(f"One 30-minute file, against importing {', '.join(HEAVY)}", wall["half hour", 1], wall["imports"])

    batch_s = min(screen(scratch, paths["long"], "--workers", 2, command="batch").wall_s for _ in range(2))
    prefect_s = min(run(scratch, sys.executable, "-c", EMPTY_FLOW, **PREFECT_QUIET).wall_s for _ in range(2))
    compare("`batch` against `screen`, on 14 days of 2 leads: time", batch_s, wall["long", 2])
    print(f"\nAn empty Prefect flow takes {prefect_s:.1f} s.")
