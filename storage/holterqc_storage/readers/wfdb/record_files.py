"""List the files that make up a WFDB record."""

import contextlib
from collections.abc import Set

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.gzip_paths import find_file, outer_path
from holterqc_storage.readers.wfdb.header import NO_FILE, named_files


def record_files(path: str, present: Set[str], is_segment: bool = False) -> tuple[str, ...]:
    members = [path]
    # A broken header is reported when the recording is opened.
    with contextlib.suppress(RecordingError, OSError):
        if files.is_special(path):
            return (path,)
        (signals, segments), folder = named_files(path), files.parent(outer_path(path))
        signal_files = dict.fromkeys(find_file(folder, name, present) for name in signals)
        members += [file for file in signal_files if file in present or files.exists(file)]
        for name in () if is_segment else segments:
            segment = find_file(folder, f"{name}.hea", present)
            if segment in present or (name != NO_FILE and files.exists(segment)):
                members += record_files(segment, present, is_segment=True)
    return tuple(dict.fromkeys(members))
