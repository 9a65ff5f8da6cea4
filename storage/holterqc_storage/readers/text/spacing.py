"""Learn from the first time stamps how far apart the samples are, in what unit, and how far to trust the stamps."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import rates_agree

Stamps = NDArray[np.float64]

UNIT_NAMES = {1: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
LEAST_GAP_S = 0.1
"""Where stamps jitter, a jump shorter than this cannot be told from a late packet."""
_LONG_UNITS = (60, 3600, 86_400)
_UNIX_YEARS = (2001, 2100)
_HIGHEST_USUAL_HZ = 2500
_SLOPE_SAMPLES = 2048
_LARGEST_PACKET = 1024


@dataclass(frozen=True)
class Given:
    scale: float | None
    """One unit of the stamps is this many seconds, where the file says so."""
    fs: float | None
    first_stamp: float = 0.0
    is_counter: bool = False


class Unit(Enum):
    KNOWN = "stated, or borne out by the stated rate"
    TICKS = "no unit of time, so that only the stated rate says how long a step is"
    GUESSED = "the one that gives a rate that ECG can have"


@dataclass(frozen=True)
class Spacing:
    """The spacing describes how time stamps follow each other. Its lengths of time are in seconds."""

    scale: float
    unit: Unit
    period: float
    exact: bool
    """The stamps count samples, and so show the loss of a single one. Otherwise they are times of arrival."""
    least_gap: float
    error: float
    packet: float = 0.0
    """This is the length of a packet that is stamped once by a steady clock, or of one tick of coarse stamps."""
    jitter: float = 0.0
    shows_loss: bool = False
    """A tick with few rows has lost some, unless rows come in packets, of which a tick can have one fewer."""


def measure_spacing(stamps: Stamps, given: Given) -> Spacing | None:
    steps = np.diff(stamps)
    if np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0) + 1:
        raise RecordingError("the time stamps run backwards; sort the rows with the earliest first")
    if np.count_nonzero(steps > 0) < 2:
        return None
    longest_usual = float(np.quantile(steps, 0.9, method="lower"))
    if not _count_samples(steps, longest_usual):
        return _spacing_of_arrivals(stamps, steps, given)
    if not given.is_counter and rounding_steps(steps, np.flatnonzero(steps > 1.6 * longest_usual), 0).size:
        longest_usual *= 2
    ordinary = steps[(steps > 0) & (steps <= 1.6 * longest_usual)]
    period = ordinary.mean()
    # A stamp that repeats now and then is rounded to a whole step. A stray one or a jump back repeats a few too.
    is_coarse = np.count_nonzero(steps == 0) > 4 + 2 * np.count_nonzero(steps < 0)
    error = period if is_coarse else np.ptp(np.quantile(ordinary, [0.001, 0.999]))
    if (found := _unit_of(period, period == 1 and not error, stamps, given)) is None:
        return None
    scale, unit = found
    return Spacing(scale, unit, period * scale, True, (1.6 * longest_usual - period) * scale, error * scale)


def rounding_steps(steps: Stamps, long: NDArray[np.intp], period: float) -> NDArray[np.intp]:
    """Find those of the `long` steps that only make up for rounding, as every 24th does at 960 Hz in milliseconds.

    They are twice the step before, which is one unit of the last digit, and they come evenly. Lost samples do not.
    """
    long = long[long > 0]
    long = long[steps[long - 1] > 0]
    before = steps[long - 1]
    digit = np.log10(before)
    is_rounded = (np.abs(digit - np.rint(digit)) < 0.005) | (before < 0.99 * period)
    doubles: NDArray[np.intp] = long[is_rounded & (np.abs(steps[long] / before - 2) < 0.02)]
    even = np.abs(np.diff(doubles, 2)) <= 2
    return doubles if even.size and even.mean() > 0.6 else doubles[:0]


def is_unix_time(seconds: float) -> bool:
    return _UNIX_YEARS[0] < 1970 + seconds / (365.25 * 86_400) < _UNIX_YEARS[1]


def _spacing_of_arrivals(stamps: Stamps, steps: Stamps, given: Given) -> Spacing | None:
    span = max(min(len(stamps) // 3, _SLOPE_SAMPLES), 1)
    rough = np.median(stamps[span:] - stamps[:-span]) / span
    # Stamps coarser than the samples repeat evenly, and rise by one tick except where samples are lost.
    repeats = np.abs(np.diff(np.flatnonzero(steps == 0), 2)) <= 2
    odd = np.abs(steps[steps != 0] / np.median(steps[steps > 0]) - 1) > 0.01
    is_coarse = repeats.size and repeats.mean() > 0.6 and np.mean(odd[1:] & odd[:-1]) < 0.002 and odd.mean() < 0.1
    fresh = 1 + np.flatnonzero(steps > (0 if is_coarse else 0.9 * rough))
    if rough <= 0 or len(fresh) < 2:
        return None
    between, sizes = np.diff(stamps[fresh]), np.diff(fresh)
    packet, size = np.median(between), np.median(sizes)
    regular = (np.abs(between - packet) <= 0.13 * packet) & (np.abs(sizes - size) <= 1)
    if in_steady_packets := (is_coarse or size >= 4) and packet > 0 and regular.mean() >= 0.8:
        period = _slope(stamps, np.split(fresh, 1 + np.flatnonzero(~regular))) or packet / size
    else:
        # Near enough for most pairs to have no gap between them.
        apart = max(min(len(fresh) * span // len(stamps), len(fresh) // 8), 1)
        period = np.median((stamps[fresh[apart:]] - stamps[fresh[:-apart]]) / (fresh[apart:] - fresh[:-apart]))
    # A counter of packets gives no rate, any more than a counter of rows.
    if period <= 0 or (found := _unit_of(period, given.is_counter, stamps, given)) is None:
        return None
    scale, unit = found
    period, between = period * scale, between * scale
    errors = np.abs(between - sizes * period)
    if in_steady_packets:
        packet, error = between[regular].mean(), max(errors[regular].max(), period / 2 * is_coarse)
        shows_loss = bool(is_coarse and packet < 1.01 * LEAST_GAP_S and np.gcd.reduce(sizes) == 1)
        least_gap = min(packet / 2, 3 * period) if shows_loss else packet / 2
        return Spacing(scale, unit, period, False, least_gap, error, packet, np.ptp(between[regular]), shows_loss)
    least_gap = max(LEAST_GAP_S, np.median(steps[fresh - 1]) * scale / 2)
    return Spacing(scale, unit, period, False, least_gap, np.quantile(errors, 0.9))


def _slope(stamps: Stamps, stretches: list[NDArray[np.intp]]) -> float:
    """Fit the time per row by least squares, within stretches that have no gap. A stretch's first row can be late."""
    pairs = [
        (stretch[1:] - stretch[1:].mean(), stamps[stretch[1:]] - stamps[stretch[0]])
        for stretch in stretches
        if len(stretch) > 2
    ]
    return float(sum(rows @ times for rows, times in pairs) / (sum(rows @ rows for rows, _ in pairs) or 1))


