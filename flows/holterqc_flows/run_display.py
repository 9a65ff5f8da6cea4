"""Show the progress of `screen` and `batch`, and the table with which they end."""

import threading
from collections import Counter
from typing import TYPE_CHECKING, Any, Self

from rich.progress import TaskID
from rich.table import Column, Table

from holterqc_flows.archive.observer import Observer
from holterqc_flows.terminal import COMPILING, console, plain, printable, progress_bar, say, stderr, warn

if TYPE_CHECKING:
    from holterqc_flows.archive.run import RunResult

_MAX_BARS = 6
_MAX_ROWS = 20
_MAX_MESSAGES = 10
_STYLES = {"failed": "bold red", "noisy": "yellow", "clean": "green", "skipped": "dim"}


class RunDisplay(Observer):
    """This observer draws progress bars on a terminal, and writes a line for each recording to a log."""

    def __init__(self) -> None:
        self._progress = progress_bar()
        self._overall = self._progress.add_task("Looking for recordings", total=None)
        self._bars: dict[str, TaskID] = {}
        self._shares: dict[str, float] = {}
        self._attempted: set[str] = set()
        self._jobs = self._finished = 0
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if stderr.is_terminal:
            self._progress.stop()

    def remark(self, text: str) -> None:
        warn(text)

    def compiling(self) -> None:
        warn(COMPILING, style="")
        self._progress.update(self._overall, description="Compiling")

    def planned(self, jobs: int) -> None:
        self._jobs = jobs
        self._progress.update(self._overall, total=jobs, description=f"0 of {jobs} recordings")

    def advanced(self, recording: str, share: float) -> None:
        with self._lock:
            if share >= 1:
                self._attempted.add(recording)
                self._shares.pop(recording, None)
                if recording in self._bars:
                    self._progress.remove_task(self._bars.pop(recording))
            elif recording not in self._attempted:
                self._shares[recording] = share
                if recording in self._bars:
                    self._progress.update(self._bars[recording], completed=share)
                elif share < 0.25 and self._jobs > 1 and len(self._bars) < _MAX_BARS:  # a long one
                    self._bars[recording] = self._progress.add_task(f"  {printable(recording)[:40]}", total=1)
            done = len(self._attempted)
            self._progress.update(
                self._overall,
                completed=done + sum(self._shares.values()),
                description=f"{done} of {self._jobs} recordings",
            )

    def finished(self, row: dict[str, Any]) -> None:
        with self._lock:
            self._finished += 1
            if not stderr.is_terminal:
                warn(f"[{self._finished}/{self._jobs}] {row['recording']}: {_result(row)}", style="")


def print_report(report: "RunResult") -> None:
    from holterqc.summarising.notes import NoteCode, has_note
    from holterqc_storage.sources.discovery import describe_unread

    rows = sorted(report.rows, key=lambda row: (not _episodes(row), row["verdict"] != "noisy", row["recording"]))
    screened = [row for row in rows if row["status"] == "ok"]
    if screened:
        console.print(_table(screened[:_MAX_ROWS]))
        if len(screened) > _MAX_ROWS:
            say(f"... and {len(screened) - _MAX_ROWS} more in summary.csv.", "dim")
        console.print()
    doubted = [row for row in screened if has_note(row, NoteCode.DOUBT, NoteCode.UNPLACED)]
    for row in doubted[:_MAX_MESSAGES]:
        say(f"{row['recording']}: {row['message']}", "yellow")
    if len(doubted) > _MAX_MESSAGES:
        say(f"... and {len(doubted) - _MAX_MESSAGES} more in doubt; see summary.csv.", "yellow")
    for status in ("skipped", "failed"):
        troubled = [row for row in rows if row["status"] == status]
        for row in troubled[:_MAX_MESSAGES]:
            say(f"{row['recording']} {status}: {row['message']}", _STYLES[status])
        if len(troubled) > _MAX_MESSAGES:
            say(f"... and {len(troubled) - _MAX_MESSAGES} more {status}; see summary.csv.", _STYLES[status])
    counts = Counter(map(_result, rows))
    tally = ", ".join(f"{counts[name]} {name}" for name in ("clean", "noisy", "skipped", "failed") if counts[name])
    unchanged = f" {report.up_to_date} unchanged since an earlier run." if report.up_to_date else ""
    say(f"{len(rows)} recording{'s' * (len(rows) != 1)}{tally and ': '}{tally}.{unchanged}", "bold")
    if too_little := sum(row["protocol_met"] == "no" for row in rows):
        say(f"{too_little} with too little analysable time for your requirement.", "bold")
    for sentence in describe_unread(report.unread):
        say(sentence)
    if to_review := sum(bool(_episodes(row)) for row in rows):
        say(f"{to_review} with episodes that may be a dangerous rhythm: a person should look.", "bold")
    if report.loss:
        warn(report.loss, "bold red")
    if report.history_lost:
        warn("The Prefect server failed, so its history of this run is incomplete. The results are not affected.")
    say(f"Worklist: {report.worklist}")


def _table(rows: list[dict[str, Any]]) -> Table:
    from holterqc_flows.pages.wording import duration, percent

    figures = [Column(name, justify="right") for name in ("wear", "analysable", "episodes to review")]
    figures[0].no_wrap = True
    table = Table(Column("recording", overflow="fold"), "verdict", *figures, "best lead", box=None, pad_edge=False)
    for row in rows:
        wear_s, analysable_s = row["wear_s"], row["analysable_s"]
        table.add_row(
            plain(row["recording"]),
            plain(row["verdict"], _STYLES[row["verdict"]]),
            duration(wear_s).replace("\xa0", " "),
            percent(analysable_s / wear_s) if wear_s else "",
            str(_episodes(row) or ""),
            plain(row["best_lead"] if analysable_s and row["best_lead"] else ""),
        )
    return table


def _episodes(row: dict[str, Any]) -> int:
    """Count a recording's episodes that nobody has called artefact, as the worklist does."""
    return sum(row[f"episodes_{call}"] or 0 for call in ("open", "confirmed", "unsure"))


def _result(row: dict[str, Any]) -> str:
    return str(row["verdict"] or row["status"])
