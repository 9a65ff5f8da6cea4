"""signal.zarr holds the recorder's own counts, and is written block by block from any worker."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.buffer.cpu import NDBuffer

from holterqc_storage import files
from holterqc_storage.clock import Clock
from holterqc_storage.errors import StoreError
from holterqc_storage.recording import (
    ACTIVITY_S,
    BLOCK_S,
    Activity,
    Calibration,
    Event,
    Guesses,
    Lead,
    Recording,
    Source,
    Trace,
    read_activity,
)
from holterqc_storage.stores.zarr_io import checking, reading, writing
from holterqc_storage.stores.zarr_io.completion import StoreKind

MARGIN_S = 30
"""A chunk can reach this far beyond its block."""

_KIND = StoreKind("signal", version=1)
_GAP_COLUMNS = ("lead", "start", "stop")


@dataclass(frozen=True)
class BlockReceipt:
    """A receipt holds what a worker learned while writing one block."""

    start_s: int
    dtypes: tuple[str, ...]
    """There is one type for each array of counts."""
    gaps: NDArray[np.int64]
    """Each row holds a lead's position, a gap's first sample, and the first sample after it."""
    out_of_range: tuple[int, ...]
    """This counts each lead's samples beyond its declared limits."""
    activity: Activity | None = None


@dataclass(frozen=True)
class _LeadGroup:
    """The leads of a group share a rate and a length, and so an array."""

    suffix: str
    positions: tuple[int, ...]
    fs: Fraction
    n_samples: int

    @property
    def array(self) -> str:
        return f"counts{self.suffix}"

    @property
    def chunk_samples(self) -> int:
        # Chunks must be equal, so where a block is not a whole number of samples they drift against the blocks:
        # by half a sample each at most, which over the longest recording at the lowest rate is 24 s.
        return max(min(round(BLOCK_S * self.fs), self.n_samples), 1)

    @property
    def n_chunks(self) -> int:
        return math.ceil(self.n_samples / self.chunk_samples)

    def counts_writer(self, path: str, dtype: np.dtype[Any]) -> writing.ArrayWriter:
        return writing.ArrayWriter(
            path,
            self.array,
            (f"lead{self.suffix}", f"sample{self.suffix}"),
            (len(self.positions), self.n_samples),
            (len(self.positions), self.chunk_samples),
            dtype,
            {"long_name": "samples as the recorder stored them", "fs": float(self.fs)},
        )


