"""Timing commands and calls, and printing tables. This stays light: a child's peak memory starts from its parent's."""

import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RELEASE_0_3_0 = "162f021"


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    """With that of its children."""
    peak_mb: float
    """Of the largest process."""


def run(folder: Path, *command: object, **variables: str) -> Cost:
    environment = {**os.environ, "PREFECT_HOME": str(folder / "prefect"), **variables}
    os.sync()  # or this run pays for writing out the last one's gigabytes
    began = time.perf_counter()
    with (
        open(folder / "log", "wb") as log,
        subprocess.Popen([*map(str, command)], stdout=log, stderr=log, env=environment, cwd=folder) as process,
    ):
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError((folder / "log").read_text()[-2000:])
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_mb)


def measure(folder: Path, *arguments: object, **variables: str) -> Cost:
    """Of one `holterqc` command."""
    return run(folder, sys.executable, "-m", "holterqc_flows", *arguments, **variables)


def earlier_release(scratch: Path, commit: str = RELEASE_0_3_0) -> dict[str, str]:
    """Unpack that commit from the repository, and give the variables with which `measure` runs it."""
    if not (folder := scratch / commit).exists():
        packages = "storage", "pipeline", "flows"
        packed = subprocess.check_output(["git", "archive", commit, *packages], cwd=Path(__file__).parents[2])
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
        measure(scratch, "compile", **earlier_release(scratch, commit))
    return {"PYTHONPATH": os.pathsep.join(map(str, sorted(folder.iterdir())))}


def screen(scratch: Path, path: Path, *flags: object, command: str = "screen", **variables: str) -> Cost:
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        return measure(scratch, command, path, "--out", out, *flags, **variables)


def cpu_s(function: Callable[..., object], *arguments: object, repeats: int = 3) -> float:
    """The least of a few calls."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        function(*arguments)
        times.append(time.process_time() - began)
    return min(times)


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """In a fresh process, so that this one stays small."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(first: str, *others: str) -> None:
    row(first, *others)
    row("---", *["---:"] * len(others))
