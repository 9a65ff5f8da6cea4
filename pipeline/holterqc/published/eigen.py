"""Judge by the eigenvalues of the leads' covariance, as in Morgado et al., BioMedical Engineering OnLine 14, 2015.

The paper gives its thresholds without a unit. They are log10 of squared counts, at 200 counts per mV.
"""

from enum import IntFlag, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles
from holterqc.measuring.blocks import LeadSignal
from holterqc.published.segments import batches, segment_count
from holterqc.variables import PER_SEGMENT, Variable
from holterqc_storage.recording import Recording

LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
COUNTS_PER_MV = 200

RIPPER_T1, RIPPER_T2, RIPPER_T3, RIPPER_T4, RIPPER_T5 = 0.0863, 4.85, 4.06, 5.09, 3.75
CART_T1, CART_T2 = 0.145, 5.08
C45_T1, C45_T2, C45_T3, C45_T4 = 0.0870, 4.86, 7.91, 2.23


class Rule(IntFlag):
    """Each bit names a rule by which a classifier rejected a segment."""

    RIPPER_SMALL_8TH = auto()
    RIPPER_LARGE_1ST_AND_3RD = auto()
    RIPPER_LARGE_1ST_AND_2ND = auto()
    CART_SMALL_8TH = auto()
    CART_LARGE_1ST = auto()
    C45_SMALL_8TH = auto()
    C45_HUGE_1ST = auto()
    C45_LARGE_1ST_AND_6TH = auto()
    INCOMPLETE = auto()


CLASSIFIERS = ("ripper", "cart", "c45")

variables = (
    Variable("eigen_acceptable", PER_SEGMENT, "accepted by the RIPPER rules on the eigenvalues", dtype="bool"),
    Variable(
        "eigen_decisions",
        (*PER_SEGMENT, "eigen_classifier"),
        "accepted by each classifier of the eigenvalues",
        dtype="bool",
        coords={"eigen_classifier": CLASSIFIERS},
    ),
    Variable("eigen_reasons", PER_SEGMENT, "the rule by which each classifier rejected", dtype="uint16", flags=Rule),
    Variable(
        "eigen_features",
        (*PER_SEGMENT, "eigen_feature"),
        "eigenvalues of the covariance of I, II and V1 to V6, largest first",
        "mV2",
        coords={"eigen_feature": tuple(f"lambda_{rank + 1}" for rank in range(len(LEADS)))},
    ),
)


def note(recording: Recording) -> str | None:
    calibrated = {lead.name.upper(): lead.calibrated for lead in recording.leads}
    if lacking := [name for name in LEADS if name not in calibrated]:
        return f"The eigen method was not run: it needs leads I, II and V1 to V6 (missing: {', '.join(lacking)})."
    if not all(calibrated[name] for name in LEADS):
        return "The eigen method was not run: its thresholds are voltages, and the signal is not calibrated."
    return None


def run(leads: list[LeadSignal]) -> dict[str, NDArray[Any]]:
    by_name = {lead.name.upper(): lead for lead in leads}
    eight = [by_name[name] for name in LEADS]
    eigenvalues = np.full((segment_count(eight[0]), len(LEADS)), np.nan)
    for batch in batches(eight, max(lead.fs for lead in eight)):
        centred = batch.samples - batch.samples.mean(axis=2, keepdims=True)
        covariance = centred @ centred.transpose(0, 2, 1) / centred.shape[2]
        whole = batch.complete.all(axis=1)
        eigenvalues[batch.rows[whole]] = np.linalg.eigvalsh(covariance[whole])[:, ::-1].clip(min=0)
    rules = classify(eigenvalues)
    incomplete = np.isnan(eigenvalues[:, 0])
    decisions = (rules == 0) & ~incomplete[:, None]
    return {
        "eigen_acceptable": decisions[:, 0],
        "eigen_decisions": decisions,
        "eigen_reasons": np.where(incomplete, Rule.INCOMPLETE, rules.sum(axis=1)).astype(np.uint16),
        "eigen_features": eigenvalues.astype(np.float32),
    }


def classify(eigenvalues: Doubles) -> NDArray[np.int64]:
    """Return the first rule that rejects, or 0, as (segment, classifier)."""
    with np.errstate(divide="ignore"):
        l1, l2, l3, _, _, l6, _, l8 = np.log10(eigenvalues.T * COUNTS_PER_MV**2)
    ripper = {
        Rule.RIPPER_SMALL_8TH: l8 <= RIPPER_T1,
        Rule.RIPPER_LARGE_1ST_AND_3RD: (l1 >= RIPPER_T2) & (l3 >= RIPPER_T3),
        Rule.RIPPER_LARGE_1ST_AND_2ND: (l1 >= RIPPER_T4) & (l2 >= RIPPER_T5),
    }
    cart = {Rule.CART_SMALL_8TH: l8 < CART_T1, Rule.CART_LARGE_1ST: l1 >= CART_T2}
    c45 = {
        Rule.C45_SMALL_8TH: l8 <= C45_T1,
        Rule.C45_HUGE_1ST: l1 > C45_T3,
        Rule.C45_LARGE_1ST_AND_6TH: (l1 > C45_T2) & (l6 > C45_T4),
    }
    return np.stack([np.select([*rules.values()], [*map(int, rules)]) for rules in (ripper, cart, c45)], axis=1)
