"""Units of voltage and of time, as recorders spell them."""

import re
import unicodedata

# NFKC folds the micro sign into Greek mu. The last three are mu in Shift-JIS, in UTF-8 and in the DOS code page,
# each read as Latin-1.
_MICRO = ("u", "\u03bc", "micro", "mc", "\x83\xea", "\xe2\u03bc", "\xe6")
_MILLIVOLTS = {"": 1e3, "m": 1.0, "milli": 1.0, "n": 1e-6, "nano": 1e-6} | dict.fromkeys(_MICRO, 1e-3)
_VOLTAGE = re.compile(r"(.*?)v(?:olts?)?")
_SECONDS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9} | dict.fromkeys(_MICRO, 1e-6)
_TIME = re.compile(r"(.*?)s(?:ecs?|econds?)?")
_OTHER_QUANTITIES = frozenset(
    {"bpm", "1/min", "/min", "hz", "ms", "s", "sec", "mmhg", "cmh2o", "kpa", "ohm", "kohm", "%", "degc", "°c"}
    | {"g", "mg", "m/s2", "m/s^2", "deg/s", "l", "ml", "l/s", "l/min", "boolean"}
)


def millivolts_per(unit: str) -> float | None:
    """How many mV one `unit` is; None if it is not a known unit of voltage."""
    match = _VOLTAGE.fullmatch(_folded(unit))
    return _MILLIVOLTS.get(match[1]) if match else None


def seconds_per(unit: str) -> float | None:
    match = _TIME.fullmatch(_folded(unit))
    return _SECONDS.get(match[1]) if match else None


def is_other_quantity(unit: str) -> bool:
    """True for a unit that shows a channel to be something other than ECG."""
    return _folded(unit) in _OTHER_QUANTITIES


def _folded(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).lower().replace(" ", "")
