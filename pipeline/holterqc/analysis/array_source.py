"""Offer an array in memory through the same interface as a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from holterqc.measuring.kernels.raw import CLIP_HOLD_S
from holterqc_storage.errors import InputError
from holterqc_storage.lead_names import standard_lead_name, unique_names
from holterqc_storage.limits import MAX_LEADS, MAX_RATE_HZ, MIN_RATE_HZ
from holterqc_storage.recording import Calibration, Lead, Recording, Trace

_MICROVOLTS = ("uV", "\N{MICRO SIGN}V", "\N{GREEK SMALL LETTER MU}V")
_MILLIVOLTS = {"V": 1e3, "mV": 1.0, "nV": 1e-6, None: 1.0} | dict.fromkeys(_MICROVOLTS, 1e-3)


@dataclass(frozen=True)
class ArraySource:
    recording: Recording
    signal: NDArray[Any]

    @classmethod
    def checked(
        cls,
        signal: ArrayLike,
        fs: float,
        leads: Sequence[str] | None = None,
        unit: str | None = "mV",
        adc_limits: tuple[float, float] | None = None,
    ) -> "ArraySource":
        samples = _samples(signal)
        if unit not in _MILLIVOLTS:
            raise InputError(f'unit must be "mV", "uV", "nV", "V" or None, not {unit!r}')
        if adc_limits is not None and not (len(adc_limits) == 2 and adc_limits[0] < adc_limits[1]):
            raise InputError(f"adc_limits must be (lowest, highest), not {adc_limits!r}")
        rate, gain = _rate(fs), _MILLIVOLTS[unit]
        calibrations = [Calibration(gain, adc_limits=adc_limits or _rails(row, rate)) for row in samples]
        described = [
            Lead(name, rate, samples.shape[1], (calibration,), unit is not None)
            for name, calibration in zip(_names(leads, len(samples)), calibrations, strict=True)
        ]
        return cls(Recording("array", tuple(described)), samples)

    def read(self, start_s: int, stop_s: int) -> list[Trace]:
        lead = self.recording.leads[0]
        first, last = lead.sample_at(start_s), lead.sample_at(stop_s)
        return [Trace(first, np.array(row[first:last], dtype=np.float64)) for row in self.signal]


def _samples(signal: ArrayLike) -> NDArray[Any]:
    try:
        samples = np.asarray(
            np.ma.filled(signal.astype(float), np.nan) if isinstance(signal, np.ma.MaskedArray) else signal
        )
    except ValueError as error:
        raise InputError("signal must be an array of numbers, with the same length in every lead") from error
    if samples.dtype.kind not in "iuf":
        raise InputError(f"signal must hold real numbers, not {samples.dtype}")
    if samples.ndim not in (1, 2):
        raise InputError(f"signal must be (lead, sample), or one dimension for one lead; its shape is {samples.shape}")
    if samples.size == 0:
        raise InputError("signal is empty")
    samples = np.atleast_2d(samples)
    if len(samples) > MAX_LEADS:
        hint = "; if it is (sample, lead), transpose it" if samples.shape[1] <= MAX_LEADS else ""
        raise InputError(f"signal must be (lead, sample) with at most {MAX_LEADS} leads, not {samples.shape}{hint}")
    return samples


def _rails(samples: NDArray[Any], fs: Fraction) -> tuple[float, float] | None:
    """Return a lead's lowest and highest value, if it is ever held at both. An array declares no ADC limits."""
    hold = max(round(CLIP_HOLD_S * float(fs)), 3)
    low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
    for extreme in (low, high):
        at = np.flatnonzero(samples == extreme)
        if at.size < hold or not (at[hold - 1 :] - at[: at.size - hold + 1] == hold - 1).any():
            return None
    return (float(low), float(high)) if 0 < float(high) - float(low) < 1e12 and abs(float(low)) < 1e12 else None


def _rate(fs: float) -> Fraction:
    try:
        hertz = float(fs)
    except (TypeError, ValueError):
        hertz = math.nan
    if not MIN_RATE_HZ <= hertz <= MAX_RATE_HZ:
        raise InputError(f"fs must be a sampling rate from {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz, not {fs!r}")
    return Fraction(hertz).limit_denominator(1_000_000)  # 249.89 means 24989/100, not the nearest float


def _names(leads: Sequence[str] | None, count: int) -> list[str]:
    if leads is None:
        return ["ECG"] if count == 1 else [f"ECG{number}" for number in range(1, count + 1)]
    names = [leads] if isinstance(leads, str) else list(leads)
    if len(names) != count:
        raise InputError(f"leads has {len(names)} names, but signal has {count} leads")
    return unique_names(standard_lead_name(str(name)) for name in names)
