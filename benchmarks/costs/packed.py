"""What reading a day costs inside a zip or a gzip file, against the plain file and one bare pass of zlib."""

import gzip
import zipfile
from pathlib import Path

from costs.timing import cpu_s, heading, row
from holterqc_flows.demo.simulate import Simulation
from holterqc_storage.readers import open_recording
from holterqc_storage.recording import BLOCK_S
from holterqc_storage.sources.content import read_content
from holterqc_storage.sources.discovery import find_recordings
from holterqc_storage.stores.signal_store import MARGIN_S

HOURS = 24
HEADER_BYTES = 768


def read_as_a_run_does(path: Path) -> None:
    (found,) = find_recordings([str(path)])
    source = open_recording(found.path)
    read_content(found)
    for start in range(0, HOURS * BLOCK_S, BLOCK_S):
        source.read(start - MARGIN_S, start + BLOCK_S + MARGIN_S)


def report(data: Path, folder: Path) -> None:
    Simulation(BLOCK_S, fs=256).write_edf(plain := folder / "day.edf")
    hour = plain.read_bytes()
    plain.write_bytes(day := hour[:236] + b"-1".ljust(8) + hour[244:HEADER_BYTES] + hour[HEADER_BYTES:] * HOURS)
    (folder / "day.edf.gz").write_bytes(packed := gzip.compress(day, 1))
    with zipfile.ZipFile(folder / "day.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(plain, plain.name)
    one_pass, unpacked = cpu_s(gzip.decompress, packed), cpu_s(read_as_a_run_does, plain)
    heading(f"a synthetic day of {len(day) / 1e6:.0f} MB", "CPU s to read", "bare passes of zlib more")
    row("plain", f"{unpacked:.2f}", "")
    for name, path in (("gzip", "day.edf.gz"), ("zip", "day.zip")):
        seconds = cpu_s(read_as_a_run_does, folder / path, repeats=1)  # a second reading would find bookmarks
        row(name, f"{seconds:.2f}", f"{(seconds - unpacked) / one_pass:.1f}")
