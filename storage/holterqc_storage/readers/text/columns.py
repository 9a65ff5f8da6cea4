"""Find the role of each column of a table, from its name and its first values. No file is read here."""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from holterqc_storage.lead_names import known_lead
from holterqc_storage.readers.channels import Channel, says_ecg
from holterqc_storage.readers.text.dialect import Kind
from holterqc_storage.readers.units import is_other_quantity, millivolts_per, seconds_per
from holterqc_storage.recording import Calibration

_TIME_NAME = re.compile(
    r"time|stamp|zeit|elapsed|epoch|(?<![a-z])(?:date|datum|ticks?|temps|tiempo|tempo|tijd)(?![a-z])|^ts?$"
)
_COUNTER_NAME = re.compile(
    r"index|idx|counter|sequence|n?seqn?|n|no\.?|nr\.?|#|row|sample ?(?:#|no\.?|number|index)|unnamed: ?0"
)
_VALUE_NAME = re.compile(r"(?:values?|voltage|amplitude|signal|raw|adc)[ _#-]*\d{0,2}")
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]{1,16})[)\]]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:[ _/]| in )(\w{1,12})")
_JOINED_UNIT = re.compile(r"(.*(?:[Tt]ime|[Ss]tamp|[Ee]lapsed))([A-Z]\w{1,11})")
_ALSO_A_DIGITAL_PIN = re.compile(r"d[i1-4]")
_CODES = frozenset(range(-1, 13))


class Role(Enum):
    TIME = "time"
    """The column holds stamps, numbers that tell the time, or a row counter."""
    SIGNAL = "signal"
    ECG = "ecg"
    RAW = "raw"
    OTHER = "other"


@dataclass(frozen=True)
class Column:
    label: str
    unit: str = ""
    role: Role | None = None
    """The role is known from the start only where a maker's header says it. `with_roles` finds the rest."""
    calibration: Calibration | None = None
    """This turns the column's numbers into its unit, where they are a converter's counts or a clock's ticks."""
    position: int = 0
    kind: Kind = Kind.NUMBER
    first_cell: str = ""
    values: tuple[float, ...] = ()

    @classmethod
    def of_numbers(cls, position: int, name: str, first_values: ArrayLike) -> Self:
        values = np.asarray(first_values, float)
        return cls(*label_and_unit(name), position=position, values=tuple(values[np.isfinite(values)].tolist()))

    @property
    def channel(self) -> Channel:
        role = self.role
        return Channel(self.label, self.unit, None, role is Role.ECG, role is Role.OTHER, role is Role.RAW)

    @property
    def holds_codes(self) -> bool:
        """Tell whether the values are a few small whole numbers, as grades are. One alone may be a flat start."""
        return len(set(self.values)) > 1 and _CODES.issuperset(self.values)

    @property
    def is_counter(self) -> bool:
        return bool(_COUNTER_NAME.fullmatch(self.label.lower()))

    @property
    def seconds_per_unit(self) -> float | None:
        if self.kind is Kind.STAMP:
            return 1.0
        scale = seconds_per(self.unit) or seconds_per(self.label)
        return scale * self.calibration.gain if scale and self.calibration else scale

    @property
    def cycle(self) -> float:
        """Give the period of a counter that starts again and again, as 0 to 15 does, or 0 for any other column."""
        steps = np.diff(self.values)
        if self.seconds_per_unit or not steps.size or np.median(steps) != 1 or min(self.values) not in (0, 1):
            return 0
        return float(1 - steps.min()) if steps.min() == min(self.values) - max(self.values) else 0


def names_time(name: str) -> bool:
    return bool(_TIME_NAME.search(name.lower()))


def label_and_unit(name: str) -> tuple[str, str]:
    for pattern in (_BRACKETED_UNIT, _TRAILING_UNIT, _JOINED_UNIT):
        if parts := pattern.fullmatch(unicodedata.normalize("NFKC", name[:200])):
            label, unit = parts[1].removesuffix(" in"), parts[2].removeprefix("in ")
            seconds = seconds_per(unit)
            # "Lead V" is a lead, "ECG_HR" a heart rate and "ECG_min" a minimum.
            is_a_word = known_lead(name) or (seconds and seconds > 1 and not names_time(label))
            if is_a_word and pattern is not _BRACKETED_UNIT:
                continue
            if millivolts_per(unit) or seconds or is_other_quantity(unit):
                return label, unit
    return name, ""


def with_roles(columns: Sequence[Column]) -> list[Column]:
    """Give a role to each column that tells the time or holds a signal. Values count only where names do not tell."""
    kept = [c for c in columns if c.kind is not Kind.TEXT and (c.label or c.first_cell or c.values)]
    roles = [column.role or _role_by_name(column, kept) for column in kept]
    for at, column in enumerate(kept):
        if roles[at] is None:
            # The last column that could be the signal is it, however steadily an amplifier settles.
            others = any(role is not Role.TIME for role in roles[:at] + roles[at + 1 :])
            roles[at] = Role.TIME if others and _runs_like_time(column, Role.TIME in roles) else Role.SIGNAL
    return [dataclasses.replace(column, role=role) for column, role in zip(kept, roles, strict=True)]


def steadiest(times: Iterable[Column]) -> Column | None:
    """Choose the steadiest time column, such as a sensor's clock over a phone's clock or a row counter."""

    def unsteadiness(column: Column) -> tuple[int, float]:
        if column.kind is Kind.STAMP:
            return 1 if ":" in column.first_cell else 4, 0
        steps = np.diff(column.values)
        if not steps.size or not steps.any():
            return 3, 0
        if np.median(steps) == 1 and not column.seconds_per_unit:
            return 2, 0
        spread = float(np.quantile(np.abs(steps - np.median(steps)), 0.9) / np.abs(steps).mean())
        return int(spread > 0.5), spread

    return min(times, key=unsteadiness, default=None)


def _role_by_name(column: Column, columns: Sequence[Column]) -> Role | None:
    name = column.label.lower()
    if column.kind is not Kind.NUMBER:
        return Role.TIME if column.kind is Kind.STAMP else Role.SIGNAL
    if _ALSO_A_DIGITAL_PIN.fullmatch(name) and {0, 1}.issuperset(column.values):
        is_one_of_the_limb_leads = any(other.label.lower() == "dii" for other in columns)
        if not is_one_of_the_limb_leads and not all(_ALSO_A_DIGITAL_PIN.match(c.label.lower()) for c in columns[1:]):
            return Role.OTHER
    if says_ecg(column.label):
        return Role.SIGNAL
    if names_time(name) or column.is_counter or (seconds_per(name) and name not in ("h", "hr")):
        return Role.TIME
    return Role.SIGNAL if millivolts_per(column.unit) or _VALUE_NAME.fullmatch(name) else None


def _runs_like_time(column: Column, beside_another: bool) -> bool:
    if min(column.values, default=0) > 1e9:
        return True
    steps = np.diff(column.values)
    fewest, most = sorted([np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)])
    # Stamps that repeat rise seldom, but always rise. A flat lead that moves once does not pass.
    if most < 5 or 10 * fewest >= most:
        return False
    if beside_another and fewest and any(value % 1 for value in column.values):
        return False
    # An amplifier that settles slows down as it goes. A clock does not.
    ordinary = np.minimum(np.abs(steps), np.quantile(np.abs(steps), 0.9))
    early, middle, late = (part.mean() for part in np.array_split(ordinary, 3))
    return not early > 1.1 * middle > 1.21 * late
