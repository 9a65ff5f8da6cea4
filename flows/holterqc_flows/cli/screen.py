"""`holterqc screen` and `holterqc batch` take the same flags and give the same results."""

import os
import signal
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from holterqc_flows.allocator import making_no_garbage, reuse_large_buffers
from holterqc_flows.cli.options import split_names
from holterqc_flows.terminal import exit_at_once, warn

if TYPE_CHECKING:
    from holterqc_flows.archive.observer import Observer
    from holterqc_flows.archive.run import RunResult
    from holterqc_flows.settings import Settings

VERBOSE_HELP = "Log why things happen. The log names no file and no patient."
ENCODING_HELP = "The encoding of tables and text files that are not Unicode, such as cp1250."

Runner = Callable[["Settings", "Observer"], "RunResult"]


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def _command(name: str, summary: str) -> Callable[..., None]:
    def command(
        paths: Annotated[
            list[str] | None,
            typer.Argument(metavar="PATH", help="Recordings, or folders to search.", show_default=False),
        ] = None,
        out: Annotated[str | None, _option("DIR", "Output folder. A second run does only what has changed.")] = None,
        manifest: Annotated[
            str | None, _option("FILE", "Table with a `file` column; its columns are added to summary.csv.")
        ] = None,
        config: Annotated[str | None, _option("FILE", "Settings in TOML; flags override them.")] = None,
        leads: Annotated[
            list[str] | None, _option("NAMES", "Channels to read, with commas between. Default: every ECG channel.")
        ] = None,
        fs: Annotated[float | None, _option("HZ", "Sampling rate, for files that do not state it.")] = None,
        unit: Annotated[str | None, _option("UNIT", "mV, uV, nV or V, for files that state none.", "--unit")] = None,
        method: Annotated[
            list[str] | None, _option("NAME", "Also run a published method: eigen, cascade, rules16, features43.")
        ] = None,
        segment_model: Annotated[str | None, _option("FILE", "A model from `holterqc train segments`.")] = None,
        verdict_model: Annotated[str | None, _option("FILE", "A model from `holterqc train verdict`.")] = None,
        results_only: Annotated[
            bool | None,
            typer.Option("--results-only/--keep-signal", help="Keep no signal.zarr, or keep it (the default)."),
        ] = None,
        workers: Annotated[int | None, _option("N", "Cores to use on this machine. Default: all.")] = None,
        scheduler: Annotated[str | None, _option("ADDRESS", "Use this Dask cluster instead of this machine.")] = None,
        list_forgotten: Annotated[
            bool | None, typer.Option("--list-forgotten", help="Name the sources that are passed over as forgotten.")
        ] = None,
        join_by: Annotated[
            str | None, _option("COLUMN", "Join the parts of one wear: by `folder`, or by a column of the manifest.")
        ] = None,
        diary: Annotated[
            str | None, _option("FILE", "Table of symptoms, with the columns file, time and text.")
        ] = None,
        time_zone: Annotated[
            str | None, _option("NAME", "The site's, such as Europe/Berlin, to place a diary.")
        ] = None,
        event_text: Annotated[
            bool | None, typer.Option("--event-text", help="Keep the words of annotations, which can hold names.")
        ] = None,
        min_analysable_h: Annotated[float | None, _option("HOURS", "The analysable time that you need in all.")] = None,
        min_daily_h: Annotated[float | None, _option("HOURS", "The analysable time that you need each day.")] = None,
        planned_h: Annotated[
            float | None, _option("HOURS", "The hours that were ordered, unless the manifest's planned_h says.")
        ] = None,
        min_share: Annotated[
            float | None, _option("SHARE", "The analysable share of the planned hours that you need, from 0 to 1.")
        ] = None,
        summary_only: Annotated[
            bool | None, typer.Option("--summary-only", help="Keep a row for each new recording, and no folder.")
        ] = None,
        show: Annotated[
            list[str] | None, _option("COLUMN", "A column of the manifest for the pages to show and search.")
        ] = None,
        encoding: Annotated[str | None, _option("NAME", ENCODING_HELP)] = None,
        verbose: Annotated[bool | None, typer.Option("--verbose", help=VERBOSE_HELP)] = None,
    ) -> None:
        from holterqc_flows.settings import load_settings

        settings = load_settings(
            config,
            paths=paths,
            out=out,
            manifest=manifest,
            leads=split_names(leads),
            fs=fs,
            unit=unit,
            methods=split_names(method),
            segment_model=segment_model,
            verdict_model=verdict_model,
            results_only=results_only,
            workers=workers,
            scheduler=scheduler,
            list_forgotten=list_forgotten,
            join_by=join_by,
            diary=diary,
            time_zone=time_zone,
            event_text=event_text,
            min_analysable_h=min_analysable_h,
            min_daily_h=min_daily_h,
            planned_h=planned_h,
            min_share=min_share,
            summary_only=summary_only,
            show=show,
            encoding=encoding,
            verbose=verbose,
        )
        reuse_large_buffers()
        raise typer.Exit(run_and_report(_run_screen if name == "screen" else _run_batch, settings))

    command.__name__, command.__doc__ = name, summary
    return command


screen = _command("screen", "Screen files or folders now, in this process.")
batch = _command("batch", "Screen an archive as a Prefect flow, on an embedded server or the one at PREFECT_API_URL.")


def _run_screen(settings: "Settings", observer: "Observer") -> "RunResult":
    with making_no_garbage():
        from holterqc_flows.archive.run import run_screen

    return run_screen(settings, observer)


def _run_batch(settings: "Settings", observer: "Observer") -> "RunResult":
    from holterqc_flows.batch import run_batch

    return run_batch(settings, observer)


class _Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: object) -> None:
    raise _Terminated


def run_and_report(runner: Runner, settings: "Settings") -> int:
    """Call `runner` with progress bars, print the closing table, and return the exit status."""
    from holterqc_flows.run_display import RunDisplay, print_report

    # The workers are the parallelism. Set before numpy loads, this also saves starting idle thread pools.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    earlier_handler = signal.signal(signal.SIGTERM, _terminate)
    try:
        with RunDisplay() as display:
            report = runner(settings, display)
    except KeyboardInterrupt as stop:
        warn("Stopped. Finished recordings are kept, and the same command does the rest.")
        # An ordinary exit would wait for the worker threads, and one may be compiling or stuck on a dead mount.
        exit_at_once(128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT))
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)
    print_report(report)
    status = 1 if report.failed or report.loss else 0
    if report.history_lost:
        exit_at_once(status)  # Prefect would go on calling its server for minutes
    return status
