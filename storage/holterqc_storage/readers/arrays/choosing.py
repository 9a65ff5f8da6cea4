"""Choose the ECG among arrays. Those of one length in one group form a table, and only one table is read."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError, UnknownChannelsError
from holterqc_storage.lead_names import known_lead
from holterqc_storage.readers.arrays.contents import LEAST_SAMPLES, Array, Contents, Fact, Place
from holterqc_storage.readers.arrays.labchart import is_labchart
from holterqc_storage.readers.channels import OTHER_SIGNAL, ReadOptions, choose_leads, is_anonymous, says_ecg
from holterqc_storage.readers.events.markers import says_marker
from holterqc_storage.readers.guessing import TRIAL_RATE_HZ
from holterqc_storage.readers.guessing.signs import PROBE_S, Values, other_kind, shows_qrs
from holterqc_storage.readers.text.columns import Column, Role, names_time, with_roles
from holterqc_storage.readers.text.dialect import Kind
from holterqc_storage.readers.text.preamble import rate_of_interval
from holterqc_storage.readers.units import plux_calibration
from holterqc_storage.recording import Calibration

_RATE = (
    r"(?:f_?s|sr|sfreq|(?:nominal_)?s_?rate|freq|fsamp(?:le)?|samp(?:le|ling)?[ _-]?(?:rate|freq(?:uency)?)"
    r"|samples_?per_?sec(?:ond)?|starting_time_rate)(?:[ _]?[(\[]?hz[)\]]?)?"
)
_NAMES = r"desc|(?:(?:ch|chan|channel|lead|sig|signal|column)[ _]?)?(?:names?|labels?)|leads?|channels|columns"
_GAIN = r"(?:adc_?)?gain|scale(?:_factor)?|lsb|channel_conversion"
_FIRST_ROWS = 4000
_SOUND_FROM_HZ = 2000
_ONLY_SOUND_FROM_HZ = 8000


@dataclass(frozen=True)
class Channel:
    array: Array
    index: int
    column: Column

    @property
    def table(self) -> tuple[object, ...]:
        return self.array.place[:-1], self.array.n_samples


def list_channels(contents: Contents, leads: Sequence[str] = ()) -> list[Channel]:
    """Give each column its name and its role. This raises if the likely ECG, or one of `leads`, is not readable."""
    if (n_channels := sum(array.n_channels for array in contents.arrays)) > limits.MAX_CHANNELS:
        raise NoEcgError(f"the file has more than the limit of {limits.MAX_CHANNELS} channels")
    tables: dict[tuple[object, ...], list[tuple[Channel, Column]]] = {}
    position = 0
    for array in contents.arrays:
        rows = min(_FIRST_ROWS, array.n_samples, 2**20 // n_channels)
        if (stored := array.samples.read(0, rows)).dtype.kind in "mM":
            array = replace(array, origin=np.fmin.reduce(stored, axis=None))
        first, (names, are_stated) = read_values(array, 0, rows), _names(contents, array)
        for index, name in enumerate(names):
            column = _described(Column.of_numbers(position, name, first[index]), contents, array, index)
            if stored.dtype.kind == "b" or says_marker(name):
                column = replace(column, role=Role.OTHER)
            # The name and the unit of a whole matrix do not show that each of its columns is a lead.
            judged = column if are_stated or names_time(name) else replace(column, label="column", unit="")
            channel, position = Channel(array, index, column), position + 1
            tables.setdefault(channel.table, []).append((channel, judged))
    roles = {at: role for table in tables.values() for at, role in _roles([judged for _, judged in table]).items()}
    channels = [channel for table in tables.values() for channel, _ in table if channel.column.position in roles]
    channels = [replace(each, column=replace(each.column, role=roles[each.column.position])) for each in channels]
    _check_refused(contents, [each.column.label for each in channels if each.column.role is Role.SIGNAL], leads)
    if not channels:
        raise NoEcgError(f"no array could be a signal, which has at least {LEAST_SAMPLES} samples")
    return channels


def choose(channels: Sequence[Channel], options: ReadOptions, notes: list[str]) -> tuple[list[Channel], bool]:
    """Return the channels to read, and whether they are guessed. --leads can also name a whole array."""
    signals = [channel for channel in channels if channel.column.role is not Role.TIME]
    offered = _told_apart(signals)
    leads = [
        name
        for asked in options.leads
        for name in [str(k) for k, each in enumerate(signals, 1) if _is_called(each.array.place, asked)] or [asked]
    ]
    described = [replace(each.column, label=label).channel for each, label in zip(signals, offered, strict=True)]
    plain = [each.column.channel for each in signals]
    choices = choose_leads(described if leads else plain, ReadOptions(tuple(leads)), notes, limits.MAX_ARRAY_COLUMNS)
    chosen = [signals[choice.position] for choice in choices]
    if len({each.table for each in chosen}) > 1 or not (leads or _belong_together(chosen)):
        listed = ", ".join(f"{offered[c.position]} ({signals[c.position].array.n_samples} samples)" for c in choices)
        kind = NoEcgError if choices[0].guessed else RecordingError
        raise kind(f"several arrays could be the ECG: {listed}; choose one, or some of one length, with --leads")
    return chosen, choices[0].guessed


def stated_rate(
    contents: Contents, channel: Channel, key: str = _RATE, step: str = "isi", unit: str = ""
) -> float | None:
    """Give the rate that is called `key`, or else that of the interval called `step`, which may be in `unit`."""
    rate = _of_channel(contents.fact(channel.array, key), channel.array, channel.index)
    interval = [*contents.fact(channel.array, step), *(contents.fact(channel.array, f"(?:{step})_units?") or unit)]
    try:
        fs = float(str(rate).lower().removesuffix("hz")) if rate else rate_of_interval(" ".join(map(str, interval)))
    except ValueError:
        return None
    return fs if fs and 0 < fs < 1e9 else None


def read_values(array: Array, first: int, stop: int) -> Values:
    """Read values as (channel, sample), with NaN for what is not finite and times in seconds from their origin."""
    with np.errstate(all="ignore"):
        values = array.samples.read(first, stop).T
        if array.origin is not None:
            values = (values - array.origin).astype("m8[ns]") / np.timedelta64(1, "s")
        return np.where(np.abs(values := values.astype(float)) < 1e30, values, np.nan)


def holds_signal(list_contents: Callable[[], Contents]) -> bool:
    """Tell whether a file in a folder is a recording. A damaged one counts, so that it fails in plain sight."""
    try:
        if is_labchart(contents := list_contents()):
            return True
        channels = list_channels(contents)
        try:
            chosen, is_guess = choose(channels, ReadOptions(), [])
        except UnknownChannelsError as unknown:
            candidates = [each for each in channels if each.column.label in unknown.candidates]
            return any(_looks_like_ecg(contents, each, needs_qrs=True) for each in candidates)
        is_wide = chosen[0].array.n_channels > limits.MAX_LEADS + 1  # so is most EEG
        return not is_guess or any(_looks_like_ecg(contents, each, needs_qrs=is_wide) for each in chosen)
    except RecordingError as error:
        return not isinstance(error, NoEcgError)


def _looks_like_ecg(contents: Contents, channel: Channel, needs_qrs: bool) -> bool:
    """Tell whether a channel is a wave at a rate that ECG has, and not labels, weights, random numbers or sound."""
    fs = stated_rate(contents, channel) or TRIAL_RATE_HZ
    if not limits.MIN_RATE_HZ <= fs < _ONLY_SOUND_FROM_HZ:
        return False
    size, n_samples = round(PROBE_S * fs), channel.array.n_samples
    if n_samples > limits.MAX_DURATION_S * fs:  # it fails without being read
        return True
    starts = {max(n_samples * k // 4 - size // 2, 0) for k in (1, 2, 3)}
    probes = [read_values(channel.array, at, min(at + size, n_samples))[channel.index] for at in starts]
    probes = [known for probe in probes if len(known := probe[~np.isnan(probe)]) >= fs]
    if not probes or other_kind(probes, fs):
        return False
    if needs_qrs or fs >= _SOUND_FROM_HZ:
        return shows_qrs(probes, fs)
    # Between unrelated numbers, a step has twice their variance, however far apart they lie.
    return any(abs(np.var(p[lag:] - p[:-lag]) - 2 * p.var()) >= 0.2 * p.var() for p in probes for lag in (1, 2))


def _roles(columns: Sequence[Column]) -> dict[int, Role | None]:
    """Find the roles on which both halves of the first values agree, since a lead can briefly drift like a clock."""
    early = with_roles([replace(c, values=c.values[: len(c.values) // 2 + 1]) for c in columns])
    late = with_roles([replace(c, values=c.values[len(c.values) // 2 :]) for c in columns])
    return {a.position: a.role if a.role is b.role else Role.SIGNAL for a, b in zip(early, late, strict=True)}


def _check_refused(contents: Contents, labels: Sequence[str], leads: Sequence[str]) -> None:
    """Raise if an entry that is not read is asked for, or is as likely to be the ECG as any channel that is read."""
    best = max((_likelihood((label,)) for label in labels), default=0)
    for place in sorted(contents.refused, key=_likelihood, reverse=True):
        (what, size), likelihood = contents.refused[place], _likelihood(place)
        # A small one, such as a pickled header, can be ECG only by its very name.
        is_likely = not labels or likelihood >= max(best, 1 if size >= LEAST_SAMPLES else 3)
        if any(_is_called(place, asked) for asked in leads) if leads else is_likely:
            name = "/".join(place) or "its content"
            kind = RecordingError if leads or likelihood >= 2 else NoEcgError
            raise kind(f"{name} is {what}, which is not read; save it as plain numbers, or choose with --leads")


def _likelihood(place: Place) -> int:
    """Rank a name from unknown, through neutral and a kind of ECG, to plain ECG. A neutral one takes its group's."""
    name = next((name for name in reversed(place) if not is_anonymous(name)), "")
    return 3 if name.lower() in ("ecg", "ekg") else 2 if says_ecg(name) else int(is_anonymous("".join(place[-1:])))


