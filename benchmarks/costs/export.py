"""This times `holterqc export --as parquet` against `holterqc compare`, on cohorts of 200 and 2,000 days.

One synthetic day is screened, and every recording of the cohort is a link to it. Each is still read on its own.
"""

import dataclasses
import shutil
from pathlib import Path

from costs.timing import apart, heading, measure, row
from holterqc_storage.tables.result_tables import read_csv, write_csv

SIZES = (200, 2000)


def report(data: Path, folder: Path, sizes: tuple[int, ...] = SIZES) -> None:
    apart(_write_day, folder / "day.edf")
    measure(folder, "screen", folder / "day.edf", "--out", folder / "one")
    heading("days", "command", "wall s", "CPU s", "peak MB", "written, MB")
    for size in sizes:
        out, to = folder / str(size), folder / "exported"
        apart(_link_cohort, folder / "one", out, size)
        costs = {
            "compare": measure(folder, "compare", out, "--by", "device"),
            "export": measure(folder, "export", out, "--to", to, "--as", "parquet"),
        }
        assert f"This left {size:,} recordings" in (to / "methods.md").read_text()
        written_mb = f"{sum(path.stat().st_size for path in to.rglob('*.parquet')) / 1e6:,.0f}"
        for name, cost in costs.items():
            figures = f"{cost.wall_s:.1f}", f"{cost.cpu_s:.1f}", f"{cost.peak_mb:.0f}"
            row(f"{size:,}", f"`{name}`", *figures, written_mb if name == "export" else "")
        shutil.rmtree(to)


def _write_day(path: Path) -> None:
    from support.archives import edf_bytes

    path.write_bytes(edf_bytes(86_400))


def _link_cohort(one: Path, out: Path, size: int) -> None:
    from holterqc_flows.archive.folder.output_folder import OutputFolder
    from holterqc_flows.archive.state import new_key

    state, (cells,) = OutputFolder(str(one)).read_state("day"), read_csv(str(one / "summary.csv"))
    rows = [{**cells, "recording": f"r{k}", "device": ("gel", "dry")[k % 2]} for k in range(size)]
    (out / "recordings").mkdir(parents=True)
    for name in (each["recording"] for each in rows):
        (out / "recordings" / name).symlink_to(one / "recordings/day")
        OutputFolder(str(out)).save(dataclasses.replace(state, recording=name, opaque_id=new_key()))
    write_csv(str(out / "summary.csv"), list(rows[0]), rows)
