"""The sources that a run is pointed at."""

import os

from holterqc_flows.archive.folder.locked_folder import for_each
from holterqc_flows.archive.folder.output_folder import SUMMARY
from holterqc_flows.archive.identity.snapshot import SourceSnapshot, take_snapshot
from holterqc_flows.archive.state import REPLACED, SourceState
from holterqc_flows.logs import tolerating
from holterqc_flows.pages.comparison.output_files import ALIGNMENT, PAGE, PLOTS, TABLE
from holterqc_flows.pages.worklist import WORKLIST
from holterqc_flows.settings import Settings
from holterqc_storage import files
from holterqc_storage.errors import InputError
from holterqc_storage.file_access.archive_members import archives_around
from holterqc_storage.sources.discovery import describe_unread, find_recordings, search
from holterqc_storage.stores.access_log import ACCESS
from holterqc_storage.stores.decision_log import DECISIONS, PUBLISHED

_SHARED_OUTPUTS = (SUMMARY, WORKLIST, TABLE, PAGE, ALIGNMENT, PLOTS, DECISIONS, PUBLISHED, ACCESS)


def find_sources(settings: Settings, out: str) -> tuple[list[SourceSnapshot], dict[str, int]]:
    """Give the sources, and how many other files there are of each kind."""
    paths = settings.paths
    if not paths:
        raise InputError("Nothing to screen: give files or folders, or `paths` in the settings file.")
    ours = [*(files.join(out, name) for name in _SHARED_OUTPUTS), settings.manifest, settings.diary]
    found = search([*map(canonical_path, paths)], [canonical_path(path) for path in ours if path])
    if not found.recordings:
        nothing = f"Nothing to screen: no recordings in {', '.join(paths)}."
        raise InputError(" ".join([nothing, *describe_unread(found.unread)]))
    return for_each(take_snapshot, found.recordings, remote=any(map(files.is_url, paths))), found.unread


def snapshot_of(source: SourceState) -> SourceSnapshot | None:
    """Look at a source that the run was not pointed at. Give None unless it is there, and unchanged."""
    snapshots = [] if source.status == REPLACED else snapshots_in(source.path)
    return snapshots[0] if len(snapshots) == 1 and snapshots[0].fingerprint == source.fingerprint else None


def snapshots_in(path: str) -> list[SourceSnapshot]:
    """Look at the sources at or below a path that can be read. Its store may be unknown to this run."""
    with tolerating("a source is out of reach", Exception):
        return [snapshot for snapshot in map(take_snapshot, find_recordings([path])) if not snapshot.fault]
    return []


def canonical_path(path: str) -> str:
    """One spelling for a folder, however it is reached. A link to a file keeps its own name."""
    path = files.absolute(path)
    if files.is_url(path):
        return path
    if os.path.isdir(path):
        return os.path.realpath(path)
    file = next((archive for archive in archives_around(path) if os.path.isfile(archive)), path)
    return os.path.join(os.path.realpath(os.path.dirname(file)), os.path.basename(file)) + path.removeprefix(file)