def _names(contents: Contents, array: Array) -> tuple[list[str], bool]:
    own = "".join(array.place[-1:])
    if is_anonymous(own) and any(map(says_ecg, array.place)):
        own = "ECG"
    names = next(
        filter(None, (contents.fact(array, key, array.n_channels) for key in ("sensor", _NAMES, "titles?"))), ()
    )
    if names and all(isinstance(name, str) for name in names):
        # One word beside one array could be anything, such as a patient's name.
        if array.n_channels > 1 or (says_ecg(str(names[0])) and (len(contents.arrays) == 1 or is_anonymous(own))):
            return [str(name) for name in names], True
        if is_anonymous(own) and (other := OTHER_SIGNAL.fullmatch(str(names[0]).lower())):
            return [other[0].upper()], True
    if array.n_channels == 1:
        return [own], True
    return [f"{re.sub(r'^arr_.*', 'channel', own or 'channel')} {k + 1}" for k in range(array.n_channels)], False


def _described(column: Column, contents: Contents, array: Array, index: int) -> Column:
    """Give a column its unit, unless a gain is stated too: writers disagree on whether that multiplies or divides."""
    if isinstance(array.origin, np.datetime64):
        return replace(column, kind=Kind.STAMP, first_cell=str(array.origin))
    if array.origin is not None:
        return replace(column, label="time", unit="s")
    if says_ecg(column.label) and (device := contents.fact(array, "device")):
        bits = set(contents.fact(array, "resolution"))
        if len(bits) == 1 and (scale := plux_calibration(device[0], bits.pop())):
            return replace(column, unit="mV", calibration=scale)
    if _of_channel(contents.fact(array, _GAIN), array, index) not in ("", 1):
        return replace(column, unit="")
    unit = "" if names_time(column.label) else _of_channel(contents.fact(array, "units?"), array, index)
    gain = _of_channel(contents.fact(array, "conversion"), array, index)  # NWB's, which multiplies
    calibration = Calibration(gain if gain and isinstance(gain, float) else 1.0)
    return replace(column, unit=column.unit or str(unit), calibration=calibration)


def _of_channel(fact: Fact, array: Array, index: int) -> float | str:
    return fact[index] if len(fact) == array.n_channels else fact[0] if len(fact) == 1 else ""


def _told_apart(channels: Sequence[Channel]) -> list[str]:
    counts = Counter(each.column.label for each in channels)
    return [
        "/".join(dict.fromkeys([*each.array.place, label])) if counts[label := each.column.label] > 1 else label
        for each in channels
    ]


def _is_called(place: Place, name: str) -> bool:
    return name.strip("/ ").casefold() in ("/".join(place).casefold(), "".join(place[-1:]).casefold())


def _belong_together(channels: Sequence[Channel]) -> bool:
    """Tell whether arrays are leads of one ECG, as I and V1 or ch1 and ch2 are. Raw and filtered are a choice."""
    names = {"".join(each.array.place[-1:]) for each in channels}
    return len({"" if known_lead(name) else re.sub(r"(?<!\d)\d\d?$", "", name) for name in names}) == 1
