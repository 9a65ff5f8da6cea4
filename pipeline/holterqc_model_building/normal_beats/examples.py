"""Collect the beats that holterqc finds in the annotated Holter records, with what the annotators said of each."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from holterqc.analysis.array_source import ArraySource
from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.grading.block import Context, find_rhythm
from holterqc.grading.default_model import Grader
from holterqc.grading.normal_beats import normal_evidence
from holterqc.measuring.blocks import Block, each_signal, plan_blocks
from holterqc.measuring.measurements import Measurements, measure
from holterqc_model_building.datasets import AnnotatedRecord
from holterqc_model_building.public_data import PublicData

_NORMAL, _PACED, _UNCLASSED = tuple("NLR"), tuple("/f"), "Q"
_SAME_BEAT_S = 0.15


class Example(NamedTuple):
    """An example holds the beats of one record, as found on all its leads or on one of them."""

    record: str
    subject: str
    leads: int
    sinus: bool
    """The record has no paced beat, and no atrial fibrillation or flutter."""
    evidence: Floats
    beat_s: Doubles
    confidence: Floats
    nearest: Indices
    """This is the position of the nearest annotated beat."""
    normal: Mask
    fibrillating: Mask
    taught: Mask
    """Paced and unclassed beats are not learnt from."""


def collect_examples(data: PublicData, grader: Grader) -> Iterator[Example]:
    """Give each record once with all its leads, and once with each lead alone."""
    for record in [*data.holter, *(each for each in data.clean_excerpts if isinstance(each, AnnotatedRecord))]:
        leads, fibrillating = _measure_leads(record, grader), _in_fibrillation(data.folder, record)
        true_s, symbols = record.beats / record.fs, record.beat_symbols
        for chosen in [leads, *([lead] for lead in leads if len(leads) > 1)]:
            context = Context.of(Measurements.of_leads(chosen), np.full(len(chosen), bool(record.unit)), grader)
            beats, _ = find_rhythm(context, grader)
            beat_s = beats.seconds()
            nearest = np.searchsorted((true_s[1:] + true_s[:-1]) / 2, beat_s)
            yield Example(
                record=record.name,
                subject=record.subject,
                leads=len(chosen),
                sinus=not (fibrillating.any() or np.isin(symbols, _PACED).any()),
                evidence=normal_evidence(beats, context.leads, context.usual),
                beat_s=beat_s,
                confidence=beats.confidence,
                nearest=nearest,
                normal=np.isin(symbols, _NORMAL)[nearest] & (np.abs(true_s[nearest] - beat_s) <= _SAME_BEAT_S),
                fibrillating=fibrillating[nearest],
                taught=~np.isin(symbols, (*_PACED, _UNCLASSED))[nearest],
            )


def _measure_leads(record: AnnotatedRecord, grader: Grader) -> list[Measurements]:
    source = ArraySource.checked(record.signal, record.fs, record.leads, record.unit)
    whole = Block(0, plan_blocks(source.recording)[-1].stop_s)
    signals = each_signal(source.recording, whole, source.read(0, whole.stop_s))
    return [measure(signal.values, signal.bounds, record.fs, grader.beats) for signal in signals]


def _in_fibrillation(folder: Path, record: AnnotatedRecord) -> Mask:
    """Tell for each annotated beat whether it lies in atrial fibrillation or flutter."""
    marks = wfdb.rdann(str(folder / record.name), "atr")
    changes = np.array(marks.symbol) == "+"
    named = np.array([note.startswith(("(AFIB", "(AFL")) for note in marks.aux_note])
    return np.asarray(np.append(False, named[changes])[marks.sample[changes].searchsorted(record.beats, "right")])
