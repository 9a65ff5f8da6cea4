"""Open a recorder's file, whatever its format, as a Source."""

import functools
import re
import unicodedata

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import check_packed
from holterqc_storage.gzip_paths import inner_path
from holterqc_storage.readers.arrays import ArrayFormat
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.guessing import open_judged
from holterqc_storage.readers.interface import HEAD_BYTES, Format
from holterqc_storage.readers.registry import detect_format, why_unreadable
from holterqc_storage.readers.source import FileSource, named_errors
from holterqc_storage.recording import Source

__all__ = ["ReadOptions", "open_recording", "patient_fields"]

_PLACEHOLDER = re.compile(r"[x0\W]*|-[19]|n/?a|none|null|unknown|no (?:name|id)|anon(?:ym[a-z]*)?|default(?: [a-z]+)*")


def open_recording(path: str, options: ReadOptions = ReadOptions()) -> Source:  # noqa: B008
    """Open the ECG leads of a file. Its content decides the format, not its name.

    Raises NoEcgError for a file without ECG and RecordingError for one that cannot be read. A fault that may pass,
    such as a lost mount, stays an OSError.
    """
    path = files.absolute(path)
    with named_errors(path):
        path, detected = _detect(path)
        opened = open_judged(functools.partial(detected.open, path), options, isinstance(detected, ArrayFormat))
        return FileSource.checked(path, *opened)


def patient_fields(path: str) -> dict[str, str]:
    """Give the header's `id`, `name` and `birth`, spelt for comparison, without those that are placeholders such as X.

    They are for telling whether files are parts of one wear: never store, show or log them. Formats spell names and
    dates differently, so these two fields are named after their format. This raises as `open_recording` does.
    """
    path = files.absolute(path)
    with named_errors(path):
        path, detected = _detect(path)
        written = detected.patient_id(path), *detected.patient_name_and_birth(path)
    fields = ("id", f"name in {detected.names[0]}", f"birth in {detected.names[0]}")
    folded = (" ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split()) for text in written)
    return {field: text for field, text in zip(fields, folded, strict=True) if not _PLACEHOLDER.fullmatch(text)}


def _detect(path: str) -> tuple[str, Format]:
    """Return the path to read, which for a gzip file leads into it, and the file's format."""
    if files.is_special(path):
        raise RecordingError("not a regular file")
    path = inner_path(path)
    head = files.read_bytes(path, 0, HEAD_BYTES)
    detected = detect_format(path, head)
    if detected is None:
        if head and path.lower().endswith(".zip"):
            files.list_folder(path)  # says what is wrong with it
            raise RecordingError("the file is a zip archive; name one of the files in it")
        raise RecordingError(why_unreadable(path, head))
    for part in detected.record_files(path, set()):
        check_packed(part)
    return path, detected
