"""Pick the ECG channels of a file, and give each its lead name and its scale."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from holterqc_storage import limits
from holterqc_storage.errors import InputError, NoEcgError, RecordingError, UnknownChannelsError
from holterqc_storage.lead_names import TWELVE_LEADS, known_lead, standard_lead_name, unique_names
from holterqc_storage.readers.units import is_other_quantity, millivolts_per

HOLTER_LEADS = 3
_LISTED_NAMES = 24
_LABEL_LENGTH = 40

_SAYS_ECG = re.compile(r"(?<![a-z])f?e[ck]g|e[ck]g(?![a-z])|electrocardiogra")
_DERIVED_FROM_ECG = re.compile(
    r"resp|status|rate|quality|marker|trigger|event|time|impedance|lead.?off|peak|annot|e[ck]gto|e[ck]g(?:hr|rr)"
    r"|onset|offset|phase|batter|contact"
    r"|(?<![a-z])(?:hrv?|rri?|ibi|bpm|emg|edr|sqi|qtc?|flags?|labels?|index|id|file|date|count|gain|ppg|ptt)(?![a-z])"
)
_HOLTER_PLACEMENT = re.compile(r"(?:cm|cc|cs|ch?r|ml|mv)[1-6]|mod\.? ?v[1-6]|v[1-6]-v[1-6]|mcl|vx-rl|lead[ _-]?\d{1,2}")
_ALSO_AN_EEG_ELECTRODE = re.compile(r"d[1-4]|es|as|ai")
_ANONYMOUS = re.compile(
    r"(?:(?:ch|chan|channel|signals?|sig|column|col|samples?|values?|val|var|arr|voltage|amplitude|data|raw|adc)"
    r"[ _#-]*)?\d{0,2}"
)
OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(?:ppg|bvp|(?:photo)?pleth(?:ysmogra(?:m|phy?))?|pulse wave|spo2|eda|gsr|emg|eeg|eog|pcg|abp"
    r"|resp(?:iration)?|accelerometer)(?![a-z])"
)
GUESS_NOTE = "No channel is named as ECG; taken for it: "
_SHIMMER = re.compile(r"^shimmer_[^_]+_(.*?)(?:_(?:16|24)bit)?(?:_(?:un)?cal)?$", re.IGNORECASE)


@dataclass(frozen=True)
class ReadOptions:
    """Read options hold what the user said about how to read a file. A reader passes them on to `open_groups`.

    Parameters
    ----------
    leads : tuple of str, optional
        The channels to read, by name or by position from 1. By default, those whose names say ECG are read.
    fs : float, optional
        The sampling rate in Hz, for a file that gives none.
    unit : str, optional
        The unit, for a channel that gives none or an unknown one.
    event_text : bool, default False
        Whether events keep the words of their annotations, which can hold names.
    encoding : str, optional
        The encoding of text that is not plainly Unicode, as `codec_name` spells it.

    Raises
    ------
    HolterQCError
        If the rate is outside the limits, or the unit is not a voltage.

    Examples
    --------
    >>> from holterqc_storage.reader_api import ReadOptions
    >>> ReadOptions(leads=("II",), unit="uV").leads
    ('II',)
    """

    leads: tuple[str, ...] = ()
    fs: float | None = None
    unit: str | None = None
    event_text: bool = False
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.fs is not None and not (math.isfinite(self.fs) and limits.MIN_RATE_HZ <= self.fs <= limits.MAX_RATE_HZ):
            raise InputError(f"--fs must be from {limits.MIN_RATE_HZ} to {limits.MAX_RATE_HZ} Hz, not {self.fs:g}")
        if self.unit is not None and millivolts_per(self.unit) is None:
            raise InputError(f"--unit must be V, mV, uV or nV, not {self.unit!r}")


@dataclass(frozen=True)
class Channel:
    label: str
    unit: str
    fs: Fraction | None
    is_ecg: bool = False
    """The format itself says that the channel is ECG, whatever its label."""
    is_other: bool = False
    """The format itself says that the channel is not ECG, whatever its label."""
    is_raw: bool = False
    """The format says that any sensor could be behind the channel, so its label tells nothing."""


@dataclass(frozen=True)
class Choice:
    position: int
    name: str
    guessed: bool = False


def choose_leads(
    channels: Sequence[Channel], options: ReadOptions, notes: list[str], max_anonymous: int = HOLTER_LEADS
) -> list[Choice]:
    """Choose and name the leads. If no label says ECG, take up to `max_anonymous` with names like "chan 1"."""
    names = [_lead_name(channel.label, position) for position, channel in enumerate(channels)]
    chosen = _requested(channels, names, options.leads, notes) if options.leads else _named_as_ecg(channels)
    if guessed := not chosen:
        chosen = _anonymous(channels, names, max_anonymous, notes)

    rates = {position: fs for position in chosen if (fs := channels[position].fs) is not None}
    slow = [position for position, fs in rates.items() if fs < limits.MIN_RATE_HZ]
    if len(slow) == len(chosen):
        check_rates(list(rates.values()))
    if slow:
        notes.append(f"Left out for a rate under {limits.MIN_RATE_HZ} Hz: {_listed([names[p] for p in slow])}.")
        chosen = [position for position in chosen if position not in slow]

    if len(chosen) > limits.MAX_LEADS:
        standard = {names[position]: position for position in reversed(chosen) if names[position] in TWELVE_LEADS}
        kept = sorted(standard.values()) if len(standard) == len(TWELVE_LEADS) else chosen[: limits.MAX_LEADS]
        others = _listed([names[position] for position in chosen if position not in kept])
        notes.append(f"Only {limits.MAX_LEADS} of the {len(chosen)} ECG leads are read; left out: {others}.")
        chosen = kept
    note_overruled_rate([rates[position] for position in chosen if position in rates], options, notes)
    _note_overruled_unit([channels[position].unit for position in chosen], options, notes)
    unique = unique_names(names[position] for position in chosen)
    return [Choice(position, name, guessed) for position, name in zip(chosen, unique, strict=True)]


def rates_agree(one: float | Fraction, other: float | Fraction) -> bool:
    """Tell whether two rates are within 1%, which is more than a recorder's clock strays from its nominal rate."""
    return abs(float(one) / float(other) - 1) <= 0.01


