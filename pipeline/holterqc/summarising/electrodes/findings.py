"""The findings hold what the check of the cables adds to a quality Dataset."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from holterqc.summarising.electrodes.median_beats import MedianBeats
from holterqc.summarising.electrodes.model import SwapModel
from holterqc.summarising.electrodes.stretches import Swap, find_swaps
from holterqc.summarising.electrodes.swaps import LEADS, NEUTRAL, flat_lead, lead_positions
from holterqc.variables import MINUTE_S, SWAPS


@dataclass(frozen=True)
class Findings:
    swaps: list[Swap] = field(default_factory=list)
    checked_s: float = 0.0
    flat_leads: tuple[str, ...] = ()
    """A swap with the neutral electrode flattens these leads for most of the wear time."""
    notes: tuple[str, ...] = ()

    @property
    def attrs(self) -> dict[str, object]:
        """Give the Dataset's attributes. Of several swaps, the one that lasts longest is named."""
        seconds: dict[str, float] = defaultdict(float)
        for swap in self.swaps:
            seconds[swap.cables] += swap.stop_s - swap.start_s
        return {"electrode_swap": max(seconds, key=seconds.__getitem__, default=""), "swap_checked_s": self.checked_s}

    @property
    def variables(self) -> dict[str, Any]:
        """Give the Dataset's variables. There are none without a swap, since each costs files in a store."""
        columns = zip(SWAPS, zip(*self.swaps, strict=True), strict=False)
        return {v.name: (v.dims, np.array(values, v.dtype), v.attrs) for v, values in columns}


def check_cables(
    leads: list[str], of_blocks: list[MedianBeats], model: SwapModel, duration_s: float, worn_s: float
) -> Findings:
    if len(leads) < len(LEADS):
        return Findings()  # nobody expects the check, so it needs no note
    if not any(map(len, of_blocks)):
        why = "too few beats can be read in all of" if lead_positions(leads) else "that needs leads named"
        return Findings(notes=(f"Swapped cables were not looked for: {why} I, II and V1 to V6.",))
    minutes = np.concatenate(of_blocks)
    checked_s = float(np.minimum(duration_s - minutes["start_s"], MINUTE_S).sum())
    swaps = find_swaps(minutes, model.lines, duration_s)
    neutral = [swap for swap in swaps if swap.cables == NEUTRAL]
    mostly = 2 * sum(swap.stop_s - swap.start_s for swap in neutral) > worn_s
    return Findings(swaps, checked_s, tuple(flat_lead(swap.beat) for swap in neutral if mostly))
