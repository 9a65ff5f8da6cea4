"""Read the output folder as it is at each request. Nothing here takes its lock, so runs go on meanwhile."""

import contextlib
import os
import threading
import zlib
from dataclasses import dataclass
from functools import cached_property

from holterqc.summarising.timeline import Timeline
from holterqc.summarising.triage import Triage
from holterqc_flows.archive.faults import describe
from holterqc_flows.archive.folder.output_folder import SPARE, STATE, TOMBSTONE, OutputFolder
from holterqc_flows.archive.state import State
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.archive.summary.results import load_timeline
from holterqc_flows.archive.upkeep.recovery import try_state
from holterqc_flows.station.ecg import Ecg
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, StoreError
from holterqc_storage.files import for_each

_KEPT_OPEN = 3


class UnknownRecordingError(HolterQCError):
    def __init__(self) -> None:
        super().__init__("There is no such recording here. It may have been erased, or merged with another.")


def version_of(state: State) -> int:
    """Return a number that changes with the result and the signal, but not with a move or with published decisions."""
    result = state.result and (
        state.result.analysis,
        state.result.figures,
        state.result.origin.reading,
        [(part.span_s, part.leads, part.content) for part in state.result.parts],
        state.result.diary,
        state.result.time_zone,
    )
    return zlib.crc32(repr((result, state.signal and state.signal.reading, state.unscreened)).encode())


@dataclass(frozen=True)
class Opened:
    folder: OutputFolder
    state: State
    timeline: Timeline | None
    fault: str = ""
    """This says why a result that should be there cannot be read."""

    @cached_property
    def ecg(self) -> Ecg:
        """Return the recording's ECG, or raise NoSignalError."""
        return Ecg(self.folder, self.state, self.timeline)


class Catalogue:
    def __init__(self, path: str) -> None:
        self.folder = OutputFolder(path)
        self.folder.require_output_folder()
        self.decisions = FolderDecisions(self.folder)
        self.log = self.decisions.logs.log
        self._read: dict[str, tuple[files.FileInfo, State]] = {}
        self._names: dict[str, str] = {}
        self._opened: dict[str, Opened] = {}
        self._opening = threading.Lock()

    @property
    def read_only(self) -> str:
        """Return why decisions cannot be saved, or an empty string if they can."""
        if self.folder.remote:
            return "this folder is on an object store, which cannot keep decisions safely. Copy it to a disk to decide."
        paths = [self.folder.path, *filter(os.path.exists, [self.log.path])]
        return "" if all(os.access(path, os.W_OK) for path in paths) else "you may not write to this folder."

    def list_states(self, also_without_a_row: bool = False) -> tuple[list[State], list[str]]:
        """Return every recording that has a row, and a fault for each that cannot be read."""
        names, forgotten = self.folder.names(STATE), set(self.folder.names(TOMBSTONE))
        found = dict(zip(names, for_each(self._state, names, self.folder.remote), strict=True))
        states = [each for each in found.values() if isinstance(each, State) and each.opaque_id not in forgotten]
        self._names = {state.opaque_id: state.recording for state in states}
        faults = [
            f"{name} is not listed: {describe(fault)}. The next run mends that."
            for name, fault in found.items()
            if isinstance(fault, Exception)
        ]
        return [state for state in states if state.has_row or also_without_a_row], faults

    def loss(self, states: list[State] | None = None) -> str:
        """Return a message on lost decisions, if there are any.

        Without `states`, the folder is listed only if it must be.
        """
        with contextlib.suppress(StoreError):  # the pages that need the log say so
            if states or self.decisions.logs.lost():
                return self.decisions.describe_loss(states or self.list_states()[0])
        return ""

    def triage(self, opened: Opened) -> Triage:
        return self.decisions.triage(opened.state, opened.timeline)

    def state(self, key: str) -> State:
        """Return the state that has this key.

        An id can pass to another patient, so no link and no decision goes by id.
        """
        if key not in self._names:
            self.list_states()
        state = self._state(self._names[key]) if key in self._names else None
        if (
            not isinstance(state, State)
            or state.opaque_id != key
            or not state.has_row
            or files.exists(self.folder.json_path(TOMBSTONE, key))
        ):
            raise UnknownRecordingError
        return state

    def open(self, key: str) -> Opened:
        state = self.state(key)
        with self._opening:
            opened = self._opened.pop(key, None)
            if not opened or opened.fault or _made_from(opened.state) != _made_from(state):
                opened = self.load(state)
            self._opened = {**dict(list(self._opened.items())[1 - _KEPT_OPEN :]), key: opened}
        return opened

    def load(self, state: State) -> Opened:
        if not state.result:
            return Opened(self.folder, state, None)
        try:
            return Opened(self.folder, state, load_timeline(self.folder, state))
        except (HolterQCError, OSError) as error:
            return Opened(self.folder, state, None, f"{describe(error)}. The next run mends what it has a source for.")

    def _state(self, name: str) -> State | Exception:
        with contextlib.suppress(StoreError, OSError):
            stamp = files.stat(self.folder.json_path(STATE, name))
            if name not in self._read or self._read[name][0] != stamp:
                self._read[name] = stamp, self.folder.read_state(name)
            return self._read[name][1]
        return try_state(self.folder, name, SPARE)


def _made_from(state: State) -> object:
    return version_of(state), state.sources, state.signal, state.keys, state.part_of, state.rows_before
