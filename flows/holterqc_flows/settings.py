"""Load and check a run's settings, from one TOML file and the flags that override it."""

import dataclasses
import difflib
import math
import os
import re
import tomllib
from dataclasses import dataclass
from typing import Any

from holterqc_storage.errors import InputError
from holterqc_storage.text_encoding import codec_name

MAX_FILE_BYTES = 1 << 20
MAX_WORKERS = 1024
MAX_PLANNED_H = 10_000

_LISTS = ("paths", "leads", "methods", "notify", "show")
_PATHS = ("out", "manifest", "diary", "segment_model", "verdict_model", "tls_ca_file", "tls_cert", "tls_key")


@dataclass(frozen=True)
class Settings:
    """Settings say what a run screens, where it writes, and how. Each is also a key of the settings file.

    Parameters
    ----------
    paths : tuple of str
        The sources to screen, as files, folders or fsspec URLs.
    out : str
        The output folder or URL.
    manifest : str, optional
        A table with a `file` column, whose other columns are added to summary.csv.
    leads : tuple of str, optional
        The channels to read. By default, every ECG channel is read.
    fs : float, optional
        The sampling rate in Hz, for sources that state none.
    unit : {"mV", "uV", "nV", "V"}, optional
        The unit, for sources that state none.
    methods : tuple of str, optional
        Published methods to run as well: "eigen", "cascade", "rules16" or "features43".
    segment_model, verdict_model : str, optional
        Files from `holterqc train`, to use in place of the default models.
    results_only : bool, default False
        Whether to do without the stored signal.
    workers : int, optional
        The number of local cores to use. By default, all are used.
    retries : int, default 2
        The number of further attempts after a temporary fault.
    scheduler : str, optional
        The address of a Dask cluster to use instead of this machine.
    wait_for_workers_s : float, default 60
        How long to wait for a cluster that has no workers.
    tls_ca_file, tls_cert, tls_key : str, optional
        The PEM files for a `tls://` scheduler, which must be given together.
    list_forgotten : bool, default False
        Whether to name the sources that are passed over as forgotten.
    join_by : str, optional
        "folder" or a column of the manifest, by which the parts of one wear are joined.
    diary, time_zone : str, optional
        The patients' table of symptoms, and the time zone in which it is kept.
    event_text : bool, default False
        Whether to keep the words of the sources' annotations, which can hold names.
    min_analysable_h, min_daily_h : float, optional
        The analysable hours that the site requires in all, and on each day.
    summary_only : bool, default False
        Whether to keep only a row for each new recording, and no folder.
    notify : tuple of str, optional
        The Apprise addresses that get a message after each run.
    station_url : str, optional
        The review station's address, for that message.
    verbose : bool, default False
        Whether to print the log.
    show : tuple of str, optional
        The columns of the manifest that the pages show and search.
    planned_h : float, optional
        The hours that were ordered, for recordings whose row of the manifest gives none.
    min_share : float, optional
        The analysable share of the planned hours that the site requires, from 0 to 1.
    encoding : str, optional
        The encoding of tables and text files that are not Unicode. The default is Windows-1252.

    Raises
    ------
    InputError
        If a value is out of range.

    Examples
    --------
    >>> from holterqc_flows.settings import Settings
    >>> Settings(paths=("recordings",), out="quality", workers=2).retries
    2
    >>> Settings(workers=0)
    Traceback (most recent call last):
    holterqc_storage.errors.InputError: workers must be from 1 to 1024, not 0.
    """

    paths: tuple[str, ...] = ()
    out: str = ""
    manifest: str | None = None
    leads: tuple[str, ...] = ()
    fs: float | None = None
    unit: str | None = None
    methods: tuple[str, ...] = ()
    segment_model: str | None = None
    verdict_model: str | None = None
    results_only: bool = False
    workers: int | None = None
    retries: int = 2
    scheduler: str | None = None
    wait_for_workers_s: float = 60
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    list_forgotten: bool = False
    join_by: str | None = None
    diary: str | None = None
    time_zone: str | None = None
    event_text: bool = False
    min_analysable_h: float | None = None
    min_daily_h: float | None = None
    summary_only: bool = False
    notify: tuple[str, ...] = dataclasses.field(default=(), repr=False)  # an address can hold a password
    station_url: str | None = None
    verbose: bool = False
    show: tuple[str, ...] = ()
    planned_h: float | None = None
    min_share: float | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {self.workers}.")
        if self.fs is not None and not 0 < self.fs < math.inf:
            raise InputError(f"fs must be a positive number of samples per second, not {self.fs}.")
        if not 0 <= self.retries <= 10:
            raise InputError(f"retries must be from 0 to 10, not {self.retries}.")
        if not self.wait_for_workers_s >= 0:
            raise InputError(f"wait_for_workers_s cannot be {self.wait_for_workers_s}.")
        if any((self.tls_ca_file, self.tls_cert, self.tls_key)) and not self.tls:
            raise InputError("tls_ca_file, tls_cert and tls_key must be given together.")
        if self.min_analysable_h is not None and not 0 < self.min_analysable_h < math.inf:
            raise InputError(f"min_analysable_h must be a positive number of hours, not {self.min_analysable_h}.")
        if self.min_daily_h is not None and not 0 < self.min_daily_h <= 24:
            raise InputError(f"min_daily_h must be above 0 and at most 24, not {self.min_daily_h}.")
        if self.planned_h is not None and not 0 < self.planned_h <= MAX_PLANNED_H:
            raise InputError(f"planned_h must be above 0 and at most {MAX_PLANNED_H} hours, not {self.planned_h}.")
        if self.min_share is not None and not 0 <= self.min_share <= 1:
            raise InputError(f"min_share must be from 0 to 1, such as 0.8 for 80%, not {self.min_share}.")
        checked_encoding(self.encoding)
        if self.station_url and not re.fullmatch(r"https?://[^\s?#@]+", self.station_url):
            raise InputError("station_url must begin with http:// or https://, and hold no password, ? or #.")
        if not all(self.paths):
            raise InputError("One of the paths to screen is empty.")

    @property
    def tls(self) -> tuple[str, str, str] | None:
        if self.tls_ca_file and self.tls_cert and self.tls_key:
            return self.tls_ca_file, self.tls_cert, self.tls_key
        return None


