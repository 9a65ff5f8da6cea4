"""Where things are in an output folder, and its JSON files in .holterqc/. Reading them takes no lock."""

import contextlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from holterqc_flows.archive.folder.json_files import json_names, read_json, write_json
from holterqc_flows.archive.state import QUALITY, SIGNAL, State, Tombstone, decode_state
from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.sources.content import Content
from holterqc_storage.stores.inventory import Inventory

SUMMARY = "summary.csv"
STATE, SPARE, INVENTORY, DAMAGE, JOURNAL = "state", "state-spare", "inventory", "damage", "staging"
"""The folders in .holterqc/ that have a file for each recording, named by its id."""
TOMBSTONE = "forgotten"
"""Here the files are named by opaque id."""


class OutputFolder:
    def __init__(self, path: str) -> None:
        self.path = path
        self.remote = files.is_url(path)

    def private(self, *names: str) -> str:
        return files.join(self.path, ".holterqc", *names)

    def recording(self, recording: str, *names: str) -> str:
        return files.join(self.path, "recordings", recording, *names)

    def json_path(self, kind: str, name: str) -> str:
        return self.private(kind, f"{name}.json")

    def names(self, kind: str) -> list[str]:
        return json_names(self.private(kind))

    def require_output_folder(self) -> None:
        if not files.exists(self.private()):
            raise InputError(f"{self.path} is not an output folder of holterqc: it has no .holterqc.")

    def held_ids(self) -> list[str]:
        """Every name in recordings/, whoever put it there."""
        try:
            listing = files.list_folder(files.join(self.path, "recordings"))
        except FileNotFoundError:
            return []
        return listing.folders + listing.files

    def holds_a_store(self, recording: str) -> bool:
        return any(files.exists(self.recording(recording, name)) for name in (SIGNAL, QUALITY))

    def read_state(self, recording: str, kind: str = STATE) -> State:
        path = self.json_path(kind, recording)
        return decode_state(read_json(path), path)

    def save(self, state: State) -> None:
        values = asdict(state)
        # Of a mere row, waiting for the disk twice would be much of the cost. The next run mends a damaged spare.
        write_json(self.json_path(SPARE, state.recording), values, durable=not (state.result and state.result.recipe))
        write_json(self.json_path(STATE, state.recording), values)

    def inventory(self, recording: str) -> Inventory:
        """Empty if there is none to go by."""
        return self._optional_files(INVENTORY, recording)

    def noted_damage(self, recording: str) -> dict[str, str]:
        """What a check of every byte has found, by output. Sizes alone would not show it."""
        return self._optional_files(DAMAGE, recording)

    def note_damage(self, recording: str, damage: Mapping[str, str]) -> None:
        if damage:
            write_json(self.json_path(DAMAGE, recording), {"files": damage})
        else:
            files.remove(self.json_path(DAMAGE, recording))

    def read_tombstone(self, opaque_id: str) -> Tombstone:
        values = read_json(self.json_path(TOMBSTONE, opaque_id))
        content = values["content"] and Content(**values["content"])
        return Tombstone(values["fingerprints"], content, values["former_rows"], *map(values.get, ("start", "samples")))

    def save_tombstone(self, opaque_id: str, tombstone: Tombstone) -> None:
        write_json(self.json_path(TOMBSTONE, opaque_id), asdict(tombstone))

    def _optional_files(self, kind: str, recording: str) -> dict[str, Any]:
        with contextlib.suppress(FileNotFoundError, StoreError):
            return dict(read_json(self.json_path(kind, recording))["files"])
        return {}
