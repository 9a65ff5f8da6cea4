"""Pool recordings into subjects and subjects into groups, and test the differences between groups."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from holterqc.comparison import statistics
from holterqc.comparison.bands import TypicalBand, pool_bands
from holterqc.comparison.detachment import DetachmentTest, WearEnd, detachment_test, wear_end
from holterqc.comparison.profiles import COURSES, MadeBy, Profile
from holterqc.comparison.statistics import Estimate, Values

PLANNED, ANALYSABLE = "planned_share", "analysable_share"
MEASURES = (PLANNED, ANALYSABLE, "good_share", "wear_h", "noisy_share")
"""The first of these that is known is the primary measure."""
PROTOCOL = "protocol_met_share"
COURSE_MEASURES = (ANALYSABLE, "good_share")
ALPHA = 0.05
SMALL_GROUP = 10

Quartiles = tuple[float, float, float]


@dataclass(frozen=True)
class Step:
    """A step sums up one day or hour, over the subjects who wore the recorder in it."""

    number: int
    n_subjects: int
    quartiles: dict[str, Quartiles]


@dataclass(frozen=True)
class Group:
    name: str
    n_recordings: int
    total_wear_h: float
    subjects: tuple[str, ...]
    values: dict[str, Values]
    """Each measure has one value per subject, which is the mean over their recordings."""
    courses: dict[str, list[Step]]
    causes: dict[tuple[str, str], float]
    """Each cause's share of the wear time is the mean over the subjects."""
    band: TypicalBand = TypicalBand()  # noqa: RUF009
    wear_ends: dict[str, WearEnd] = field(default_factory=dict)
    """This maps each subject to the end of their first wear, since a second can be on account of the first."""

    @property
    def n_came_off(self) -> int:
        return sum(end.came_off for end in self.wear_ends.values())

    def mean(self, measure: str) -> float:
        return float(self.values[measure].mean())

    def quartiles(self, measure: str) -> Quartiles:
        return quartiles_of(self.values[measure])

    @property
    def noisy(self) -> Estimate:
        return statistics.share_interval(self.values["noisy_share"])

    @property
    def protocol(self) -> Estimate | None:
        """Give the share that meets the site's requirement, if there is one. It is described, and not tested."""
        return statistics.share_interval(self.values[PROTOCOL]) if PROTOCOL in self.values else None


@dataclass(frozen=True)
class Difference:
    """A difference is the group `first` minus the group `second`, in one measure."""

    measure: str
    first: str
    second: str
    n_first: int
    n_second: int
    effect: Estimate
    p: float
    p_adjusted: float

    @property
    def significant(self) -> bool:
        return self.p_adjusted < ALPHA


@dataclass(frozen=True)
class Comparison:
    groups: list[Group]
    differences: list[Difference]
    paired: bool
    warnings: list[str]
    detachment_tests: list[DetachmentTest]
    made_by: list[MadeBy]

    @property
    def primary(self) -> str:
        return self.measures[0]

    @property
    def has_detachments(self) -> bool:
        return any(group.n_came_off for group in self.groups)

    @property
    def measures(self) -> list[str]:
        """List those of MEASURES that are known."""
        return [measure for measure in MEASURES if measure in self.groups[0].values]

    @property
    def has_details(self) -> bool:
        """Tell whether the good share, courses and causes are known. They are not where only rows were kept."""
        return "good_share" in self.measures

    @property
    def bands_differ(self) -> bool:
        return any(first.band.differs_from(second.band) for first, second in combinations(self.groups, 2))


def compare_groups(recordings: Iterable[tuple[str, str, Profile]], paired: bool) -> Comparison:
    """Compare (group, subject, profile) recordings. Paired tests use the subjects that two groups share.

    The tests of the primary measure are corrected as one family, those of all other measures as another, and those
    of detachment as a third.
    """
    nested: dict[str, dict[str, list[Profile]]] = {}
    for group, subject, profile in recordings:
        nested.setdefault(group, {}).setdefault(subject, []).append(profile)
    groups = [_summarise(name, nested[name]) for name in sorted(nested)]
    raw = [each for first, second in combinations(groups, 2) for each in _differences(first, second, paired)]
    differences, primary = [], next(filter(groups[0].values.__contains__, MEASURES))
    for family in ([d for d in raw if d.measure == primary], [d for d in raw if d.measure != primary]):
        adjusted = statistics.holm([each.p for each in family])
        differences += [replace(each, p_adjusted=p) for each, p in zip(family, adjusted, strict=True)]
    differences.sort(key=lambda each: MEASURES.index(each.measure))
    warnings = _warnings(groups, differences, paired)
    made_by = sorted({profile.made_by for subjects in nested.values() for own in subjects.values() for profile in own})
    if len({each[1:] for each in made_by if any(each)}) > 1:
        warnings.append("The recordings were not all graded by the same models. Screen them again before you compare.")
    return Comparison(groups, differences, paired, warnings, _detachment_tests(groups, paired), made_by)


def quartiles_of(values: Values) -> Quartiles:
    low, median, high = np.quantile(values, (0.25, 0.5, 0.75)).tolist()
    return low, median, high


