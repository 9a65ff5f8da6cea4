"""Time and memory of `screen` and `batch` on archives of 200 and 2,000 short recordings.

    python benchmarks/archive.py [--sizes 200 2000] [--workers 2]

Every recording is a link to one synthetic 30-minute EDF of 2 leads at 360 Hz, so the page cache is warm. Start-up is
taken from a run on a single recording. The output of the larger run needs about 3 GB, in a temporary folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from holterqc_flows.demo.simulate import Event, Simulation

EVENTS = (Event("motion", 300, 360, level=1.0), Event("muscle", 900, 1000, level=0.2), Event("flat", 1500, 1530))


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    """With the embedded server's."""
    peak_mb: float
    """Of the largest process."""


def measure(folder: Path, *arguments: object) -> Cost:
    environment = {**os.environ, "PREFECT_HOME": str(folder / "prefect")}
    environment.pop("PREFECT_API_URL", None)
    command = [sys.executable, "-m", "holterqc_flows", *map(str, arguments)]
    began = time.perf_counter()
    with (
        open(folder / "log", "wb") as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=environment) as process,
    ):
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit((folder / "log").read_text()[-2000:])
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_mb)


def link_archive(source: Path, size: int) -> Path:
    archive = source.parent / f"archive-{size}"
    archive.mkdir()
    for number in range(size):
        os.link(source, archive / f"{number:05}.edf")
    return archive


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[200, 2000])
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    print("| command | recordings | wall s | CPU s | CPU ms per recording | peak MB | second run, wall s |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source = folder / "synthetic.edf"
        Simulation(1800, fs=360, events=EVENTS).write_edf(source)
        archives = {size: link_archive(source, size) for size in (1, *args.sizes)}
        measure(folder, "batch", source, "--out", folder / "warm-up")  # compiles, and makes Prefect's database
        for command in ("screen", "batch"):
            for size, archive in archives.items():
                with tempfile.TemporaryDirectory(dir=folder) as out:
                    arguments = (command, archive, "--out", out, "--workers", args.workers)
                    cost, again = measure(folder, *arguments), measure(folder, *arguments)
                if size == 1:
                    start_up = cost
                each = f"{1000 * (cost.cpu_s - start_up.cpu_s) / (size - 1):.0f}" if size > 1 else ""
                cells = (f"{size:,}", f"{cost.wall_s:.1f}", f"{cost.cpu_s:.1f}", each, f"{cost.peak_mb:.0f}")
                print(f"| `{command}` | {' | '.join(cells)} | {again.wall_s:.1f} |", flush=True)


if __name__ == "__main__":
    main()
