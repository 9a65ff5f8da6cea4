"""Open a recorder's file, whatever its format, as a Source."""

from holterqc_storage import files
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.detection import HEAD_BYTES, Format, detect_format, why_unreadable
from holterqc_storage.recording import Source

__all__ = ["ReadOptions", "open_recording"]


def open_recording(path: str, options: ReadOptions = ReadOptions()) -> Source:  # noqa: B008
    """Open the ECG leads of a file. Its content decides the format, not its name.

    Raises NoEcgError for a file without ECG and RecordingError for one that cannot be read. A fault that may pass,
    such as a lost mount, stays an OSError.
    """
    from holterqc_storage.readers.source import FileSource, named_errors

    path = files.absolute(path)
    with named_errors(path):
        if files.is_special(path):
            raise RecordingError("not a regular file")
        head = files.read_bytes(path, 0, HEAD_BYTES)
        match detect_format(path, head):
            case Format.EDF:
                from holterqc_storage.readers.edf import open_edf as open_format
            case Format.ISHNE:
                from holterqc_storage.readers.ishne import open_ishne as open_format
            case Format.WFDB:
                from holterqc_storage.readers.wfdb import open_wfdb as open_format
            case Format.TEXT:
                from holterqc_storage.readers.text import open_text as open_format
            case None:
                raise RecordingError(why_unreadable(head))
        return FileSource.checked(path, *open_format(path, options))
