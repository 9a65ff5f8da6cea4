"""Recognise exports that are known by their maker's own header, which says what each column is."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from holterqc_storage.readers.text.columns import Column, Role, label_and_unit, names_time
from holterqc_storage.readers.text.dialect import Dialect
from holterqc_storage.readers.text.header import UnreadableSignalError
from holterqc_storage.readers.text.preamble import (
    Preamble,
    rate_of_interval,
    read_preamble,
    split_settings,
    stated_start,
)
from holterqc_storage.readers.text.stamps import start_of
from holterqc_storage.readers.units import millivolts_per, plux_calibration
from holterqc_storage.recording import Calibration

_TOP_LINES = 20
_LINE_START = 500
_SHIMMER_TICK = Calibration(1 / 32_768)


@dataclass(frozen=True)
class Export:
    columns: Sequence[Column]
    first_line: int
    preamble: Preamble
    leading: Column | None = None
    """This describes any further columns, which come before those that the header names."""
    block_keys: tuple[str, ...] = ()
    """Header lines that begin with these keys must stay the same if the header comes again further down."""
    counts_from_start: bool = False
    """The time column counts from the stated start, so that the first row can be later."""


def known_export(lines: Sequence[str]) -> Export | None:
    readers = (_opensignals, _early_opensignals, _biopac, _labchart, _biosppy, _shimmer, _polar, _movesense)
    return next(filter(None, (read(lines) for read in (*readers, _empatica, _apple_watch))), None)


def _opensignals(lines: Sequence[str]) -> Export | None:
    at = _find(r"\W*OpenSignals Text File Format.*", lines)
    if at is None:
        return None
    try:
        devices = sorted(json.loads(lines[at + 1].strip("# \t")).values(), key=lambda d: d.get("position", 0))
        columns = [column for device in devices for column in _opensignals_columns(device)]
        (fs,) = {float(device["sampling rate"]) for device in devices}
        if not 0 < fs < 1e9:
            raise ValueError
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise UnreadableSignalError("the OpenSignals header is damaged, or gives no single sampling rate") from None
    # Its hours, minutes and seconds have no leading zeros.
    time = re.sub(r"(?<=:)(\d)(?!\d)", r"0\1", str(devices[0].get("time")))
    return Export(columns, at + 2, Preamble(fs, start_of(f"{devices[0].get('date')} {time}")))


def _opensignals_columns(device: dict[str, Any]) -> list[Column]:
    """Describe one device's columns. The analogue inputs come last, after a counter and the digital pins."""
    names, sensors = [str(name) for name in device["column"]], [sensor.upper() for sensor in device["sensor"]]
    n_digital = len(names) - len(sensors)
    columns = [Column(name, role=Role.TIME if name == "nSeq" else Role.OTHER) for name in names[: max(n_digital, 0)]]
    resolutions = device.get("resolution", [])[-len(sensors) :]
    for at, (name, sensor) in enumerate(zip(names[n_digital:], sensors, strict=True)):
        if not sensor.startswith("ECG"):
            columns.append(Column(name, role=Role.RAW if sensor.startswith(("RAW", "CUSTOM")) else Role.OTHER))
        elif device.get("convertedValues"):
            columns.append(Column(name, "mV", Role.ECG))
        else:
            scale = plux_calibration(device.get("device"), resolutions[at] if len(resolutions) == len(sensors) else 0)
            columns.append(Column(name, "mV" if scale else "", Role.ECG, scale))
    return columns


def _early_opensignals(lines: Sequence[str]) -> Export | None:
    header = "".join(lines[:1])
    if not (names := re.match(r'# ?{.*"(?:ChannelsOrder|ColumnLabels)": ?\[([^\]]+)', header)):
        return None
    settings = [f"{key}: {value}" for key, value in re.findall(r'"(\w+)": ?"?([^",}]+)', header)]
    return Export([Column(name) for name in _cells(names[1])], 1, read_preamble(settings))


