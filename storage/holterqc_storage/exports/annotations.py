"""Write the annotation files that ECG viewers open, in EDF+ and in WFDB's format."""

import datetime as dt
import struct
import tempfile
import threading
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyedflib
from numpy.typing import NDArray

from holterqc_storage import files

EDF_TEXT_BYTES = 40
"""An EDF+ annotation holds this many bytes, and pyedflib silently cuts a longer one."""

WFDB_NOISE = 14
WFDB_COMMENT = 22

_EDF_UNKNOWN_DATE = dt.date(1985, 1, 1)
_EDF_YEARS = range(1985, 2085)
_EDF_TICKS_PER_S = 10_000
_EDFLIB = threading.Lock()  # the C library keeps its open files in one unguarded table

_WFDB_BEAT, _WFDB_UNCLASSIFIABLE_BEAT, _WFDB_SKIP, _WFDB_SUBTYPE, _WFDB_AUX = 1, 13, 59, 61, 63
_WFDB_MAX_STEP, _WFDB_MAX_SKIP, _WFDB_TEXT_BYTES = 1023, 2**31 - 1, 255


def write_edf_annotations(
    path: str, annotations: Iterable[tuple[float, float, str]], start_date: dt.date | None, start_time: dt.time | None
) -> None:
    """Write (onset, duration, text), at least one, as an EDF+ file with no signals and no patient details.

    With no signals, each annotation gets a data record of its own, so none can be crowded out.
    """
    start = edf_start(start_date, start_time)
    with tempfile.TemporaryDirectory(prefix="holterqc-") as folder:  # pyedflib writes to local paths only
        local = Path(folder, "annotations.edf")
        count = 0
        with _EDFLIB, pyedflib.EdfWriter(str(local), 0) as writer:
            # The writer's own methods scale fractions of a second wrongly, and take ten times as long per annotation.
            writer.setStartdatetime(start.replace(microsecond=0))
            pyedflib.set_starttime_subsecond(writer.handle, start.microsecond * 10)
            for onset_s, duration_s, text in annotations:
                encoded = text.encode()
                if len(encoded) > EDF_TEXT_BYTES:
                    raise ValueError(f"an EDF+ annotation holds {EDF_TEXT_BYTES} bytes, not {text!r}")
                ticks = round(onset_s * _EDF_TICKS_PER_S), round(duration_s * _EDF_TICKS_PER_S)
                pyedflib.write_annotation_utf8(writer.handle, *ticks, encoded)
                count += 1
        content = local.read_bytes()
    if _whole_edf_records(content) != count:  # a full disk goes unreported
        raise OSError(f"{path}: not all of {count} annotations were written; is {tempfile.gettempdir()} full?")
    files.write_bytes(path, content)


def edf_start(date: dt.date | None, time: dt.time | None) -> dt.datetime:
    """Give the start for an EDF header, with 1 January 1985 for a date that it cannot hold."""
    return dt.datetime.combine(date if date and date.year in _EDF_YEARS else _EDF_UNKNOWN_DATE, time or dt.time())


def _whole_edf_records(content: bytes) -> int:
    """Count the whole data records in an EDF file of one signal."""
    header_bytes = 512
    if len(content) < header_bytes:
        return 0
    return (len(content) - header_bytes) // (2 * int(content[472:480]))


def write_wfdb_annotations(path: str, annotations: Iterable[tuple[int, int, int, str]], fs: Fraction) -> None:
    """Write (sample, code, subtype, ASCII note), in time order, in the MIT format.

    The wfdb package does the same, but takes longer to import than a short recording takes to screen.
    """
    content = bytearray(_definitions(fs))
    position = 0
    for sample, code, subtype, note in annotations:
        while sample - position > _WFDB_MAX_STEP:
            step = min(sample - position, _WFDB_MAX_SKIP)
            content += _skip(step)
            position += step
        content += _word(code, sample - position)
        if subtype:
            content += _word(_WFDB_SUBTYPE, subtype & 0xFF)
        content += _note(note)
        position = sample
    files.write_bytes(path, bytes(content + _word(0, 0)))


def write_wfdb_beats(path: str, samples: NDArray[np.int64], doubtful: NDArray[np.bool_], fs: Fraction) -> None:
    """Write an `N` at each sample, as WFDB's own QRS detectors do for a beat of any type; a `Q` if doubtful."""
    steps = np.diff(samples, prepend=0)
    if (steps < 0).any():
        raise ValueError("beats must be in time order, from sample 0 on")
    far = np.flatnonzero(steps > _WFDB_MAX_STEP)
    codes = np.where(doubtful, _WFDB_UNCLASSIFIABLE_BEAT, _WFDB_BEAT) << 10
    words = (codes | steps).astype("<u2")
    words[far] = codes[far]
    # A step too long for its word goes before it: in as many full skips as it holds, and one for the rest.
    full, rest = np.divmod(steps[far], _WFDB_MAX_SKIP)
    before = np.repeat(far, full + 1)
    skips = np.full(len(before), _WFDB_MAX_SKIP)
    skips[np.cumsum(full + 1) - 1] = rest
    skip_words = np.column_stack([np.full(len(skips), _WFDB_SKIP << 10), skips >> 16, skips & 0xFFFF])
    words = np.insert(words, np.repeat(before, 3), skip_words.ravel())
    files.write_bytes(path, _definitions(fs), words.tobytes(), _word(0, 0))


def _definitions(fs: Fraction) -> bytes:
    end = _skip(-1) + _word(0, 1)
    return _word(WFDB_COMMENT, 0) + _note(f"## time resolution: {float(fs):.12g}") + end


def _word(code: int, value: int) -> bytes:
    return (code << 10 | value).to_bytes(2, "little")


def _skip(samples: int) -> bytes:
    return struct.pack("<HhH", _WFDB_SKIP << 10, samples >> 16, samples & 0xFFFF)


def _note(text: str) -> bytes:
    encoded = text.encode("ascii")
    if len(encoded) > _WFDB_TEXT_BYTES:
        raise ValueError(f"a WFDB note holds {_WFDB_TEXT_BYTES} bytes, not {len(encoded)}")
    return _word(_WFDB_AUX, len(encoded)) + encoded + b"\0" * (len(encoded) % 2)
