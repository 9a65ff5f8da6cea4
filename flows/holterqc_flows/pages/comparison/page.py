"""A comparison as a page, with its tables and plots."""

from collections.abc import Sequence

from holterqc.comparison import groups
from holterqc.comparison.groups import Comparison, Difference
from holterqc.comparison.pairs import ALL
from holterqc.comparison.statistics import CONFIDENCE_LEVEL
from holterqc.comparison.study import Study
from holterqc.comparison.together import WHY_NOT, NonInferiority, Together
from holterqc.summarising import movement
from holterqc.summarising.timeline import HOUR_S
from holterqc_flows.pages import wording
from holterqc_flows.pages.comparison import group_plots, output_files
from holterqc_flows.pages.comparison.output_files import PAGE, PLOTS, remove_plots
from holterqc_flows.pages.comparison.pair_plot import pair_plot
from holterqc_flows.pages.comparison.tables import write_tables
from holterqc_flows.pages.comparison.together_plots import plot_heart_rate, plot_movement
from holterqc_flows.pages.rendering import to_base64, write_page
from holterqc_storage import files

_PAIRS_IN_THE_PAGE = 30  # it loads any others from their files


def write_comparison(out: str, study: Study) -> None:
    """The plots of pairs are already there: `draw_pair` has written them."""
    comparison, together = study.comparison, study.together
    write_tables(out, study)
    plots = {"subjects.svg": group_plots.plot_subjects(comparison)}
    if comparison.has_details:
        plots["courses.svg"] = group_plots.plot_courses(comparison)
    heart_rate_plots, pairs = {}, []
    if together:
        names = dict.fromkeys([*(group.name for group in comparison.groups), together.reference])
        colours = {name: group_plots.colour(index) for index, name in enumerate(names)}
        for number, device in enumerate(together.devices, 1):
            if device.limits:
                name = heart_rate_plots[device.name] = f"heart-rate-{number}.svg"
                plots[name] = plot_heart_rate(device, device.limits, together.reference, colours[device.name])
        if any(device.movements != [ALL] for device in together.devices):
            plots["movement.svg"] = plot_movement(together, colours)
        device_recordings = sorted(together.device_recordings, key=lambda each: each.subject)
        pairs = [pair_plot(each.recording) for each in device_recordings if each.pairing.figures]
    for name, plot in plots.items():
        files.write_bytes(files.join(out, PLOTS, name), plot)
    remove_plots(out, keep={*plots, *pairs})
    plots |= {name: files.read_bytes(files.join(out, PLOTS, name)) for name in pairs[:_PAIRS_IN_THE_PAGE]}
    totals: dict[str, float] = {}
    for group in comparison.groups:
        for (_, cause), share in group.causes.items():
            totals[cause] = totals.get(cause, 0.0) + share
    write_page(
        files.join(out, PAGE),
        "comparison.html",
        study=study,
        comparison=comparison,
        together=together,
        findings=findings(study),
        rules=groups,
        full_confidence=CONFIDENCE_LEVEL,
        titles=group_plots.TITLES,
        colour=group_plots.colour,
        amount=amount,
        band_words=wording.band,
        change=change,
        causes=sorted(totals, key=lambda cause: -totals[cause]),
        plots=plots,
        heart_rate_plots=heart_rate_plots,
        pair_plot=pair_plot,
        to_base64=to_base64,
        names=output_files,
        why_not=WHY_NOT,
        movement_limits=movement,
    )


def findings(study: Study) -> list[str]:
    """What the tests of the primary measure show, in sentences: with a reference, over the time worn together."""
    tests = [each for each in study.comparison.differences if each.measure == groups.PRIMARY]
    sentences = _findings_together(study.together) if study.together else _describe(tests)
    return [*sentences, _warn_of_bands(study.comparison)] if study.comparison.bands_differ else sentences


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


def _findings_together(together: Together) -> list[str]:
    aligned = sum(bool(each.pairing.figures) for each in together.device_recordings)
    opening = f"Recordings aligned with {together.reference}: {aligned:,} of {len(together.device_recordings):,}."
    if not aligned:
        return [opening]
    tests = [each for key, each in together.differences.items() if key[1:] == (groups.PRIMARY, ALL)]
    margins = [_describe_margin(each, together.reference) for each in together.non_inferiority]
    return [f"{opening} Over the time worn together:", *_describe(tests), *margins]


def _describe_margin(test: NonInferiority, reference: str) -> str:
    low, high = (change(groups.PRIMARY, end) for end in (test.effect.low, test.effect.high))
    return (
        f"{test.device} is {'' if test.shown else 'not shown to be '}non-inferior to {reference} within "
        f"{100 * test.margin:g} percentage points (difference {change(groups.PRIMARY, test.effect.value)}, "
        f"{test.effect.confidence:.0%} interval {low} to {high}; one-sided p = {test.p_adjusted:.2g})."
    )


def _describe(tests: Sequence[Difference]) -> list[str]:
    sentences = []
    for each in tests:
        if each.significant:
            effect = each.effect
            ahead = effect.value + effect.low + effect.high
            better, worse, sign = (each.first, each.second, 1) if ahead >= 0 else (each.second, each.first, -1)
            low, high = sorted((100 * sign * effect.low + 0.0, 100 * sign * effect.high + 0.0))
            sentences.append(
                f"{better} has a higher analysable share than {worse}, by {abs(100 * effect.value):.1f} percentage "
                f"points ({effect.confidence:.0%} interval {low:.1f} to {high:.1f})."
                if ahead
                else f"{better} and {worse} differ in analysable share, though for a typical subject they are equal."
            )
    if not tests:
        return ["There are too few subjects to test any difference."]
    if len(sentences) < len(tests):
        other = "other " if sentences else ""
        sentences.append(f"There is no evidence of any {other}difference in analysable share, nor proof of equality.")
    return sentences


def amount(measure: str, value: float) -> str:
    return wording.duration(value * HOUR_S) if measure == "wear_h" else f"{value:.1%}"


def change(measure: str, value: float) -> str:
    """In percentage points, or as a time."""
    if measure == "wear_h":
        value = round(value * HOUR_S) / HOUR_S
    sign = "+" if value > 0 else "\N{MINUS SIGN}" if value < 0 else ""
    return sign + (wording.duration(abs(value) * HOUR_S) if measure == "wear_h" else f"{100 * abs(value):.1f}")
