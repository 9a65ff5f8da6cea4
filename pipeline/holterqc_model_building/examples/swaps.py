"""Work out a 12-lead record as it would be with two cables exchanged, from the electrodes' potentials."""

from dataclasses import replace

import numpy as np

from holterqc_model_building.datasets import Record
from holterqc_storage.lead_names import TWELVE_LEADS, standard_lead_name


def swapped(record: Record, cables: str) -> Record:
    """Exchange two of the cables RA, LA, LL, RL and V1 to V6, such as "RA-RL". The two legs have one potential."""
    leads = dict(zip(map(standard_lead_name, record.leads), record.signal, strict=True))
    at = {"RA": np.zeros_like(leads["I"]), "LA": leads["I"], "LL": leads["II"], "RL": leads["II"]}
    at |= {name: leads[name] + (leads["I"] + leads["II"]) / 3 for name in TWELVE_LEADS[6:]}
    a, b = cables.split("-")
    at[a], at[b] = at[b], at[a]
    right, left, foot = at["RA"], at["LA"], at["LL"]
    centre = (right + left + foot) / 3
    limbs = [left - right, foot - right, foot - left, *(1.5 * (limb - centre) for limb in (right, left, foot))]
    signal = np.stack([*limbs, *(at[name] - centre for name in TWELVE_LEADS[6:])])
    return replace(record, signal=signal, leads=list(TWELVE_LEADS))