def note_overruled_rate(rates: Sequence[Fraction], options: ReadOptions, notes: list[str]) -> None:
    if options.fs and (others := [fs for fs in rates if not rates_agree(fs, options.fs)]):
        notes.append(f"--fs {options.fs:g} is not used, because the file gives {float(others[0]):.6g} Hz.")


def check_rates(rates: Sequence[Fraction]) -> None:
    if min(rates) < limits.MIN_RATE_HZ:
        raise RecordingError(
            f"the ECG is sampled at {float(min(rates)):.4g} Hz; the analysis needs at least {limits.MIN_RATE_HZ} Hz"
        )
    if max(rates) > limits.MAX_RATE_HZ:
        raise RecordingError(f"the rate of {float(max(rates)):.6g} Hz is above the limit of {limits.MAX_RATE_HZ} Hz")
    if sum(rates) > limits.MAX_TOTAL_RATE_HZ:
        raise RecordingError(
            f"the leads add up to more than {limits.MAX_TOTAL_RATE_HZ} samples a second; choose fewer with --leads"
        )


def check_duration(seconds: float | Fraction) -> None:
    if not seconds <= limits.MAX_DURATION_S:
        raise RecordingError(
            f"the recording claims to last {float(seconds) / 86_400:.6g} days; the limit is {limits.MAX_DAYS} days"
        )


def unit_scale(unit: str, options: ReadOptions) -> float | None:
    return millivolts_per(unit) or (millivolts_per(options.unit) if options.unit else None)


def note_unknown_units(names: Sequence[str], notes: list[str]) -> None:
    if names:
        notes.append(f"Uncalibrated, because the unit is missing or unknown (--unit supplies it): {_listed(names)}.")


