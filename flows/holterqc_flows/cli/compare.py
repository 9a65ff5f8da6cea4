"""holterqc compare"""

from typing import Annotated

import typer

from holterqc_flows.cli.console import console, plain, progress_bar, say, warn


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
) -> None:
    """Compare devices from stored results, into DIR/comparison.html and DIR/comparison.csv."""
    from rich.table import Table

    from holterqc.comparison.groups import PRIMARY
    from holterqc.comparison.study import run_study
    from holterqc_flows.pages.comparison import COMPARISON_PAGE, findings, write_comparison
    from holterqc_storage import files

    out = files.absolute(folder)
    with progress_bar() as bar:
        task = bar.add_task("Reading results", total=None)
        study = run_study(out, by, pair_by, subject, lambda done, total: bar.update(task, completed=done, total=total))
    write_comparison(out, study)

    table = Table(box=None, pad_edge=False)
    table.add_column(plain(study.by), overflow="fold")
    for heading in ("recordings", "subjects", "analysable (IQR)", "noisy"):
        table.add_column(heading, justify="right")
    for group in study.comparison.groups:
        low, median, high = group.quartiles(PRIMARY)
        sizes = str(group.n_recordings), str(len(group.subjects))
        table.add_row(plain(group.name), *sizes, f"{median:.1%} ({low:.1%} to {high:.1%})", f"{group.noisy.value:.0%}")
    console.print(table)
    for sentence in findings(study.comparison):
        say(sentence)
    for warning in study.warnings:
        warn(warning)
    say(f"Comparison: {files.join(out, COMPARISON_PAGE)}", "bold")
    if study.unreadable:
        raise typer.Exit(1)
