"""Drop a set-aside recording's outputs once others have results for all its samples, and not before."""

from collections.abc import MutableMapping

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.identity.samples import parts_by_source
from holterqc_flows.archive.state import State
from holterqc_storage.logs import log


def drop_superseded(folder: LockedFolder, states: MutableMapping[str, State]) -> None:
    """Drop the outputs of set-aside recordings whose samples others now have, and update `states`.

    What was said of a joined recording stays in its state, and what was said of a file stays in its source.
    """
    if not (
        set_aside := [state for state in states.values() if state.set_aside and (state.has_data or not state.group)]
    ):
        return
    active = [state for state in states.values() if not state.set_aside]
    screened = {
        key: state
        for state in active
        if state.result and (parts := parts_by_source(state.sources, state.result.parts))
        for source in state.sources
        if source.key in parts and parts[source.key].version == source.version
        for key in source.keys
    }
    for state in set_aside:
        heirs = [screened.get(part.key) for part in state.parts] if state.has_data else []
        if all(heir and (heir.signal or not state.signal) for heir in heirs):
            log.info("Recording %s is set aside, and others have its samples.", state.opaque_id)
            if state.group:
                states[state.recording] = folder.drop_outputs(state)
            else:
                folder.erase(states.pop(state.recording))
