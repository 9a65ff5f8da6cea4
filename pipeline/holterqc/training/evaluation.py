"""Score the default grades, published methods and a site's models against the same labels."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from holterqc.analysis.options import Options, SegmentModel
from holterqc.analysis.whole_recording import assess_source
from holterqc.array_types import Mask
from holterqc.published import load_method
from holterqc.summarising.verdict import VerdictModel
from holterqc.training.labels import LEFT_OUT, UNUSABLE, Labels
from holterqc.training.metrics import Confusion
from holterqc.training.progress import Progress, no_progress
from holterqc.variables import Grade
from holterqc_storage.errors import InputError

DEFAULT = "default"


@dataclass(frozen=True)
class Evaluation:
    results: dict[str, Confusion]
    notes: list[str]


def evaluate_segments(
    labels: Labels, methods: Sequence[str], models: Sequence[SegmentModel], progress: Progress = no_progress
) -> Evaluation:
    """Score each method and model against labelled segments.

    A label with a lead is compared with the prediction for that lead, and any other with that for the whole segment.
    """
    for name in methods:
        if f"{name}_acceptable" not in [variable.name for variable in load_method(name).variables]:
            raise InputError(
                f"{name} gives features but no decision. Fit a model with `holterqc train segments --features {name}`, "
                "and pass it as --segment-model."
            )
    options = Options(tuple(dict.fromkeys(methods)))
    pairs: defaultdict[str, list[tuple[Mask, Mask]]] = defaultdict(list)
    notes: Counter[str] = Counter()
    for done, each in enumerate(labels.recordings):
        progress("Analysing recordings", done, len(labels.recordings))
        notes.update(options.notes_for(each.source.recording))
        quality = assess_source(each.source, options)
        own = {model.identity: assess_source(each.source, Options(segment_model=model)) for model in models}
        for lead in {interval.lead for interval in each.intervals}:
            truths = each.truths(lead)
            known = truths != LEFT_OUT
            rejections = {DEFAULT: _graded_out(quality, lead), **dict(_rejected_by_methods(quality, options, lead))}
            for name, rejected in (rejections | {name: _graded_out(q, lead) for name, q in own.items()}).items():
                pairs[name].append((truths[known] == UNUSABLE, rejected[known]))
    results = {name: Confusion.of(*map(np.concatenate, zip(*found, strict=True))) for name, found in pairs.items()}
    if not results[DEFAULT].total:
        raise InputError(f"{labels.path}: no label covers enough of a 10 s segment.")
    return Evaluation(results, [f"{note} Recordings: {count}." for note, count in notes.items()])


def _graded_out(quality: xr.Dataset, lead: int | None) -> Mask:
    if lead is None:
        return np.asarray(~quality["acceptable"].values)
    return np.asarray(quality["grade"].values[:, lead] >= Grade.UNUSABLE)


def _rejected_by_methods(quality: xr.Dataset, options: Options, lead: int | None) -> Iterator[tuple[str, Mask]]:
    for method in options.methods:
        if f"{method}_decisions" in quality:
            predictions = quality[f"{method}_decisions"]
            for classifier, accepted in zip(predictions[predictions.dims[1]].values, predictions.values.T, strict=True):
                yield f"{method} ({classifier})", ~accepted
        elif f"{method}_acceptable" in quality:
            reasons = quality[f"{method}_reasons"]
            by_lead = lead is not None and "lead" in reasons.dims
            yield method, reasons.values[:, lead] != 0 if by_lead else ~quality[f"{method}_acceptable"].values


def evaluate_verdicts(
    labels: Labels,
    segment_models: Sequence[SegmentModel],
    verdict_models: Sequence[VerdictModel],
    progress: Progress = no_progress,
) -> Evaluation:
    """Score each verdict model, on the default grades and on those of each segment model."""
    noisy = labels.noisy()
    classifiers = {DEFAULT: Options().verdict_classifier} | {model.identity: model for model in verdict_models}
    graders = {"": None} | {f" on {model.identity}": model for model in segment_models}
    called: defaultdict[str, list[bool]] = defaultdict(list)
    for done, each in enumerate(labels.recordings):
        progress("Analysing recordings", done, len(labels.recordings))
        for suffix, grader in graders.items():
            quality = assess_source(each.source, Options(segment_model=grader))
            for name, classifier in classifiers.items():
                called[name + suffix].append(classifier.p_noisy(quality) >= 0.5)
    return Evaluation({name: Confusion.of(noisy, np.array(verdicts)) for name, verdicts in called.items()}, [])
