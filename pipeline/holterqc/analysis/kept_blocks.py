"""blocks.npz keeps what the blocks gave beyond quality.zarr, so that a longer recording analyses only what is new."""

import io
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from blake3 import blake3
from xxhash import xxh3_128

from holterqc.analysis.one_block import MARGIN_S, Arrays
from holterqc.measuring.blocks import Block
from holterqc.variables import INDICES, MINUTE_FEATURES
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.recording import Activity, Recording, Trace
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.stores.signal_store import BlockReceipt

BLOCKS = "blocks.npz"
FORMAT_VERSION = 2
STORED_AS_THEY_ARE = {variable.name for variable in (*INDICES, *MINUTE_FEATURES)}

_LENGTHS, _RECEIPT = "lengths of ", "receipt "


class Signature(NamedTuple):
    """A signature tells whether a block's samples are the same, so that its result can be reused.

    That is certain if its files and its description are the same.
    """

    description: str
    samples: str
    """This digest covers the block's samples with their context, their gaps and their description."""


def files_in_reach(block: Block, parts: Iterable[tuple[str, list[float]]]) -> list[tuple[str, float, float]]:
    """List the files that a block is read from, each as its version with its start and stop in the recording."""
    start_s, stop_s = block.start_s - MARGIN_S - 1, block.stop_s + MARGIN_S + 1
    return [
        (version, first, min(last, stop_s)) for version, (first, last) in parts if first < stop_s and last > start_s
    ]


def digest_description(recording: Recording, block: Block, dtypes: Sequence[str]) -> str:
    return blake3(repr(dtypes).encode() + _describe(recording, block)).hexdigest(16)


def digest_samples(recording: Recording, block: Block, traces: Sequence[Trace], activity: Activity | None) -> str:
    digest = xxh3_128(_describe(recording, block))
    for values in (activity, *(values for trace in traces for values in (trace.counts, trace.missing))):
        digest.update(repr(values is not None and (values.dtype.name, len(values))).encode())
        digest.update(b"" if values is None else np.ascontiguousarray(values).view(np.uint8).data)
    return digest.hexdigest()


def _describe(recording: Recording, block: Block) -> bytes:
    described: list[object] = [recording.has_activity]
    for lead in recording.leads:
        stop = lead.sample_at(block.stop_s + MARGIN_S)
        calibrations = [each for each in lead.calibrations if each.first_sample < stop]
        scales = [
            [float(x) for x in (c.gain, c.offset, c.adc_zero, c.first_sample, *(c.adc_limits or ()))]
            for c in calibrations
        ]
        described.append((lead.name, lead.fs, lead.calibrated, stop, scales))
    return repr(described).encode()


def write_blocks(
    staging: str, quality: xr.Dataset, signatures: Sequence[Signature], blocks: Sequence[tuple[BlockReceipt, Arrays]]
) -> None:
    """Write blocks.npz. Of the arrays that are STORED_AS_THEY_ARE, only the length is looked at."""
    rows = [
        arrays | {f"{_RECEIPT}{name}": np.array(getattr(receipt, name)) for name in ("dtypes", "gaps", "out_of_range")}
        for receipt, arrays in blocks
    ]
    kept = {"format_version": np.array(FORMAT_VERSION), "signatures": np.array(signatures)}
    for name in rows[0]:
        kept[_LENGTHS + name] = np.array([len(row[name]) for row in rows])
        if name not in STORED_AS_THEY_ARE:
            whole = np.concatenate([row[name] for row in rows])
            if name not in quality.variables or whole.tobytes() != quality.variables[name].values.tobytes():
                kept[name] = whole
    np.savez(packed := io.BytesIO(), allow_pickle=False, **kept)
    files.write_bytes(files.join(staging, BLOCKS), packed.getbuffer())


def read_signatures(folder: str) -> list[Signature]:
    return [Signature(*pair) for pair in _load(folder, "signatures")["signatures"].tolist()]


def read_blocks(folder: str, blocks: Mapping[int, Block]) -> dict[int, tuple[BlockReceipt, Arrays]]:
    """Read the kept results of these blocks, by position. Raise StoreError if the earlier result is damaged."""
    kept = _load(folder)
    names = [name.removeprefix(_LENGTHS) for name in kept if name.startswith(_LENGTHS)]
    quality = open_quality(files.join(folder, "quality.zarr"), set(names) - kept.keys())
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
