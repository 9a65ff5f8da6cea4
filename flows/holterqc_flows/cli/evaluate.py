"""`holterqc evaluate` scores methods and models against a table of labels."""

from typing import Annotated

import typer

from holterqc_flows.cli.options import split_names
from holterqc_flows.cli.train import (
    Encoding,
    LabelTable,
    Leads,
    Paths,
    Rate,
    Unit,
    load_labels,
    print_metrics,
    read_options,
    showing_progress,
)
from holterqc_flows.terminal import say, warn
from holterqc_storage.errors import InputError

Models = Annotated[list[str] | None, typer.Option(metavar="FILE", help="A model of your own; may be repeated.")]


def evaluate(
    paths: Paths,
    labels: LabelTable,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="eigen, cascade or rules16; may be repeated.")
    ] = None,
    segment_model: Models = None,
    verdict_model: Models = None,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Also write the table, with counts, as CSV.")] = None,
    leads: Leads = None,
    fs: Rate = None,
    unit: Unit = None,
    encoding: Encoding = None,
) -> None:
    """Score the default grades, published methods and your own models against your labels."""
    from dataclasses import asdict

    from holterqc.grading.site_model.model import load_segment_model
    from holterqc.summarising.verdict import VerdictModel
    from holterqc.training.evaluation import evaluate_segments, evaluate_verdicts
    from holterqc_storage.tables.result_tables import write_csv

    methods = split_names(method)
    graders = [load_segment_model(path) for path in segment_model or ()]
    judges = [VerdictModel.load(path) for path in verdict_model or ()]
    if methods and judges:
        raise InputError("--method judges segments and --verdict-model whole recordings: evaluate them separately.")
    labelled = load_labels(labels, paths, read_options(leads, fs, unit, encoding))
    if out:
        _refuse_to_replace_input(out)
    whole = bool(judges) or (labelled.are_verdicts and not methods)
    with showing_progress() as progress:
        if whole:
            evaluation = evaluate_verdicts(labelled, graders, judges, progress)
        else:
            evaluation = evaluate_segments(labelled, methods, graders, progress)
    for note in evaluation.notes:
        warn(note)
    print_metrics(evaluation.results)
    things, good, bad = ("recordings", "clean", "noisy") if whole else ("segments", "usable", "unusable")
    say(f"Sensitivity: {good} {things} that are kept. Specificity: {bad} ones that are rejected.")
    if out:
        rows = [{"method": name, "n": r.total, **r.metrics, **asdict(r)} for name, r in evaluation.results.items()]
        write_csv(out, list(rows[0]), rows)


def _refuse_to_replace_input(out: str) -> None:
    """Refuse to overwrite anything but an earlier evaluation, since `--out labels.csv` is an easy slip."""
    from holterqc_storage import files

    if files.exists(out) and (files.is_folder(out) or not files.read_bytes(out, 0, 9).startswith(b"method,n,")):
        raise InputError(f"{out} exists and is not an earlier evaluation. Choose another --out.")
