"""Open a recorder's file, whatever its format, as a Source."""

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.file_access.archive_members import check_packed
from holterqc_storage.gzip_paths import inner_path
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.interface import HEAD_BYTES
from holterqc_storage.readers.registry import detect_format, why_unreadable
from holterqc_storage.readers.source import FileSource, named_errors
from holterqc_storage.recording import Source

__all__ = ["ReadOptions", "open_recording"]


def open_recording(path: str, options: ReadOptions = ReadOptions()) -> Source:  # noqa: B008
    """Open the ECG leads of a file. Its content decides the format, not its name.

    Raises NoEcgError for a file without ECG and RecordingError for one that cannot be read. A fault that may pass,
    such as a lost mount, stays an OSError.
    """
    path = files.absolute(path)
    with named_errors(path):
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
        return FileSource.checked(path, *detected.open(path, options))
