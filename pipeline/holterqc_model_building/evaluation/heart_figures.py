"""Measure how well the review marks, the beats and the heart rate agree with the public annotations."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from wfdb.processing import compare_annotations

from holterqc.array_types import Doubles, Mask
from holterqc.stretches import find_stretches
from holterqc.variables import SEGMENT_S, TRUSTED, Suspicion
from holterqc_model_building.datasets import AnnotatedRecord, Record
from holterqc_model_building.evaluation.figure import Column, Figure, Judge, Outcome
from holterqc_model_building.public_data import PublicData

_SEGMENTS_A_DAY = 86_400 // SEGMENT_S
_ANY = Suspicion.VENTRICULAR | Suspicion.PAUSE
_PAUSE_S = 2.5
_EDGE_S = 0.5


def _marked(outcome: Outcome, reasons: Suspicion) -> Mask:
    return np.asarray(outcome.values("review_reasons") & int(reasons) != 0)


def _hidden(outcome: Outcome) -> Mask:
    return outcome.rejected_on_every_lead & ~_marked(outcome, _ANY)[: len(outcome.rejected)]


def patch_strips(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the figures on VT in patch strips, which is 1 s or more by the committee.

    Strips in which only some readers saw a ventricular rhythm are left out.
    """
    hidden, found, false = [], [], []
    for strip in data.patch_strips:
        outcome, seconds = judge(strip), strip.seconds("VT")
        marked = _marked(outcome, Suspicion.VENTRICULAR)
        if (seconds[0] >= 1).any():
            hidden.append((strip.subject, _hidden(outcome)[seconds[0] >= 1].any()))
            found.append((strip.subject, marked[seconds[0] > 0].any()))
        elif not (seconds + strip.seconds("IVR")).any():
            false.append((strip.subject, marked.any()))
    yield Figure("Patch VT strips with VT hidden", np.mean, hidden)
    yield Figure("Patch VT strips marked", np.mean, found)
    yield Figure("Other patch strips marked as ventricular", np.mean, false)


