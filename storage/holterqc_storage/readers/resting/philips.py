"""Open Philips Sierra XML 1.03 or 1.04. Only sierraecg's LZW is used, since its reader has no limits and can hang."""

import struct
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from sierraecg.lzw import LzwDecoder

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.fields import clock_time, number
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.resting.leads import (
    check_sample_count,
    from_base64,
    lead_group,
    open_resting,
    read_document,
    undo_differences,
)
from holterqc_storage.readers.stated_band import stated_band

_CHUNK_HEADER = struct.Struct("<Ihh")
_DAMAGED = "the waveform is damaged, or does not have the stated length"


def open_philips(path: str, options: ReadOptions) -> Opened:
    root = read_document(path)
    waveforms, acquisition = root.find("waveforms/parsedwaveforms"), root.find("dataacquisition")
    if waveforms is None or acquisition is None:
        raise NoEcgError("the Philips XML file holds no rhythm waveform")
    stated = {each.tag: each.text for each in acquisition.iterfind("signalcharacteristics/*")} | waveforms.attrib
    fs = number(stated.get("samplespersecond") or stated.get("samplingrate"), "the sampling rate")
    gain = number(stated.get("resolution") or stated.get("signalresolution"), "the resolution", 0)
    duration_s = number(stated.get("durationperchannel"), "the duration") / 1000
    count = number(stated.get("numberofleads") or stated.get("numberchannelsallocated"), "the number of leads")
    if not (fs > 0 and fs * duration_s >= 1 and 1 <= count <= 99):
        raise RecordingError("the file gives an impossible rate, duration or number of leads")
    check_sample_count(count * duration_s * fs)
    standard = TWELVE_LEADS if stated.get("acquisitiontype") in ("STD-12", "10-WIRE") else ()
    names = [*((stated.get("leadlabels") or "").split() or standard), *[""] * int(count)][: int(count)]

    packing = stated.get("compression") or stated.get("compressmethod") or "Uncompressed"
    if stated.get("dataencoding") != "Base64" or packing not in ("XLI", "Uncompressed"):
        raise RecordingError("the waveform is not in Base64, or is compressed by another method than XLI")
    data, n_samples = from_base64(waveforms.text), round(duration_s * fs)
    if packing == "XLI" and (stated.get("compressflag") or "").lower() != "false":
        leads = _unpack(data, names, n_samples)
    elif len(data) == 2 * len(names) * n_samples:
        leads = list(np.frombuffer(data, "<i2").reshape(len(names), -1))
    else:
        raise RecordingError(_DAMAGED)
    leads = _without_pulse(leads, round(1000 / gain) if gain > 1e-6 else 0, round(fs))
    low, _, high = (stated.get("signalbandwidth") or "").partition("-")
    band = stated_band(stated.get("hipass") or low, stated.get("lowpass") or high)
    groups = [lead_group(name, k + 1, leads[k], fs, gain, "uV", band) for k, name in enumerate(names)]
    start = clock_time(f"{acquisition.get('date')}T{acquisition.get('time')}")
    return open_resting("Philips XML", groups, options, start)


def _without_pulse(leads: list[NDArray[np.int64]], height: int, fs: int) -> list[NDArray[np.int64]]:
    """Cut off the zeros and the pulse of 1 mV with which a cart fills up the last second of all leads."""
    stop = max(1 + np.flatnonzero((lead != 0) & (lead != height)).max(initial=len(lead) - fs - 1) for lead in leads)
    return [lead[:stop] for lead in leads] if height and any(height in lead[stop:] for lead in leads) else leads


def _unpack(data: bytes, names: list[str], n_samples: int) -> list[NDArray[np.int64]]:
    leads, at = [], 0
    for _ in names:
        try:
            size, _kind, first_step = _CHUNK_HEADER.unpack_from(data, at)
            at += _CHUNK_HEADER.size + size
            unpacked = bytes(islice(iter(LzwDecoder(data[at - size : at], bits=10).read, -1), 2 * n_samples + 2))
        except (struct.error, IndexError):
            raise RecordingError(_DAMAGED) from None
        if n_samples < 3 or len(unpacked) not in (0, 2 * n_samples - 1, 2 * n_samples):
            raise RecordingError(_DAMAGED)
        high, low = np.frombuffer(unpacked.ljust(2 * n_samples, b"\0"), np.uint8).reshape(2, -1).astype(np.int16)
        # After two samples come second differences: negated, one place early, and raised by 64.
        codes = (high << 8 | low).astype(np.int64)
        differences = np.concatenate([codes[:2], [-first_step], 64 - codes[2:-1]])
        leads.append(undo_differences(differences, 2).astype(np.int16).astype(np.int64)[: len(unpacked)])
    if tuple(names[:6]) == TWELVE_LEADS[:6]:
        # Of the other limb leads it stores only how they differ from what I and II predict.
        one, two, *rest = (lead if len(lead) else np.full(n_samples, np.nan) for lead in leads[:6])
        three = two - one - rest[0]
        limbs = three, -((one + two) // 2) - rest[1], (one - three) // 2 - rest[2], (two + three) // 2 - rest[3]
        leads[2:6] = (lead[~np.isnan(lead)].astype(np.int64) for lead in limbs)
    return leads