def _empatica(lines: Sequence[str]) -> Export | None:
    """Recognise an Empatica wristband's export, which has no ECG, by the Unix time and rate atop each column."""
    if not re.fullmatch(r"(?:1\d{9}\.\d+(?:, ?)?)+\n(?:(?:1|4|32|64)\.0+(?:, ?)?)+", "\n".join(lines[:2])):
        return None
    return Export([Column("a wristband's signal", role=Role.OTHER)] * len(_cells(lines[0])), 2, Preamble())


def _biopac(lines: Sequence[str]) -> Export | None:
    bare = [line.strip(' \t",;') for line in lines]
    at = _find(r"[\d.,eE+-]+ \w+/sample", bare)
    count = None if at is None else re.fullmatch(r"(\d{1,3}) channels?", "".join(bare[at + 1 : at + 2]))
    if at is None or count is None:
        return None
    columns: list[Column] = []
    line = at + 2
    while len(columns) < int(count[1]) and line + 1 < len(lines):
        columns.append(Column(bare[line], bare[line + 1], Role.SIGNAL))
        line += 2
    headings = _cells("".join(lines[line : line + 1]))
    if len(columns) < int(count[1]) or any(re.fullmatch(r"(?:\w+\W+)?CH\d+\b.*", c.unit) for c in columns):
        raise UnreadableSignalError("the BIOPAC header does not give a name and a unit for each of its channels")
    if any(re.fullmatch(r"CH\d+", heading) for heading in headings):
        # Below the headings, each channel's number of samples.
        counts = [cell for cell in _cells("".join(lines[line + 1 : line + 2])) if cell]
        line += 1 + (len(counts) == len(columns) and all(re.fullmatch(r"\d+(?: samples)?", cell) for cell in counts))
    preamble = Preamble(rate_of_interval(bare[at].removesuffix("/sample")), stated_start(bare[:at]))
    # The time column is only the interval counted up, to six digits.
    return Export(columns, line, preamble, leading=Column("time", role=Role.OTHER))


def _labchart(lines: Sequence[str]) -> Export | None:
    rows = {at: _cells(line) for at, line in enumerate(lines[:_TOP_LINES]) if re.match(r'"?[A-Za-z]+=', line)}
    fields = {cells[0]: cells[1:] for cells in rows.values()}
    if not (fields.get("Interval=") and fields.get("ChannelTitle=")):
        return None
    names, ranges = dict(enumerate(fields.get("UnitName=", []))), dict(enumerate(fields.get("Range=", [])))
    columns = [
        Column(title, names.get(at, "").strip("*") or ranges.get(at, "").rpartition(" ")[2], Role.SIGNAL)
        for at, title in enumerate(fields["ChannelTitle="])
    ]
    return Export(
        columns,
        max(rows) + 1,
        Preamble(rate_of_interval(fields["Interval="][0]), stated_start(lines[: max(rows) + 1])),
        leading=Column("time", "s", Role.TIME),
        block_keys=("Interval=", "ChannelTitle=", "UnitName=", "Range="),
        counts_from_start=fields.get("TimeFormat=") == ["StartOfBlock"],
    )


def _biosppy(lines: Sequence[str]) -> Export | None:
    at = _find(r'"?# ?Labels:=\s*\w.*', lines)
    if at is None:
        return None
    header = [line for line in lines[:_TOP_LINES] if line.lstrip('"').startswith("#")]
    preamble = read_preamble(header)
    settings = {key.strip('"# '): value for key, value in split_settings(header)}
    columns = [Column(label, preamble.unit, Role.SIGNAL) for label in _cells(settings["labels"])]
    return Export(columns, at + 1, preamble, leading=Column(""))


