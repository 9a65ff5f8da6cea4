"""View a source as an xarray that reads its samples only when they are needed."""

import math
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from holterqc_storage.errors import InputError
from holterqc_storage.recording import BLOCK_S, Source


@dataclass(frozen=True)
class _Values:
    """Give Dask the values as (lead, sample). It passes on even a small slice of a chunk, so only that is read."""

    source: Source
    positions: list[int]
    shape: tuple[int, int]
    ndim = 2
    dtype = np.dtype(float)

    def __getitem__(self, key: tuple[int | slice, int | slice]) -> NDArray[Any]:
        rows, columns = key
        asked = range(self.shape[1])[columns]
        wanted = np.asarray(asked) if isinstance(asked, int) else np.arange(asked.start, asked.stop, asked.step)
        first, stop = (int(wanted.min()), int(wanted.max()) + 1) if wanted.size else (0, 0)
        leads = self.source.recording.leads
        fs = leads[self.positions[0]].fs
        traces = self.source.read(math.floor(first / fs), math.ceil(stop / fs))
        values = np.full((self.shape[0], stop - first), np.nan)
        for row, position in zip(values, self.positions, strict=True):
            held = leads[position].scaled(traces[position], first, stop)
            row[: len(held)] = held
        return values[rows][..., wanted - first]


def lazy_signal(source: Source, positions: list[int]) -> xr.DataArray:
    """Return the leads at these positions as a DataArray whose samples are read only when they are used."""
    recording = source.recording
    leads = [recording.leads[position] for position in positions]
    if len({lead.fs for lead in leads}) > 1:
        rates = ", ".join(f"{lead.name} at {float(lead.fs):g} Hz" for lead in leads)
        raise InputError(f"the leads differ in rate ({rates}); open those of one rate with `leads`")
    fs, shape = leads[0].fs, (len(leads), max(lead.n_samples for lead in leads))
    hour = round(BLOCK_S * fs)
    values = dask.array.from_array(
        _Values(source, positions, shape), (-1, hour), name=False, fancy=False, meta=np.empty((0, 0))
    )
    coordinates = {
        "lead": [lead.name for lead in leads],
        "calibrated": ("lead", [lead.calibrated for lead in leads]),
        "elapsed_s": ("sample", dask.array.arange(shape[1], chunks=hour) / float(fs), {"units": "s"}),
    }
    attrs = {
        "units": "mV" if all(lead.calibrated for lead in leads) else "mV where calibrated",
        "fs": float(fs),
        "source_format": recording.format,
        **recording.clock.attrs,
        "notes": list(recording.notes),
    }
    return xr.DataArray(values, coordinates, ("lead", "sample"), "signal", attrs)
