"""List the formats that can be read, and detect which of them a file is in."""

import functools
from importlib import metadata

from holterqc_storage import files
from holterqc_storage.errors import InputError
from holterqc_storage.readers import aecg, arrays, biopac, dicom, edf, ishne, parquet, resting, text, unisens, wfdb
from holterqc_storage.readers.interface import Format
from holterqc_storage.readers.unsupported import ADVICE, unsupported_kind

ENTRY_POINT_GROUP = "holterqc.formats"

FORMATS: tuple[Format, ...] = (
    edf.Edf(),
    ishne.Ishne(),
    wfdb.Wfdb(),
    dicom.Dicom(),
    aecg.Aecg(),
    resting.Muse(),
    resting.Philips(),
    resting.Scp(),
    biopac.Biopac(),
    parquet.Parquet(),
    unisens.Unisens(),
    arrays.Matlab(),
    arrays.Hdf5(),
    arrays.Numpy(),
    arrays.Wav(),
    arrays.Row(),
    text.Text(),  # last, because it takes any text
)


def all_formats() -> tuple[Format, ...]:
    """List the built-in formats and those of other packages, which are tried last but for text."""
    return (*FORMATS[:-1], *installed_formats(), FORMATS[-1])


@functools.cache
def installed_formats() -> tuple[Format, ...]:
    formats = []
    for entry in sorted(metadata.entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        try:
            formats.append(added := entry.load()())
            if not (isinstance(added, Format) and added.names):
                raise TypeError("it is not a subclass of Format")
        except Exception as error:
            # Going on without it would pass over its recordings.
            raise InputError(
                f"The reader {entry.name} ({entry.value}) cannot be loaded: {error}. Mend or uninstall its package."
            ) from error
    return tuple(formats)


def detect_format(path: str, head: bytes) -> Format | None:
    if is_side_file(head):
        return None
    return next((each for each in all_formats() if each.recognises(path, head)), None)


def is_side_file(head: bytes) -> bool:
    return head.startswith(tuple(_side_file_marks()))


def is_header(path: str) -> bool:
    """Tell whether the file, by its name, describes others and holds no samples."""
    name = files.name(path).lower()
    return any(
        name == known.index_name or (known.header_suffix and name.endswith(known.header_suffix))
        for known in all_formats()
    )


def why_unreadable(path: str, head: bytes) -> str:
    if not head:
        return "the file is empty"
    for mark, description in _side_file_marks().items():
        if head.startswith(mark):
            return f"the file is {description}"
    if (kind := unsupported_kind(head, path)) in ADVICE:
        return f"the file is {kind}, which cannot be read; {ADVICE[kind]}"
    if kind := unsupported_kind(head):
        return f"the file is {kind}, not a recording"
    *names, last = (name for known in all_formats() for name in known.names)
    return f"not a recording: the content is not {', '.join(names)} or {last}"


def _side_file_marks() -> dict[bytes, str]:
    return {mark: description for known in all_formats() for mark, description in known.side_file_marks.items()}
