"""Write a comparison as a page, with its tables and plots."""

from holterqc.comparison import groups
from holterqc.comparison.pairs import ALL
from holterqc.comparison.statistics import CONFIDENCE_LEVEL
from holterqc.comparison.study import Study
from holterqc.comparison.together import WHY_NOT
from holterqc.summarising import movement
from holterqc_flows.pages import wording
from holterqc_flows.pages.comparison import group_plots, output_files
from holterqc_flows.pages.comparison.findings import amount, change, findings
from holterqc_flows.pages.comparison.output_files import PAGE, PLOTS, remove_plots
from holterqc_flows.pages.comparison.pair_plot import pair_plot
from holterqc_flows.pages.comparison.tables import write_tables
from holterqc_flows.pages.comparison.together_plots import plot_heart_rate, plot_movement
from holterqc_flows.pages.rendering import to_base64, write_page
from holterqc_storage import files

_PAIRS_IN_THE_PAGE = 30  # it loads any others from their files


def write_comparison(out: str, study: Study) -> None:
    """Write the page, the tables and the plots, apart from the plots of pairs, which `draw_pair` has written."""
    comparison, together = study.comparison, study.together
    write_tables(out, study)
    plots = {"subjects.svg": group_plots.plot_subjects(comparison)}
    if comparison.has_detachments:
        plots["detachment.svg"] = group_plots.plot_detachment(comparison)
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