def says_ecg(label: str) -> bool:
    text = _without_device_id(label).lower()
    if known_lead(text) or _HOLTER_PLACEMENT.fullmatch(text):
        return True
    return bool(_SAYS_ECG.search(text)) and not _DERIVED_FROM_ECG.search(text)


def is_anonymous(label: str) -> bool:
    return bool(_ANONYMOUS.fullmatch(label.strip().lower()))


def says_other(label: str) -> bool:
    return bool(OTHER_SIGNAL.search(label.lower()) or _DERIVED_FROM_ECG.search(label.lower()))


def _note_overruled_unit(units: Sequence[str], options: ReadOptions, notes: list[str]) -> None:
    if options.unit and {*map(millivolts_per, units)} - {None, millivolts_per(options.unit)}:
        notes.append(f"--unit {options.unit} is not used where the file gives another unit.")


def _possible(channels: Sequence[Channel]) -> dict[int, Channel]:
    return {p: c for p, c in enumerate(channels) if not (c.is_other or is_other_quantity(c.unit))}


def _named_as_ecg(channels: Sequence[Channel]) -> list[int]:
    few = len(channels) <= limits.MAX_LEADS
    return [
        position
        for position, channel in _possible(channels).items()
        if channel.is_ecg
        or says_ecg(channel.label)
        or (few and _ALSO_AN_EEG_ELECTRODE.fullmatch(channel.label.lower()))
    ]


def _anonymous(channels: Sequence[Channel], names: list[str], max_anonymous: int, notes: list[str]) -> list[int]:
    chosen = [p for p, channel in _possible(channels).items() if channel.is_raw or is_anonymous(channel.label)]
    if not 0 < len(chosen) <= max_anonymous:
        found = f"among {_listed(names)}; choose channels with --leads" if names else "(the file holds no signals)"
        error = UnknownChannelsError(f"no ECG channel {found}")
        unknown = [names[p] for p, channel in _possible(channels).items() if not says_other(channel.label)]
        error.candidates = tuple(unknown) if not chosen and len(unknown) <= max(max_anonymous, limits.MAX_LEADS) else ()
        raise error
    others = _listed([name for position, name in enumerate(names) if position not in chosen])
    taken = _listed([names[position] for position in chosen])
    notes.append(GUESS_NOTE + taken + (f"; left out: {others}." if others else "."))
    return chosen


def _requested(channels: Sequence[Channel], names: list[str], wanted: Sequence[str], notes: list[str]) -> list[int]:
    spellings = [
        {channel.label.strip().casefold(), name.casefold(), unique.casefold()}
        for channel, name, unique in zip(channels, names, unique_names(names), strict=True)
    ]
    chosen: set[int] = set()
    absent = []
    for request in map(str.strip, wanted):
        keys = {request.casefold(), standard_lead_name(request).casefold()}
        found = [position for position, known in enumerate(spellings) if keys & known]
        found = found or [position for position in range(len(channels)) if request == str(position + 1)]
        chosen.update(found)
        if not found:
            absent.append(request)
    if not chosen:
        raise NoEcgError(
            f"none of --leads {_listed(absent)} is among the channels: {_listed(names) or 'there are none'}"
        )
    if absent:
        notes.append(f"Asked for with --leads but not in the file: {_listed(absent)}.")
    return sorted(chosen)


def _lead_name(label: str, position: int) -> str:
    return standard_lead_name(_without_device_id(label))[:_LABEL_LENGTH] or f"channel {position + 1}"


def _without_device_id(label: str) -> str:
    """Take serial numbers and control characters out of a label, which is the only header text that is kept."""
    printable = "".join(character if character.isprintable() else " " for character in label[:200])
    return " ".join(re.sub(r"\d{5,}", "", _SHIMMER.sub(r"\1", printable.strip())).split())


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _LISTED_NAMES
    return ", ".join(names[:_LISTED_NAMES]) + (f" and {more} more" if more > 0 else "")
