"""Find the sources that a run is pointed at, and take their snapshots."""

from collections.abc import Iterable, Sequence
from functools import partial

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import SUMMARY
from holterqc_flows.archive.folder.run_facts import load_fact, save_fact
from holterqc_flows.archive.state import REPLACED, SourceState, State
from holterqc_flows.pages.comparison.output_files import COMMANDS, PLOTS
from holterqc_flows.pages.worklist import WORKLIST
from holterqc_flows.settings import Settings
from holterqc_storage import files
from holterqc_storage.errors import DecoderError, InputError, NoEcgError, NoRateError, RecordingError
from holterqc_storage.files import canonical_path, for_each
from holterqc_storage.logs import tolerating
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.sources.discovery import Found, Search, describe_unread, find_recordings, search
from holterqc_storage.sources.snapshot import SourceSnapshot, take_snapshot
from holterqc_storage.stores.access_log import ACCESS
from holterqc_storage.stores.decision_log import DECISIONS, PUBLISHED

_SHARED_OUTPUTS = (SUMMARY, WORKLIST, *COMMANDS, PLOTS, DECISIONS, PUBLISHED, ACCESS)


def find_sources(settings: Settings, out: str) -> Search:
    paths = settings.paths
    if not paths:
        raise InputError("Nothing to screen: give files or folders, or `paths` in the settings file.")
    ours = [*(files.join(out, name) for name in _SHARED_OUTPUTS), settings.manifest, settings.diary]
    found = search([*map(canonical_path, paths)], [canonical_path(path) for path in ours if path])
    if not found.recordings:
        nothing = f"Nothing to screen: no recordings in {', '.join(paths)}."
        raise InputError(" ".join([nothing, *describe_unread(found.unread)]))
    return found


def require_leads(found: Sequence[Found], reading: ReadOptions, known: Iterable[State]) -> None:
    """Refuse leads that no source has, before a slip can change any row. Usually this opens one source, or none."""
    origins = (state.result.origin if state.result else state.signal for state in known)
    if any(origin and origin.reading["leads"] == [*reading.leads] for origin in origins):
        return
    lacking = None
    for each in found:
        try:
            open_recording(each.path, reading)
        except NoEcgError as error:
            lacking = lacking or error
            continue
        except Exception as error:  # the run reports it in that source's row
            if isinstance(error, RecordingError) and not isinstance(error, NoRateError | DecoderError):
                continue
        return
    if lacking:
        raise InputError(f"Nothing to screen: no source that can be read has these leads. {lacking}")


def take_snapshots(folder: LockedFolder, found: Sequence[Found], states: Iterable[State]) -> list[SourceSnapshot]:
    """Take a snapshot of each source.

    One that the file system shows to be untouched since an earlier run is not opened.
    """
    known = load_fact(folder, "stamps", "fingerprints")
    snapshots = for_each(partial(take_snapshot, known=known), found, any(files.is_url(each.path) for each in found))
    others = {source.fingerprint for state in states for source in state.sources} - {
        each.fingerprint for each in snapshots
    }
    stamps = {stamp: each for stamp, each in known.items() if each in others}
    if (stamps := stamps | {each.stamp: each.fingerprint for each in snapshots if each.stamp}) != known:
        with tolerating("the next run must open every source again", OSError):
            save_fact(folder, "stamps", "fingerprints", stamps)
    return snapshots


def snapshot_of(source: SourceState) -> SourceSnapshot | None:
    """Return the snapshot of a source that the run was not pointed at, or None if it is gone or has changed."""
    snapshots = [] if source.status == REPLACED else snapshots_in(source.path)
    return snapshots[0] if len(snapshots) == 1 and snapshots[0].fingerprint == source.fingerprint else None


def snapshots_in(path: str) -> list[SourceSnapshot]:
    """Return snapshots of the readable sources at or below a path. A store that is out of reach gives none."""
    with tolerating("a source is out of reach", Exception):
        return [snapshot for snapshot in map(take_snapshot, find_recordings([path])) if not snapshot.fault]
    return []
