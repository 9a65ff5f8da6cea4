"""WFDB records whose header a test can correct."""

import datetime as dt
import functools

import numpy as np

from holterqc_flows.demo.simulate import Event, Simulation
from support.archives import put

FS = 250


@functools.cache
def ecg(seconds=180, seed=0, vt_at=None):
    """Counts, (sample, lead)."""
    events = () if vt_at is None else (Event("tachycardia", vt_at, vt_at + 8),)
    return np.rint(200 * Simulation(seconds, FS, events=events, seed=seed).signal().T).astype("<i2")


def flat(seconds=60):
    return np.zeros((seconds * FS, 2), "<i2")


def put_record(path, *pieces, fs=FS, gain=200, start="", leads=("II", "V5")):
    """`path` has no ending. Returns the header's."""
    counts, name = np.concatenate(pieces), path.name
    lines = [f"{name} 2 {fs} {len(counts)} {start}", *(f"{name}.dat 16 {gain}/mV 12 0 0 0 0 {lead}" for lead in leads)]
    put(path.with_suffix(".dat"), counts.tobytes())
    return put(path.with_suffix(".hea"), "\n".join(lines).encode())


def clock(seconds):
    """For `start`: this long after the first morning."""
    return f"{dt.datetime(2025, 3, 3, 9, 30) + dt.timedelta(seconds=seconds):%H:%M:%S %d/%m/%Y}"


def put_parts(folder, counts, *spans, clocks=True):
    """A record for each (start, stop) in seconds, named by its position. None leaves one out."""
    for number, span in enumerate(spans, 1):
        if span:
            piece = counts[round(span[0] * FS) : round(span[1] * FS)]
            put_record(folder / f"part{number}", piece, start=clock(int(span[0])) if clocks else "")
    return folder
