"""`holterqc compare` compares devices from their stored results."""

import contextlib
import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from holterqc_flows.terminal import console, plain, progress_bar, say, warn
from holterqc_storage.errors import StoreError

if TYPE_CHECKING:
    from holterqc.comparison.profiles import MadeBy
    from holterqc_flows.archive.folder.output_folder import OutputFolder
    from holterqc_flows.settings import Settings

_REMOTE_READERS = 8
_TASKS_PER_SLOT = 32
_MANY_TASKS = 1000
"""From this many tasks, worker processes repay the seconds that they take to start."""


def compare(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of screen or batch.")],
    by: Annotated[
        str, typer.Option(metavar="COLUMN", help="The manifest column that names the group, such as device.")
    ],
    pair_by: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="Compare within each subject of this column, with paired tests."),
    ] = None,
    subject: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The column that names the subject, if it is not called subject."),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(metavar="GROUP", help="With --pair-by, the group that others were worn with; else for --margin."),
    ] = None,
    margin: Annotated[
        float | None,
        typer.Option(metavar="POINTS", help="Test non-inferiority, within this many percentage points analysable."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Cores to use on this machine. Default: all.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead of this machine.")
    ] = None,
    config: Annotated[
        str | None, typer.Option(metavar="FILE", help="Settings in TOML, for the cluster and its TLS keys.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Compare only these recordings. It can be repeated."),
    ] = None,
) -> None:
    """Compare devices from stored results, into DIR/comparison.html and DIR/comparison.csv."""
    from rich.table import Table

    from holterqc.comparison.groups import PLANNED
    from holterqc.comparison.study import Reference, run_study
    from holterqc_flows.archive.folder.output_folder import OutputFolder
    from holterqc_flows.archive.summary.comparison_link import link_from_worklist
    from holterqc_flows.pages.comparison.findings import findings
    from holterqc_flows.pages.comparison.output_files import ALIGNMENT, PAGE
    from holterqc_flows.pages.comparison.page import write_comparison
    from holterqc_flows.pages.comparison.pair_plot import draw_pair
    from holterqc_flows.settings import load_settings
    from holterqc_storage import files

    out = files.absolute(folder)
    settings = load_settings(config, out=out, workers=workers, scheduler=scheduler)
    with progress_bar() as bar:
        task = bar.add_task("Comparing", total=None)
        study = run_study(
            out,
            by,
            pair_by,
            subject,
            lambda done, total: bar.update(task, completed=done, total=total),
            None if reference is None else Reference(reference, partial(draw_pair, out)),
            partial(_run_on_dask, settings),
            margin,
            where or (),
            partial(_made_by, OutputFolder(out)),
        )
    write_comparison(out, study)
    link_from_worklist(out)

    table = Table(box=None, pad_edge=False)
    table.add_column(plain(study.by), overflow="fold")
    with_protocol = all(group.protocol for group in study.comparison.groups)
    primary = study.comparison.primary
    primary_heading = "of planned (IQR)" if primary == PLANNED else "analysable (IQR)"
    for heading in ("recordings", "subjects", primary_heading, "noisy", *["enough"] * with_protocol):
        table.add_column(heading, justify="right")
    for group in study.comparison.groups:
        low, median, high = group.quartiles(primary)
        sizes = str(group.n_recordings), str(len(group.subjects))
        shares = [f"{each.value:.0%}" for each in (group.noisy, *[group.protocol] * with_protocol) if each]
        table.add_row(plain(group.name), *sizes, f"{median:.1%} ({low:.1%} to {high:.1%})", *shares)
    if study.where:
        say(f"Only recordings whose {study.where} are compared.")
    if study.together:
        say("Over the whole of each recording:")
    console.print(table)
    for sentence in findings(study):
        say(sentence)
    for warning in study.warnings:
        warn(warning)
    if study.together:
        say(f"Clocks: {files.join(out, ALIGNMENT)}")
    say(f"Comparison: {files.join(out, PAGE)}", "bold")
    if study.unreadable:
        raise typer.Exit(1)


def _made_by(folder: "OutputFolder", recording: str) -> "MadeBy":
    from holterqc.comparison.profiles import MadeBy

    with contextlib.suppress(StoreError, OSError):  # the page then says that its models are unknown
        if result := folder.read_state(recording).result:
            return MadeBy.named_in(result.analysis)
    return MadeBy()


def _run_on_dask(settings: "Settings", tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    from holterqc_flows.archive.folder.output_folder import SUMMARY
    from holterqc_flows.archive.work.workers import open_cluster
    from holterqc_storage import files

    if files.is_url(settings.out) and not settings.workers:  # the threads mostly wait for the store
        settings = replace(settings, workers=_REMOTE_READERS)
    with contextlib.closing(open_cluster(settings)) as cluster:
        cluster.check_workers(lambda: partial(_check_access, files.join(settings.out, SUMMARY)), warn)
        if len(tasks) >= _MANY_TASKS and not files.is_url(settings.out):
            cluster.expect_many_small_tasks(partial(importlib.import_module, "holterqc.comparison.recording_task"))
        step = _TASKS_PER_SLOT * cluster.slots
        for first in range(0, len(tasks), step):
            yield from cluster.fan_out(tasks[first : first + step], list, lambda: None)


def _check_access(summary: str) -> None:
    from holterqc_storage import files

    if not files.exists(summary):
        raise OSError(f"it cannot see {summary}")
