"""The public functions."""

from collections.abc import Iterable, Sequence
from os import PathLike, fspath

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.netcdf import plain_copy
from holterqc.analysis.options import load_options
from holterqc.analysis.whole_recording import assess_source
from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.lead_names import standard_lead_name
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.recording import Source
from holterqc_storage.sources.discovery import find_one_recording
from holterqc_storage.stores import quality_store, signal_store


def assess(
    signal: ArrayLike,
    fs: float,
    *,
    leads: Sequence[str] | None = None,
    unit: str | None = "mV",
    methods: Iterable[str] = (),
    segment_model: str | PathLike[str] | None = None,
    verdict_model: str | PathLike[str] | None = None,
    adc_limits: tuple[float, float] | None = None,
) -> xr.Dataset:
    """Grade every 10 s of an ECG, and judge the whole as noisy or clean.

    Args:
        signal: (lead, sample), or one dimension for one lead. NaN is missing. It is never changed.
        fs: Samples a second; need not be whole.
        leads: Names of the leads. Twelve unnamed leads are not assumed to be the standard ones.
        unit: "mV", "uV", "V", or None for an uncalibrated signal.
        methods: Published methods to run as well: "eigen", "cascade", "rules16", "features43".
        segment_model: A file from `holterqc train segments`, to decide what is unusable.
        verdict_model: A file from `holterqc train verdict`.
        adc_limits: The recorder's lowest and highest value, in `unit`. Without them, `saturation` and `f1` count
            the samples that the signal is seen to clip at.

    Returns:
        The Dataset that `holterqc screen` stores as quality.zarr.

    Raises:
        HolterQCError: An argument cannot be used. It is a ValueError too.
    """
    source = ArraySource.checked(signal, fs, leads, unit, adc_limits)
    return assess_source(source, load_options(methods, segment_model, verdict_model))


def assess_file(
    path: str | PathLike[str],
    *,
    leads: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | None = None,
    methods: Iterable[str] = (),
    segment_model: str | PathLike[str] | None = None,
    verdict_model: str | PathLike[str] | None = None,
) -> xr.Dataset:
    """`assess` for anything that `holterqc screen` reads, or a signal.zarr. Reads an hour at a time; writes nothing.

    Args:
        path: A path or an fsspec URL. It can lead into a zip archive. An archive or a folder must hold one recording.
        leads: Channels to read, by name or by position from 1. By default, every ECG channel.
        fs: The sampling rate, for a file that does not state it.
        unit: "mV", "uV" or "V", for a file that does not state it.

    The other arguments and the result are those of `assess`. Repairs and doubts are in its `notes`.

    Raises:
        HolterQCError: The file or an argument cannot be used.
    """
    options, reading = load_options(methods, segment_model, verdict_model), _read_options(leads, fs, unit)
    if not _is_store(path := fspath(path)):
        source = open_recording(find_one_recording(path), reading)
        return assess_source(source, options, writer=signal_store.SignalWriter(None, source.recording))
    if reading != ReadOptions():
        raise InputError(f"{path} is a stored signal, which is assessed as it is: leave out leads, fs and unit")
    return assess_source(signal_store.open_signal(path), options)


def open_signal(
    path: str | PathLike[str], *, leads: Sequence[str] | None = None, fs: float | None = None, unit: str | None = None
) -> xr.DataArray:
    """The samples of a recording or a signal.zarr: (lead, sample), in mV, NaN in gaps, read only when needed.

    The arguments are those of `assess_file`. The rate is the attribute `fs`. Nothing is resampled, so leads that
    differ in rate are opened apart, with `leads`. A lead whose coordinate `calibrated` is false is in the file's unit.
    """
    from holterqc_storage.sources.lazy_signal import lazy_signal

    reading = _read_options(leads, fs, unit)
    if not _is_store(path := fspath(path)):
        source = open_recording(find_one_recording(path), reading)
        return lazy_signal(source, [*range(len(source.recording.leads))])
    if fs or unit:
        raise InputError(f"{path} is a stored signal, which has its rate and unit: leave out fs and unit")
    source = signal_store.open_signal(path)
    return lazy_signal(source, _positions(source, reading.leads))


def open_quality(path: str | PathLike[str]) -> xr.Dataset:
    """Load a quality.zarr, or that of a recording's folder, local or at an fsspec URL.

    Unlike `xarray.open_zarr`, this refuses an unfinished store.
    """
    if not _is_store(path := fspath(path)) and files.is_folder(path):
        if not files.is_folder(inside := files.join(path, "quality.zarr")):
            raise StoreError(f"{path} holds no quality.zarr: give one recording's folder, such as DIR/recordings/ID")
        path = inside
    return quality_store.open_quality(path)


def intervals(quality: xr.Dataset) -> pd.DataFrame:
    """List the intervals between a result's beats, and say which of them are not normal.

    Returns:
        One row for each two beats that follow each other. `start_s` is the time of the first, and `interval_s` the
        time to the second. `excluded` is empty for a normal interval, and otherwise the first that applies of "gap",
        "episode", "noise", "doubtful", "premature" and "unusual".

    Raises:
        HolterQCError: The result is of release 0.3.0 or earlier and has no `beat_normal`, or it is not whole.
    """
    from holterqc.analysis.intervals import list_intervals

    return list_intervals(quality)


def for_netcdf(quality: xr.Dataset) -> xr.Dataset:
    """Return a copy of a result on which `to_netcdf` works.

    Attributes that netCDF cannot hold, such as lists and dictionaries, become JSON text. Empty variables are left out.
    """
    return plain_copy(quality)


def _read_options(leads: Sequence[str] | None, fs: float | None, unit: str | None) -> ReadOptions:
    return ReadOptions((leads,) if isinstance(leads, str) else tuple(map(str, leads or ())), fs, unit)


def _is_store(path: str) -> bool:
    return files.name(files.absolute(path)).endswith(".zarr") or files.exists(files.join(path, "zarr.json"))


def _positions(source: Source, wanted: Sequence[str]) -> list[int]:
    names = [lead.name for lead in source.recording.leads]
    known = {str(k + 1): k for k in range(len(names))} | {name.casefold(): k for k, name in enumerate(names)}
    keys = [standard_lead_name(name).casefold() for name in wanted]
    if not known.keys() >= set(keys):
        raise InputError(f"the stored signal has the leads {', '.join(names)}, not all of {', '.join(wanted)}")
    return sorted({known[key] for key in keys or known})
