"""Check every stored byte for `verify`. That takes no lock, since it can outlast the time between two runs."""

from collections.abc import Iterator

from holterqc_flows.archive.faults import describe
from holterqc_flows.archive.folder.damage import check_outputs
from holterqc_flows.archive.folder.output_folder import (
    INVENTORY,
    JOURNAL,
    SPARE,
    STATE,
    SUMMARY,
    TOMBSTONE,
    OutputFolder,
)
from holterqc_flows.archive.state import State
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.archive.upkeep.recovery import ids_without_state, try_state, try_tombstone
from holterqc_flows.pages.worklist import WORKLIST
from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError, is_storage_fault
from holterqc_storage.logs import tolerating
from holterqc_storage.stores.access_log import AccessLog
from holterqc_storage.stores.json_files import read_json
from holterqc_storage.tables.result_tables import read_csv


def recordings_to_verify(folder: OutputFolder) -> list[str]:
    names = {*folder.names(STATE), *folder.names(JOURNAL)}
    return sorted([*names, *ids_without_state(folder, names)])


def count_rows(folder: OutputFolder, recordings: list[str]) -> int:
    """Count the recordings that the user knows as such, which leaves out those that are set aside without a row."""
    return sum(not isinstance(state := try_state(folder, name), State) or state.has_row for name in recordings)


def verify_recording(folder: OutputFolder, recording: str) -> list[str]:
    """Return a recording's faults.

    Damage is also noted in the folder, if that is writable, for the next run to mend.
    """
    try:
        # A run may have been replacing it just then.
        return _faults(folder, recording) and _faults(folder, recording)
    except Exception as error:
        if not (is_storage_fault(error) or isinstance(error, StoreError)):
            raise
        return [describe(error)]


def verify_shared_files(folder: OutputFolder) -> Iterator[str]:
    """Yield the faults of the tombstones, the decisions, summary.csv and the worklist.

    Every run writes the last two anew, so they need only be whole.
    """
    for name in folder.names(TOMBSTONE):
        if isinstance(fault := try_tombstone(folder, name), StoreError):
            yield str(fault)
    yield from _decision_faults(folder)
    if folder.names(STATE):
        try:
            read_csv(files.join(folder.path, SUMMARY))
            if not files.read_bytes(page := files.join(folder.path, WORKLIST)).rstrip().endswith(b"</html>"):
                yield f"{page} is cut short"
        except (InputError, OSError) as error:
            yield describe(error)


def _decision_faults(folder: OutputFolder) -> Iterator[str]:
    decisions = FolderDecisions(folder)
    states = [state for name in folder.names(STATE) if isinstance(state := try_state(folder, name), State)]
    try:
        decisions.logs.log.check()
        yield from filter(None, [decisions.describe_loss(states)])
        AccessLog(folder.path).database.check()
    except StoreError as error:
        yield f"{error}; restore it from a backup"
    try:
        decisions.logs.published.check()
    except StoreError as error:
        yield f"{error}; it is a copy, so delete it if the next run does not mend it"


def _faults(folder: OutputFolder, recording: str) -> list[str]:
    if files.exists(folder.json_path(JOURNAL, recording)):
        return ["a run has not finished putting its result in place"]
    state, spare = (try_state(folder, recording, kind) for kind in (STATE, SPARE))
    faults = [describe(state)] if isinstance(state, Exception) else []
    if isinstance(spare, StoreError):
        faults.append(describe(spare))
    if usable := next((each for each in (state, spare) if isinstance(each, State)), None):
        damage = check_outputs(folder, usable, every_byte=True).damage
        with tolerating("damage cannot be noted in the folder", OSError, key=usable.opaque_id):
            folder.note_damage(recording, damage | ({SPARE: describe(spare)} if isinstance(spare, StoreError) else {}))
        faults += damage.values()
    try:
        read_json(folder.json_path(INVENTORY, recording))
    except FileNotFoundError:
        pass
    except StoreError as error:
        faults.append(describe(error))
    return faults
