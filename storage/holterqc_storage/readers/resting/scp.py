"""Open the rhythm of an SCP-ECG file (EN 1064)."""

import binascii
import datetime as dt
import math
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import files, limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.lead_names import SCP_LEAD_CODES
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.fields import rate_of_step
from holterqc_storage.readers.groups import Group
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.resting import huffman
from holterqc_storage.readers.resting.leads import check_sample_count, lead_group, open_resting, undo_differences
from holterqc_storage.readers.stated_band import stated_band
from holterqc_storage.recording import StatedBand

_SECTION_HEADER_BYTES = 16
_PATIENT_ID, _DATE, _TIME, _HIGH_PASS, _LOW_PASS, _LAST_TAG = 2, 25, 26, 27, 28, 255
_LONG_TERM = "section 12, the long-term ECG of SCP-ECG 3, which cannot be read"
_DAMAGED = "the SCP-ECG file is damaged or cut off"


class Section(IntEnum):
    HEADER = 1
    HUFFMAN = 2
    LEADS = 3
    BEATS = 4
    REFERENCE_BEAT = 5
    RHYTHM = 6
    LONG_TERM = 12


class _Waveforms(NamedTuple):
    nanovolts: int
    step_us: int
    leads: list[NDArray[np.int64]]


def open_scp(path: str, options: ReadOptions) -> Opened:
    sections = _read_sections(path)
    if Section.RHYTHM not in sections and Section.LONG_TERM in sections:
        raise RecordingError(f"its samples are in {_LONG_TERM}; export it as EDF")
    if Section.RHYTHM not in sections:
        raise NoEcgError("the SCP-ECG file holds no rhythm section")
    tags = _tags(sections.get(Section.HEADER, b""))
    try:
        start = dt.datetime(*struct.unpack("<H5B", tags[_DATE][:4] + tags[_TIME][:3]))
    except (struct.error, KeyError, ValueError):
        start = None
    low, high = (int.from_bytes(tags.get(tag, b"")[:2], "little") for tag in (_HIGH_PASS, _LOW_PASS))
    try:
        groups = _groups(sections, stated_band(low, high, 0.01))
    except (struct.error, LookupError, ValueError):
        raise RecordingError(_DAMAGED) from None
    notes = [f"The file also has {_LONG_TERM}."] if Section.LONG_TERM in sections else []
    return open_resting("SCP-ECG", groups, options, start, notes)


def read_patient_id(path: str) -> str:
    tags = _tags(_read_sections(path).get(Section.HEADER, b""))
    return tags.get(_PATIENT_ID, b"").partition(b"\0")[0].decode("latin-1")


