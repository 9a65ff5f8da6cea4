"""Recognise a recording that has no digest by its samples. It is from release 0.1.0, or its state was lost."""

import math
from functools import cache, partial

import numpy as np

from holterqc.analysis.one_block import MARGIN_S, Arrays, analyse_block
from holterqc.analysis.options import Options
from holterqc.measuring.blocks import Block, plan_blocks
from holterqc.variables import MINUTE_S
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.evidence import begins_with_a_heartbeat
from holterqc_flows.archive.state import QUALITY, SIGNAL, State, read_options
from holterqc_storage.errors import DecoderError, RecordingError, StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.readers import open_recording
from holterqc_storage.recording import BLOCK_S, Source
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.stores.signal_store import open_signal

_FIRST_LOOK_S = 10
_MINUTE_FEATURES = ("scaled_amplitude", "peak_count")
"""The formulas of these features are published, so no model and no release changes them."""


class SampleMatcher:
    """This compares one source, which may have grown, with what is stored of several recordings."""

    def __init__(self, folder: OutputFolder, path: str) -> None:
        self._folder, self._path = folder, path
        self._open = cache(partial(open_recording, path))
        self._first_block: dict[int, Arrays] = {}

    def fits(self, state: State) -> bool:
        (known, *others), has_heartbeat = state.sources, bool(state.sources[0].has_heartbeat)
        if others or not known.reading:
            return False
        try:
            source = self._open(read_options(known.reading))
            if not self._could_match(state, source):
                return False
            with tolerating("a stored signal cannot be compared", StoreError, key=state.opaque_id):
                stored = open_signal(self._folder.recording(state.recording, SIGNAL))
                return _has_samples_of(source, stored) and (
                    has_heartbeat or begins_with_a_heartbeat(stored, int(stored.recording.duration_s))
                )
            return has_heartbeat and self._has_features_of(source, self._folder.recording(state.recording, QUALITY))
        except DecoderError:
            raise
        except (RecordingError, StoreError):
            return False

    def _could_match(self, state: State, source: Source) -> bool:
        """Tell from its start, path or length whether a recording could be the source.

        This spares opening most stores.
        """
        figures, time = state.result.figures if state.result else {}, source.recording.start_time
        if start := figures.get("start"):
            return time is not None and start.endswith(time.isoformat())
        return state.source == self._path or figures.get("duration_s") in (None, float(source.recording.duration_s))

    def _has_features_of(self, source: Source, path: str) -> bool:
        stored, recording = open_quality(path, _MINUTE_FEATURES), source.recording
        if stored.attrs["duration_s"] > float(recording.duration_s) or stored.sizes["lead"] != len(recording.leads):
            return False
        for block in plan_blocks(recording)[: math.ceil(stored.sizes["minute"] * MINUTE_S / BLOCK_S)]:
            now = self._features(source, block)
            for name in _MINUTE_FEATURES:
                then = stored[name].values[block.start_s // MINUTE_S :][: BLOCK_S // MINUTE_S]
                if not np.allclose(now[name][: len(then)], then, rtol=1e-4, equal_nan=True):
                    return False
        return bool(stored.sizes["minute"])

    def _features(self, source: Source, block: Block) -> Arrays:
        if block.start_s == 0 and id(source) in self._first_block:
            return self._first_block[id(source)]
        traces = source.read(block.start_s - MARGIN_S, block.stop_s + MARGIN_S)
        arrays = analyse_block(source.recording, block, traces, Options())
        self._first_block.setdefault(id(source), arrays)
        return arrays


def _has_samples_of(source: Source, stored: Source) -> bool:
    now, then = source.recording, stored.recording
    if (now.clock.local_text, len(now.leads)) != (then.clock.local_text, len(then.leads)):
        return False
    spans = [(0, _FIRST_LOOK_S), *((start, start + BLOCK_S) for start in range(0, int(then.duration_s) + 1, BLOCK_S))]
    return all(
        np.array_equal(new.counts[: len(old.counts)], old.counts, equal_nan=True)
        for span in spans
        for new, old in zip(source.read(*span), stored.read(*span), strict=True)
    )
