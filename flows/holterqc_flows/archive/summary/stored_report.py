"""Read and replace a report that is already in its recording's folder."""

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.state import State
from holterqc_flows.pages.report import REPORT
from holterqc_storage import files
from holterqc_storage.stores.inventory import find_differences, take_inventory


def read_sound_report(folder: LockedFolder, state: State) -> bytes | None:
    """Return a recording's report, or None if it is damaged, since rewriting it would put it on record as sound."""
    place = folder.recording(state.recording)
    report = files.read_bytes(files.join(place, REPORT))
    listed = {name: entry for name, entry in folder.inventory(state.recording).items() if name == REPORT}
    return None if find_differences(place, listed, {REPORT: len(report)}, every_byte=True) else report


def replace_report(folder: LockedFolder, state: State, report: bytes) -> None:
    """Put the report in place together with the state that describes it."""
    staging = folder.new_staging()
    files.write_bytes(files.join(staging, REPORT), report)
    folder.commit(staging, state, staged=[REPORT], dropped=[], inventory=take_inventory(staging))