def alarms(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the figures on bedside alarms. An alarm counts as marked if any of its last 20 s is."""
    judged = [(record, judge(record)) for record in data.alarms]
    yield Figure("True alarms hidden", np.mean, [(r.subject, _hidden(o)[-1]) for r, o in judged if r.true])
    for name, kinds, true, reasons in (
        ("True VT alarms marked", ("Ventricular_T",), True, Suspicion.VENTRICULAR),
        ("True VF and asystole alarms marked", ("Ventricular_F", "Asystole"), True, _ANY),
        ("False VT and VF alarms marked as ventricular", ("Ventricular",), False, Suspicion.VENTRICULAR),
        ("False asystole alarms marked as a pause", ("Asystole",), False, Suspicion.PAUSE),
    ):
        chosen = [(r, o) for r, o in judged if r.kind.startswith(kinds) and r.true == true]
        yield Figure(name, np.mean, [(r.subject, _marked(o, reasons)[-2:].any()) for r, o in chosen])


def long_episodes(data: PublicData, judge: Judge) -> Iterator[Figure]:
    rows = []
    for record in data.ventricular:
        marked, size = _marked(judge(record), _ANY), round(record.fs * SEGMENT_S)
        stretches = find_stretches(record.ventricular)
        for first, stop in zip(stretches.first, stretches.stop, strict=True):
            if stop - first >= size:
                rows.append((record.subject, marked[first // size : (stop - 1) // size + 1].any()))
    yield Figure("VT/VF episodes of 10 s or more marked", np.mean, rows)


def _annotated(record: Record, reason: Suspicion) -> Mask:
    """Flag the segments in or beside which there is a run of three ventricular beats, or a pause of 2.5 s."""
    truth = np.zeros(record.signal.shape[1], bool)
    if isinstance(record, AnnotatedRecord):
        if reason == Suspicion.VENTRICULAR:
            truth = record.ventricular | record.ventricular_runs
        else:
            for k in np.flatnonzero(np.diff(record.beats) >= _PAUSE_S * record.fs):
                truth[record.beats[k] : record.beats[k + 1]] = True
    return np.asarray(ndimage.binary_dilation(np.append(record.share(truth) > 0, False)))


def _false_episodes(record: Record, outcome: Outcome) -> Doubles:
    """Count for each segment the stretches of marked segments that begin there and have no annotation."""
    begun = np.zeros(outcome.values("review").size)
    for reason in Suspicion:
        stretches = find_stretches(_marked(outcome, reason))
        if len(stretches):
            begun[stretches.first[~stretches.union(_annotated(record, reason))]] += 1
    return begun


def false_marks(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the false episodes a day.

    The last two sets have no annotations, so every mark in them is taken for false.
    """
    sets: dict[str, Sequence[Record]] = {
        "Holter": data.holter,
        "patch": data.patch,
        "sport": data.sport,
        "unannotated Holter": data.unmarked_holter,
    }
    for name, records in sets.items():
        rows = [(r.subject, _false_episodes(r, judge(r))) for r in records]
        yield Figure(f"False review episodes a day, {name}", lambda begun: _SEGMENTS_A_DAY * begun.mean(), rows)


def _f1(matched: Column, total: Column) -> float:
    return float(2 * matched.sum() / total.sum())


def _matches(record: AnnotatedRecord, outcome: Outcome, within_s: float) -> tuple[str, int, int]:
    """Return the subject, the number of beats that match, and the number of both sides together."""
    end_s = record.signal.shape[1] / record.fs - _EDGE_S
    true, found = record.beats / record.fs, outcome.values("beat_s")
    true, found = (np.round(1000 * s[(s > _EDGE_S) & (s < end_s)]).astype(np.int64) for s in (true, found))
    matched = compare_annotations(true, found, round(1000 * within_s)).tp if true.size and found.size else 0
    return record.subject, matched, true.size + found.size


def _right_rates(record: AnnotatedRecord, outcome: Outcome) -> Mask:
    true, beat_s = np.full(len(outcome.rejected), np.nan), record.beats / record.fs
    for segment, beats in enumerate(
        np.split(beat_s, np.searchsorted(beat_s, (np.arange(true.size) + 1) * SEGMENT_S))[:-1]
    ):
        if beats.size >= 4:
            true[segment] = 60 / np.diff(beats).mean()
    right = np.abs(outcome.values("heart_rate")[: true.size] / true[:, np.newaxis] - 1) <= 0.1
    return np.asarray(right[~outcome.rejected & np.isfinite(true)[:, np.newaxis]])


def beats(data: PublicData, judge: Judge) -> Iterator[Figure]:
    for name, records, within_s in (
        ("Holter", data.holter, 0.15),
        ("noise stress test at 0 and -6 dB", data.noise_stress, 0.15),
        ("CPSC 2019", data.hard_beats, 0.075),
    ):
        yield Figure(f"Beat F1, {name}", _f1, [_matches(r, judge(r), within_s) for r in records])
    for name, records in (("Holter", data.holter), ("patch", data.patch)):
        rows = [(r.subject, _right_rates(r, judge(r))) for r in records]
        yield Figure(f"Heart rate within 10% on readable leads, {name}", np.mean, rows)


def _are_real(record: AnnotatedRecord, outcome: Outcome) -> tuple[Column, Mask]:
    """Return each found beat's confidence, and whether an annotated one lies within 150 ms."""
    true, found = record.beats / record.fs, outcome.values("beat_s")
    nearest = true[np.searchsorted((true[1:] + true[:-1]) / 2, found)]
    annotated = (found > true[0]) & (found < true[-1])
    return outcome.values("beat_confidence")[annotated], (np.abs(nearest - found) <= 0.15)[annotated]


def trusted_beats(data: PublicData, judge: Judge) -> Iterator[Figure]:
    for name, records in (("Holter", data.holter), ("noise stress test", data.noise_stress), ("patch", data.patch)):
        judged = [(r, *_are_real(r, judge(r))) for r in records]
        rows = [(r.subject, real[confidence >= TRUSTED]) for r, confidence, real in judged]
        yield Figure(f"Trusted beats that are real, {name}", np.mean, rows)
        rows = [
            (r.subject, np.arange(r.beats.size) < real[confidence >= TRUSTED].sum()) for r, confidence, real in judged
        ]
        yield Figure(f"Real beats that are trusted, {name}", np.mean, rows)
    judged = [(r, *_are_real(r, judge(r))) for r in [*data.holter, *data.noise_stress]]
    for low, high in ((0.5, 0.7), (0.7, 0.9), (0.9, 0.99)):
        rows = [(r.subject, real[(low <= confidence) & (confidence < high)]) for r, confidence, real in judged]
        yield Figure(f"Beats with a confidence of {low} to {high} that are real", np.mean, rows)


CHECKS = (patch_strips, alarms, long_episodes, false_marks, beats, trusted_beats)
