"""One more hour on 13 days of 2 leads, against screening all of it: as a file that grows, and as daily parts."""

import datetime as dt
import itertools
import os
import shutil
import time
from pathlib import Path
from statistics import median

import xarray as xr

from costs.recordings import RATES, long_edf
from costs.timing import earlier_release, heading, measure, row
from holterqc import open_quality

DAYS = 13
ROUNDS = 3
_HEADER_BYTES, _HOUR_BYTES = 768, 3600 * 2 * RATES[2] * 2
_START, _RECORD_COUNT = slice(168, 184), slice(236, 244)


def put_hours(whole: Path, path: Path, first: int, stop: int) -> None:
    with whole.open("rb") as source, path.open("wb") as file:
        header = bytearray(source.read(_HEADER_BYTES))
        start = dt.datetime(2025, 3, 3, 9, 30) + dt.timedelta(hours=first)
        header[88:168] = b"Startdate X X X X".ljust(80).replace(b"X", f"{start:%d-%b-%Y}".upper().encode(), 1)[:80]
        header[_START], header[_RECORD_COUNT] = f"{start:%d.%m.%y%H.%M.%S}".encode(), b"%-8d" % (3600 * (stop - first))
        file.write(header)
        source.seek(_HEADER_BYTES + first * _HOUR_BYTES)
        for _ in range(first, stop):
            file.write(source.read(_HOUR_BYTES))
    os.utime(path, (time.time() - 60,) * 2)


def report(data: Path, scratch: Path) -> None:
    hours = 24 * DAYS
    whole = long_edf(data, scratch, 2, hours + 1)
    cases = {
        "A file that grows": ((), [("wear", 0, hours)], ("wear", 0, hours + 1)),
        "Daily parts": (
            ("--join-by", "folder"),
            [(k, 24 * k, 24 * k + 24) for k in range(DAYS)],
            (DAYS, hours, hours + 1),
        ),
    }
    heading("CPU s", "all of it", "one more hour", "a run with nothing new", "share", "share beyond such a run")
    releases = {"": {}, ", release 0.3.0": earlier_release(scratch)}
    for number, (name, release) in enumerate(itertools.product(cases, releases)):
        (flags, first, (last, *span)), variables = cases[name], releases[release]
        (folder := scratch / str(number) / "wear").mkdir(parents=True)
        before, grown, fresh = map(folder.with_name, ("before", "grown", "fresh"))
        for part, *hours_of_part in first:
            put_hours(whole, folder / f"{part}.edf", *hours_of_part)
        measure(scratch, "screen", folder, "--out", before, *flags, **variables)
        put_hours(whole, folder / f"{last}.edf", *span)
        rounds = []
        for _ in range(ROUNDS):
            shutil.copytree(before, grown)
            more, idle, all_s = (
                measure(scratch, "screen", folder, "--out", out, *flags, **variables).cpu_s
                for out in (grown, grown, fresh)
            )
            xr.testing.assert_identical(*(open_quality(out / "recordings/wear/quality.zarr") for out in (grown, fresh)))
            rounds.append((all_s, more, idle, more / all_s, (more - idle) / (all_s - idle)))
            for out in (grown, fresh):
                shutil.rmtree(out)
        medians = [median(each) for each in zip(*rounds, strict=True)]
        row(name + release, *(f"{seconds:.1f}" for seconds in medians[:3]), *(f"{share:.1%}" for share in medians[3:]))