def _read_sections(path: str) -> dict[int, bytes]:
    """Read the sections without their headers. A damaged one is empty, so it fails the file only if it is used."""
    if len(data := files.read_bytes(path, 0, limits.MAX_SCP_BYTES + 1)) > limits.MAX_SCP_BYTES:
        raise RecordingError(f"the SCP-ECG file is over the limit of {limits.MAX_SCP_BYTES >> 20} MB")
    pointers = data[6 + _SECTION_HEADER_BYTES : 6 + int.from_bytes(data[10:14], "little")][:1000]
    if len(pointers) < 10 * (Section.RHYTHM + 1):
        raise RecordingError(_DAMAGED)
    sections, origin = {}, 0 if pointers[6] == 6 else 1  # against the standard, some writers count bytes from 0
    for number, size, index in struct.iter_unpack("<HII", pointers[: len(pointers) // 10 * 10]):
        if size > _SECTION_HEADER_BYTES:
            section = data[index - origin :][:size]
            checksum, own_number = (int.from_bytes(section[at : at + 2], "little") for at in (0, 2))
            # One wrong bit spoils all the samples after it. But anonymisers edit the header and leave its checksum.
            is_sound = number == Section.HEADER or checksum in (0, 0xFFFF, binascii.crc_hqx(section[2:], 0xFFFF))
            is_whole = len(section) == size and own_number == number
            sections[number] = section[_SECTION_HEADER_BYTES:] if is_sound and is_whole else b""
    return sections


def _tags(header: bytes) -> dict[int, bytes]:
    tags, at = {}, 0
    while at < len(header) and header[at] != _LAST_TAG:
        stop = at + 3 + int.from_bytes(header[at + 1 : at + 3], "little")
        tags[header[at]], at = header[at + 3 : stop], stop
    return tags


def _groups(sections: dict[int, bytes], band: StatedBand) -> list[Group]:
    n_leads, flags = sections[Section.LEADS][:2]
    leads = [struct.unpack_from("<IIB", sections[Section.LEADS], 2 + 9 * k) for k in range(n_leads)]
    tables = huffman.read_tables(sections[Section.HUFFMAN]) if Section.HUFFMAN in sections else []
    if sections[Section.RHYTHM][5]:
        raise RecordingError("it has lossy bimodal compression, which cannot be read; export it without loss")
    rhythm = _waveforms(sections[Section.RHYTHM], tables, [max(last - first + 1, 0) for first, last, _ in leads])
    if flags & 1:
        rhythm = _with_reference_beats(rhythm, sections, tables, [first for first, _, _ in leads])
    fs = rate_of_step(str(rhythm.step_us), 1e-6)
    return [
        lead_group(SCP_LEAD_CODES.get(code, ""), position, counts, fs, rhythm.nanovolts, "nV", band, (first - 1) / fs)
        for position, ((first, _, code), counts) in enumerate(zip(leads, rhythm.leads, strict=True), 1)
    ]


def _waveforms(section: bytes, tables: list[huffman.Table], lengths: Sequence[int]) -> _Waveforms:
    nanovolts, step_us, order, _, *sizes = struct.unpack_from(f"<HHBB{len(lengths)}H", section)
    if not step_us or order > 2 or max(lengths) < 1:
        raise RecordingError(_DAMAGED)
    check_sample_count(sum(lengths))
    leads, at = [], 6 + 2 * len(sizes)
    for size, length in zip(sizes, lengths, strict=True):
        data, at, length = section[at : at + size], at + size, length if size else 0
        stored = np.array(huffman.decode(data, tables, length)) if tables else np.frombuffer(data, "<i2", length)
        if len(stored) < length:
            raise RecordingError(_DAMAGED)
        leads.append(undo_differences(stored, order))
    return _Waveforms(nanovolts, step_us, leads)


def _with_reference_beats(
    rhythm: _Waveforms, sections: dict[int, bytes], tables: list[huffman.Table], firsts: Sequence[int]
) -> _Waveforms:
    """Add back the reference beat, which the writer subtracted from each beat of that type to pack better."""
    length_ms, fiducial, n_beats = struct.unpack_from("<3H", sections[Section.BEATS])
    reference = _waveforms(sections[Section.REFERENCE_BEAT], tables, [1000 * length_ms // rhythm.step_us] * len(firsts))
    if reference.step_us != rhythm.step_us or not (reference.nanovolts and rhythm.nanovolts):
        raise RecordingError("its reference beat and its rhythm differ in rate, or have no scale")
    nanovolts = math.gcd(rhythm.nanovolts, reference.nanovolts)
    leads = [lead * (rhythm.nanovolts // nanovolts) for lead in rhythm.leads]
    beats = [struct.unpack_from("<H3I", sections[Section.BEATS], 6 + 14 * k) for k in range(n_beats)]
    zones = [(begin, peak, end) for kind, begin, peak, end in beats if kind == 0 and end > begin]
    check_sample_count(len(leads) * sum(end - begin for begin, _, end in zones))
    for begin, peak, end in zones:
        for lead, beat, first in zip(leads, reference.leads, firsts, strict=True):
            samples = np.arange(max(begin, first), min(end + 1, first + len(lead)))  # all are numbered from 1
            within = samples - peak + fiducial - 1
            inside = (within >= 0) & (within < len(beat))
            lead[samples[inside] - first] += beat[within[inside]] * (reference.nanovolts // nanovolts)
    return _Waveforms(nanovolts, rhythm.step_us, leads)
