"""List the one array and the rate of a WAV file, and check the length in its header against the file's."""

import io
import re
from dataclasses import dataclass
from typing import Any, Literal

import soundfile
from numpy.typing import NDArray

from holterqc_storage import files, limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers.arrays.contents import Array, Contents
from holterqc_storage.readers.sound_file import open_sound
from holterqc_storage.readers.source import read_exactly

_SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_DAMAGED = "the WAV file is damaged, or its coding is unknown"
_CHUNK = re.compile(rb"\0?(?:ID3[\2-\4]|TAG.{125}$|[A-Za-z_][\w ]{3}(?P<size>....))", re.DOTALL)
_PROBE_BYTES = 2**16


@dataclass(frozen=True)
class _Frames:
    path: str
    offset: int
    n_channels: int
    coding: str
    endian: Literal["little", "big"]

    def read(self, first: int, stop: int) -> NDArray[Any]:
        width, is_count = _SAMPLE_BYTES[self.coding], self.coding.startswith("PCM")
        size = width * self.n_channels
        data = io.BytesIO(read_exactly(self.path, self.offset + first * size, (stop - first) * size))
        with soundfile.SoundFile(data, "r", 1, self.n_channels, self.coding, self.endian, "RAW") as sound:
            frames: NDArray[Any] = sound.read(dtype="int32" if is_count else "float64", always_2d=True)
        return frames >> (32 - 8 * width) if is_count else frames


def list_contents(path: str) -> Contents:
    head = files.read_bytes(path, 0, 36)
    endian: Literal["little", "big"] = "big" if head.startswith(b"RIFX") else "little"
    try:
        with open_sound(path, _DAMAGED) as sound:  # which leaves the file at its first sample
            fs, frames = sound.samplerate, _Frames(path, sound.name.tell(), sound.channels, sound.subtype, endian)
    except RecordingError:
        raise NoEcgError(_DAMAGED) from None
    if fs > limits.MAX_RATE_HZ or frames.coding not in _SAMPLE_BYTES:
        raise NoEcgError("by its rate or its coding, the WAV file holds sound")
    length_field = head[28:] if head.startswith(b"RF64") else files.read_bytes(path, frames.offset - 4, 4)
    stated, frame_bytes = int.from_bytes(length_field, endian), _SAMPLE_BYTES[frames.coding] * frames.n_channels
    n_samples = _sample_bytes(frames, stated) // frame_bytes
    contents = Contents([Array((), n_samples, frames.n_channels, frames)] if n_samples else [], {("fs",): (fs,)})
    if n_samples != stated // frame_bytes:
        contents.notes = [f"The file is cut off or was not closed; the {n_samples / fs:.6g} s that it holds are read."]
    return contents


def _sample_bytes(frames: _Frames, stated: int) -> int:
    """Count the bytes of samples. What follows the stated length counts too, unless it is a chunk, a tag or padding."""
    held = files.stat(frames.path).size - frames.offset
    if held <= stated:
        return held
    after = files.read_bytes(frames.path, frames.offset + stated, _PROBE_BYTES)
    is_chunk = (chunk := _CHUNK.match(after)) and int.from_bytes(chunk["size"] or b"", frames.endian) <= held - stated
    is_padding = not any(after + files.read_bytes(frames.path, frames.offset + max(held - _PROBE_BYTES, stated)))
    return stated if is_chunk or is_padding else held
