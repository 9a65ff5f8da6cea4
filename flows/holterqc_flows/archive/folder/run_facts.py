"""Store the facts that a run leaves for the next run, and for whoever else writes the summary."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from holterqc.summarising.protocol import Requirement
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.stores.json_files import read_json, write_json


@dataclass
class Unassigned:
    """This records the rows of the user's tables that have no certain owner."""

    reasons: dict[str, list[str]] = field(default_factory=dict)
    """For the latest manifest and the latest diary, these sentences name the rows. They never give an entry's words."""
    withheld: list[str] = field(default_factory=list)
    """These are digests of rows that stay in doubt, even once only one recording is left that they fit."""


def load_requirement(folder: OutputFolder) -> Requirement:
    return Requirement(**load_fact(folder, "requirement", "hours"))


def save_requirement(folder: OutputFolder, requirement: Requirement) -> None:
    save_fact(
        folder,
        "requirement",
        "hours",
        {name: hours for name, hours in asdict(requirement).items() if hours is not None},
    )


def load_shown_columns(folder: OutputFolder) -> list[str]:
    """Return the columns of the manifest that the latest run was told to show."""
    return list(load_fact(folder, "shown", "manifest").get("columns", ()))


def save_shown_columns(folder: OutputFolder, columns: Sequence[str]) -> None:
    save_fact(folder, "shown", "manifest", {"columns": list(columns)} if columns else {})


def load_unread(folder: OutputFolder) -> dict[str, int]:
    """Return the numbers of files, by kind, that the latest search of the sources did not read."""
    return load_fact(folder, "unread", "kinds")


def save_unread(folder: OutputFolder, unread: dict[str, int]) -> None:
    save_fact(folder, "unread", "kinds", unread)


def load_unassigned(folder: OutputFolder) -> Unassigned:
    return Unassigned(**load_fact(folder, "unassigned", "rows"))


def save_unassigned(folder: OutputFolder, unassigned: Unassigned) -> None:
    save_fact(
        folder,
        "unassigned",
        "rows",
        asdict(unassigned) if any((*unassigned.reasons.values(), unassigned.withheld)) else {},
    )


def load_fact(folder: OutputFolder, name: str, key: str) -> dict[str, Any]:
    """Read a stored fact without the lock.

    One that is missing or damaged is empty until the next run saves it again.
    """
    if files.exists(path := folder.private(f"{name}.json")):
        with tolerating(f"{name}.json is damaged", FileNotFoundError, StoreError):
            return dict(read_json(path)[key])
    return {}


def save_fact(folder: OutputFolder, name: str, key: str, values: dict[str, Any]) -> None:
    if not values:
        files.remove(folder.private(f"{name}.json"))
    elif values != load_fact(folder, name, key):
        write_json(folder.private(f"{name}.json"), {key: values})