def _count_samples(steps: Stamps, longest_usual: float) -> bool:
    """Tell whether the stamps were computed from the rate, and not read off a clock as the samples came in."""
    usual = np.quantile(steps, 0.5, method="lower")
    if usual <= 0 or np.mean(steps <= 0) > 0.005 or longest_usual > 2.01 * usual:
        return False
    # Rounding gives such stamps two step sizes at most. The odd factor keeps 7/8 off the edge between two sizes.
    sizes = np.sort(np.unique(np.round(steps / usual * 1.0013, 2), return_counts=True)[1])
    # So does a program that stamps each sample of a packet in turn, but then most time passes between packets.
    jumps = steps[steps > 1.6 * longest_usual]
    many_jumps = len(jumps) > len(steps) / _LARGEST_PACKET + 2
    in_packets = many_jumps and np.median(jumps) * len(jumps) > 2 * usual * len(steps)
    return bool(sizes[-2:].sum() >= 0.9 * len(steps) and not in_packets)


def _unit_of(period: float, may_count: bool, stamps: Stamps, given: Given) -> tuple[float, Unit] | None:
    """Find the seconds per unit of the stamps, from the file's unit, or else the stated rate, or else a guess."""
    if given.scale is not None:
        return given.scale, Unit.KNOWN
    # The rates that ECG can have span less than a factor of 1000, so one of these units fits at most.
    rates = {unit: 1 / (period * unit) for unit in UNIT_NAMES}
    guess = next((u for u, fs in rates.items() if limits.MIN_RATE_HZ <= 1.001 * fs <= limits.MAX_RATE_HZ * 1.002), None)
    is_unix = guess is not None and is_unix_time(given.first_stamp * guess)
    may_count = may_count and not is_unix
    if given.fs is None:
        # Steps of 1 are a row counter as likely as milliseconds at 1000 Hz. A clock's ticks give odd, high rates.
        may_tick = guess is not None and rates[guess] > _HIGHEST_USUAL_HZ and not (is_unix or np.any(stamps % 1))
        return None if guess is None or may_count or may_tick else (guess, Unit.GUESSED)
    if may_count:
        return 1 / (period * given.fs), Unit.TICKS
    for unit in (*UNIT_NAMES, *_LONG_UNITS):
        if rates_agree(1 / (period * unit), given.fs):
            return unit, Unit.KNOWN
    # Fractions and Unix times are no ticks, so these stamps contradict the stated rate in every unit.
    if guess is not None and (is_unix or np.any(stamps % 1)):
        return guess, Unit.GUESSED
    return 1 / (period * given.fs), Unit.TICKS
