"""A file format implements this interface so that its files are recognised, found in folders and opened."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from typing import ClassVar, cast

from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.source import SampleReader
from holterqc_storage.recording import Recording

HEAD_BYTES = 4096

Opened = tuple[Recording, SampleReader]


class Format(ABC):
    """Subclass this to add a file format, and define `names`, `recognises` and `open`.

    Every format is loaded for every search of a folder, so each should import its parser only when it needs it.
    Suffixes are in lower case, with their dot.

    Attributes
    ----------
    names : tuple of str
        What the format is called in the message for a file that no format recognises.
    suffixes : tuple of str
        A file so named counts as a recording whatever it holds, so that a broken one fails in plain sight.
    shares_suffixes : bool
        Whether the side files of another format's record go by `suffixes` too.
    likely_suffixes : tuple of str
        A file so named counts as a recording when it is empty, since its content then cannot tell.
    side_file_marks : mapping of bytes to str
        How the format's files without a signal begin, and what to call them.
    header_suffix : str or None
        The suffix of the file that is opened, if a recording has several files. See `record_files`.
    index_name : str or None
        The name of the file that describes a set of recordings, if there is one. See `recordings_in`.
    length_fields : tuple of slice
        The bytes at the start of a file that its writer changes as it appends samples.

    Examples
    --------
    >>> from holterqc_storage import reader_api as api
    >>> class Acme(api.Format):
    ...     names = ("Acme",)
    ...     suffixes = (".acme",)
    ...
    ...     def recognises(self, path, head):
    ...         return head.startswith(b"ACME")
    ...
    ...     def open(self, path, options):
    ...         samples = api.Interleaved(path, 4, "<i2", 1)
    ...         group = api.Group([api.StoredChannel("ECG", "uV")], 250, (api.stat(path).size - 4) // 2, samples)
    ...         return api.open_groups("Acme", [group], options)
    >>> with open("ecg.acme", "wb") as file:
    ...     _ = file.write(b"ACME" + bytes(5000))
    >>> recording, reader = Acme().open("ecg.acme", api.ReadOptions())
    >>> recording.leads[0].n_samples
    2500
    """

    names: ClassVar[tuple[str, ...]]
    suffixes: ClassVar[tuple[str, ...]] = ()
    shares_suffixes: ClassVar[bool] = False
    likely_suffixes: ClassVar[tuple[str, ...]] = ()
    side_file_marks: ClassVar[Mapping[bytes, str]] = {}
    header_suffix: ClassVar[str | None] = None
    index_name: ClassVar[str | None] = None
    length_fields: ClassVar[tuple[slice, ...]] = ()

    @abstractmethod
    def recognises(self, path: str, head: bytes) -> bool:
        """Tell whether a file is in this format. `head` holds its first bytes, up to 4,096 of them."""

    @abstractmethod
    def open(self, path: str, options: ReadOptions) -> Opened:
        """Describe a file's ECG leads, and give a reader of their samples.

        Parameters
        ----------
        path : str
            The path or URL of a file that was recognised.
        options : ReadOptions
            What the user said about how to read it.

        Returns
        -------
        tuple
            What `open_groups` returns. The reader in it can be pickled, and shared by threads.

        Raises
        ------
        RecordingError
            If the file cannot be read. Give the cause alone: the caller adds the file's name and checks the limits.
        """

    def holds_signal(self, path: str) -> bool:
        """Tell whether a recognised file in a folder is a recording, for a format that also holds other things."""
        return True

    def patient_id(self, path: str) -> str:
        """Return the patient's id from the header, or an empty string.

        It is only compared between the parts of one wear, and never kept.
        """
        return ""

    def patient_name_and_birth(self, path: str) -> tuple[str, str]:
        """Return the patient's name and birth date from the header, or empty strings. Neither is ever kept."""
        return "", ""

    def record_files(self, header: str, present: Set[str]) -> tuple[str, ...]:
        """List the header, and then every other existing file that is read with it.

        The paths in `present` are known to exist.
        """
        return (header,)

    def recordings_in(self, index: str) -> tuple[str, ...]:
        """List the path to open for each recording of a set, or the index itself if it has a fault to report."""
        return (index,)


class BuiltInFormat(Format):
    """A format of this package names the function that opens it as "module:function", to import it only then."""

    _opener: ClassVar[str]

    def open(self, path: str, options: ReadOptions) -> Opened:
        return cast(Opened, pkgutil.resolve_name(f"{__package__}.{self._opener}")(path, options))
