"""Pool pairs into subjects, and test each device against the reference that was worn with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from holterqc.comparison import statistics
from holterqc.comparison.alignment import WHOLLY_IN_STEP, Status
from holterqc.comparison.groups import ANALYSABLE, SMALL_GROUP, Difference
from holterqc.comparison.naming import name_some
from holterqc.comparison.non_inferiority import NonInferiority, corrected
from holterqc.comparison.pairs import ALL, MOVEMENTS, Tally
from holterqc.comparison.recording_task import PairFigures, Pairing
from holterqc.comparison.statistics import Limits, Moments, Values

SHARES = {
    "analysable_share": ("analysable_s", "shared_s"),
    "reference_analysable_share": ("reference_analysable_s", "shared_s"),
    "good_share": ("good_s", "shared_s"),
    "reference_good_share": ("reference_good_s", "shared_s"),
    "only_device_share": ("only_device_s", "shared_s"),
    "only_reference_share": ("only_reference_s", "shared_s"),
    "beats_found_share": ("beats_found", "reference_beats"),
    "beats_invented_share": ("beats_invented", "beats_found", "beats_invented"),
    "beats_found_both_readable_share": ("beats_found_both_readable", "reference_beats_both_readable"),
    "beats_invented_both_readable_share": (
        "beats_invented_both_readable",
        "beats_found_both_readable",
        "beats_invented_both_readable",
    ),
}
"""Each share is its first amount over the sum of the others."""
TESTED = (ANALYSABLE, "good_share")
WHY_NOT = {
    Status.NO_SHARED_BEATS: "no heartbeats are shared with the reference, so check the subject in the manifest",
    Status.TOO_STEADY: "the rhythm is too steady, as in pacing, to tell which beat is which",
    Status.NO_SINGLE_FIT: "no single offset fits, as when samples are lost, a clock jumps or a signal repeats",
    Status.TOO_FEW_BEATS: "one of the two has too few readable beats",
    Status.NO_BEATS_STORED: "an earlier release stored no beats, so screen again",
    Status.NO_REFERENCE: "the subject has no reference",
    Status.UNREADABLE: "a stored result cannot be read",
}

_LEAST_SHARED_S = 60


@dataclass(frozen=True)
class DeviceRecording:
    """A device recording is any recording that is not a reference."""

    recording: str
    group: str
    subject: str
    pairing: Pairing


@dataclass(frozen=True)
class Subject:
    name: str
    figures: dict[str, Tally]
    """Each movement with a minute of time has the sums over the subject's pairs, and the SHARES that they give."""
    rate_differences: Moments


@dataclass(frozen=True)
class Device:
    name: str
    subjects: list[Subject]
    limits: Limits | None
    rate_sample: Values

    def values(self, measure: str, movement: str = ALL) -> Values:
        """Give a measure's value for each subject that has it."""
        found = (subject.figures.get(movement, {}).get(measure) for subject in self.subjects)
        return np.array([value for value in found if value is not None])

    @property
    def movements(self) -> list[str]:
        return [name for name in (ALL, *MOVEMENTS) if any(name in subject.figures for subject in self.subjects)]


@dataclass(frozen=True)
class Together:
    reference: str
    device_recordings: list[DeviceRecording]
    devices: list[Device]
    """Only the devices with an aligned recording are listed."""
    differences: dict[tuple[str, str, str], Difference]
    """Each difference is the device minus the reference, keyed by device, measure and movement."""
    non_inferiority: list[NonInferiority]
    warnings: list[str]


