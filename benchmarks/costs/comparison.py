"""Peak memory and time of `holterqc compare --reference` on studies of 200 and 2,000 recordings.

One synthetic pair of an hour is screened, and every recording of the study is a link to one of the two. Each is still
read, aligned and drawn on its own.
"""

from pathlib import Path

from costs.timing import heading, measure, row
from holterqc_flows.demo.recorder import Recorder
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_storage.tables.result_tables import read_csv, write_csv

SIZES = (200, 2000)


def report(data: Path, folder: Path) -> None:
    heart = Simulation(4000)
    Recorder(3600, 128, heart=heart).write_edf(folder / "gel.edf")
    noise = (Event("motion", 900, 1000, 1.0),)
    Recorder(3600, 128, events=noise, seed=1, heart=heart, late_s=90, drift_ppm=40).write_edf(folder / "dry.edf")
    measure(folder, "screen", folder / "gel.edf", folder / "dry.edf", "--out", folder / "pair")
    heading("recordings", "CPU s", "peak MB", "page, MB")
    for size in SIZES:
        out = folder / str(size)
        (out / "recordings").mkdir(parents=True)
        rows = [
            {"recording": f"r{k}", "status": "ok", "device": ("gel", "dry")[k % 2], "subject": k // 2}
            for k in range(size)
        ]
        for each in rows:
            (out / "recordings" / each["recording"]).symlink_to(folder / "pair/recordings" / each["device"])
        write_csv(str(out / "summary.csv"), list(rows[0]), rows)
        cost = measure(folder, "compare", out, "--by", "device", "--pair-by", "subject", "--reference", "gel")
        assert [each["status"] for each in read_csv(str(out / "alignment.csv"))] == ["aligned"] * (size // 2)
        page_mb = (out / "comparison.html").stat().st_size / 1e6
        row(f"{size:,}", f"{cost.cpu_s:.0f}", f"{cost.peak_mb:.0f}", f"{page_mb:.1f}")
