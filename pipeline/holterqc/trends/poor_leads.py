"""Name the leads of a recording that have a signal, but a poor one."""

import re
from collections.abc import Mapping
from typing import Any

_NOISY_LEAD = re.compile(r"Lead (.+?) is noisy for ", re.DOTALL)  # no release has stored it but in this sentence


def noisy_lead(row: Mapping[str, Any]) -> str:
    """Give the lead that a noisy verdict names, or nothing."""
    named = _NOISY_LEAD.match(row.get("verdict_reason") or "") if row.get("verdict") == "noisy" else None
    return named[1] if named else ""
