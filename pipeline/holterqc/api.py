"""The public functions assess an ECG and open its results. Import them from `holterqc`."""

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

    Parameters
    ----------
    signal : array_like
        The samples, with the shape (lead, sample), or with one dimension for one lead. NaN marks a missing sample.
        The array is never changed.
    fs : float
        The sampling rate in Hz, which need not be a whole number.
    leads : sequence of str, optional
        The names of the leads. Twelve unnamed leads are not assumed to be the standard ones.
    unit : {"mV", "uV", "nV", "V"} or None, default "mV"
        The unit of the samples. None means that the signal is uncalibrated.
    methods : iterable of str, optional
        Published methods to run as well: "eigen", "cascade", "rules16" or "features43".
    segment_model : str or path, optional
        A file from `holterqc train segments`, which then decides what is unusable.
    verdict_model : str or path, optional
        A file from `holterqc train verdict`, which then judges the recording.
    adc_limits : tuple of float, optional
        The recorder's lowest and highest value, in `unit`. Without them, `saturation` and `f1` count the samples at
        the levels where the signal is seen to clip.

    Returns
    -------
    xarray.Dataset
        The result, as `holterqc screen` stores it in quality.zarr. The verdict is among its attributes.

    Raises
    ------
    HolterQCError
        If an argument cannot be used. The error is a ValueError too.

    Examples
    --------
    The signal here is synthetic.

    >>> import holterqc
    >>> from holterqc_flows.demo.simulate import Simulation
    >>> signal = Simulation(duration_s=60, fs=250).signal()[0]
    >>> signal[2500:5000] = float("nan")
    >>> quality = holterqc.assess(signal, 250, leads=["II"])
    >>> [holterqc.Grade(grade).name for grade in quality.grade.sel(lead="II").values]
    ['GOOD', 'ABSENT', 'GOOD', 'GOOD', 'GOOD', 'GOOD']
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
    """Grade every 10 s of the ECG in a file, and judge the whole as noisy or clean.

    The file is read an hour at a time, and nothing is written.

    Parameters
    ----------
    path : str or path
        A path or an fsspec URL of anything that `holterqc screen` reads, or of a signal.zarr. It can lead into a zip
        archive. An archive or a folder must hold one recording.
    leads : sequence of str, optional
        The channels to read, by name or by position from 1. By default, every ECG channel is read.
    fs : float, optional
        The sampling rate in Hz, for a file that does not state it.
    unit : {"mV", "uV", "nV", "V"}, optional
        The unit, for a file that does not state it.
    methods : iterable of str, optional
        Published methods to run as well: "eigen", "cascade", "rules16" or "features43".
    segment_model : str or path, optional
        A file from `holterqc train segments`, which then decides what is unusable.
    verdict_model : str or path, optional
        A file from `holterqc train verdict`, which then judges the recording.

    Returns
    -------
    xarray.Dataset
        The same result as `assess` gives. Its attribute `notes` lists what was repaired or is in doubt.

    Raises
    ------
    HolterQCError
        If the file or an argument cannot be used. A signal.zarr accepts none of `leads`, `fs` and `unit`.

    Examples
    --------
    The signal here is synthetic.

    >>> import holterqc
    >>> import numpy as np
    >>> from holterqc_flows.demo.simulate import Simulation
    >>> np.savetxt("ecg.csv", Simulation(duration_s=30).signal().T, delimiter=",", header="I,II", comments="")
    >>> quality = holterqc.assess_file("ecg.csv", fs=250, unit="mV")
    >>> quality.attrs["verdict"], quality.grade.shape
    ('clean', (3, 2))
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
    """Open the samples of a recording, which are read only when they are used.

    Nothing is resampled, so leads that differ in rate must be opened apart, with `leads`.

    Parameters
    ----------
    path : str or path
        A path or an fsspec URL of anything that `holterqc screen` reads, or of a signal.zarr. It can lead into a zip
        archive. An archive or a folder must hold one recording.
    leads : sequence of str, optional
        The channels to read, by name or by position from 1. By default, every ECG channel is read.
    fs : float, optional
        The sampling rate in Hz, for a file that does not state it.
    unit : {"mV", "uV", "nV", "V"}, optional
        The unit, for a file that does not state it.

    Returns
    -------
    xarray.DataArray
        The samples in mV, with the dimensions (lead, sample) and NaN in gaps. The attribute `fs` is the rate. A lead
        whose coordinate `calibrated` is false keeps the file's own unit.

    Raises
    ------
    HolterQCError
        If the file or an argument cannot be used. A signal.zarr accepts neither `fs` nor `unit`.

    Examples
    --------
    The signal here is synthetic.

    >>> import holterqc
    >>> import numpy as np
    >>> from holterqc_flows.demo.simulate import Simulation
    >>> np.savetxt("ecg.csv", Simulation(duration_s=30).signal().T, delimiter=",", header="I,II", comments="")
    >>> signal = holterqc.open_signal("ecg.csv", fs=250, unit="mV")
    >>> signal.sel(lead="II")[:500].to_numpy().shape
    (500,)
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
    """Load the result that `holterqc screen` stored for one recording.

    Parameters
    ----------
    path : str or path
        A path or an fsspec URL of a quality.zarr, or of the recording's folder that holds it.

    Returns
    -------
    xarray.Dataset
        The result, in the form that `assess` returns.

    Raises
    ------
    HolterQCError
        If the store is missing, damaged or unfinished. `xarray.open_zarr` would open an unfinished one.

    Examples
    --------
    Here `holterqc screen` has screened a synthetic recording, `night.edf`, into the output folder `results`.

    >>> import holterqc
    >>> quality = holterqc.open_quality("results/recordings/night")
    >>> quality.attrs["verdict"], quality.grade.dims
    ('clean', ('segment', 'lead'))
    """
    if not _is_store(path := fspath(path)) and files.is_folder(path):
        if not files.is_folder(inside := files.join(path, "quality.zarr")):
            raise StoreError(f"{path} holds no quality.zarr: give one recording's folder, such as DIR/recordings/ID")
        path = inside
    return quality_store.open_quality(path)


