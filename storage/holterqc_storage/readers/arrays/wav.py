"""The contents of a WAV file: one array, and its rate."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers.arrays.contents import Array, Contents
from holterqc_storage.readers.sound_file import open_sound

_COUNT_TYPES = {"PCM_U8": ("int16", 2**8), "PCM_16": ("int16", 1), "PCM_24": ("int32", 2**8), "PCM_32": ("int32", 1)}
"""The type that libsndfile fills, and by how much it multiplies a count to fill it."""
_DAMAGED = "the WAV file is damaged, or its coding is unknown"


@dataclass(frozen=True)
class _Frames:
    path: str

    def read(self, first: int, stop: int) -> NDArray[Any]:
        with open_sound(self.path, _DAMAGED) as sound:
            dtype, factor = _COUNT_TYPES.get(sound.subtype, ("float64", 1))
            sound.seek(first)
            frames: NDArray[Any] = sound.read(stop - first, dtype, always_2d=True)
        if len(frames) < stop - first:
            raise RecordingError(_DAMAGED)
        return frames // factor if factor > 1 else frames


def list_contents(path: str) -> Contents:
    try:
        with open_sound(path, _DAMAGED) as sound:
            fs, n_samples, n_channels, coding = sound.samplerate, sound.frames, sound.channels, sound.subtype
    except RecordingError:
        raise NoEcgError(_DAMAGED) from None
    if fs > limits.MAX_RATE_HZ or coding not in (*_COUNT_TYPES, "FLOAT", "DOUBLE"):
        raise NoEcgError("by its rate or its coding, the WAV file holds sound")
    return Contents([Array((), n_samples, n_channels, _Frames(path))] if n_samples else [], {("fs",): (fs,)})
