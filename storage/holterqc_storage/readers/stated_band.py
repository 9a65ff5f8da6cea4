"""Parse the filters that a header states. What cannot be read counts as not stated, and is never a fault."""

import re

from holterqc_storage.recording import StatedBand

_NUMBER = r"\d{1,6}(?:[.,]\d*)?|[.,]\d+"


def stated_band(low: object, high: object, low_unit_hz: float = 1) -> StatedBand:
    """Build a band from its two cut-offs, as numbers or as text. Writers put 0 for a filter that is off or unknown."""
    low_hz, high_hz = _cut_off(low, low_unit_hz), _cut_off(high, 1)
    return (None, None) if low_hz and high_hz and low_hz >= high_hz else (low_hz, high_hz)


def band_of_prefiltering(text: str) -> StatedBand:
    found = (re.search(rf"\b{kind}F?[ :=]*({_NUMBER}) *(k?)(s?)", text, re.IGNORECASE) for kind in ("HP", "LP"))
    # A figure in seconds is a time constant, which writers define in several ways.
    low, high = (_cut_off(each[1], 1000 if each[2] else 1) if each and not each[3] else None for each in found)
    return stated_band(low, high)


def _cut_off(value: object, unit_hz: float) -> float | None:
    number = re.fullmatch(_NUMBER, str(value).strip(), re.ASCII)
    return (round(float(number[0].replace(",", ".")) * unit_hz, 4) or None) if number else None
