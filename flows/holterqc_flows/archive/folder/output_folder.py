"""Locate things in an output folder, and read and write its JSON files in .holterqc/. Reading takes no lock."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from holterqc_flows.archive.folder.earlier_formats import EarlierStates
from holterqc_flows.archive.state import QUALITY, SIGNAL, State, Tombstone, decode
from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.stores.inventory import Inventory
from holterqc_storage.stores.json_files import FORMAT_VERSION, encode, json_names, read_json, write_json

SUMMARY = "summary.csv"
STATE, SPARE, INVENTORY, DAMAGE, JOURNAL = "state", "state-spare", "inventory", "damage", "staging"
"""These folders in .holterqc/ have a file for each recording, named by its id."""
TOMBSTONE = "forgotten"
"""This folder in .holterqc/ has the tombstones, named by the key of a source or a recording."""


class OutputFolder:
    def __init__(self, path: str) -> None:
        self.path = path
        self.remote = files.is_url(path)
        self.converted: set[str] = set()
        """The states of these ids were read from an earlier format."""
        self._private = files.join(path, ".holterqc")
        self._earlier = EarlierStates(self._documents, self.recording)

    def private(self, *names: str) -> str:
        return files.join(self._private, *names)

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
        """Return every name in recordings/, whoever put it there."""
        try:
            listing = files.list_folder(files.join(self.path, "recordings"))
        except FileNotFoundError:
            return []
        return listing.folders + listing.files

    def holds_a_store(self, recording: str) -> bool:
        return any(files.exists(self.recording(recording, name)) for name in (SIGNAL, QUALITY))

    def read_state(self, recording: str, kind: str = STATE) -> State:
        path = self.json_path(kind, recording)
        return self.decode_state(read_json(path), path)

    def decode_state(self, values: dict[str, Any], path: str) -> State:
        """Make a state from the document at `path`, which can have any format version."""
        try:
            if files.name(path) != f"{values['recording']}.json":
                raise ValueError
            if values["format_version"] < FORMAT_VERSION:
                self.converted.add(values["recording"])
                return self._earlier.convert(values, path)
            state = decode(State, {name: values[name] for name in values.keys() & State.__dataclass_fields__})
            if state.result and not state.result.parts:
                state.result.parts.extend(state.parts)
            return state
        except (ValueError, KeyError, TypeError, AttributeError):
            raise StoreError(f"{path} is damaged") from None

    def save(self, state: State) -> None:
        if state.result and state.result.parts == state.parts:  # as they nearly always are, so they are kept once
            state = replace(state, result=replace(state.result, parts=[]))
        # Of a mere row, waiting for the disk twice would be much of the cost. The next run mends a damaged spare.
        is_only_a_row = state.result and state.result.is_only_a_row
        write_json(self.json_path(SPARE, state.recording), encode(state), durable=not is_only_a_row)
        write_json(self.json_path(STATE, state.recording), encode(state))

    def inventory(self, recording: str) -> Inventory:
        """Return the inventory of a recording's folder, which is empty if it is missing or damaged."""
        return self._optional_files(INVENTORY, recording)

    def noted_damage(self, recording: str) -> dict[str, str]:
        """Return the damage that a check of every byte has found, by output. Sizes alone would not show it."""
        return self._optional_files(DAMAGE, recording)

    def note_damage(self, recording: str, damage: Mapping[str, str]) -> None:
        if damage:
            write_json(self.json_path(DAMAGE, recording), {"files": damage})
        else:
            files.remove(self.json_path(DAMAGE, recording))

    def read_tombstone(self, opaque_id: str) -> Tombstone:
        values = read_json(self.json_path(TOMBSTONE, opaque_id))
        del values["format_version"]
        return decode(Tombstone, values)

    def save_tombstone(self, opaque_id: str, tombstone: Tombstone) -> None:
        write_json(self.json_path(TOMBSTONE, opaque_id), encode(tombstone))

    def _optional_files(self, kind: str, recording: str) -> dict[str, Any]:
        try:
            with tolerating(f"a file in {kind}/ is damaged", StoreError):
                return dict(read_json(self.json_path(kind, recording))["files"])
        except FileNotFoundError:
            pass
        return {}

    def _documents(self) -> Iterator[dict[str, Any]]:
        for kind in (SPARE, STATE):
            for name in self.names(kind):
                with tolerating("a state cannot be read for the conversion of another", StoreError, OSError):
                    yield read_json(self.json_path(kind, name))