def _summarise(name: str, by_subject: Mapping[str, Sequence[Profile]]) -> Group:
    subjects = list(by_subject.values())
    causes: dict[tuple[str, str], float] = {}
    for own in subjects:
        for profile in own:
            for cause, share in profile.causes.items():
                causes[cause] = causes.get(cause, 0.0) + share / len(own) / len(subjects)
    measures = [m for m in (*MEASURES, PROTOCOL) if all(m in p.measures for own in subjects for p in own)]
    values = {m: np.array([sum(p.measures[m] for p in own) / len(own) for own in subjects]) for m in measures}
    analysable_h = [sum(p.measures[ANALYSABLE] * p.measures["wear_h"] for p in own) / len(own) for own in subjects]
    firsts = {subject: min(own, key=lambda profile: profile.start) for subject, own in by_subject.items()}
    return Group(
        name=name,
        n_recordings=sum(map(len, subjects)),
        total_wear_h=sum(profile.measures["wear_h"] for own in subjects for profile in own),
        subjects=tuple(by_subject),
        values=values | {"analysable_h": np.array(analysable_h)},
        courses={course: _steps(subjects, course) for course in COURSES},
        causes=causes,
        band=pool_bands([pool_bands([profile.band for profile in own]) for own in subjects]),
        wear_ends={
            subject: wear_end(first.wear_end_s, first.duration_s, first.planned_h)
            for subject, first in firsts.items()
            if first.wear_end_s is not None
        },
    )


def _steps(subjects: Sequence[Sequence[Profile]], course: str) -> list[Step]:
    length = max(profile.courses[course].shape[1] for own in subjects for profile in own)
    seconds = np.zeros((len(subjects), 3, length))
    for pooled, own in zip(seconds, subjects, strict=True):
        for profile in own:
            pooled[:, : profile.courses[course].shape[1]] += profile.courses[course]
    steps = []
    for step in np.flatnonzero(seconds[:, 0].any(axis=0)).tolist():
        worn, *parts = seconds[seconds[:, 0, step] > 0, :, step].T
        quartiles = {measure: quartiles_of(part / worn) for measure, part in zip(COURSE_MEASURES, parts, strict=True)}
        steps.append(Step(step if course == "hour_of_day" else step + 1, len(worn), quartiles))
    return steps


def shared_subjects(first: Group, second: Group) -> tuple[list[int], list[int]]:
    """Return the positions, in each of two groups, of the subjects that are in both."""
    position = {subject: k for k, subject in enumerate(second.subjects)}
    in_first = [k for k, subject in enumerate(first.subjects) if subject in position]
    return in_first, [position[first.subjects[k]] for k in in_first]


def _differences(first: Group, second: Group, paired: bool) -> list[Difference]:
    in_first, in_second = shared_subjects(first, second) if paired else (slice(None), slice(None))
    found = []
    for measure in filter(first.values.__contains__, MEASURES):
        a, b = first.values[measure][in_first], second.values[measure][in_second]
        if min(len(a), len(b)) < 2:
            break
        estimate = statistics.share_difference if measure == "noisy_share" else statistics.median_shift
        p = statistics.rank_test(a, b, paired)
        found.append(Difference(measure, first.name, second.name, len(a), len(b), estimate(a, b, paired), p, p))
    return found


def _detachment_tests(groups: Sequence[Group], paired: bool) -> list[DetachmentTest]:
    tests = []
    for first, second in combinations(groups, 2) if any(group.n_came_off for group in groups) else ():
        shared = [subject for subject in first.wear_ends if subject in second.wear_ends]
        a, b = ([own[each] for each in (shared if paired else own)] for own in (first.wear_ends, second.wear_ends))
        if min(len(a), len(b)) > 1:
            p = detachment_test(a, b, paired)
            tests.append(DetachmentTest(first.name, second.name, len(a), len(b), p, p))
    adjusted = statistics.holm([each.p for each in tests])
    return [replace(each, p_adjusted=p) for each, p in zip(tests, adjusted, strict=True)]


def _warnings(groups: Sequence[Group], differences: Sequence[Difference], paired: bool) -> list[str]:
    warnings = []
    if small := [f"{group.name} ({len(group.subjects)})" for group in groups if len(group.subjects) < SMALL_GROUP]:
        warnings.append(
            f"Small groups, of fewer than {SMALL_GROUP} subjects: {', '.join(small)}. "
            "The intervals are wide, and the tests can miss even a large difference."
        )
    tested = {(each.first, each.second) for each in differences}
    arrangements = [2**d.n_first if paired else math.comb(d.n_first + d.n_second, d.n_first) for d in differences]
    if tested and 2 * len(tested) / max(arrangements) >= ALPHA:
        warnings.append(f"With so few subjects no rank test can reach the {ALPHA:.0%} level, whatever the data.")
    for first, second in combinations(groups, 2):
        names, n_shared = f"{first.name} and {second.name}", len(shared_subjects(first, second)[0])
        if (first.name, second.name) not in tested:
            need = "two subjects in both groups" if paired else "two subjects in each group"
            warnings.append(f"{names} are not tested against each other: that takes at least {need}.")
        elif paired and (n_alone := len(first.subjects) + len(second.subjects) - 2 * n_shared):
            size = ", a small sample" if n_shared < SMALL_GROUP else ""
            warnings.append(f"{names} are tested on {n_shared} pairs{size}; subjects in only one of them: {n_alone}.")
    memberships = Counter(subject for group in groups for subject in group.subjects)
    if not paired and max(memberships.values(), default=0) > 1:
        warnings.append("Some subjects are in several groups, which unpaired tests do not allow for: use --pair-by.")
    return warnings
