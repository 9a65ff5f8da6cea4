"""Measure the figures as a patch would have them, on each lead alone with the artefact that it really picked up."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from holterqc.array_types import Doubles, Indices
from holterqc.variables import SEGMENT_S, SLOWEST_RUN, Suspicion
from holterqc_model_building.datasets import AnnotatedRecord
from holterqc_model_building.evaluation import grade_figures, heart_figures
from holterqc_model_building.evaluation.figure import Figure, Judge, Outcome
from holterqc_model_building.examples.hearts import Heart, found_heart
from holterqc_model_building.examples.waves import RATE
from holterqc_model_building.examples.witness import witness
from holterqc_model_building.public_data import AnyRecord, PublicData

PREFIX = "One lead: "
_SAME_BEAT_S = 0.15
_SEGMENTS_A_DAY = 86_400 // SEGMENT_S


def lead_alone(record: AnyRecord, lead: int) -> AnyRecord:
    alone = replace(record, name=f"{record.name}/{lead}", signal=record.signal[[lead]], leads=[record.leads[lead]])
    if isinstance(alone, AnnotatedRecord):
        vars(alone)["noisy"] = alone.noisy[[lead]]
    return alone


class _SingleLeads(PublicData):
    """Offer each lead of a record with several as a record of its own. Sets that have one lead anyway are empty."""

    def _admitted(self, *sets: Iterable[AnyRecord]) -> list[AnyRecord]:
        records = (record for record in super()._admitted(*sets) if len(record.leads) > 1)
        return [lead_alone(record, lead) for record in records for lead in range(len(record.leads))]


def _wrong_beats(true_s: Doubles, found_s: Doubles, segments: int) -> Indices:
    """Count for each segment the beats that were missed or invented."""
    wrong = []
    for these, others in ((true_s, found_s), (found_s, true_s)):
        first, stop = (others.searchsorted(these + side * _SAME_BEAT_S) for side in (-1, 1))
        wrong.append(these[first == stop])
    return np.bincount((np.concatenate(wrong) // SEGMENT_S).astype(np.int64), minlength=segments)[:segments]


def the_same_figures(data: PublicData, judge: Judge) -> Iterator[Figure]:
    single = _SingleLeads(data.folder, data.admits)
    for check in (
        *(heart_figures.alarms, heart_figures.long_episodes, heart_figures.false_marks, heart_figures.beats),
        *(grade_figures.ventricular, grade_figures.holter),
    ):
        # A lead has no verdict of its own from the annotators.
        figures = (each for each in check(single, judge) if each.rows and "verdict" not in each.name)
        yield from (replace(each, name=PREFIX + each.name) for each in figures)
    rows = []
    for record in single.holter:
        outcome, true_s = judge(record), record.beats / record.fs
        wrong, beats = (_wrong_beats(true_s, s, record.whole_segments) for s in (outcome.values("beat_s"), true_s[:0]))
        rows.append((record.subject, (wrong > np.maximum(beats / 5, 2))[~outcome.rejected[:, 0]]))
    yield Figure(f"{PREFIX}Readable Holter segments with a fifth of the beats wrong", np.mean, rows)


def _refuted_episodes(heart: Heart, outcome: Outcome) -> Doubles:
    """Count for each segment the episodes that begin there while the witness shows an ordinary rhythm."""
    begun, beat_s = np.zeros(outcome.values("review").size), heart.beats / RATE
    for start, seconds, reason in zip(
        *(outcome.values(f"episode_{x}") for x in ("start_s", "duration_s", "reason")), strict=True
    ):
        inside = beat_s[(beat_s > start) & (beat_s < start + seconds)]
        goes_on = np.diff([start, *inside, start + seconds]).max() < 2.5
        is_slow = inside.size > 1 and np.diff(inside).min() > 60 / SLOWEST_RUN
        begun[int(start // SEGMENT_S)] += goes_on and (reason == Suspicion.PAUSE or is_slow)
    return begun


def by_witness(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the figures by a witness.

    The truth is model-labelled: a rule finds the beats on the other lead, where that is plainly clean.
    """
    false, spoilt, readable = [], [], []
    for record in (each for each in (*data.before_alarms, *data.unmarked_holter) if len(each.leads) == 2):
        heart, outcomes = found_heart(record), [judge(lead_alone(record, lead)) for lead in range(2)]
        false += [(record.subject, _refuted_episodes(heart, outcome)) for outcome in outcomes]
        for each in witness(heart):
            row = record.subject, outcomes[each.lead].rejected[each.segment, 0]
            if each.swamped > 0.9 or each.artefact.vanished_s > 3:
                spoilt.append(row)
            elif each.swamped < 0.1 and not each.artefact.vanished_s:
                readable.append(row)
    yield Figure(f"{PREFIX}False review episodes a day, by the witness", lambda n: _SEGMENTS_A_DAY * n.mean(), false)
    yield Figure(f"{PREFIX}Segments swamped by real artefact, rejected", np.mean, spoilt)
    yield Figure(f"{PREFIX}Segments with mild real artefact, rejected", np.mean, readable)


CHECKS = (the_same_figures, by_witness)
