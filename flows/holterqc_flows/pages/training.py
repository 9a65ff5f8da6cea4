"""Write the reports of `holterqc train`. They name no file and no subject."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from holterqc.summarising.verdict_features import DEFAULT_FEATURES, PUBLISHED_FEATURES, THRESHOLDED
from holterqc_flows.pages.rendering import write_page

if TYPE_CHECKING:
    from holterqc.training.recalibration import Recalibrated
    from holterqc.training.search import Outcome
    from holterqc.training.verdicts import VerdictOutcome

_FEW_SUBJECTS, _FEW_SEGMENTS = 5, 30


def figure(value: float) -> str:
    return "\N{EN DASH}" if math.isnan(value) else f"{value:.3f}"


def write_segment_report(path: str, outcome: "Outcome", notes: Sequence[str]) -> None:
    test, cautions = outcome.test, list(notes)
    rarer = min(test.unusable.sum(), (~test.unusable).sum())
    if test.n_subjects < _FEW_SUBJECTS or rarer < _FEW_SEGMENTS:
        cautions.append(
            f"The test is small (subjects: {test.n_subjects}; segments of the rarer class: {rarer}), "
            "so its figures may be far from those on other people."
        )
    write_page(path, "train_segments.html", outcome=outcome, cautions=cautions, roc=_roc_image(outcome), figure=figure)


def _roc_image(outcome: "Outcome") -> str:
    from matplotlib.figure import Figure  # slow to import, and `evaluate` draws nothing

    from holterqc_flows.pages.figures import GROUP_COLOURS, plot_style, svg_uri

    bad_kept, good_kept, area = outcome.roc
    point = outcome.test_confusion
    with plot_style():
        image = Figure(figsize=(4.4, 3.7))
        axes = image.subplots()
        axes.plot([0, 1], [0, 1], color="#8b95a3", linestyle=":", label="chance")
        axes.plot(bad_kept, good_kept, color=GROUP_COLOURS[0], label=f"model (area {area:.3f})")
        axes.plot(1 - point.specificity, point.sensitivity, "o", color=GROUP_COLOURS[1], label="its threshold")
        axes.set(xlabel="Unusable segments kept (1 - specificity)", ylabel="Usable segments kept (sensitivity)")
        axes.grid()
        axes.legend(loc="lower right")
        return svg_uri(image)


def write_recalibration_report(path: str, outcome: "Recalibrated", notes: Sequence[str]) -> None:
    write_page(path, "train_recalibration.html", outcome=outcome, cautions=notes, figure=figure)


def write_verdict_report(path: str, outcome: "VerdictOutcome", thresholds: str, notes: Sequence[str]) -> None:
    model = outcome.model
    names = PUBLISHED_FEATURES if model.features == "published" else DEFAULT_FEATURES
    features = [
        {
            "name": name,
            "rule": f"{THRESHOLDED[name]} > {model.thresholds[THRESHOLDED[name]]:.4g}" if name in THRESHOLDED else "",
            "classes": [(means[k], spreads[k]) for means, spreads in zip(model.means, model.deviations, strict=True)],
        }
        for k, name in enumerate(names)
    ]
    context = {"outcome": outcome, "features": features, "thresholds": thresholds}
    write_page(path, "train_verdict.html", **context, cautions=notes, figure=figure)
