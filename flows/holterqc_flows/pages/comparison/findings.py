"""Put what a comparison shows into sentences."""

from collections.abc import Sequence
from itertools import combinations

from holterqc.comparison.groups import ALPHA, ANALYSABLE, PLANNED, Comparison, Difference, Group
from holterqc.comparison.non_inferiority import NonInferiority
from holterqc.comparison.pairs import ALL
from holterqc.comparison.study import Study
from holterqc.comparison.together import Together
from holterqc.summarising.timeline import HOUR_S
from holterqc_flows.pages import wording

_WORDS = {ANALYSABLE: "analysable share", PLANNED: "analysable share of the planned hours"}
_LEAST_POINTS = 0.05  # less would be written as 0.0
_PLAINLY_SHORTER, _SLIGHTLY_SHORTER = 0.95, 0.99


def findings(study: Study) -> list[str]:
    """Return sentences on the tests of the primary measure and of detachment, with the cautions that they need."""
    comparison, together = study.comparison, study.together
    sentences = [_warn_of_wear(comparison)] if comparison.primary != PLANNED and _wear_differs(comparison) else []
    if comparison.primary == PLANNED or not together:
        tests = [each for each in comparison.differences if each.measure == comparison.primary]
        sentences += [*_describe(tests, comparison.groups), *map(_describe_margin, study.non_inferiority)]
    sentences += _describe_detachment(comparison)
    sentences += [" ".join(_findings_together(together))] if together else []
    sentences += [_warn_of_bands(comparison)] if comparison.bands_differ else []
    return [sentence.replace("\xa0", " ") for sentence in sentences]  # the terminal would spell it out


def amount(measure: str, value: float) -> str:
    return wording.duration(value * HOUR_S) if measure == "wear_h" else f"{value:.1%}"


def change(measure: str, value: float) -> str:
    """Format a difference with its sign, in percentage points or as a time."""
    value = round(value * HOUR_S) if measure == "wear_h" else round(100 * value, 1)
    sign = "+" if value > 0 else "\N{MINUS SIGN}" if value < 0 else ""
    return sign + (wording.duration(abs(value)) if measure == "wear_h" else f"{abs(value):.1f}")


def _wear_differs(comparison: Comparison) -> bool:
    p = {(each.first, each.second): each.p for each in comparison.differences if each.measure == "wear_h"}
    for first, second in combinations(comparison.groups, 2):
        shorter, longer = sorted((first.mean("wear_h"), second.mean("wear_h")))
        if shorter < longer * (_SLIGHTLY_SHORTER if p.get((first.name, second.name), 1) < ALPHA else _PLAINLY_SHORTER):
            return True
    return False


def _warn_of_wear(comparison: Comparison) -> str:
    times = "; ".join(
        f"{group.name}: {_time(group, 'analysable_h')} analysable in {_time(group, 'wear_h')} worn"
        for group in comparison.groups
    )
    return (
        f"Wear times differ (means of {times}). The analysable share leaves out the time after a device comes off, "
        "so it does not show which is better. Screen with planned hours to compare that."
    )


def _time(group: Group, measure: str) -> str:
    return amount("wear_h", group.mean(measure))


def _warn_of_bands(comparison: Comparison) -> str:
    bands = "; ".join(
        f"{name}: {wording.band(band.low_hz, band.high_hz)}"
        + (f", {band.narrow_share:.0%} narrow" if band.narrow_share else "")
        for name, band in ((group.name, group.band) for group in comparison.groups)
    )
    return (
        f"The groups differ in band ({bands}). A narrower band removes noise along with the waves, "
        "so a higher share does not show a better recorder."
    )


def _describe_detachment(comparison: Comparison) -> list[str]:
    if not comparison.has_detachments:
        return []
    counts = ", ".join(
        f"{group.name} in {group.n_came_off:,} of {wording.counted(len(group.wear_ends), 'subject')}"
        for group in comparison.groups
        if group.wear_ends
    )
    differing = [
        f"{each.first} and {each.second} (p = {each.p_adjusted:.2g})"
        for each in comparison.detachment_tests
        if each.p_adjusted < ALPHA
    ]
    if differing:
        return [f"Came off early: {counts}. The time to detachment differs between {'; '.join(differing)}."]
    return [f"Came off early: {counts}. No test shows a difference in the time to detachment."]


def _findings_together(together: Together) -> list[str]:
    aligned = sum(bool(each.pairing.figures) for each in together.device_recordings)
    opening = f"Recordings aligned with {together.reference}: {aligned:,} of {len(together.device_recordings):,}."
    if not aligned:
        return [opening]
    tests = [each for key, each in together.differences.items() if key[1:] == (ANALYSABLE, ALL)]
    margins = map(_describe_margin, together.non_inferiority)
    return [f"{opening} Over the time worn together:", *_describe(tests), *margins]


def _describe_margin(test: NonInferiority) -> str:
    value, low, high = (change(test.measure, each) for each in (test.effect.value, test.effect.low, test.effect.high))
    means = "" if test.mean_difference is None else f"; of the means {change(test.measure, test.mean_difference)}"
    scope = " of the planned hours" if test.measure == PLANNED else " while worn"
    return (
        f"{test.device} is {'' if test.shown else 'not shown to be '}non-inferior to {test.reference} within "
        f"{100 * test.margin:g} percentage points{scope} (difference {value}, "
        f"{test.effect.confidence:.0%} interval {low} to {high}{means}; one-sided p = {test.p_adjusted:.2g})."
    )


def _describe(tests: Sequence[Difference], groups: Sequence[Group] = ()) -> list[str]:
    """Describe the tests in sentences. `groups` are given where the tests are of their whole recordings."""
    if not tests:
        return ["There are too few subjects to test any difference."]
    sentences = [_describe_one(each, {group.name: group for group in groups}) for each in tests if each.significant]
    if len(sentences) < len(tests):
        other, measure = "other " if sentences else "", _WORDS[tests[0].measure]
        sentences.append(f"There is no evidence of any {other}difference in {measure}, nor proof of equality.")
    return sentences


def _describe_one(test: Difference, groups: dict[str, Group]) -> str:
    effect, measure = test.effect, _WORDS[test.measure]
    if 100 * abs(effect.value) < _LEAST_POINTS:
        small = "for a typical subject by less than a tenth of a percentage point"
        return f"{test.first} and {test.second} differ in {measure}, but {small}."
    higher, lower, sign = (test.first, test.second, 1) if effect.value > 0 else (test.second, test.first, -1)
    low, high = sorted((100 * sign * effect.low, 100 * sign * effect.high))
    return (
        f"{higher} has a higher {measure} than {lower}, by {abs(100 * effect.value):.1f} percentage points "
        f"({effect.confidence:.0%} interval {low:z.1f} to {high:z.1f})"
        f"{_against_it(test.measure, groups[higher], groups[lower]) if groups else ''}."
    )


def _against_it(measure: str, higher: Group, lower: Group) -> str:
    """Return a clause of caution if the group with the higher share gives less ECG on average."""
    if measure == ANALYSABLE and higher.mean("analysable_h") < _SLIGHTLY_SHORTER * lower.mean("analysable_h"):
        times = " against ".join(_time(group, "analysable_h") for group in (higher, lower))
        return f", but it gives less analysable time: a mean of {times}"
    if round(higher.mean(measure), 3) < round(lower.mean(measure), 3):
        return f", but its mean is lower: {higher.mean(measure):.1%} against {lower.mean(measure):.1%}"
    return ""
