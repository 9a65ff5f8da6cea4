"""Load what a newly locked output folder remembers, and mend whatever was interrupted or damaged."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from holterqc_flows.archive.faults import describe
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import DAMAGE, INVENTORY, SPARE, STATE, TOMBSTONE, OutputFolder
from holterqc_flows.archive.identity.samples import patient_digests
from holterqc_flows.archive.identity.search import snapshot_of
from holterqc_flows.archive.state import State, Tombstone
from holterqc_flows.archive.upkeep.state_from_stores import state_from_stores, summary_by_id
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, StoreError
from holterqc_storage.files import for_each
from holterqc_storage.logs import log, tolerating

Remark = Callable[[str], None]


def load_states(folder: LockedFolder, remark: Remark) -> tuple[dict[str, State], dict[str, Tombstone]]:
    """Recover the folder, and return its states by id and its tombstones by key."""
    names = folder.names(STATE)
    loaded = dict(zip(names, for_each(partial(try_state, folder), names, folder.remote), strict=True))
    states = {name: state for name, state in loaded.items() if isinstance(state, State)}
    for text in folder.recover(states):
        remark(text)
    faults = {name: fault for name, fault in loaded.items() if isinstance(fault, Exception) and name not in states}
    faults |= {name: FileNotFoundError() for name in ids_without_state(folder, {*names, *states})}
    rows = summary_by_id(folder.path) if faults else {}
    for name, fault in faults.items():
        cause = (
            f"{folder.json_path(STATE, name)} is missing" if isinstance(fault, FileNotFoundError) else describe(fault)
        )
        states[name] = _rebuild(folder, name, rows.get(name, {}))
        remark(f"{cause}. It is rebuilt, and the recording keeps its id and its row.")
    _save_converted(folder, states)
    # As with the outputs, a run goes by the sizes, and `verify` by every byte.
    sizes, spares = (files.sizes_below(folder.private(kind)) for kind in (STATE, SPARE))
    unlike = {name.removesuffix(".json") for name, size in spares.items() if size != sizes.get(name)}
    for_each(partial(_repair_spare, folder, states), unlike.union(folder.names(DAMAGE)), folder.remote)
    finish_erasures(folder, states, remark)
    erased = folder.names(TOMBSTONE)
    tombstones = {}
    for name, tombstone in zip(erased, for_each(partial(try_tombstone, folder), erased, folder.remote), strict=True):
        if isinstance(tombstone, Tombstone):
            tombstones[name] = tombstone
        else:
            remark(f"{tombstone}, so a forgotten recording may be back. Forget it anew, and delete that file.")
    return states, tombstones


def try_state(folder: OutputFolder, recording: str, kind: str = STATE) -> State | Exception:
    try:
        return folder.read_state(recording, kind)
    except (StoreError, OSError) as error:
        return error


def try_tombstone(folder: OutputFolder, opaque_id: str) -> Tombstone | StoreError:
    try:
        return folder.read_tombstone(opaque_id)
    except StoreError as error:
        return error


def ids_without_state(folder: OutputFolder, with_state: set[str]) -> list[str]:
    def is_only_a_row(name: str) -> bool:
        spare = try_state(folder, name, SPARE)
        return bool(isinstance(spare, State) and spare.result and spare.result.is_only_a_row)

    names = sorted({*folder.held_ids(), *folder.names(SPARE)} - with_state)
    return [name for name in names if folder.holds_a_store(name) or is_only_a_row(name)]


def _rebuild(folder: LockedFolder, recording: str, row: Mapping[str, str]) -> State:
    spare = try_state(folder, recording, SPARE)
    if isinstance(spare, State):
        # Deleting a state is also how to have a result made again.
        state = replace(spare, result=spare.result and replace(spare.result, analysis={}))
    elif isinstance(spare, StoreError | FileNotFoundError):
        state = state_from_stores(folder, recording, row)
    else:  # a fault of the disk may pass, and must not cost the state
        raise spare
    with tolerating("a rebuilt state cannot be saved", OSError, key=state.opaque_id):
        folder.save(state)
    return state


def _repair_spare(folder: LockedFolder, states: Mapping[str, State], recording: str) -> None:
    with tolerating("a spare state cannot be mended", OSError):
        if recording not in states:  # someone has removed its folder and its state by hand
            for kind in (DAMAGE, INVENTORY, SPARE):
                files.remove(folder.json_path(kind, recording))
        elif isinstance(try_state(folder, recording, SPARE), StoreError):
            folder.save(states[recording])
            folder.note_damage(
                recording, {name: fault for name, fault in folder.noted_damage(recording).items() if name != SPARE}
            )


def _save_converted(folder: LockedFolder, states: dict[str, State]) -> None:
    """Save the states that were converted from an earlier format.

    Joined recordings come first, since each is converted from the states of its parts.
    """
    if converted := [states[name] for name in folder.converted & states.keys()]:
        log.info("%d states of an earlier release are converted.", len(converted))
    for wear in (state for state in converted if state.group):
        with tolerating("the headers of a joined recording cannot be read", HolterQCError, OSError, key=wear.opaque_id):
            paths = [source.path for source in wear.joined_sources if snapshot_of(source)]
            states[wear.recording] = replace(wear, patient=patient_digests(wear, paths[:1]))
        folder.save(states[wear.recording])
    for_each(folder.save, [state for state in converted if not state.group], folder.remote)
    folder.converted.clear()


def finish_erasures(folder: LockedFolder, states: dict[str, State], remark: Remark) -> None:
    """Erase what has a tombstone. A joined recording loses such a source, and goes with its last one."""
    erased = set(folder.names(TOMBSTONE))
    for state in [*states.values()] if erased else ():
        sources = [source for source in state.sources if source.key not in erased]
        try:
            if state.opaque_id not in erased and state.sources and not sources:
                folder.save_tombstone(state.opaque_id, Tombstone([], None, sorted(state.rows.digests)))
            elif state.opaque_id not in erased:
                if sources != state.sources:
                    states[state.recording] = replace(state, sources=sources)
                    folder.save(states[state.recording])
                continue
            del states[state.recording]
            folder.erase(state)
        except OSError as error:
            remark(f"{state.recording} is forgotten, but some of its files are still there. {describe(error)}.")
