"""Give ECG leads their standard names, however recorders spell them."""

import re
from collections.abc import Iterable

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
SCP_LEAD_CODES = {
    **dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7", "V2R", "V3R", "V4R", "V5R", "V6R"), 1)),
    **dict(enumerate(("V7R", "X", "Y", "Z", "CC5", "CM5"), 15)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF", "aVRneg", "V8", "V9", "V8R", "V9R", "D", "A", "J"), 61)),
    **dict(enumerate(("V", "VR", "VL", "VF", "MCL", "MCL1", "MCL2", "MCL3", "MCL4", "MCL5", "MCL6"), 87)),
    **dict(enumerate(("CC", "CC1", "CC2", "CC3", "CC4", "CC6", "CC7", "CM", "CM1", "CM2", "CM3", "CM4", "CM6"), 98)),
    **dict(enumerate(("CM7", "CH5", "CS5", "CB5", "CR5"), 121)),
    **dict(enumerate(("ES", "AS", "AI"), 131)),
}

_OTHER_LEADS = (
    *("V", "V7", "V8", "V9", "V3R", "V4R", "V5R", "V6R", "MLI", "MLII", "MLIII"),
    *(f"MCL{n}" for n in range(1, 7)),
)
_STANDARD = {name.lower(): name for name in TWELVE_LEADS + _OTHER_LEADS} | {
    "ml1": "MLI", "ml2": "MLII", "ml3": "MLIII",
    "di": "I", "dii": "II", "diii": "III",
    "la-ra": "I", "ll-ra": "II", "ll-la": "III",
    "vx": "X", "vy": "Y", "vz": "Z",
    "e-s": "ES", "a-s": "AS", "a-i": "AI",
}  # fmt: skip
_PREFIXES = re.compile(r"^(?:(?:ecg|ekg|lead)[\s_:.-]*)+")


def known_lead(label: str) -> str | None:
    """Return the standard name if the label is one lead's name, perhaps after "ECG" or "Lead", and otherwise None."""
    return _STANDARD.get(_PREFIXES.sub("", label.strip().lower()))


def standard_lead_name(label: str) -> str:
    """Return a lead's standard name, such as V1 for "ECG V1" or "v1". A label with no standard name stays as it is."""
    return known_lead(label) or label


def unique_names(names: Iterable[str]) -> list[str]:
    """Make names unique by numbering the repeats, so that a second "ECG" becomes "ECG (2)"."""
    given = list(names)
    unique: list[str] = []
    for name in given:
        numbered, number = name, 1
        while numbered in unique or (number > 1 and numbered in given):
            number += 1
            numbered = f"{name} ({number})"
        unique.append(numbered)
    return unique
