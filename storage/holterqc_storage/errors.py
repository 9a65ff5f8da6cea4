"""holterqc raises these errors on purpose. Their text is written for the user."""


class HolterQCError(Exception):
    """Every error that holterqc raises on purpose derives from this class. Its text is written for the user.

    Examples
    --------
    >>> import holterqc
    >>> try:
    ...     holterqc.assess([0.0] * 2500, 250, methods=["magic"])
    ... except holterqc.HolterQCError as error:
    ...     print(error)
    unknown method 'magic': choose from eigen, cascade, rules16, features43
    """


class InputError(HolterQCError, ValueError):
    """An argument, setting, table or model cannot be used."""


class RecordingError(HolterQCError):
    """A file cannot be read as a recording, and trying again will not help.

    A reader gives the cause alone, because holterqc adds the file's name.

    Examples
    --------
    >>> from holterqc_storage.reader_api import RecordingError
    >>> print(RecordingError("the header is cut off"))
    the header is cut off
    """


class NotOneWearError(RecordingError):
    """Files are not joined, because they may be of different patients."""


class NoEcgError(RecordingError):
    """A file can be read, but holds no ECG channel.

    Examples
    --------
    >>> from holterqc_storage.reader_api import NoEcgError, RecordingError
    >>> isinstance(NoEcgError("the file holds only an accelerometer"), RecordingError)
    True
    """


class UnknownChannelsError(NoEcgError):
    """No channel is named as ECG, but those in `candidates` are not named as anything else either."""

    candidates: tuple[str, ...] = ()


class NoRateError(RecordingError):
    """Neither the file nor the user gives the sampling rate."""


class DecoderError(RecordingError):
    """A library failed on a file. The fault may be the library's, so here trying again can help."""


class StoreError(HolterQCError):
    """A store is missing, unfinished, damaged or from a later release."""


def is_storage_fault(error: Exception) -> bool:
    """Tell whether a disk or a network has failed. These libraries' lost connections and timeouts are no OSErrors."""
    library = type(error).__module__.partition(".")[0]
    return isinstance(error, OSError) or library in ("botocore", "aiobotocore", "aiohttp", "fsspec")
