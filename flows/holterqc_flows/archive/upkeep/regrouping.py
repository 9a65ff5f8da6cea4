"""After joining is turned on or off: a row goes once other rows have results for all its samples, and not before."""

from collections.abc import Mapping, MutableMapping

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.state import REPLACED, State


def drop_superseded(folder: LockedFolder, states: MutableMapping[str, State], row_of: Mapping[str, str]) -> None:
    """Changes `states`. Decisions stay in the log, under keys that the new rows have too."""
    keys_of_its_row: dict[str, list[str]] = {}
    for name, row in row_of.items():
        state, shown_in = states[name], states[row]
        if shown_in.result and not shown_in.unscreened and (shown_in.signal or not state.signal):
            placed = {part.keys[0] for part in shown_in.result.parts if part.span_s}
            if row == name or state.opaque_id in placed:
                keys_of_its_row |= dict.fromkeys(state.keys, shown_in.keys)
                if row != name and state.has_data:
                    states[name] = folder.drop_outputs(state)
    for wear in [state for state in states.values() if state.parts and state.source_status == REPLACED]:
        if all(wear.opaque_id in keys_of_its_row.get(part.keys[0], ()) for part in wear.parts if part.span_s):
            folder.erase(wear)
            del states[wear.recording]
