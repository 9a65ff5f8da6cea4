"""blocks.npz: what a result's blocks gave beyond quality.zarr, so that a longer recording analyses only what is new."""

import io
import zipfile
import zlib
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from holterqc.analysis.one_block import MARGIN_S, Arrays
from holterqc.measuring.blocks import Block
from holterqc.variables import INDICES, MINUTE_FEATURES
from holterqc_flows.archive.state import BLOCKS, QUALITY, Part
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.recording import Source, read_activity
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.stores.signal_store import BlockReceipt

FORMAT_VERSION = 1
STORED_AS_THEY_ARE = {variable.name for variable in (*INDICES, *MINUTE_FEATURES)}

_PROBE_S = 10
_LENGTHS, _RECEIPT = "lengths of ", "receipt "


def block_signature(source: Source, block: Block, parts: Sequence[Part]) -> int:
    """Changes with the samples that a block reads, provided that the source has only grown or gained parts.

    It covers how they are described and laid out, and the first of them, which show a change of a side file's header.
    """
    start_s, stop_s = block.start_s - MARGIN_S, block.stop_s + MARGIN_S
    described: list[object] = [
        (part.keys[0], part.span_s[0], min(part.span_s[1], stop_s))
        for part in parts
        if part.span_s and part.span_s[0] < stop_s and part.span_s[1] > start_s
    ]
    checksum = 0
    for lead, trace in zip(source.recording.leads, source.read(block.start_s, block.start_s + _PROBE_S), strict=True):
        stop = lead.sample_at(stop_s)
        calibrations = [each for each in lead.calibrations if each.first_sample < stop]
        scales = [
            [float(x) for x in (c.gain, c.offset, c.adc_zero, c.first_sample, *(c.adc_limits or ()))]
            for c in calibrations
        ]
        described.append((lead.name, lead.fs, lead.calibrated, stop, scales, trace.counts.dtype.name))
        values = lead.scaled(trace, *lead.sample_range(block.start_s, block.start_s + _PROBE_S))
        checksum = zlib.crc32(values.tobytes(), checksum)
    if (activity := read_activity(source, block.start_s, block.start_s + 60)) is not None:
        checksum = zlib.crc32(activity.tobytes(), checksum)
    return zlib.crc32(repr(described).encode()) << 32 | checksum


def write_blocks(
    staging: str, quality: xr.Dataset, signatures: Sequence[int], blocks: Sequence[tuple[BlockReceipt, Arrays]]
) -> None:
    """Of the arrays that are STORED_AS_THEY_ARE, only the length is looked at."""
    rows = [
        arrays | {f"{_RECEIPT}{name}": np.array(getattr(receipt, name)) for name in ("dtypes", "gaps", "out_of_range")}
        for receipt, arrays in blocks
    ]
    kept = {"format_version": np.array(FORMAT_VERSION), "signatures": np.array(signatures, np.uint64)}
    for name in rows[0]:
        kept[_LENGTHS + name] = np.array([len(row[name]) for row in rows])
        if name not in STORED_AS_THEY_ARE:
            whole = np.concatenate([row[name] for row in rows])
            if name not in quality.variables or whole.tobytes() != quality.variables[name].values.tobytes():
                kept[name] = whole
    np.savez(packed := io.BytesIO(), allow_pickle=False, **kept)
    files.write_bytes(files.join(staging, BLOCKS), packed.getbuffer())


def read_signatures(folder: str) -> list[int]:
    return [int(each) for each in _load(folder, "signatures")["signatures"]]


def read_blocks(folder: str, blocks: Mapping[int, Block]) -> dict[int, tuple[BlockReceipt, Arrays]]:
    """By position. Raises StoreError if the earlier result is damaged."""
    kept = _load(folder)
    names = [name.removeprefix(_LENGTHS) for name in kept if name.startswith(_LENGTHS)]
    quality = open_quality(files.join(folder, QUALITY), set(names) - kept.keys())
    found: dict[int, Arrays] = {position: {} for position in blocks}
    for name in names:
        whole = kept[name] if name in kept else quality.variables[name].values
        pieces = np.split(whole, np.cumsum(kept[_LENGTHS + name])[:-1])
        for position, arrays in found.items():
            arrays[name] = pieces[position]
    return {position: (_take_receipt(blocks[position], arrays), arrays) for position, arrays in found.items()}


def _take_receipt(block: Block, arrays: Arrays) -> BlockReceipt:
    dtypes, gaps, outside = (arrays.pop(_RECEIPT + name) for name in ("dtypes", "gaps", "out_of_range"))
    return BlockReceipt(block.start_s, tuple(dtypes.tolist()), gaps, tuple(outside.tolist()), arrays.get("activity"))


def _load(folder: str, *names: str) -> Arrays:
    path = files.join(folder, BLOCKS)
    try:
        with files.open_binary(path, read_ahead=True) as file, np.load(file, allow_pickle=False) as packed:
            if packed["format_version"] != FORMAT_VERSION:
                raise ValueError
            return {name: packed[name] for name in names or packed.files}
    except (FileNotFoundError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise StoreError(f"{path} is damaged") from None
