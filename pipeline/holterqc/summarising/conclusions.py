"""Give the verdict and the other figures of a recording, with one sentence that says why."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from holterqc.measuring.kernels.segment import SHORTEST_S
from holterqc.summarising.timeline import seconds_by_cause
from holterqc.summarising.verdict import VerdictModel
from holterqc.summarising.verdict_features import (
    DEFAULT_FEATURES,
    PUBLISHED_FEATURES,
    dead_leads,
    deciding_lead,
    noise_burden,
    recording_features,
    time_share,
    wear_seconds,
)
from holterqc.variables import Grade, Reason

_CAUSES = {
    Reason.SATURATION: "saturation",
    Reason.FLAT: "a flat line",
    Reason.GAP: "gaps in the recording",
    Reason.CALIBRATION: "calibration pulses",
    Reason.MUSCLE_NOISE: "muscle noise",
    Reason.MOTION: "electrode motion",
    Reason.MAINS: "mains interference",
    Reason.BASELINE_WANDER: "baseline wander",
    Reason.LOW_AMPLITUDE: "low amplitude",
    Reason.NO_ECG: "no recognisable heartbeat",
    Reason.NOT_WORN: "not being worn",
    Reason.BLOCKED_AMPLIFIER: "a blocked amplifier",
    Reason.LEAD_OFF: "a lead that is off",
}
_SIGNS = {
    "f1": "the signal is often at the recorder's limits",
    "f2": "many minutes have a large signal between the beats",
    "f3": "many minutes are full of small peaks",
}
_SIGNS |= dict(zip(DEFAULT_FEATURES, _SIGNS.values(), strict=False))


def summarise(
    quality: xr.Dataset, model: VerdictModel, doubt: str = "", flat_by_swap: Collection[str] = ()
) -> dict[str, object]:
    """Return the verdict and the other figures as attributes of a quality Dataset.

    `doubt` says why the file may have been misread. Nothing is called clean then.

    Leads that are `flat_by_swap` are not named as dead, but count in the verdict as their grades say.
    """
    names = quality.variables["lead"].values.tolist()
    grade, seconds, dead = quality.variables["grade"].values, wear_seconds(quality), dead_leads(quality)
    features = recording_features(quality, model.thresholds)
    p_noisy = model.p_noisy_from(features)
    degraded = time_share(grade >= Grade.FAIR, seconds)
    lost = time_share(grade >= Grade.UNUSABLE, seconds)
    burden = noise_burden(quality)
    deciding = deciding_lead(burden, dead)
    cause = _main_cause(quality, deciding)
    dead_names = [name for name, is_dead in zip(names, dead, strict=True) if is_dead and name not in flat_by_swap]

    # The noise score settles ties.
    cost = np.nan_to_num(burden) + 1e-6 * quality.variables["noise"].values.mean(axis=0)
    best = int(cost.argmin())
    evidence = model.evidence(features)

    if quality.variables["duration_s"].values.sum() < SHORTEST_S:
        sentence, cause = "The recording is too short to grade", None
    elif not features["wear_s"]:
        sentence = "No ECG was found in this recording"
    elif not features["analysable_s"]:
        sentence = "No lead can be read at any time"
    else:
        sentence = "No noise of note was found"
        if cause:
            sentence = f"Lead {names[deciding]} is noisy for {_percent(degraded[deciding])} of the wear time"
            if lost[deciding] >= 0.01:
                sentence += f" and unreadable for {_percent(lost[deciding])}"
            sentence += f", mostly from {_CAUSES[cause]}"
        if p_noisy >= 0.5 and (strongest := max(evidence, key=evidence.__getitem__)) in _SIGNS:
            sentence += f", and {_SIGNS[strongest]}"
        if p_noisy >= 0.5 and burden[best] < burden[deciding] / 2:
            sentence += f"; lead {names[best]} is better, and"
        else:
            sentence += ";"
        sentence += f" {_percent(features['analysable_s'] / features['wear_s'])} can be analysed"
        if dead_names:
            sentence += f", with no signal on {', '.join(dead_names)}"
    if doubt:
        sentence, p_noisy, cause = doubt, max(p_noisy, 0.5), None

    return {
        "verdict": "noisy" if p_noisy >= 0.5 else "clean",
        "p_noisy": p_noisy,
        "verdict_reason": sentence + ".",
        **{name: features[name] for name in ("wear_s", "analysable_s", *PUBLISHED_FEATURES)},
        "n_leads": len(names),
        "best_lead": names[best],
        "dead_leads": dead_names,
        "main_cause": str(cause.name).lower() if cause else "",
        "review_segments": int(quality.variables["review"].values.sum()),
        "review_priority": float(quality.variables["review_priority"].values.max()),
        "verdict_features": {name: features[name] for name in evidence},
        "verdict_thresholds": dict(model.thresholds),
    }


def _main_cause(quality: xr.Dataset, lead: int) -> Reason | None:
    reasons, worn = quality.variables["reasons"].values[:, lead], quality.variables["worn"].values
    counted = (reasons != 0) & (worn | ~worn.any())
    causes = seconds_by_cause(reasons[counted], quality.variables["duration_s"].values[counted])
    return Reason[next(iter(causes)).upper()] if causes else None


def _percent(share: float) -> str:
    if 0 < share < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