def intervals(quality: xr.Dataset) -> pd.DataFrame:
    """List the intervals between a result's beats, and say which of them are not normal.

    Parameters
    ----------
    quality : xarray.Dataset
        A whole result of `assess`, `assess_file` or `open_quality`.

    Returns
    -------
    pandas.DataFrame
        One row for each two beats that follow each other. `start_s` is the time of the first, and `interval_s` the
        time to the second. `excluded` is empty for a normal interval, and otherwise the first that applies of "gap",
        "episode", "noise", "doubtful", "premature" and "unusual".

    Raises
    ------
    HolterQCError
        If the result is not whole, or is of release 0.3.0 or earlier and so has no `beat_normal`.

    Examples
    --------
    The signal here is synthetic.

    >>> import holterqc
    >>> from holterqc_flows.demo.simulate import Simulation
    >>> quality = holterqc.assess(Simulation(duration_s=60, fs=250, heart_rate=60).signal(), 250)
    >>> normal = holterqc.intervals(quality).query("excluded == ''")
    >>> print(normal.interval_s.mean().round(1))
    1.0
    """
    from holterqc.analysis.intervals import list_intervals

    return list_intervals(quality)


def for_netcdf(quality: xr.Dataset) -> xr.Dataset:
    """Return a copy of a result on which `to_netcdf` works.

    Parameters
    ----------
    quality : xarray.Dataset
        A result of `assess`, `assess_file` or `open_quality`.

    Returns
    -------
    xarray.Dataset
        The copy. Attributes that netCDF cannot hold, such as lists and dictionaries, have become JSON text, and empty
        variables are left out.

    Examples
    --------
    The signal here is synthetic.

    >>> import holterqc
    >>> from holterqc_flows.demo.simulate import Simulation
    >>> quality = holterqc.assess(Simulation(duration_s=30, fs=250).signal(), 250)
    >>> holterqc.for_netcdf(quality).to_netcdf("quality.nc")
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
