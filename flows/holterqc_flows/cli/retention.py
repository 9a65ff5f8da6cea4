"""`holterqc forget` and `holterqc prune` remove recordings and signals, after showing what would go."""

import datetime as dt
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer
from rich.filesize import decimal

from holterqc_flows.terminal import say, warn
from holterqc_storage.errors import InputError

if TYPE_CHECKING:
    from holterqc_flows.archive.state import State
    from holterqc_flows.archive.upkeep.retention import Retention

Folder = Annotated[str, typer.Argument(metavar="DIR", help="The --out folder of screen or batch.")]
Yes = Annotated[bool, typer.Option("--yes", help="Go ahead without asking.")]


def forget(
    folder: Folder,
    ids: Annotated[list[str], typer.Argument(metavar="ID", help="As in the first column of summary.csv.")],
    yes: Yes = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Give source files instead of ids, and let them be screened again.")
    ] = False,
) -> None:
    """Erase recordings from an output folder, and screen them no more. Their sources are not touched."""
    from holterqc_flows.archive.upkeep.retention import open_for_retention

    with open_for_retention(folder, warn) as retention:
        if undo:
            retention.allow_again(ids)
            say("Done. The next run screens them as new recordings.", "bold")
            return
        states = retention.named(ids)
        _show(retention, states, "Recordings to erase")
        for name in sorted(set(ids) - retention.states.keys()):
            say(f"{name}: only people's decisions are left of it, and they are erased.")
        if not (yes or _confirmed()):
            raise typer.Exit(1)
        retention.erase(states)
        retention.erase_decisions_without_a_row(ids)
    say("Erased. The source files, your manifest and any backups are yours to clear.", "bold")


def prune(
    folder: Folder,
    signals: Annotated[bool, typer.Option("--signals", help="Drop stored signals, and keep the results.")] = False,
    recordings: Annotated[bool, typer.Option("--recordings", help="Drop whole recordings.")] = False,
    older_than: Annotated[
        float | None, typer.Option(metavar="DAYS", min=0, help="Those first screened longer ago than this.")
    ] = None,
    missing_source: Annotated[bool, typer.Option("--missing-source", help="Those whose source is gone.")] = False,
    yes: Yes = False,
) -> None:
    """Drop signals or whole recordings that are old, have lost their source, or both."""
    from holterqc_flows.archive.state import SIGNAL
    from holterqc_flows.archive.upkeep.retention import open_for_retention, source_is_gone

    if signals == recordings:
        raise InputError("Say what to drop: either --signals or --recordings.")
    if older_than is None and not missing_source:
        raise InputError("Say which to drop: --older-than DAYS, --missing-source, or both.")
    with open_for_retention(folder, warn) as retention:
        states = [state for state in retention.due(older_than, missing_source) if recordings or state.signal]
        without_row = retention.decisions_due(older_than) if recordings else []
        for owner in without_row:
            say(f"{owner.name}: only people's decisions are left of it, and they are erased.")
        if not (states or without_row):
            say("Nothing to prune.", "bold")
            return
        _show(retention, states, *(("Signals to drop", SIGNAL) if signals else ("Recordings to erase",)))
        if missing_source and states and all(map(source_is_gone, retention.rows)):
            doubt = "Not one source of this folder can be found. Is the archive mounted?"
            if yes:
                raise InputError(f"{doubt} If so, leave --yes out and confirm in a terminal.")
            warn(doubt)
        if not (yes or _confirmed()):
            return
        if signals:
            retention.drop_signals(states)
        elif states:
            retention.erase(states, allow_return=missing_source)
        retention.erase_decisions(without_row)
    say("Pruned.", "bold")


def _show(retention: "Retention", states: Sequence["State"], action: str, *only: str) -> None:
    from holterqc_flows.archive.upkeep.retention import source_is_gone

    sizes = [retention.stored_bytes(state, *only) for state in states]
    for state, size in zip(states, sizes, strict=True):
        facts = [decimal(size), f"first screened {dt.date.fromtimestamp(state.added)}", f"from {state.source}"]
        if source_is_gone(state):
            facts.append("which is gone, so this cannot be made again")
        marked = state.result and state.result.figures.get("review_segments")
        remarks = [" It has review marks."] if marked else []
        if retention.has_decisions(state) and not only:
            remarks.append(" People's decisions on it go too.")
        say(f"{state.recording}: {', '.join(facts)}.{''.join(remarks)}")
    say(f"{action}: {len(states)}, {decimal(sum(sizes))} in all.", "bold")


def _confirmed() -> bool:
    if sys.stdin.isatty() and typer.confirm("This cannot be undone. Go ahead?"):
        return True
    say("Nothing was removed. To go ahead without being asked, add --yes.")
    return False
