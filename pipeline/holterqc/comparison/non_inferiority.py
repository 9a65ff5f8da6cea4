"""Test that a group is no worse than another by more than a margin."""

from dataclasses import dataclass, replace
from itertools import permutations

from holterqc.comparison import statistics
from holterqc.comparison.groups import ALPHA, Comparison, shared_subjects
from holterqc.comparison.statistics import Estimate


@dataclass(frozen=True)
class NonInferiority:
    measure: str
    device: str
    reference: str
    n_subjects: int
    n_reference: int
    margin: float
    effect: Estimate
    p: float
    p_adjusted: float
    mean_difference: float | None = None
    """The difference of the means is given only where the means were tested too."""

    @property
    def shown(self) -> bool:
        return self.p_adjusted < ALPHA / 2


def judge_margin(comparison: Comparison, margin: float, reference: str | None) -> list[NonInferiority]:
    """Test the primary measure of whole recordings against the reference, or else of each group against each other.

    Both the ranks and the means must pass. Ranks alone overlook a patch that falls off a minority of its wearers.
    """
    tests, measure, paired = [], comparison.primary, comparison.paired
    for device, other in permutations(comparison.groups, 2):
        in_device, in_other = shared_subjects(device, other) if paired else (slice(None), slice(None))
        a, b = device.values[measure][in_device], other.values[measure][in_other]
        if reference in (None, other.name) and min(len(a), len(b)) > 1:
            by_ranks = statistics.rank_test(a + margin, b, paired, one_sided=True)
            p = max(by_ranks, statistics.higher_mean_test(a + margin, b, paired))
            effect, means = statistics.median_shift(a, b, paired), float(a.mean() - b.mean())
            tests.append(NonInferiority(measure, device.name, other.name, len(a), len(b), margin, effect, p, p, means))
    if reference is None:  # of two groups, only one can be the inferior
        return [replace(each, p_adjusted=min(each.p * len(tests) / 2, 1.0)) for each in tests]
    return corrected(tests)


def corrected(tests: list[NonInferiority]) -> list[NonInferiority]:
    """Give the tests with Holm's correction."""
    adjusted = statistics.holm([each.p for each in tests])
    return [replace(each, p_adjusted=p) for each, p in zip(tests, adjusted, strict=True)]
