"""Read the samples of one WFDB signal file. We fetch the bytes, and the wfdb library decodes them.

Its `rdrecord` parses the header again for each block, cannot read part of a record of unstated length, and fails on
FLAC in an object store. So this module alone uses its internals, and the tests hold the result against `rdrecord`.
"""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files
from holterqc_storage.errors import DecoderError, RecordingError
from holterqc_storage.readers.sound_file import open_sound
from holterqc_storage.readers.source import read_exactly
from holterqc_storage.readers.wfdb.header import WfdbSignal

# Importing wfdb trips deprecation warnings in pandas, which our users can do nothing about.
with warnings.catch_warnings(action="ignore"):
    from wfdb.io import _signal as codec

_DIFFERENCE_FORMAT = "8"
_PIECE_FRAMES = 2**20
_FLAC_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
HIGHEST_COUNT: dict[str, int] = {name: codec.SAMPLE_VALUE_RANGE[name][1] for name in codec.DAT_FMTS}
INVALID_COUNT: dict[str, int | None] = codec.INVALID_SAMPLE_VALUE


def count_frames(path: str, signals: Sequence[WfdbSignal]) -> int:
    first = signals[0]
    if files.is_special(path) or files.is_folder(path):
        raise RecordingError(f"the signal file {first.file} is not a regular file")
    if first.format not in codec.COMPRESSED_FMTS:
        sample_bytes = Fraction(codec.BYTES_PER_SAMPLE[first.format]).limit_denominator(3)
        frame_bytes = sample_bytes * sum(signal.samples_per_frame for signal in signals)
        return max(files.stat(path).size - first.byte_offset, 0) // frame_bytes
    with open_sound(path, f"the signal file {files.name(path)} is not readable as FLAC") as sound:
        channels, subtype, frames = sound.channels, sound.subtype, int(sound.frames)
    fits = channels == len(signals) and _FLAC_BITS.get(subtype, math.inf) <= codec.BIT_RES[first.format]
    if not fits or len({signal.samples_per_frame for signal in signals}) > 1:
        raise RecordingError(f"the FLAC file {first.file} does not match the header")
    return max(frames - first.byte_offset, 0) // first.samples_per_frame


def read_signal_file(
    path: str, signals: Sequence[WfdbSignal], n_frames: int, first: int, stop: int
) -> list[NDArray[Any]]:
    initial = [signal.initial_value for signal in signals]
    try:
        if signals[0].format == _DIFFERENCE_FORMAT:
            # This format stores differences, and the library sums them from wherever it is told to start.
            for start in range(0, first, _PIECE_FRAMES):
                end = min(start + _PIECE_FRAMES, first)
                before = _decode(path, signals, n_frames, start, end, initial, skewed=False)
                initial = [int(values[-1]) for values in before]
        return _decode(path, signals, n_frames, first, stop, initial, skewed=True)
    except (ValueError, RuntimeError, IndexError, TypeError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise DecoderError(f"the wfdb library cannot decode the signal file {signals[0].file} ({cause})") from error


def _decode(
    path: str, signals: Sequence[WfdbSignal], n_frames: int, first: int, stop: int, initial: list[int], skewed: bool
) -> list[NDArray[Any]]:
    name, offset = signals[0].format, signals[0].byte_offset
    widths = [signal.samples_per_frame for signal in signals]
    skews = [signal.skew * skewed for signal in signals]
    if name in codec.COMPRESSED_FMTS:
        stored = _read_flac(path, offset, widths[0], first, min(stop + max(skews), n_frames))
    else:
        start_byte, n_samples, *_ = codec._dat_read_params(name, n_frames, offset, skews, sum(widths), first, stop)
        data = read_exactly(path, start_byte, codec._required_byte_num("read", name, n_samples))
        stored = np.frombuffer(bytearray(data), codec.DATA_LOAD_TYPES[name])
    return list(
        codec._rd_dat_signals(
            file_name=None,
            dir_name=None,
            pn_dir=None,
            fmt=name,
            n_sig=len(signals),
            sig_len=n_frames,
            byte_offset=offset,
            samps_per_frame=widths,
            skew=skews,
            init_value=initial,
            sampfrom=first,
            sampto=stop,
            no_file=True,
            sig_data=stored,
        )
    )


def _read_flac(path: str, offset: int, width: int, first: int, stop: int) -> NDArray[np.int32]:
    """Read FLAC samples in the order of an uncompressed file: by frame, then signal, then sample."""
    with open_sound(path, f"the signal file {files.name(path)} is damaged, or does not match the header") as sound:
        samples = np.empty(((stop - first) * width, sound.channels), np.int32)
        sound.seek(offset + first * width)
        # In pieces, as the wfdb library reads them.
        for start in range(0, len(samples), _PIECE_FRAMES):
            piece = samples[start : start + _PIECE_FRAMES]
            if len(sound.read(out=piece)) < len(piece):
                raise EOFError
        samples >>= 32 - _FLAC_BITS[sound.subtype]
    return samples.reshape(stop - first, width, -1).transpose(0, 2, 1).ravel()