def compare_together(reference: str, device_recordings: list[DeviceRecording], margin: float | None) -> Together:
    """Test each device against the reference, and for non-inferiority if a `margin` is given as a share.

    The tests of the primary measure over all shared time are corrected as one family, and the rest as another.
    """
    nested: dict[str, dict[str, list[PairFigures]]] = {}
    for each in device_recordings:
        if each.pairing.figures:
            nested.setdefault(each.group, {}).setdefault(each.subject, []).append(each.pairing.figures)
    devices = [_device(name, nested[name]) for name in sorted(nested)]
    raw = {
        (device.name, measure, movement): _difference(device, reference, measure, movement)
        for device in devices
        for measure in TESTED
        for movement in device.movements
        if len(device.values(measure, movement)) > 1
    }
    differences = dict(raw)
    for primary in (True, False):
        family = [key for key in raw if (key[1:] == (ANALYSABLE, ALL)) == primary]
        adjusted = statistics.holm([raw[key].p for key in family])
        differences |= {key: replace(raw[key], p_adjusted=p) for key, p in zip(family, adjusted, strict=True)}
    tested = [device for device in devices if len(device.values(ANALYSABLE)) > 1]
    tests = [] if margin is None else _non_inferiority(tested, reference, margin)
    return Together(reference, device_recordings, devices, differences, tests, _warnings(device_recordings, devices))


def with_shares(tally: Tally) -> Tally:
    wholes = {name: sum(tally[each] for each in amounts[1:]) for name, amounts in SHARES.items()}
    return tally | {name: tally[SHARES[name][0]] / whole for name, whole in wholes.items() if whole}


def _device(name: str, by_subject: dict[str, list[PairFigures]]) -> Device:
    subjects = [_subject(subject, pairs) for subject, pairs in by_subject.items()]
    limits = statistics.limits_of_agreement([each.rate_differences for each in subjects if each.rate_differences.n])
    return Device(name, subjects, limits, np.hstack([p.rate_sample for pairs in by_subject.values() for p in pairs]))


def _subject(name: str, pairs: Sequence[PairFigures]) -> Subject:
    sums = {
        movement: {what: sum(pair.tallies[movement][what] for pair in pairs) for what in tally}
        for movement, tally in pairs[0].tallies.items()
    }
    figures = {
        key: with_shares(each) for key, each in sums.items() if each["shared_s"] >= _LEAST_SHARED_S or key == ALL
    }
    return Subject(name, figures, Moments.pooled([pair.rate_differences for pair in pairs]))


def _difference(device: Device, reference: str, measure: str, movement: str) -> Difference:
    own, other = device.values(measure, movement), device.values(f"reference_{measure}", movement)
    effect, p = statistics.median_shift(own, other, paired=True), statistics.rank_test(own, other, paired=True)
    return Difference(measure, device.name, reference, len(own), len(own), effect, p, p)


def _non_inferiority(devices: Sequence[Device], reference: str, margin: float) -> list[NonInferiority]:
    tests = []
    for device in devices:
        own, other = device.values(ANALYSABLE), device.values(f"reference_{ANALYSABLE}")
        p = statistics.signed_rank_test(own - other + margin, one_sided=True)
        effect = statistics.median_shift(own, other, paired=True)
        tests.append(NonInferiority(ANALYSABLE, device.name, reference, len(own), len(own), margin, effect, p, p))
    return corrected(tests)


def _warnings(device_recordings: Sequence[DeviceRecording], devices: Sequence[Device]) -> list[str]:
    warnings = []
    for status, cause in WHY_NOT.items():
        if names := [each.recording for each in device_recordings if each.pairing.status == status]:
            part = "" if status == Status.NO_SHARED_BEATS else " of the time worn together"
            warnings.append(f"Left out{part}, since {cause}: {name_some(names)}.")
    if any(each.pairing.status in (Status.NO_SHARED_BEATS, Status.TOO_FEW_BEATS) for each in device_recordings):
        warnings.append("A recording can also be too noisy to align. Leaving such ones out flatters their device.")
    aligned = {each.recording: each.pairing.figures for each in device_recordings if each.pairing.figures}
    if names := [name for name, each in aligned.items() if each.fit.in_step_share < WHOLLY_IN_STEP]:
        warnings.append(
            f"Out of step with the reference for part of the readable time: {name_some(names)}. "
            "If samples were lost or a clock jumped, the beat figures are too poor."
        )
    if names := [name for name, each in aligned.items() if each.other_references]:
        warnings.append(f"Of several references, only the one that shares most beats is used for: {name_some(names)}.")
    if small := [f"{each.name} ({len(each.subjects)})" for each in devices if len(each.subjects) < SMALL_GROUP]:
        warnings.append(f"Fewer than {SMALL_GROUP} subjects are aligned with their reference: {', '.join(small)}.")
    return warnings
