"""Measure how well the grades and the verdict agree with the public annotations."""

from collections.abc import Iterator

import numpy as np
from scipy import signal as dsp
from sklearn.metrics import f1_score, roc_auc_score

from holterqc.array_types import Mask
from holterqc.variables import SEGMENT_S
from holterqc_model_building import datasets
from holterqc_model_building.datasets import AnnotatedRecord
from holterqc_model_building.evaluation.figure import Figure, Judge
from holterqc_model_building.public_data import PublicData


def _balanced_accuracy(truth: Mask, found: Mask) -> float:
    return float(found[truth].mean() + (~found[~truth]).mean()) / 2


def twelve_lead(data: PublicData, judge: Judge) -> Iterator[Figure]:
    rows = [(r.subject, judge(r).acceptable[0] == (r.label == "acceptable")) for r in data.twelve_lead]
    yield Figure("CinC 2011 12-lead accuracy", np.mean, rows)


def handheld(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the figures on hand-held records. A record is rejected when most of its segments are."""
    judged = [(r, judge(r)) for r in data.handheld if r.whole_segments]
    yield Figure(
        "CinC 2017 noisy AUROC", roc_auc_score, [(r.subject, r.label == "~", o.noise.mean()) for r, o in judged]
    )
    yield Figure(
        "CinC 2017 noisy F1", f1_score, [(r.subject, r.label == "~", o.rejected.mean() > 0.5) for r, o in judged]
    )
    rows = [(r.subject, o.rejected.mean() > 0.5) for r, o in judged if r.label == "A"]
    yield Figure("CinC 2017 AF records rejected", np.mean, rows)


def wearable(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the figures on the wearable.

    A segment is unreadable with 4 s or more marked so, and is left out with just 2 s.
    """
    scores, graded = [], []
    for record in data.wearable:
        outcome, pieces = judge(record), (record.grades == 4).sum(axis=1)
        clear = pieces != 1
        scores.append((record.subject, pieces[clear] > 0, outcome.noise[clear]))
        graded.append((record.subject, pieces[clear] > 0, outcome.rejected[clear]))
    yield Figure("Unseen wearable AUROC", roc_auc_score, scores)
    yield Figure("Unseen wearable balanced accuracy", _balanced_accuracy, graded)


def holter(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the figures on Holter records. A segment is noisy with half or more marked so, and clean with none."""
    scores, clean, hidden, good, verdicts = [], [], [], [], []
    for record in data.holter:
        outcome, share, subject = judge(record), record.share(record.noisy), record.subject
        clear, arrhythmia = (share == 0) | (share >= 0.5), record.share(record.arrhythmia) > 0
        scores.append((subject, share[clear] > 0, outcome.noise[clear]))
        clean.append((subject, outcome.rejected[share == 0]))
        hidden.append((subject, outcome.rejected_on_every_lead[arrhythmia & ~share.any(axis=1)]))
        if outcome.quality is not None:
            good.append((subject, outcome.good[arrhythmia[:, np.newaxis] & (share == 0)]))
            if record.is_noisy is not None:
                verdicts.append((subject, record.is_noisy, outcome.noisy))
    yield Figure("Holter noise AUROC", roc_auc_score, scores)
    yield Figure("Clean Holter segments rejected", np.mean, clean)
    yield Figure("Clean arrhythmia segments rejected on every lead", np.mean, hidden)
    yield Figure("Clean arrhythmia segments graded good", np.mean, good)
    yield Figure("Recording verdict, balanced accuracy", _balanced_accuracy, verdicts)


def _noiseless(record: AnnotatedRecord) -> Mask:
    """Flag, as (segment, lead), a regular rhythm in which every cycle lies within 3% of the median cycle."""
    wave = dsp.sosfiltfilt(dsp.butter(2, 0.5, "highpass", fs=record.fs, output="sos"), np.nan_to_num(record.signal))
    noiseless = np.zeros((record.whole_segments, len(wave)), bool)
    firsts = np.searchsorted(record.beats, np.arange(record.whole_segments) * SEGMENT_S * record.fs)
    for segment in range(1, record.whole_segments - 1):
        beats = record.beats[max(firsts[segment] - 1, 0) : firsts[segment + 1] + 1]
        intervals = np.diff(beats)
        if intervals.size >= 6 and intervals.min() >= 0.85 * intervals.max():
            cycles = wave.take(beats[:, np.newaxis] + np.arange(intervals.min()) - intervals.min() // 3, 1, mode="clip")
            typical = np.median(cycles, axis=1)
            spread = (cycles - typical[:, np.newaxis]).std(axis=2).max(axis=1)
            noiseless[segment] = spread < 0.03 * np.ptp(typical, axis=1)
    return np.asarray(noiseless & (record.share(record.noisy) == 0))


def clean_hearts(data: PublicData, judge: Judge) -> Iterator[Figure]:
    for name, records in (("Holter", data.holter), ("patch", data.patch)):
        rows = [(r.subject, judge(r).good[_noiseless(r)]) for r in records]
        yield Figure(f"Noiseless {name} segments graded good", np.mean, rows)
    verdicts = [(r.subject, judge(r).noisy) for r in data.patch]
    yield Figure(
        "QT database segments rejected", np.mean, [(r.subject, judge(r).rejected) for r in data.clean_excerpts]
    )
    yield Figure("Pieces of a readable patch recording called noisy", np.mean, verdicts)


def patch_noise(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Yield the figure on patch strips. A segment is noise if most of the seven readings mark 3 s or more of it."""
    rows = [(r.subject, (r.seconds("NOISE") >= 3).sum(axis=0) >= 4, judge(r).rejected[:, 0]) for r in data.patch_strips]
    yield Figure("Patch noise F1", f1_score, rows)


def ventricular(data: PublicData, judge: Judge) -> Iterator[Figure]:
    hidden = []
    for record in data.ventricular:
        marked = (record.share(record.ventricular) >= 0.8) & ~record.share(record.noisy).any(axis=1)
        hidden.append((record.subject, judge(record).rejected_on_every_lead[marked]))
    yield Figure("VT/VF segments rejected on every lead", np.mean, hidden)


def noise_stress(data: PublicData, judge: Judge) -> Iterator[Figure]:
    rows = [(r.subject, datasets.stress_noise_on(r), judge(r).rejected.any(axis=1)) for r in data.noise_stress]
    yield Figure("Noise stress test at 0 and -6 dB, balanced accuracy", _balanced_accuracy, rows)


CHECKS_OF_ANY_METHOD = (ventricular, holter, patch_noise, wearable, twelve_lead, handheld, noise_stress)
CHECKS = (clean_hearts, *CHECKS_OF_ANY_METHOD)
