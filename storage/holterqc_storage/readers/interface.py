"""What a format must say of itself to be detected, discovered and opened."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from typing import ClassVar

from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.source import SampleReader
from holterqc_storage.recording import Recording

HEAD_BYTES = 4096

Opened = tuple[Recording, SampleReader]


class Format(ABC):
    """Every format is loaded for every search of a folder, so each imports its parser only when it needs it.

    Suffixes are in lower case, with their dot.
    """

    names: ClassVar[tuple[str, ...]]
    """What it is called in the message for a file that no format recognises."""
    suffixes: ClassVar[tuple[str, ...]] = ()
    """A file so named counts as a recording whatever it holds, so that a broken one fails in plain sight."""
    shares_suffixes: ClassVar[bool] = False
    """Whether the side files of another format's record go by `suffixes` too."""
    likely_suffixes: ClassVar[tuple[str, ...]] = ()
    """A file so named counts as a recording when it is empty, so that its content cannot tell."""
    side_file_marks: ClassVar[Mapping[bytes, str]] = {}
    """How its files without a signal begin, and what to call them."""
    header_suffix: ClassVar[str | None] = None
    """For a recording of several files, the suffix of the one that is opened. See `record_files`."""
    index_name: ClassVar[str | None] = None
    """For a set of recordings, the name of the file that describes them all. See `recordings_in`."""
    length_fields: ClassVar[tuple[slice, ...]] = ()
    """The bytes at the start of a file that its writer changes as it appends samples."""

    @abstractmethod
    def recognises(self, path: str, head: bytes) -> bool:
        """Whether a file that begins with `head`, of up to HEAD_BYTES, is in this format."""

    @abstractmethod
    def open(self, path: str, options: ReadOptions) -> Opened:
        """Describe the ECG leads, and give a reader of their samples that can be pickled and shared by threads.

        Raises RecordingError with the cause alone: the caller adds the file's name and checks the limits.
        """

    def holds_signal(self, path: str) -> bool:
        """Whether a recognised file, met in a folder, is a recording. For formats that also hold other things."""
        return True

    def patient_id(self, path: str) -> str:
        """As the header gives it, if it does. It is only compared between the parts of one wear, and never kept."""
        return ""

    def patient_name_and_birth(self, path: str) -> tuple[str, str]:
        """Give these as the header has them, if it does. They are used as `patient_id` is."""
        return "", ""

    def record_files(self, header: str, present: Set[str]) -> tuple[str, ...]:
        """The file that is opened, then every other existing one that is read. Those in `present` exist."""
        return (header,)

    def recordings_in(self, index: str) -> tuple[str, ...]:
        """What to open for each recording of a set. The index itself, if it has a fault to report."""
        return (index,)