def checked_encoding(typed: str | None) -> str | None:
    """Return Python's name for the encoding, or None if none is given. An unknown name raises InputError."""
    if typed and not codec_name(typed):
        raise InputError(f"encoding must be a name such as cp1250, cp1251 or utf-8, not {typed!r}.")
    return codec_name(typed) if typed else None


def load_settings(config: str | None = None, **flags: Any) -> Settings:
    """Read a settings file, and override its values with flags.

    Parameters
    ----------
    config : str, optional
        The TOML file. Paths in it are relative to its folder.
    **flags
        Fields of `Settings`. One that is None, or an empty list or tuple, counts as not given.

    Returns
    -------
    Settings
        The checked settings.

    Raises
    ------
    InputError
        If the file cannot be read, has an unknown key or a wrong type, or if a value is out of range.

    Examples
    --------
    >>> from holterqc_flows.settings import load_settings
    >>> settings = load_settings(paths=["recordings"], out="quality", retries=None)
    >>> settings.paths, settings.retries
    (('recordings',), 2)
    """
    given = {key: value for key, value in flags.items() if value not in (None, [], ())}
    given.update({key: tuple(given[key]) for key in _LISTS if key in given})
    return dataclasses.replace(_read_file(config) if config else Settings(), **given)


def _read_file(path: str) -> Settings:
    import json

    from pydantic import TypeAdapter, ValidationError

    try:
        with open(path, "rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"it is over {MAX_FILE_BYTES >> 20} MB, so it is not a settings file.")
        values = tomllib.loads(content.decode("utf-8-sig"))
        _refuse_unknown_keys(values)
        values.update({key: [values[key]] for key in _LISTS if isinstance(values.get(key), str)})
        # Through JSON, where strict validation takes a list for a tuple and still refuses "2" for 2.
        settings = TypeAdapter(Settings).validate_json(json.dumps(values, default=str), strict=True)
    except OSError as error:
        raise InputError(f"{path}: the settings cannot be read: {error.strerror}.") from error
    except ValidationError as error:
        faults = (
            f"{fault['loc'][0]}: {fault['msg'].lower()}." if fault["loc"] else str(fault["ctx"]["error"])
            for fault in error.errors()
        )
        raise InputError(f"{path}: {' '.join(faults)}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the settings are not valid TOML: {error}.") from error

    def beside_file(value: str) -> str:
        folder = os.path.dirname(os.path.abspath(path))
        return value if "://" in value else os.path.join(folder, os.path.expanduser(value))

    located: dict[str, Any] = {key: beside_file(value) for key in _PATHS if (value := getattr(settings, key))}
    return dataclasses.replace(settings, paths=tuple(map(beside_file, settings.paths)), **located)


def _refuse_unknown_keys(values: dict[str, Any]) -> None:
    known = [field.name for field in dataclasses.fields(Settings)]
    faults = []
    for key in values.keys() - known:
        if close := difflib.get_close_matches(key.lower(), known, n=1):
            faults.append(f"{key!r} is not a setting. Did you mean {close[0]!r}?")
        else:
            faults.append(f"{key!r} is not a setting. The settings, with no [section], are {', '.join(known)}.")
    if faults:
        raise InputError(" ".join(sorted(faults)))
