"""Convert units of voltage, time and acceleration, however recorders spell them."""

import re
import unicodedata

from holterqc_storage.recording import Calibration

# NFKC folds the micro sign into Greek mu. The last three are mu in Shift-JIS, in UTF-8 and in the DOS code page,
# each read as Latin-1.
_MICRO = ("u", "\u03bc", "micro", "mc", "\x83\xea", "\xe2\u03bc", "\xe6")
_MILLIVOLTS = {"": 1e3, "m": 1.0, "milli": 1.0, "n": 1e-6, "nano": 1e-6} | dict.fromkeys(_MICRO, 1e-3)
_VOLTAGE = re.compile(r"(.*?)v(?:olts?)?")
_VOLTAGES_IN_OTHER_SCRIPTS = {"мкв": 1e-3, "мв": 1.0, "微伏": 1e-3, "毫伏": 1.0}
_SECONDS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9} | dict.fromkeys(_MICRO, 1e-6)
_TIME = re.compile(r"(.*?)s(?:e[ck]s?|econd[eio]?s?|ekunden?|eg|egundos?)?\.?")
_LONG_TIMES = (
    (re.compile(r"min(?:s|ut[eio][ns]?)?\.?"), 60.0),
    (re.compile(r"h|hrs?|hours?|std|stunden?|heures?|horas?"), 3600.0),
)
# Supply voltage over gain, from the sensors' data sheets.
_PLUX_SPAN_MV = {"bitalino": 3300 / 1100, "biosignalsplux": 3000 / 1019}
G_PER_UNIT = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665}
_ACCELERATION_SPELLINGS = {"millig": "mg", "m/s/s": "m/s2", "ms2": "m/s2", "m/sec2": "m/s2"}
_OTHER_QUANTITIES = frozenset(
    {"bpm", "1/min", "/min", "hz", "ms", "s", "sec", "mmhg", "cmh2o", "kpa", "ohm", "kohm", "%", "degc", "°c"}
    | {"g", "mg", "m/s2", "m/s^2", "deg/s", "l", "ml", "l/s", "l/min", "boolean"}
    | {"seconds", "msec", "\u03bcs", "us", "microsiemens", "kohms"}
)


def millivolts_per(unit: str) -> float | None:
    match = _VOLTAGE.fullmatch(_folded(unit))
    return _MILLIVOLTS.get(match[1]) if match else _VOLTAGES_IN_OTHER_SCRIPTS.get(_folded(unit))


def seconds_per(unit: str) -> float | None:
    folded = _folded(unit)
    if (match := _TIME.fullmatch(folded)) and match[1] in _SECONDS:
        return _SECONDS[match[1]]
    return next((seconds for pattern, seconds in _LONG_TIMES if pattern.fullmatch(folded)), None)


def g_per(unit: str) -> float | None:
    bare = re.sub(r"[()^*.-]", "", _folded(unit))
    return G_PER_UNIT.get(_ACCELERATION_SPELLINGS.get(bare, bare))


def is_other_quantity(unit: str) -> bool:
    return _folded(unit) in _OTHER_QUANTITIES


def plux_calibration(device: object, bits: object) -> Calibration | None:
    span = _PLUX_SPAN_MV.get(str(device).lower().partition("_")[0])
    levels = next((2**known for known in range(6, 25) if known == bits), 0)
    return Calibration(span / levels, -span / 2, (0, levels - 1), levels / 2) if span and levels else None


def _folded(unit: str) -> str:
    return unicodedata.normalize("NFKC", unit).lower().replace(" ", "")
