"""Measure and grade one block, with a margin of context."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.analysis.options import Options
from holterqc.grading.block import REACH_S, GradedBlock, deciding_log_odds, grade_block
from holterqc.grading.perceptron import probability
from holterqc.measuring import indices
from holterqc.measuring.blocks import Block, LeadSignal, each_signal, segment_count
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.measuring.measurements import Measurements, measure
from holterqc.summarising.electrodes.copies import find_originals
from holterqc.summarising.electrodes.median_beats import find_median_beats
from holterqc.summarising.electrodes.swaps import lead_positions
from holterqc.summarising.episode_variables import PART
from holterqc.variables import MINUTE_S, SEGMENT_S
from holterqc_storage.recording import Recording, Trace

Arrays = dict[str, NDArray[Any]]

MARGIN_S = REACH_S
LISTS = ("beat_s", "beat_confidence", "weighed", "marked")
"""These arrays of a block have no fixed length."""
OF_ELECTRODES = ("originals", "median_beats")
"""These arrays have no fixed length either, and exist only where the recording has the leads for them."""


def analyse_block(recording: Recording, block: Block, traces: list[Trace], options: Options) -> Arrays:
    """Measure and grade a block, from traces that reach MARGIN_S beyond it or to the recording's ends."""
    context, own = _with_margins(recording, block)
    minutes = (min(block.stop_s, int(recording.duration_s)) - block.start_s) // MINUTE_S
    methods, grader = options.methods_for(recording), options.grading_model
    # One lead at a time, unless something needs them all at once: twelve in floats would triple the block's memory.
    signals: Iterable[LeadSignal] = each_signal(recording, context, traces)
    if methods or options.segment_model:
        signals = list(signals)

    def without_margins(signal: LeadSignal) -> LeadSignal:
        return replace(signal, start_s=block.start_s, bounds=signal.bounds[own.start : own.stop + 1])

    def by_site_model(stored: Arrays) -> NDArray[Any]:
        assert options.segment_model
        of_leads = ({name: values[:, lead] for name, values in stored.items()} for lead in range(len(traces)))
        return np.stack([*map(options.segment_model.p_unusable, signals, of_leads)], axis=1)

    per_lead, published = [], []
    for lead, signal in zip(recording.leads, signals, strict=True):
        published.append(indices.published_minutes(without_margins(signal), lead, minutes))
        per_lead.append(measure(signal.values, signal.bounds, float(lead.fs), grader.beats))
    measured = Measurements.of_leads(per_lead)
    del per_lead
    calibrated = np.array([lead.calibrated for lead in recording.leads])
    graded = grade_block(measured, calibrated, grader, by_site_model if options.segment_model else None)

    arrays = {name: values[own].copy() for name, values in graded.by_segment.items()}
    arrays |= _lists(graded, block, context.start_s)
    arrays |= indices.minute_features(np.stack(published, axis=1), Measurements._make(part[own] for part in measured))
    if len(traces) > 1:
        arrays["originals"] = find_originals(traces)
    if positions := lead_positions([lead.name for lead in recording.leads]):
        model = options.swap_classifier
        arrays["median_beats"] = find_median_beats(measured.wave, graded, positions, block, context.start_s, model)
    for method in methods:
        arrays |= method.run([without_margins(signal) for signal in signals])
    return arrays


def default_log_odds(recording: Recording, block: Block, traces: list[Trace]) -> NDArray[Any]:
    """Return the default model's log-odds of unusable as (segment, lead), through which a recalibration draws its line.

    They are NaN where the line makes no difference.
    """
    (context, own), grader = _with_margins(recording, block), Options().grading_model
    signals = each_signal(recording, context, traces)
    measured = Measurements.of_leads([measure(s.values, s.bounds, float(s.fs), grader.beats) for s in signals])
    return deciding_log_odds(measured, np.array([lead.calibrated for lead in recording.leads]), grader)[own]


def _with_margins(recording: Recording, block: Block) -> tuple[Block, slice]:
    """Return the block with its context, and which of those segments are its own."""
    context = Block(
        max(block.start_s - MARGIN_S, 0), min(block.stop_s + MARGIN_S, segment_count(recording) * SEGMENT_S)
    )
    return context, slice((block.start_s - context.start_s) // SEGMENT_S, (block.stop_s - context.start_s) // SEGMENT_S)


def _lists(graded: GradedBlock, block: Block, measured_from_s: int) -> Arrays:
    """List the beats and episodes that begin within the block, in the recording's time."""
    origin = measured_from_s * FRAME_RATE
    first, stop = block.start_s * FRAME_RATE - origin, block.stop_s * FRAME_RATE - origin
    marked = [
        (
            *((frame + origin) / FRAME_RATE for frame in (each.first, each.stop)),
            *(each.reason, probability(np.array(each.log_odds)), each.beats, each.per_minute, each.covered_s),
        )
        for each in graded.episodes
        if first <= each.first < stop
    ]
    own = (graded.beats.frame >= first) & (graded.beats.frame < stop)
    beats = graded.beats.where(own)
    return {
        "beat_s": beats.seconds(-origin),
        "beat_confidence": beats.confidence,
        "weighed": graded.weighed[own],
        "marked": np.array(marked, PART),
    }
