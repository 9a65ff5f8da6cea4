"""holterqc screens the signal quality of multi-day Holter and patch ECG. The names in `__all__` are the public API."""

from typing import TYPE_CHECKING

from holterqc.variables import Grade, Reason
from holterqc_storage.errors import HolterQCError
from holterqc_storage.version import __version__

if TYPE_CHECKING:
    from holterqc.api import assess, assess_file, for_netcdf, intervals, open_quality, open_signal

__all__ = [
    "Grade",
    "HolterQCError",
    "Reason",
    "__version__",
    "assess",
    "assess_file",
    "for_netcdf",
    "intervals",
    "open_quality",
    "open_signal",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `holterqc --help` does not wait for NumPy and Numba.
    if name in __all__:
        from holterqc import api

        return getattr(api, name)
    raise AttributeError(f"module 'holterqc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
