"""The command and the station both get a recording's PDF or EDF from here."""

import importlib
from functools import partial
from pathlib import Path
from types import ModuleType

from holterqc.summarising.timeline import Timeline
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.state import State
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.archive.summary.results import NoSignalError
from holterqc_flows.export.reviewed import Document, Reviewed
from holterqc_storage.exports.placing import placing

KINDS = ("pdf", "edf")


def review(
    folder: OutputFolder, decisions: FolderDecisions, state: State, timeline: Timeline | None, fault: str
) -> Reviewed:
    """Return a result together with people's decisions.

    Without a result, raise NoSignalError with `fault` as the reason.
    """
    if not timeline:
        raise NoSignalError(fault or "This recording has no result.")
    return Reviewed(folder, state, decisions.triage(state, timeline), bool(decisions.lost([state])))


def make_document(kind: str, reviewed: Reviewed) -> Document:
    document: Document = _module(kind).make_document(reviewed)
    return document


def write_document(kind: str, reviewed: Reviewed, folder: Path) -> Document:
    """Write the document into the folder, where it may replace only an earlier export of the same recording."""
    document = make_document(kind, reviewed)
    with (
        placing(folder, [document.name], partial(_module(kind).is_earlier_export, reviewed)) as staging,
        (staging / document.name).open("wb") as file,
    ):
        file.writelines(document.pieces)
    return document


def _module(kind: str) -> ModuleType:
    """Import a kind only when it is asked for, so that the station starts without the PDF library."""
    return importlib.import_module(f"holterqc_flows.export.{KINDS[KINDS.index(kind)]}")