def _shimmer(lines: Sequence[str]) -> Export | None:
    at = _find(r".*_Timestamp\w{0,40}_(?:UN)?CAL\b.*", lines[:3])
    names = [] if at is None else _cells(lines[at])
    if at is None or len(names) < 2 or not all(name.endswith("CAL") for name in names):
        return None
    # Every name starts with the device's own, which its owner chose.
    devices = {found[1] for name in names if (found := re.match(r"(.*?_)(?:System_)?Timestamp", name))}
    below = _cells("".join(lines[at + 1 : at + 2]))
    units = below if below and not re.match(r"[-\d]", below[0]) else []
    columns = []
    for position, name in enumerate(names):
        signal = name.removeprefix(max(filter(name.startswith, devices), key=len, default=""))
        label = re.sub(r"(?:_(?:16|24)BIT)?_(?:UN)?CAL$", "", signal)
        unit = "".join(units[position : position + 1])
        if name.endswith("_UNCAL") and name.removesuffix("UNCAL") + "CAL" in names:
            columns.append(Column(f"{label} uncalibrated", role=Role.OTHER))
        elif unit.lower() == "ticks":
            columns.append(Column(label, "s", Role.TIME, _SHIMMER_TICK))
        else:
            columns.append(Column(label, unit, Role.TIME if "Timestamp" in label else Role.SIGNAL))
    return Export(columns, at + 1 + bool(units), Preamble())


def _polar(lines: Sequence[str]) -> Export | None:
    at = _find(r'"?Phone timestamp\W+sensor timestamp \[ns\].*', lines)
    if at is None:
        return None
    # The numbered channels of these files are an optical sensor's.
    columns = [
        Column(label, unit, Role.TIME if names_time(label) else Role.OTHER if "channel" in label else Role.SIGNAL)
        for label, unit in map(label_and_unit, _cells(lines[at]))
    ]
    return Export(columns, at + 1, read_preamble(lines[:at]))


def _movesense(lines: Sequence[str]) -> Export | None:
    """Recognise a Movesense export, whose converter writes two settings into the header after the names."""
    at = _find(r'"?Timestamp_ms\W.*\WRelativeTime\W.*', lines[:3])
    cells = [] if at is None else _cells(lines[at])
    if at is None or "RelativeTime" not in cells:
        return None
    signals = [Column(name, role=Role.SIGNAL) for name in cells[1 : cells.index("RelativeTime")]]
    return Export([Column("Timestamp", "ms", Role.TIME), *signals], at + 1, Preamble())


def _apple_watch(lines: Sequence[str]) -> Export | None:
    """Recognise an Apple Watch export by its values, since the keys differ between languages and versions."""
    values = [value for _, value in split_settings(lines[:_TOP_LINES])]
    unit = next((at for at, value in enumerate(values) if millivolts_per(value) == 1e-3), None)
    if unit is None or unit < 3 or not re.fullmatch(r"(?:.*[^A-Za-z])?I(?: \w+|[^\x00-\x7f]+)?", values[unit - 1]):
        return None
    rate = re.fullmatch(r"(\d{3}(?:[.,]\d{1,9})?) ?[^\d\s.,]{1,12}", values[unit - 2])
    starts = [value for value in values[:unit] if re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [+-]\d{4}", value)]
    last = next(at for at, line in enumerate(lines) if [v for _, v in split_settings([line])] == [values[unit]])
    if rate is None or not starts or re.search(r"[^\W\d]{2}", "".join(lines[last + 1 : last + 2])):
        return None
    preamble = Preamble(float(rate[1].replace(",", ".")), start_of(starts[-1]))
    return Export([Column("I", values[unit], Role.ECG)], last + 1, preamble)


def _find(pattern: str, lines: Sequence[str]) -> int | None:
    return next((at for at, line in enumerate(lines[:_TOP_LINES]) if re.fullmatch(pattern, line[:_LINE_START])), None)


def _cells(line: str) -> list[str]:
    return Dialect(next((separator for separator in "\t;|," if separator in line), "\t")).split(line)
