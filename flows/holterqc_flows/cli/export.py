"""`holterqc export` hands results on, with people's decisions in them."""

from collections import Counter
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from holterqc_flows.cli.retention import Folder
from holterqc_flows.cli.station import user_name
from holterqc_flows.terminal import progress_bar, say, warn
from holterqc_storage.errors import InputError

if TYPE_CHECKING:
    from holterqc_flows.archive.state import State
    from holterqc_flows.station.catalogue import Catalogue

Log = Callable[[str], None]


class Kind(StrEnum):
    PDF = "pdf"
    EDF = "edf"
    PARQUET = "parquet"


def export(
    folder: Folder,
    to: Annotated[str, typer.Option(metavar="FOLDER", help="The folder to write to. It is made if it is missing.")],
    kind: Annotated[
        Kind,
        typer.Option("--as", help="pdf for the patient's record, edf for analysis software, parquet for a cohort."),
    ],
    recordings: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID...]", help="Only these recordings. Default: all.", show_default=False),
    ] = None,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name that `audit` shows. Default: your login name.")
    ] = None,
) -> None:
    """Export recordings with people's decisions applied, as PDF, EDF+ or Parquet."""
    from holterqc_flows.station.audit import EXPORTED, AccessRecorder
    from holterqc_flows.station.catalogue import Catalogue
    from holterqc_storage.exports.placing import prepare_folder
    from holterqc_storage.files import canonical_path

    who, catalogue = user_name(user), Catalogue(canonical_path(folder))
    states, unlisted = catalogue.list_states()
    by_id = {state.recording: state for state in states}
    asked = list(dict.fromkeys(recordings or sorted(by_id)))
    chosen = [by_id[name] for name in asked if name in by_id]
    for fault in filter(None, [*unlisted, catalogue.loss(states)]):
        warn(fault)
    unknown = ", ".join(repr(name) for name in asked if name not in by_id)
    wrong_id = InputError(f"{folder} has no recording {unknown or 'at all'}. The ids are in summary.csv.")
    if not chosen:
        raise wrong_id
    target, recorder = prepare_folder(to), AccessRecorder(catalogue, warn)

    def log(key: str) -> None:
        recorder.record(who, EXPORTED, key, kind.value)

    if kind is Kind.PARQUET:
        faults = _export_cohort(catalogue, states, chosen, target, log)
    else:
        if not recordings:  # a file that could not be screened is no fault of the export
            for state in (each for each in chosen if not each.result):
                warn(f"{state.recording} is left out, because it has no result.")
            chosen = [each for each in chosen if each.result]
        faults = dict(_export_documents(catalogue, chosen, kind, target, log))
    for name, fault in faults.items():
        warn(f"{name} is not exported: {fault.rstrip('.')}.", "red")
    if unknown:
        raise wrong_id
    if faults or (unlisted and not recordings):
        raise typer.Exit(1)


def _export_documents(
    catalogue: "Catalogue", chosen: list["State"], kind: Kind, target: Path, log: Log
) -> Iterator[tuple[str, str]]:
    """Write a file for each recording, and yield the id and the fault of each that fails."""
    from holterqc_flows.archive.faults import describe
    from holterqc_flows.export.documents import review, write_document

    for state in chosen:
        try:
            opened = catalogue.load(state)
            reviewed = review(catalogue.folder, catalogue.decisions, state, opened.timeline, opened.fault)
            document = write_document(kind, reviewed, target)
        except Exception as error:  # whatever is wrong with one, the others are still exported
            yield state.recording, describe(error)
            continue
        log(state.opaque_id)
        say(target / document.name)
        if document.remark:
            warn(f"{state.recording}: {document.remark}")


def _export_cohort(
    catalogue: "Catalogue", states: list["State"], chosen: list["State"], target: Path, log: Log
) -> dict[str, str]:
    from holterqc_flows.allocator import reuse_large_buffers
    from holterqc_flows.export.cohort import write_cohort
    from holterqc_flows.export.methods import METHODS

    reuse_large_buffers()
    with progress_bar() as bar:
        task = bar.add_task("Exporting", total=len(chosen))
        rows, faults = write_cohort(
            catalogue.folder,
            catalogue.decisions,
            states,
            chosen,
            target,
            lambda share: bar.advance(task, share * len(chosen)),
        )
    # As with summary.csv, one entry without a key stands for all recordings.
    for key in [""] if len(chosen) == len(states) > 1 else [state.opaque_id for state in chosen]:
        log(key)
    excluded = Counter(row["excluded"] for row in rows)
    say(f"Recordings: {len(rows):,}, of which {excluded.pop('', 0):,} have days and segments. Written to {target}")
    for reason, count in excluded.items():
        warn(f"Only in `recordings`, as {reason}: {count:,}.")
    if earlier := sum(not (row["excluded"] or row["has_intervals"]) for row in rows):
        warn(f"Not in `intervals`, since an earlier release screened them: {earlier:,}. Screen them again.")
    say(f"Methods: {target / METHODS}", "bold")
    return faults
