"""Describe swapped cables for the report and the worklist, with the beats that show them."""

from typing import Any

import numpy as np
import xarray as xr

from holterqc.array_types import Floats
from holterqc.summarising.electrodes.swaps import (
    HOOKUPS,
    LEADS,
    LIMB_LEADS,
    LIMB_SWAPS,
    MATRICES,
    NEUTRAL,
    flat_lead,
    with_third_lead,
)
from holterqc.variables import MINUTE_S, SWAPS

_LIMBS = {"RA": "right arm", "LA": "left arm", "LL": "left leg"}
_ON_THE_LEGS = {
    "I": "Check the limb cables: both arm cables seem to be on the legs",
    "II": "Check the right arm (RA) and right leg (RL or N) cables",
    "III": "Check the left arm (LA) and right leg (RL or N) cables",
}
_MIMICS = {
    "LA-RA": "A heart on the right side of the chest (dextrocardia) can look the same.",
    **dict.fromkeys(("RA-LL", "LA-LL"), "Limb electrodes on the torso, or an unusual heart axis, can look the same."),
    NEUTRAL: "Two limb electrodes close together on the torso can look the same.",
}
_CHEST_MIMIC = "A chest electrode in the wrong place, or an old infarct, can look the same."
_MOST_TIMES = 6
_HEIGHT = 100


def swap_phrase(cables: str) -> str:
    """Return the worklist's words for a value of `electrode_swap`."""
    if cables == NEUTRAL:
        return "Check neutral cable"
    return f"Check cables {cables}" if cables else ""


def electrode_section(quality: xr.Dataset) -> dict[str, Any]:
    """Return the values for electrodes.html. Results of earlier releases count as not checked."""
    checked_s, duration_s = quality.attrs.get("swap_checked_s", 0.0), quality.attrs["duration_s"]
    section = {"checked_s": checked_s, "partly": checked_s < 0.9 * quality.attrs["wear_s"], "swaps": []}
    if not quality.attrs.get("electrode_swap"):
        return section
    cables, starts, stops, beats = (quality.variables[variable.name].values for variable in SWAPS)
    for name in dict.fromkeys(cables.tolist()):
        own = np.flatnonzero(cables == name)
        longest = own[(stops - starts)[own].argmax()]
        throughout = starts[longest] <= MINUTE_S and stops[longest] >= duration_s - MINUTE_S
        section["swaps"].append(
            {
                **_words(name, beats[longest]),
                "times": [] if throughout else [(float(starts[k]), float(stops[k])) for k in own[:_MOST_TIMES]],
                "more": max(len(own) - _MOST_TIMES, 0),
                "rows": _rows(name, beats[longest]),
            }
        )
    return section


def _words(cables: str, beat: Floats) -> dict[str, str]:
    mimic = _MIMICS.get(cables, _CHEST_MIMIC)
    if cables == NEUTRAL:
        sign = f"Lead {flat_lead(beat)} is nearly flat, as it is with an arm cable on the right leg"
        return {"advice": _ON_THE_LEGS[flat_lead(beat)], "sign": sign, "mimic": mimic}
    a, b = (f"{_LIMBS[name]} ({name})" if name in _LIMBS else name for name in cables.split("-"))
    return {"advice": f"Check the {a} and {b} cables", "sign": "They seem to be swapped", "mimic": mimic}


def _rows(cables: str, beat: Floats) -> dict[str, list[dict[str, Any]]]:
    """Lay out the beat as recorded and, where no signal is lost, with the swap undone. All leads have one scale."""
    rows = {"As recorded": beat}
    if cables != NEUTRAL:
        rows["If swapped back"] = MATRICES[HOOKUPS.index(cables)] @ beat
    affected = LIMB_LEADS if cables in (*LIMB_SWAPS, NEUTRAL) else cables.split("-")
    waves = with_third_lead(np.stack([*rows.values()]))
    heights = np.rint(_HEIGHT * (waves.max() - waves) / np.ptp(waves)).astype(int)
    return {
        title: [
            {"name": name, "affected": name in affected, "points": " ".join(f"{x},{y}" for x, y in enumerate(ys))}
            for name, ys in zip((*LIMB_LEADS, *LEADS[2:]), leads.tolist(), strict=True)
        ]
        for title, leads in zip(rows, heights, strict=True)
    }
