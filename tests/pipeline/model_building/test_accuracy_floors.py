"""Floors for the shipped models on real records.

On the sets that they were trained on, a floor catches a fault in the code or a model that no longer fits it;
docs/accuracy.md has the figures on unseen subjects.
"""

import pytest

from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.variables import Grade, Reason
from holterqc_model_building.evaluation import grade_figures, heart_figures, scene_figures
from holterqc_model_building.evaluation.crossvalidation import judge_by
from holterqc_storage.readers import open_recording
from support.ecg import has

RANGES = {
    "Patch VT strips with VT hidden": (0, 0),
    "Patch VT strips marked": (0.75, 1),
    "Other patch strips marked as ventricular": (0, 0.03),
    "True alarms hidden": (0, 0),
    "True VT alarms marked": (0.8, 1),
    "True VF and asystole alarms marked": (1, 1),
    "False VT and VF alarms marked as ventricular": (0, 0.15),
    "False asystole alarms marked as a pause": (0, 0.06),
    "VT/VF episodes of 10 s or more marked": (0.95, 1),
    "False review episodes a day, Holter": (0, 5),
    "False review episodes a day, patch": (0, 1),
    "False review episodes a day, sport": (0, 10),
    "False review episodes a day, unannotated Holter": (0, 5),
    "Beat F1, Holter": (0.998, 1),
    "Beat F1, noise stress test at 0 and -6 dB": (0.94, 1),
    "Beat F1, CPSC 2019": (0.955, 1),
    "Heart rate within 10% on readable leads, Holter": (0.98, 1),
    "Heart rate within 10% on readable leads, patch": (0.98, 1),
    "Noiseless Holter segments graded good": (0.995, 1),
    "Noiseless patch segments graded good": (0.995, 1),
    "Pieces of a readable patch recording called noisy": (0, 0.1),
    "VT/VF segments rejected on every lead": (0, 0),
    "Holter noise AUROC": (0.96, 1),
    "Clean Holter segments rejected": (0, 0.01),
    "Clean arrhythmia segments rejected on every lead": (0, 0.002),
    "Clean arrhythmia segments graded good": (0.96, 1),
    "Recording verdict, balanced accuracy": (0.93, 1),
    "Patch noise F1": (0.86, 1),
    "Unseen wearable AUROC": (0.99, 1),
    "Unseen wearable balanced accuracy": (0.86, 1),
    "CinC 2011 12-lead accuracy": (0.93, 1),
    "CinC 2017 noisy AUROC": (0.975, 1),
    "CinC 2017 noisy F1": (0.73, 1),
    "CinC 2017 AF records rejected": (0, 0.03),
    "Noise stress test at 0 and -6 dB, balanced accuracy": (0.98, 1),
}


@pytest.fixture(scope="module")
def figures(public):
    judge, checks = judge_by(), heart_figures.CHECKS + scene_figures.CHECKS + grade_figures.CHECKS
    return {figure.name: figure for check in checks for figure in check(public, judge)}


def test_every_figure_has_a_floor(figures):
    assert figures.keys() == RANGES.keys()


@pytest.mark.parametrize("name", RANGES)
def test_figure(figures, name):
    low, high = RANGES[name]
    assert low <= figures[name].value <= high


def test_intervals_resample_subjects(figures):
    figure = figures["CinC 2011 12-lead accuracy"]
    low, high = figure.interval()
    binomial = 1.96 * (figure.value * (1 - figure.value) / figure.count) ** 0.5
    assert (figure.value - low, high - figure.value) == pytest.approx((binomial, binomial), rel=0.25)
    assert figures["Noise stress test at 0 and -6 dB, balanced accuracy"].interval() is None


def test_a_real_patch_has_its_bursts_rejected_and_its_inverted_ecg_good(data):
    grade = assess_source(open_recording(str(data / "formats/edf/vitalsqi_2ch_patch.edf")), Options())["grade"].values
    assert (grade[[*range(11), 71, 72, 73, *range(98, 104)]] >= Grade.UNUSABLE).all()
    assert (grade[[74, 75], 0] >= Grade.UNUSABLE).all()  # these two bursts all but spare the second lead
    assert (grade[[*range(12, 71), *range(77, 97)]] == Grade.GOOD).all()


def test_a_real_holters_calibration_is_not_wear_time(data):
    quality = assess_source(open_recording(str(data / "formats/ishne/lifecard_cf.ecg")), Options())
    assert has(quality, Reason.CALIBRATION)[:9].all()
    assert (quality["grade"][:10] >= Grade.UNUSABLE).all()
    assert not quality["worn"][:10].any()
    assert quality["acceptable"][10:60].all()
