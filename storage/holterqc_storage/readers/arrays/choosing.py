"""Which arrays are the ECG. Arrays of one length in one group are the columns of a table, and one table is read."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError, UnknownChannelsError
from holterqc_storage.lead_names import known_lead
from holterqc_storage.readers.arrays.contents import Array, Contents, Fact
from holterqc_storage.readers.channels import OTHER_SIGNAL, ReadOptions, choose_leads, is_anonymous, says_ecg
from holterqc_storage.readers.guessing import TRIAL_RATE_HZ
from holterqc_storage.readers.guessing.signs import PROBE_S, Values, other_kind, shows_qrs
from holterqc_storage.readers.text.columns import Column, Role, names_time, with_roles
from holterqc_storage.readers.text.preamble import rate_of_interval
from holterqc_storage.readers.units import plux_calibration
from holterqc_storage.recording import Calibration

_RATE = r"(?:fs|sr|sfreq|srate|freq|samp(?:le|ling)?[ _]?(?:rate|freq(?:uency)?))(?:[ _]?hz)?"
_NAMES = r"desc|(?:(?:ch|chan|channel|lead|sig|signal|column)[ _]?)?(?:names?|labels?)|leads?|channels|columns"
_FIRST_ROWS = 400
_SOUND_FROM_HZ = 2000
_ONLY_SOUND_FROM_HZ = 8000


@dataclass(frozen=True)
class Channel:
    array: Array
    index: int
    column: Column
    """Its position is that among all channels of the file."""

    @property
    def table(self) -> tuple[object, ...]:
        return self.array.place[:-1], self.array.n_samples


def list_channels(contents: Contents) -> list[Channel]:
    if not contents.arrays:
        raise NoEcgError(
            f"no array could be a signal, with a long side for time and up to {limits.MAX_ARRAY_COLUMNS} channels"
        )
    if sum(array.n_channels for array in contents.arrays) > limits.MAX_CHANNELS:
        raise NoEcgError(f"the file has more than the limit of {limits.MAX_CHANNELS} channels")
    tables: dict[tuple[object, ...], list[Channel]] = {}
    position = 0
    for array in contents.arrays:
        first = read_values(array, 0, min(_FIRST_ROWS, array.n_samples))
        for index, name in enumerate(_names(contents, array)):
            column = _described(Column.of_numbers(position, name, first[index]), contents, array, index)
            channel, position = Channel(array, index, column), position + 1
            tables.setdefault(channel.table, []).append(channel)
    roles = {c.position: c.role for table in tables.values() for c in with_roles([each.column for each in table])}
    channels = [channel for table in tables.values() for channel in table if channel.column.position in roles]
    return [replace(each, column=replace(each.column, role=roles[each.column.position])) for each in channels]


def choose(channels: Sequence[Channel], options: ReadOptions, notes: list[str]) -> tuple[list[Channel], bool]:
    """The channels to read, and whether they are guessed. --leads can also name a whole array."""
    signals = [channel for channel in channels if channel.column.role is not Role.TIME]
    offered = _told_apart(signals)
    leads = [
        name
        for asked in options.leads
        for name in [str(k) for k, each in enumerate(signals, 1) if _is_called(each.array, asked)] or [asked]
    ]
    described = [replace(each.column, label=label).channel for each, label in zip(signals, offered, strict=True)]
    plain = [each.column.channel for each in signals]
    choices = choose_leads(described if leads else plain, ReadOptions(tuple(leads)), notes, limits.MAX_LEADS)
    chosen = [signals[choice.position] for choice in choices]
    if len({each.table for each in chosen}) > 1 or not (leads or _belong_together(chosen)):
        listed = ", ".join(f"{offered[c.position]} ({signals[c.position].array.n_samples} samples)" for c in choices)
        kind = NoEcgError if choices[0].guessed else RecordingError
        raise kind(f"several arrays could be the ECG: {listed}; choose one, or some of one length, with --leads")
    return chosen, choices[0].guessed


def stated_rate(contents: Contents, channel: Channel) -> float | None:
    rate = _of_channel(contents.fact(channel.array, _RATE), channel.array, channel.index)
    interval = [*contents.fact(channel.array, "isi"), *contents.fact(channel.array, "isi_units")]  # BIOPAC's export
    try:
        fs = float(rate) if rate else rate_of_interval(" ".join(map(str, interval)))
    except ValueError:
        return None
    return fs if fs and 0 < fs < 1e9 else None


def read_values(array: Array, first: int, stop: int) -> Values:
    """Channel by sample, with NaN for what is no finite number."""
    with np.errstate(all="ignore"):
        values = array.samples.read(first, stop).T.astype(float)
        return np.where(np.abs(values) < 1e30, values, np.nan)


def holds_signal(list_contents: Callable[[], Contents]) -> bool:
    """Whether a file in a folder is a recording. A damaged one counts, so that it fails in plain sight."""
    try:
        contents = list_contents()
        channels = list_channels(contents)
        try:
            chosen, is_guess = choose(channels, ReadOptions(), [])
        except UnknownChannelsError as unknown:
            candidates = [each for each in channels if each.column.label in unknown.candidates]
            return any(_looks_like_ecg(contents, each, needs_qrs=True) for each in candidates)
        return not is_guess or any(_looks_like_ecg(contents, each, needs_qrs=False) for each in chosen)
    except RecordingError as error:
        return not isinstance(error, NoEcgError)


def _looks_like_ecg(contents: Contents, channel: Channel, needs_qrs: bool) -> bool:
    """A wave at a rate that ECG has, and not labels, weights, random numbers or sound."""
    fs = stated_rate(contents, channel) or TRIAL_RATE_HZ
    if not limits.MIN_RATE_HZ <= fs < _ONLY_SOUND_FROM_HZ:
        return False
    size, n_samples = round(PROBE_S * fs), channel.array.n_samples
    starts = {max(n_samples * k // 4 - size // 2, 0) for k in (1, 2, 3)}
    probes = [read_values(channel.array, at, min(at + size, n_samples))[channel.index] for at in starts]
    probes = [known for probe in probes if len(known := probe[~np.isnan(probe)]) >= fs]
    if not probes or other_kind(probes, fs):
        return False
    if needs_qrs or fs >= _SOUND_FROM_HZ:
        return shows_qrs(probes, fs)
    # Between unrelated numbers, a step has twice their variance, however far apart they lie.
    return any(abs(np.var(p[lag:] - p[:-lag]) - 2 * p.var()) >= 0.2 * p.var() for p in probes for lag in (1, 2))


def _names(contents: Contents, array: Array) -> list[str]:
    own = "".join(array.place[-1:])
    if is_anonymous(own) and any(map(says_ecg, array.place)):
        own = "ECG"
    names = contents.fact(array, "sensor", array.n_channels) or contents.fact(array, _NAMES, array.n_channels)
    if names and all(isinstance(name, str) for name in names):
        # One word beside one array could be anything, such as a patient's name.
        if array.n_channels > 1 or (says_ecg(str(names[0])) and (len(contents.arrays) == 1 or is_anonymous(own))):
            return [str(name) for name in names]
        if is_anonymous(own) and (other := OTHER_SIGNAL.fullmatch(str(names[0]).lower())):
            return [other[0].upper()]
    if array.n_channels == 1:
        return [own]
    return [f"{re.sub(r'^arr_.*', 'channel', own or 'channel')} {k + 1}" for k in range(array.n_channels)]


def _described(column: Column, contents: Contents, array: Array, index: int) -> Column:
    """With its unit, unless a gain is stated too: writers disagree on whether that multiplies or divides."""
    if says_ecg(column.label) and (device := contents.fact(array, "device")):
        bits = set(contents.fact(array, "resolution"))
        if len(bits) == 1 and (scale := plux_calibration(device[0], bits.pop())):
            return replace(column, unit="mV", calibration=scale)
    if _of_channel(contents.fact(array, r"(?:adc_?)?gain|scale(?:_factor)?|lsb"), array, index) not in ("", 1):
        return replace(column, unit="")
    unit = "" if names_time(column.label) else _of_channel(contents.fact(array, "units?"), array, index)
    return replace(column, unit=column.unit or str(unit), calibration=Calibration(array.gain))


def _of_channel(fact: Fact, array: Array, index: int) -> float | str:
    return fact[index] if len(fact) == array.n_channels else fact[0] if len(fact) == 1 else ""


def _told_apart(channels: Sequence[Channel]) -> list[str]:
    """Their labels, with the names of their groups and arrays where two are the same."""
    counts = Counter(each.column.label for each in channels)
    return [
        "/".join(dict.fromkeys([*each.array.place, label])) if counts[label := each.column.label] > 1 else label
        for each in channels
    ]


def _is_called(array: Array, name: str) -> bool:
    return name.strip("/ ").casefold() in ("/".join(array.place).casefold(), "".join(array.place[-1:]).casefold())


def _belong_together(channels: Sequence[Channel]) -> bool:
    """Arrays such as I and V1, or ch1 and ch2, are leads. Raw and filtered are a choice."""
    names = {"".join(each.array.place[-1:]) for each in channels}
    return len({"" if known_lead(name) else re.sub(r"(?<!\d)\d\d?$", "", name) for name in names}) == 1
