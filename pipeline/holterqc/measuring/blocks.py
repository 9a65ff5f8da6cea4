"""Cut a recording into blocks of whole minutes, and give each lead's part of a block as the kernels take it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from holterqc.array_types import Floats, Indices
from holterqc.measuring.kernels.minute import calibrate
from holterqc.variables import MINUTE_S, SEGMENT_S
from holterqc_storage.recording import BLOCK_S, Lead, Recording, Trace


@dataclass(frozen=True)
class LeadSignal:
    name: str
    fs: Fraction
    calibrated: bool
    values: Floats
    """The values are in mV if calibrated and NaN where missing, and include any margins of the block."""
    first_sample: int
    """This is the position of `values[0]` in the recording."""
    start_s: int
    """The first segment starts this long after the start of the recording."""
    bounds: Indices
    """Segment k is `values[bounds[k] : bounds[k + 1]]`. The recording's last one can be short or empty."""


@dataclass(frozen=True)
class Block:
    start_s: int
    stop_s: int
    """The last block ends with the segment that holds the recording's last sample."""


def segment_count(recording: Recording) -> int:
    return math.ceil(recording.duration_s / SEGMENT_S)


def plan_blocks(recording: Recording, block_s: int = BLOCK_S) -> list[Block]:
    if block_s <= 0 or block_s % MINUTE_S:
        raise ValueError(f"a block is whole minutes, not {block_s} s")
    end_s = segment_count(recording) * SEGMENT_S
    return [Block(start_s, min(start_s + block_s, end_s)) for start_s in range(0, end_s, block_s)]


def _bounds(lead: Lead, block: Block, first_sample: int) -> Indices:
    numerator, denominator = lead.fs.as_integer_ratio()
    samples = [-(-time * numerator // denominator) for time in range(block.start_s, block.stop_s + 1, SEGMENT_S)]
    return np.minimum(np.array(samples, np.int64), lead.n_samples) - first_sample


def _lead_signal(lead: Lead, block: Block, trace: Trace) -> LeadSignal:
    values = np.empty(trace.counts.size, np.float32)
    starts = [max(calibration.first_sample - trace.first_sample, 0) for calibration in lead.calibrations]
    for calibration, start, stop in zip(lead.calibrations, starts, [*starts[1:], values.size], strict=True):
        calibrate(trace.counts[start:stop], float(calibration.gain), float(calibration.offset), values[start:stop])
    if trace.missing is not None:
        values[trace.missing] = np.nan
    bounds = _bounds(lead, block, trace.first_sample)
    return LeadSignal(lead.name, lead.fs, lead.calibrated, values, trace.first_sample, block.start_s, bounds)


def each_signal(recording: Recording, block: Block, traces: list[Trace]) -> Iterator[LeadSignal]:
    return (_lead_signal(lead, block, trace) for lead, trace in zip(recording.leads, traces, strict=True))


def lead_signals(recording: Recording, block: Block, traces: list[Trace]) -> list[LeadSignal]:
    return list(each_signal(recording, block, traces))