@dataclass(frozen=True)
class SignalWriter:
    path: str | None
    """With None for a path, nothing is stored, but the receipts and notes are the same."""
    recording: Recording

    def begin(self) -> None:
        """Prepare the store, removing whatever an earlier run left there."""
        if self.path is None:
            return
        writing.clear(self.path)
        for group in _lead_groups(self.recording):
            files.make_folder(files.join(self.path, group.array))

    def write_block(self, start_s: int, traces: Sequence[Trace], activity: Activity | None = None) -> BlockReceipt:
        """Store the block that starts at `start_s`. It is safe to do so twice.

        If a block is not a whole number of samples, `traces` must reach MARGIN_S beyond it on either side.
        """
        dtypes = []
        gaps = [np.empty((0, len(_GAP_COLUMNS)), np.int64)]
        out_of_range = [0] * len(traces)
        for group in _lead_groups(self.recording):
            dtype = np.result_type(*(traces[position].counts for position in group.positions))
            dtypes.append(dtype.name)
            for chunk in self._chunks_of(group, start_s):
                first = chunk * group.chunk_samples
                length = min(group.chunk_samples, group.n_samples - first)
                owned = [_trimmed(traces[position], first, length) for position in group.positions]
                for position, trace in zip(group.positions, owned, strict=True):
                    out_of_range[position] += _count_out_of_range(self.recording.leads[position], trace)
                    if trace.missing is not None:
                        edges = np.flatnonzero(np.diff(trace.missing, prepend=False, append=False)) + first
                        gaps.append(np.insert(edges.reshape(-1, 2), 0, position, axis=1))
                if self.path is not None:
                    values = np.stack([trace.counts for trace in owned])
                    group.counts_writer(self.path, dtype).write_chunk((0, chunk), values)
        return BlockReceipt(start_s, tuple(dtypes), np.concatenate(gaps), tuple(out_of_range), activity)

    def chunk_names(self, start_s: int) -> list[str]:
        """List the paths of a block's chunks, below the store."""
        groups = _lead_groups(self.recording)
        return [f"{group.array}/c.0.{chunk}" for group in groups for chunk in self._chunks_of(group, start_s)]

    def copy_block(self, source: Source, start_s: int) -> BlockReceipt:
        traces = source.read(start_s - MARGIN_S, start_s + BLOCK_S + MARGIN_S)
        return self.write_block(start_s, traces, read_activity(source, start_s, start_s + BLOCK_S))

    def finish(self, receipts: Iterable[BlockReceipt], events: Iterable[Event] = ()) -> Recording:
        """Check that every block is there, mark the store complete, and return the recording as stored."""
        blocks = {receipt.start_s: receipt for receipt in receipts}
        if sorted(blocks) != list(self.block_starts):
            raise StoreError(
                f"{self.path} is unfinished: {len(blocks)} of {len(self.block_starts)} blocks were written"
            )
        if len({receipt.dtypes for receipt in blocks.values()}) > 1:
            raise StoreError(f"{self.path} cannot be finished: its blocks differ in sample type")
        outside = np.sum([receipt.out_of_range for receipt in blocks.values()], axis=0)
        notes = [
            f"Lead {lead.name} has {count} samples outside its declared range; they are kept."
            for lead, count in zip(self.recording.leads, outside, strict=True)
            if count
        ]
        recording = dataclasses.replace(self.recording, notes=tuple(dict.fromkeys([*self.recording.notes, *notes])))
        if self.path is None:
            return recording
        counts = []
        small: dict[str, writing.Whole] = {}
        for group, dtype in zip(_lead_groups(recording), blocks[0].dtypes, strict=True):
            counts.append(group.counts_writer(self.path, np.dtype(dtype)))
            _check_chunks(self.path, group, counts[-1].array)
            small |= self._describe(group)
        gaps = _merged(np.concatenate([receipt.gaps for receipt in blocks.values()]))
        attrs = {"long_name": "samples that were not recorded", "columns": list(_GAP_COLUMNS)}
        small["gaps"] = ("gap", "gap_column"), gaps, attrs
        if recording.has_activity:
            activity = np.concatenate([np.asarray(blocks[start_s].activity) for start_s in self.block_starts])
            attrs = {"long_name": f"movement in each {ACTIVITY_S} s, as mean amplitude deviation", "units": "g"}
            small["activity"] = ("segment",), activity, attrs
        arrays = [*writing.write_arrays(self.path, small), *counts]
        listed = {"events": [dataclasses.astuple(event) for event in events]}
        writing.mark_complete(self.path, _KIND, arrays, _recording_to_attrs(recording) | listed)
        return recording

    @property
    def block_starts(self) -> range:
        return range(0, max(math.ceil(self.recording.duration_s), 1), BLOCK_S)

    def _chunks_of(self, group: _LeadGroup, start_s: int) -> range:
        block = self.block_starts.index(start_s)
        return range(block, group.n_chunks if start_s == self.block_starts[-1] else min(block + 1, group.n_chunks))

    def _describe(self, group: _LeadGroup) -> dict[str, writing.Whole]:
        """Build the small arrays that let plain xarray turn this group's counts into millivolts."""
        leads = [self.recording.leads[position] for position in group.positions]
        lead_dim = f"lead{group.suffix}"
        # One figure would be wrong for a lead whose calibration changes; the attributes have them all.
        steady = [
            lead.calibrations[0] if len(lead.calibrations) == 1 else Calibration(np.nan, np.nan) for lead in leads
        ]
        limits = [calibration.adc_limits or (np.nan, np.nan) for calibration in steady]
        columns: dict[str, tuple[str, NDArray[Any]]] = {
            "lead": ("lead name", np.array([lead.name for lead in leads])),
            "calibrated": ("counts * gain + offset is in mV", np.array([lead.calibrated for lead in leads])),
            "gain": ("value of one count", np.array([calibration.gain for calibration in steady], float)),
            "offset": ("value at count 0", np.array([calibration.offset for calibration in steady], float)),
            "adc_min": ("lowest count, as declared", np.array([low for low, _ in limits], float)),
            "adc_max": ("highest count, as declared", np.array([high for _, high in limits], float)),
        }
        return {
            name + group.suffix: ([lead_dim], values, {"long_name": text}) for name, (text, values) in columns.items()
        }


