"""The unit of work: whole minutes of all leads, with a margin of context."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc import grading, indices, safeguards, twelve_leads
from holterqc.grader import Grader, Opinions
from holterqc.kernels.minute import calibrate
from holterqc.kernels.segment import Measurements, measure
from holterqc.network import probability
from holterqc.options import Options
from holterqc.signals import Floats, Indices, LeadSignal, Mask
from holterqc.variables import MINUTE_S, SEGMENT_S, Grade, Suspicion
from holterqc_storage.recording import BLOCK_S, Lead, Recording, Trace

Arrays = dict[str, NDArray[Any]]

MARGIN_S = 2 * safeguards.REACH * SEGMENT_S
"""A pause's first beat can be that many segments away, and is judged against as many again."""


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


def _each_signal(recording: Recording, block: Block, traces: list[Trace]) -> Iterator[LeadSignal]:
    return (_lead_signal(lead, block, trace) for lead, trace in zip(recording.leads, traces, strict=True))


def lead_signals(recording: Recording, block: Block, traces: list[Trace]) -> list[LeadSignal]:
    return list(_each_signal(recording, block, traces))


def analyse_block(recording: Recording, block: Block, traces: list[Trace], options: Options) -> Arrays:
    """`traces` reach MARGIN_S beyond the block, or to the recording's ends."""
    context = Block(
        max(block.start_s - MARGIN_S, 0), min(block.stop_s + MARGIN_S, segment_count(recording) * SEGMENT_S)
    )
    own = slice((block.start_s - context.start_s) // SEGMENT_S, (block.stop_s - context.start_s) // SEGMENT_S)
    minutes = (min(block.stop_s, int(recording.duration_s)) - block.start_s) // MINUTE_S
    methods = options.methods_for(recording)
    # One lead at a time, unless something needs them all at once: twelve in floats would triple the block's memory.
    signals: Iterable[LeadSignal] = _each_signal(recording, context, traces)
    if methods or options.segment_model:
        signals = list(signals)

    def without_margins(signal: LeadSignal) -> LeadSignal:
        return replace(signal, start_s=block.start_s, bounds=signal.bounds[own.start : own.stop + 1])

    per_lead, published = [], []
    for lead, signal in zip(recording.leads, signals, strict=True):
        per_lead.append(measure(signal.values, signal.bounds, float(lead.fs)))
        published.append(indices.published_minutes(without_margins(signal), lead, minutes))
    measured = Measurements.of_leads(per_lead)
    calibrated = np.array([lead.calibrated for lead in recording.leads])
    stored = indices.lead_indices(measured, calibrated)

    grader = options.grading_model
    opinions = grader.opinions(measured.features)
    if options.segment_model:
        unusable = [
            options.segment_model.p_unusable(signal, {name: values[:, lead] for name, values in stored.items()})
            for lead, signal in enumerate(signals)
        ]
        opinions = opinions._replace(unusable=_log_odds(np.stack(unusable, axis=1)))

    arrays = {
        name: values[own].copy() for name, values in (stored | decide(measured, opinions, calibrated, grader)).items()
    }
    arrays |= indices.minute_features(np.stack(published, axis=1), Measurements._make(part[own] for part in measured))
    for method in methods:
        arrays |= method.run([without_margins(signal) for signal in signals])
    return arrays


def _log_odds(p: NDArray[Any]) -> Floats:
    p = np.clip(np.nan_to_num(p, nan=1.0), 1e-6, 1 - 1e-6)
    return np.asarray(np.log(p / (1 - p)), dtype=np.float32)


def decide(measured: Measurements, opinions: Opinions, calibrated: Mask, grader: Grader) -> Arrays:
    """Grades with the safeguards applied, and what follows from them."""
    grade = grading.grade_leads(measured, opinions, calibrated)
    paused, showing_pause = safeguards.pauses(grade, measured, opinions)
    ventricular, showing_ventricular = safeguards.ventricular(grade, opinions)
    protected = showing_ventricular | showing_pause
    grade[protected] = np.minimum(grade[protected], Grade.FAIR)

    acceptable, present = (grade <= Grade.FAIR).any(axis=1), grade < Grade.ABSENT
    if grade.shape[1] == 12:
        features = twelve_leads.describe(measured, opinions, calibrated)
        acceptable &= twelve_leads.is_diagnostic(grader.twelve_leads, grade, features)
    heartbeat = (probability(opinions.heartbeat) * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    return {
        "grade": grade,
        "noise": grading.noise_scores(grade, opinions),
        "reasons": grading.find_reasons(grade, measured, opinions, calibrated),
        "acceptable": acceptable,
        "review": ventricular | paused,
        "review_reasons": ventricular * np.uint8(Suspicion.VENTRICULAR) | paused * np.uint8(Suspicion.PAUSE),
        "lead_agreement": indices.lead_agreement(measured.beats, present),
        "heartbeat": heartbeat.astype(np.float32),
    }
