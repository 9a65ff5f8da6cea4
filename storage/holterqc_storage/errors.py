"""The errors that holterqc raises on purpose. Their text is written for the user."""


class HolterQCError(Exception):
    """Base of every error that holterqc raises on purpose."""


class InputError(HolterQCError, ValueError):
    """An argument, setting, table or model that cannot be used."""


class RecordingError(HolterQCError):
    """A file that cannot be read as a recording; trying again will not help."""


class NotOneWearError(RecordingError):
    """Files that are not joined, because they may be of different patients."""


class NoEcgError(RecordingError):
    """A readable file that holds no ECG channel."""


class UnknownChannelsError(NoEcgError):
    """No name says ECG, but those of `candidates` do not say anything else either."""

    candidates: tuple[str, ...] = ()


class NoRateError(RecordingError):
    """Neither the file nor the user gives the sampling rate."""


class DecoderError(RecordingError):
    """A library failed on a file. The fault may be the library's, so here trying again can help."""


class StoreError(HolterQCError):
    """A store that is missing, unfinished, damaged or from a later release."""


def is_storage_fault(error: Exception) -> bool:
    """Tell whether a disk or a network has failed. These libraries' lost connections and timeouts are no OSErrors."""
    library = type(error).__module__.partition(".")[0]
    return isinstance(error, OSError) or library in ("botocore", "aiobotocore", "aiohttp", "fsspec")