@dataclass(frozen=True)
class _StoredSignal:
    path: str
    recording: Recording
    arrays: dict[str, zarr.Array[Any]]
    gaps: NDArray[np.int64]
    events: list[Event]

    def read(self, start_s: int, stop_s: int) -> list[Trace]:
        traces = {}
        for group in _lead_groups(self.recording):
            first, stop = self.recording.leads[group.positions[0]].sample_range(start_s, stop_s)
            array, step = self.arrays[group.array], group.chunk_samples
            counts = np.empty((len(group.positions), stop - first), array.dtype)
            for chunk in range(first // step, math.ceil(stop / step)):
                low, high = max(first, chunk * step), min(stop, (chunk + 1) * step)
                target = NDBuffer.from_numpy_array(counts[:, low - first : high - first])
                with reading.naming_damage(self.path, array, (0, chunk)):
                    array.get_basic_selection((slice(None), slice(low, high)), out=target)
            for row, position in enumerate(group.positions):
                traces[position] = Trace(first, counts[row], self._missing(position, first, stop))
        return [traces[position] for position in sorted(traces)]

    def read_activity(self, start_s: int, stop_s: int) -> Activity:
        with reading.naming_damage(self.path, self.arrays["activity"], (0,)):
            return np.asarray(self.arrays["activity"][start_s // ACTIVITY_S : math.ceil(stop_s / ACTIVITY_S)])

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        return [event for event in self.events if start_s <= event.at_s < stop_s]

    def _missing(self, position: int, first: int, stop: int) -> NDArray[np.bool_] | None:
        lead, gap_start, gap_stop = self.gaps.T
        gaps = self.gaps[(lead == position) & (gap_start < stop) & (gap_stop > first), 1:]
        if not len(gaps) or first == stop:
            return None
        missing = np.zeros(stop - first, bool)
        for low, high in np.maximum(gaps - first, 0).tolist():
            missing[low:high] = True
        return missing


def open_signal(path: str) -> Source:
    """Open a finished store. Raises StoreError if it is missing, unfinished, damaged or from a later release."""
    store = reading.open_group(path, _KIND)
    arrays = dict(store.arrays())
    try:
        recording = dataclasses.replace(_recording_from_attrs(store.attrs.asdict()), has_activity="activity" in arrays)
        described: dict[str, Any] = store.attrs.asdict()
        events = [Event(*fields) for fields in described.get("events", ())]
        counts = {group.array: arrays[group.array] for group in _lead_groups(recording)}
        with reading.naming_damage(path, arrays["gaps"], (0, 0)):
            gaps = np.asarray(arrays["gaps"][...])
    except (KeyError, TypeError, ValueError):
        raise StoreError(f"{path} is damaged: its description of the recording cannot be read") from None
    for group in _lead_groups(recording):
        _check_chunks(path, group, counts[group.array])
    return _StoredSignal(path, recording, arrays, gaps, events)


def scales_of(recording: Recording) -> dict[str, str]:
    """Describe each lead's rate and gain, which turn its counts into times and voltages."""
    return {lead.name: f"{lead.fs} {lead.calibrations[0].gain:.6g}" for lead in recording.leads}


def check_signal(path: str) -> None:
    """Read the whole store, and raise StoreError if any of it is damaged."""
    checking.check_store(path, _KIND)


def _lead_groups(recording: Recording) -> list[_LeadGroup]:
    members: dict[tuple[Fraction, int], list[int]] = {}
    for position, lead in enumerate(recording.leads):
        members.setdefault((lead.fs, lead.n_samples), []).append(position)
    return [
        _LeadGroup(f"_{number}" if number > 1 else "", tuple(positions), *shape)
        for number, (shape, positions) in enumerate(members.items(), 1)
    ]


def _check_chunks(path: str, group: _LeadGroup, array: zarr.Array[Any]) -> None:
    try:
        present = set(files.list_folder(files.join(path, group.array)).files)
    except FileNotFoundError:
        present = set()
    for chunk in range(group.n_chunks):
        if (key := array.metadata.encode_chunk_key((0, chunk))) not in present:
            raise reading.damaged(path, f"{group.array}/{key}", "is missing")


def _trimmed(trace: Trace, first: int, length: int) -> Trace:
    skip = first - trace.first_sample
    if skip < 0 or skip + length > len(trace.counts):
        raise ValueError(f"the trace does not cover samples {first} to {first + length}")
    wanted = slice(skip, skip + length)
    return Trace(first, trace.counts[wanted], None if trace.missing is None else trace.missing[wanted])


def _count_out_of_range(lead: Lead, trace: Trace) -> int:
    total = 0
    stops = [calibration.first_sample for calibration in lead.calibrations[1:]] + [lead.n_samples]
    for calibration, stop in zip(lead.calibrations, stops, strict=True):
        span = slice(max(calibration.first_sample - trace.first_sample, 0), max(stop - trace.first_sample, 0))
        counts = trace.counts[span]
        if calibration.adc_limits is None or not counts.size:
            continue
        low, high = calibration.adc_limits
        if counts.min().item() < low or counts.max().item() > high:
            outside = (counts < np.float64(low)) | (counts > np.float64(high))
            total += int(np.count_nonzero(outside if trace.missing is None else outside & ~trace.missing[span]))
    return total


def _merged(gaps: NDArray[np.int64]) -> NDArray[np.int64]:
    """Sort the gaps, and join those that a chunk boundary cut in two."""
    if not len(gaps):
        return gaps
    lead, start, stop = gaps[np.lexsort((gaps[:, 1], gaps[:, 0]))].T
    opens = np.append(True, (lead[1:] != lead[:-1]) | (start[1:] != stop[:-1]))
    return np.column_stack([lead[opens], start[opens], stop[np.roll(opens, -1)]])


def _recording_to_attrs(recording: Recording) -> dict[str, Any]:
    leads = [dataclasses.asdict(lead) | {"fs": str(lead.fs)} for lead in recording.leads]
    # Kept apart, since earlier releases refuse a lead with a field that they do not know.
    stated_bands = {lead["name"]: list(lead.pop("stated_band_hz")) for lead in leads}
    return {
        "source_format": recording.format,
        **recording.clock.attrs,
        "notes": list(recording.notes),
        "guessed": {"rate": recording.guessed.rate, "leads": list(recording.guessed.leads)},
        "leads": leads,
        "stated_bands_hz": stated_bands,
    }


def _recording_from_attrs(attrs: dict[str, Any]) -> Recording:
    def calibration(fields: dict[str, Any]) -> Calibration:
        return dataclasses.replace(
            Calibration(**fields), adc_limits=fields["adc_limits"] and tuple(fields["adc_limits"])
        )

    leads = tuple(
        Lead(
            **lead | {"fs": Fraction(lead["fs"]), "calibrations": tuple(map(calibration, lead["calibrations"]))},
            stated_band_hz=tuple(attrs.get("stated_bands_hz", {}).get(lead["name"], (None, None))),
        )
        for lead in attrs["leads"]
    )
    return Recording(
        attrs["source_format"],
        leads,
        notes=tuple(attrs["notes"]),
        guessed=Guesses(guessed["rate"], tuple(guessed["leads"])) if (guessed := attrs.get("guessed")) else Guesses(),
    ).with_clock(Clock.from_attrs(attrs))
