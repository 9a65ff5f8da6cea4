"""`holterqc train` fits models to a site's own labels."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from rich.table import Table

from holterqc_flows.cli.options import split_names
from holterqc_flows.cli.screen import ENCODING_HELP
from holterqc_flows.terminal import console, plain, printable, progress_bar, say, warn
from holterqc_storage.errors import InputError

if TYPE_CHECKING:
    from holterqc.training.labels import Labels
    from holterqc.training.metrics import Confusion
    from holterqc.training.progress import Progress
    from holterqc_storage.readers import ReadOptions

app = typer.Typer(help="Fit a model to your own labels.", no_args_is_help=True)

Paths = Annotated[list[str], typer.Argument(metavar="PATH", help="Recordings, or folders of them.")]
LabelTable = Annotated[
    str, typer.Option(metavar="FILE", help="CSV or xlsx: file, label, and optionally start_s, stop_s, lead, subject.")
]
Leads = Annotated[list[str] | None, typer.Option(metavar="NAMES", help="Channels to read, with commas between.")]
Rate = Annotated[float | None, typer.Option(metavar="HZ", help="Sampling rate, for files that state none.")]
Unit = Annotated[str | None, typer.Option(help="mV, uV, nV or V, for files that state no unit.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help=ENCODING_HELP)]
Out = Annotated[str, typer.Option(metavar="DIR", help="Folder for the model and its report.")]
Name = Annotated[str, typer.Option(help="The model's name in results.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Decides the folds and every other random choice.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a model that is already in the folder.")]

_NEAR_CHANCE = 0.65
_NO_SUBJECTS = (
    "Each recording without a subject counts as a person of its own. "
    "If someone has several, the figures are too good: fill in the subject column."
)


@app.command()
def segments(
    paths: Paths,
    labels: LabelTable,
    out: Out,
    recalibrate: Annotated[
        bool,
        typer.Option(
            "--recalibrate", help="Only move the default model's line between fair and unusable: few labels will do."
        ),
    ] = False,
    features: Annotated[
        Literal["indices", "features43"], typer.Option(help="The default indices, or the 43 published features.")
    ] = "indices",
    selection: Annotated[Literal["hybrid", "nca", "none"], typer.Option(help="How features are chosen.")] = "hybrid",
    max_segments: Annotated[
        int, typer.Option(min=100, max=200_000, help="Use a random sample of this many if more are labelled.")
    ] = 20_000,
    name: Name = "site",
    seed: Seed = 0,
    leads: Leads = None,
    fs: Rate = None,
    unit: Unit = None,
    overwrite: Overwrite = False,
    encoding: Encoding = None,
) -> None:
    """Learn which 10 s segments are unusable, from labelled intervals."""
    if recalibrate and (features, selection) != ("indices", "hybrid"):
        raise InputError("--recalibrate fits no classifier, so it takes neither --features nor --selection.")
    model_path, report_path = _claim(out, "segment-model.skops", "segment-report.html", name, overwrite)
    labelled = load_labels(labels, paths, read_options(leads, fs, unit, encoding))
    notes = _training_notes(labelled)
    if recalibrate:
        _recalibrate(labelled, name, max_segments, seed, notes, model_path, report_path)
        return

    from holterqc.training.examples import collect_examples
    from holterqc.training.search import train_segments
    from holterqc_flows.pages.training import write_segment_report

    with showing_progress() as progress:
        examples, available = collect_examples(labelled.recordings, features, max_segments, seed, progress)
        if available > max_segments:
            notes.append(f"A random {max_segments:,} of the {available:,} labelled segments were used.")
            warn(notes[-1])
        outcome = train_segments(examples, selection=selection, name=name, seed=seed, progress=progress)
    notes += _doubt(outcome.test_confusion.balanced_accuracy)
    outcome.model.save(model_path)
    write_segment_report(report_path, outcome, notes)
    winner, test = outcome.leaderboard[0], outcome.test
    say(f"Winner: {winner.classifier}, on {', '.join(outcome.model.features)}")
    print_metrics({"cross-validation": winner.pooled, "test": outcome.test_confusion})
    say(f"Subjects: {outcome.training.n_subjects} for training, {test.n_subjects} for the test.")
    _say_written(model_path, outcome.model.identity, report_path)


def _recalibrate(
    labelled: "Labels", name: str, most: int, seed: int, notes: list[str], model_path: str, report_path: str
) -> None:
    from holterqc.training.recalibration import recalibrate
    from holterqc_flows.pages.training import write_recalibration_report

    with showing_progress() as progress:
        outcome = recalibrate(labelled.recordings, most, name, seed, progress)
    if tested := outcome.results.get("recalibrated"):
        notes += _doubt(tested.balanced_accuracy)
    outcome.model.save(model_path)
    write_recalibration_report(report_path, outcome, notes)
    say(outcome.sentence)
    print_metrics(outcome.results)
    say("These are the labels that it learned from. For an honest figure, `evaluate` it on a random sample.")
    _say_written(model_path, outcome.model.identity, report_path)


@app.command()
def verdict(
    paths: Paths,
    labels: Annotated[str, typer.Option(metavar="FILE", help="CSV or xlsx: file, label (clean or noisy), subject.")],
    out: Out,
    features: Annotated[
        Literal["default", "published"], typer.Option(help="The device-independent features, or F1 to F3.")
    ] = "default",
    thresholds: Annotated[
        Literal["published", "roc"], typer.Option(help="Keep the per-minute thresholds, or choose them by ROC.")
    ] = "published",
    segment_model: Annotated[
        str | None, typer.Option(metavar="FILE", help="The segment model that this one will be used with.")
    ] = None,
    name: Name = "site",
    seed: Seed = 0,
    leads: Leads = None,
    fs: Rate = None,
    unit: Unit = None,
    overwrite: Overwrite = False,
    encoding: Encoding = None,
) -> None:
    """Learn which whole recordings are noisy."""
    model_path, report_path = _claim(out, "verdict-model.json", "verdict-report.html", name, overwrite)
    labelled = load_labels(labels, paths, read_options(leads, fs, unit, encoding))
    notes = _training_notes(labelled)

    from holterqc.analysis.options import load_options
    from holterqc.training.verdicts import assess_recordings, train_verdict
    from holterqc_flows.pages.training import figure, write_verdict_report

    with showing_progress() as progress:
        datasets = assess_recordings(labelled, load_options((), segment_model), progress)
        subjects = [each.subject for each in labelled.recordings]
        outcome = train_verdict(datasets, labelled.noisy(), subjects, features, thresholds, name, seed, progress)
    notes += _doubt(outcome.balanced_accuracy)
    outcome.model.save(model_path)
    write_verdict_report(report_path, outcome, thresholds, notes)
    _print_table(outcome.columns, ((fold, [*map(figure, values)]) for fold, values in outcome.table))
    _say_written(model_path, outcome.model.identity, report_path)


def read_options(leads: Leads, fs: float | None, unit: str | None, encoding: str | None) -> "ReadOptions":
    from holterqc_flows.settings import checked_encoding
    from holterqc_storage.readers import ReadOptions

    return ReadOptions(split_names(leads), fs, unit, encoding=checked_encoding(encoding))


def load_labels(table: str, paths: list[str], options: "ReadOptions") -> "Labels":
    from holterqc.training.labels import read_labels

    labelled = read_labels(table, paths, options)
    for note in labelled.notes:
        warn(note)
    return labelled


@contextmanager
def showing_progress() -> Iterator["Progress"]:
    from threadpoolctl import threadpool_limits

    # The matrices are small: more BLAS threads only contend.
    with progress_bar() as bar, threadpool_limits(1):
        task = bar.add_task("Starting", total=None)
        yield lambda doing, done, total: bar.update(task, description=printable(doing), completed=done, total=total)


def print_metrics(results: "dict[str, Confusion]") -> None:
    from holterqc_flows.pages.training import figure

    rows = ((name, [f"{result.total:,}", *map(figure, result.metrics.values())]) for name, result in results.items())
    _print_table(("n", "accuracy", "balanced", "sensitivity", "specificity", "precision", "F1"), rows)


def _print_table(columns: Sequence[str], rows: Iterable[tuple[str, list[str]]]) -> None:
    table = Table(box=None, pad_edge=False, padding=(0, 0, 0, 1))
    table.add_column(overflow="fold")
    for column in columns:
        table.add_column(column, justify="right", no_wrap=" " not in column)
    for name, cells in rows:
        table.add_row(plain(name), *cells)
    console.print(table)


def _claim(out: str, model: str, report: str, name: str, overwrite: bool) -> tuple[str, str]:
    """Return the paths of the model and its report, after checking, before any training, that they can be written."""
    from holterqc.grading.site_model.model import check_name
    from holterqc_storage import files

    check_name(name)
    model_path, probe = files.join(out, model), files.join(out, f".{model}.probe")
    if files.exists(model_path) and not overwrite:
        raise InputError(f"{model_path} exists. Choose another --out, or pass --overwrite.")
    try:
        files.write_bytes(probe, b"")
        files.remove(probe)
    except OSError as error:
        raise InputError(f"{out}: cannot write to this folder ({error.strerror or error}).") from error
    return model_path, files.join(out, report)


def _training_notes(labelled: "Labels") -> list[str]:
    """Return the cautions for the report. They name no file, since the report is passed around."""
    if labelled.has_subjects:
        return []
    warn(_NO_SUBJECTS)
    return [_NO_SUBJECTS]


def _doubt(balanced_accuracy: float) -> list[str]:
    if balanced_accuracy >= _NEAR_CHANCE:
        return []
    note = (
        f"Do not rely on this model: its balanced accuracy in the test is {balanced_accuracy:.2f}, and chance is 0.5."
    )
    warn(note)
    return [note]


def _say_written(model_path: str, identity: str, report_path: str) -> None:
    say(f"Model:  {model_path} ({identity})")
    say(f"Report: {report_path}")
