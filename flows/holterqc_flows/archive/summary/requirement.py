"""The requirement of the latest run, for whoever else writes the summary."""

import contextlib
from dataclasses import asdict

from holterqc.summarising.protocol import Requirement
from holterqc_flows.archive.folder.json_files import read_json, write_json
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_storage import files
from holterqc_storage.errors import StoreError

_FILE = "requirement.json"


def save_requirement(folder: OutputFolder, requirement: Requirement) -> None:
    if requirement == Requirement():
        files.remove(folder.private(_FILE))
    elif requirement != load_requirement(folder):
        write_json(folder.private(_FILE), {"hours": asdict(requirement)})


def load_requirement(folder: OutputFolder) -> Requirement:
    """Takes no lock. There is none if the record is lost, until the next run makes it again."""
    with contextlib.suppress(FileNotFoundError, StoreError):
        return Requirement(**read_json(folder.private(_FILE))["hours"])
    return Requirement()
