"""What the commands that a site runs every night cost, each measured once with its start-up."""

import gzip
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from costs.timing import Cost, apart, heading, measure, row

FORTNIGHT_H = 14 * 24
HALF_HOURS, RESTING = 200, 2000


def write_sources(data: Path, folder: Path) -> dict[str, Path]:
    from costs import recordings, short_ecgs, text

    sizes = {"half hour": (2, 0.5), "day": (2, 24), "fortnight": (2, FORTNIGHT_H + 1), "twelve": (12, 48)}
    paths = {name: recordings.long_edf(data, folder, *size) for name, size in sizes.items()}
    paths |= {name: folder / name for name in ("half hours", "day.edf.gz", "day.csv")}
    paths["half hours"].mkdir()
    for number in range(HALF_HOURS):
        os.link(paths["half hour"], paths["half hours"] / f"{number:03}.edf")
    paths["day.edf.gz"].write_bytes(gzip.compress(paths["day"].read_bytes(), 1))
    text.write(paths["day.csv"], "dates", 24)
    return paths | {"resting": short_ecgs.write_archive(data, folder / "resting", RESTING)}


def put_first_hours(whole: Path, path: Path, hours: int) -> None:
    from costs.growing import put_hours

    put_hours(whole, path, 0, hours)


def each_cost(data: Path, scratch: Path) -> Iterator[tuple[str, Cost]]:
    paths, out, wear = apart(write_sources, data, scratch), scratch / "out", scratch / "wear.edf"

    def again(path: Path, *flags: object, command: str = "screen", **variables: str) -> Cost:
        return measure(scratch, command, path, "--out", out, "--workers", 2, *flags, **variables)

    def afresh(path: Path, *flags: object, **named: str) -> Cost:
        shutil.rmtree(out, ignore_errors=True)
        return again(path, *flags, **named)

    yield "30 minutes, the first time after installing", afresh(paths["half hour"], NUMBA_CACHE_DIR=f"{scratch}/cache")
    yield "30 minutes", afresh(paths["half hour"])
    yield f"{HALF_HOURS} recordings of 30 minutes", afresh(paths["half hours"])
    yield "1 day", afresh(paths["day"])
    yield "1 day, gzipped", afresh(paths["day.edf.gz"])
    yield "1 day of one lead at 130 Hz, as CSV with dates", afresh(paths["day.csv"])
    apart(put_first_hours, paths["fortnight"], wear, FORTNIGHT_H)
    yield "14 days, on one core", afresh(wear, "--workers", 1)
    yield "14 days, with `batch`", afresh(wear, command="batch")
    yield "14 days", afresh(wear)
    apart(put_first_hours, paths["fortnight"], wear, FORTNIGHT_H + 1)
    yield "One more hour of those 14 days", again(wear)
    yield "2 days of 12 leads at 500 Hz", afresh(paths["twelve"])
    yield f"{RESTING:,} resting ECGs, with `--summary-only`", afresh(paths["resting"], "--summary-only")
    yield "The same, on a night with nothing new", again(paths["resting"], "--summary-only")


def report(data: Path, scratch: Path) -> None:
    heading("Screening", "Wall s", "CPU s", "Peak MB")
    for name, cost in each_cost(data, scratch):
        row(name, f"{cost.wall_s:.1f}", f"{cost.cpu_s:.1f}", f"{cost.peak_mb:.0f}")
