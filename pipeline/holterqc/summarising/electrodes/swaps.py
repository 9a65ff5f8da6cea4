"""Define the swaps that are looked for, and what each does to a beat.

A beat is (lead, sample), in the order of LEADS.
"""

from collections.abc import Sequence

import numpy as np

from holterqc.array_types import Floats

LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
"""The other four of the twelve leads follow from I and II."""
LIMB_LEADS = ("I", "II", "III")

LIMB_SWAPS = {"LA-RA": ((-1, 0), (-1, 1)), "RA-LL": ((1, -1), (0, -1)), "LA-LL": ((0, 1), (1, 0))}
"""Each matrix gives the recorded I and II from the true ones, given I = LA - RA and II = LL - RA."""
CHEST_SWAPS = ("V1-V2", "V2-V3", "V3-V4", "V4-V5", "V5-V6", "V1-V3")
HOOKUPS = ("", *LIMB_SWAPS, *CHEST_SWAPS)
"""The right hookup comes first, then the swaps that lose no signal."""
NEUTRAL = "neutral"


def _matrix(hookup: str) -> Floats:
    matrix = np.eye(len(LEADS), dtype=np.float32)
    if hookup in LIMB_SWAPS:
        matrix[:2, :2] = LIMB_SWAPS[hookup]
    elif hookup:
        pair = [LEADS.index(name) for name in hookup.split("-")]
        matrix[pair] = matrix[pair[::-1]]
    return matrix


MATRICES = np.stack([_matrix(hookup) for hookup in HOOKUPS])
"""Each hookup has a matrix that makes its swap, and also undoes it."""


def lead_positions(names: Sequence[str]) -> list[int]:
    """Return the positions of LEADS, and then of III if it was recorded, or none unless all of LEADS are there."""
    return [names.index(name) for name in (*LEADS, "III") if name in names] if set(LEADS) <= set(names) else []


def with_third_lead(beats: Floats) -> Floats:
    """Insert lead III, so that a beat has I, II, III and the chest leads."""
    return np.concatenate([beats[..., :2, :], beats[..., 1:2, :] - beats[..., :1, :], beats[..., 2:, :]], axis=-2)


def limb_sizes(beat: Floats) -> Floats:
    """Return the sizes of LIMB_LEADS, as shares of the largest."""
    sizes = np.ptp(with_third_lead(beat)[:3], axis=1)
    return np.asarray(sizes / (sizes.max() + np.float32(1e-30)))


def flat_lead(beat: Floats) -> str:
    return LIMB_LEADS[int(limb_sizes(beat).argmin())]
