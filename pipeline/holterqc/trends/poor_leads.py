"""Name the leads of a recording that have a signal, but a poor one."""

import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from holterqc.summarising.verdict_features import dead_leads, noise_burden

_WORSE_BY = 0.5  # as when a lead is only fair for half the time, or unreadable for a tenth
_NOISY_LEAD = re.compile(r"Lead (.+?) is noisy for ", re.DOTALL)  # no release has stored it but in this sentence


def poor_leads(quality: xr.Dataset) -> list[str]:
    """Name the leads that are plainly noisier than the best. The verdict overlooks one such lead among twelve."""
    burden = noise_burden(quality)
    is_poor = (burden - burden.min() >= _WORSE_BY) & ~dead_leads(quality)
    names: list[str] = quality.variables["lead"].values[is_poor].tolist()
    return names


def noisy_lead(row: Mapping[str, Any]) -> str:
    """Give the lead that a noisy verdict names, or nothing."""
    named = _NOISY_LEAD.match(row.get("verdict_reason") or "") if row.get("verdict") == "noisy" else None
    return named[1] if named else ""
