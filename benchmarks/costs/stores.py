"""Size and cost of the two stores, and of keeping them sound."""

from pathlib import Path

from costs.recordings import long_edf
from costs.timing import cpu_s, heading, row
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc_storage.readers import open_recording
from holterqc_storage.recording import Source
from holterqc_storage.sources.content import read_content
from holterqc_storage.sources.discovery import find_recordings
from holterqc_storage.stores.inventory import take_inventory
from holterqc_storage.stores.quality_store import open_quality, write_quality
from holterqc_storage.stores.signal_store import SignalWriter


def ingest(source: Source, path: Path) -> None:
    writer = SignalWriter(str(path), source.recording)
    writer.begin()
    writer.finish([writer.copy_block(source, start) for start in writer.block_starts])


def figures(path: Path, folder: Path) -> dict[str, str]:
    (found,) = find_recordings([str(path)])
    source, results = open_recording(found.path), str(folder / "quality.zarr")
    times = {
        "Reading and storing the signal": cpu_s(ingest, source, folder / "signal.zarr"),
        "Writing `quality.zarr`": cpu_s(write_quality, results, assess_source(source, Options())),
        "Loading it": cpu_s(open_quality, results),
        "Digest of the source": cpu_s(read_content, found),
        "Checksums, and forcing the files to disk": cpu_s(take_inventory, str(folder)),
    }
    stored = sum(file.stat().st_size for file in (folder / "signal.zarr").rglob("*") if file.is_file())
    smaller = sum(Path(file).stat().st_size for file in found.files) / stored
    return {name: f"{1000 * seconds:.0f}" for name, seconds in times.items()} | {
        "Times smaller than the source": f"{smaller:.1f}"
    }


def report(data: Path, scratch: Path) -> None:
    sources = {"MIT-BIH 100: 30 minutes": data / "mitdb/100.hea", "6 h of 12 leads": long_edf(data, scratch, 12, 6)}
    columns = [figures(path, scratch / f"out-{number}") for number, path in enumerate(sources.values())]
    heading("CPU ms", *sources)
    for name in columns[0]:
        row(name, *(column[name] for column in columns))
