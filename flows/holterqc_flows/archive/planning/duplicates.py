"""A recording that was copied first and deleted later has moved: its two rows become one again."""

from dataclasses import replace

from holterqc_flows.archive.faults import describe
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.identity.identification import Identification
from holterqc_flows.archive.identity.matching import found_at
from holterqc_flows.archive.planning.manifest import rows_given_to
from holterqc_flows.archive.state import PRESENT, State
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions
from holterqc_flows.archive.summary.rows import identical_recordings
from holterqc_storage.errors import StoreError


def merge_copies(folder: LockedFolder, identification: Identification) -> list[str]:
    """Changes the census and returns what to tell the user. Rows whose manifest cells disagree both stay."""
    remarks = []
    for group in identical_recordings(identification.states.values()):
        oldest_first = sorted(group, key=lambda state: state.added)
        for gone in (state for state in oldest_first if state.source_status != PRESENT):
            there = (
                identification.states[each.recording]
                for each in oldest_first
                if each.recording in identification.matched
            )
            if copies := [twin for twin in there if _cells_agree(twin, gone)]:
                remarks.append(_merge(folder, identification, gone, copies[-1]))
    return remarks


def _cells_agree(first: State, second: State) -> bool:
    filled = {name: cell for name, cell in first.manifest.items() if cell and name != "file"}
    return all(second.manifest.get(name) in (None, "", cell) for name, cell in filled.items())


def _merge(folder: LockedFolder, identification: Identification, gone: State, there: State) -> str:
    kept, dropped = (gone, there) if gone.added < there.added else (there, gone)
    cells = kept.manifest | {name: cell for name, cell in dropped.manifest.items() if not kept.manifest.get(name)}
    listed_at = kept.listed_at if kept.manifest else dropped.listed_at
    kept = replace(kept, manifest=cells, listed_at=listed_at, former_rows=rows_given_to(kept, dropped))
    kept = replace(kept, former_keys=sorted({*kept.former_keys, *dropped.keys}))
    try:
        # Cut off after any step, the next run comes to the same end.
        folder.save(kept)
        FolderDecisions(folder).pass_on(dropped.opaque_id, kept)
        folder.erase(dropped)
    except (OSError, StoreError) as error:
        return f"{dropped.recording}, a duplicate of {kept.recording}, could not be removed. {describe(error)}."
    del identification.states[dropped.recording]
    identification.states[kept.recording] = found_at(kept, there.source, there.fingerprint, there.content)
    identification.matched[kept.recording] = identification.matched.pop(there.recording)
    return (
        f"{dropped.recording} was a duplicate of {kept.recording}, and only one of their files is left: one row stays."
    )
